"""Having pandapower open and solve a file, once that is checked for slips and for code to load."""

import io
import logging
import re
import warnings
from contextlib import suppress
from copy import deepcopy
from functools import cache
from pathlib import Path
from typing import Any

from droopline.errors import InputError, Problem, extra_cure
from droopline.io.tables.files import read_source, unpacked
from droopline.io.tables.sheet import MAX_WORKBOOK_CELLS
from droopline.io.vocabulary import data_file

TABLES = data_file("networks/pandapower/tables.toml")
_UNITS = tuple(TABLES["number_endings"])
# pandapower limits the classes that a file may build, but first imports whichever module it names.
# Tables are JSON within JSON strings, so a name may stand behind any number of escapes.
_MODULE = re.compile(r'"_module\\*"[^":]*:[^"]*"([^"\\]*)')
_ESCAPED_ASCII = re.compile(r"\\u00[2-7][0-9a-fA-F]")
_DATA_MODULES = ("pandapower", "pandas", "numpy", "builtins", "geopandas", "shapely", "networkx")


def solved_net(path: Path, text: str | None) -> Any:
    """The net in this JSON text, or else in the workbook, whether or not it converged.

    Raises InputError.
    """
    try:
        import pandapower
    except ImportError:
        fault, cure = "pandapower is not installed", extra_cure("pandapower")
        raise InputError(Problem(str(path), "", fault, cure)) from None
    logging.getLogger("pandapower").setLevel(logging.ERROR)
    try:
        with warnings.catch_warnings(action="ignore"):
            if text is None:
                _check_workbook(path)
                net = pandapower.from_excel(str(path))
            else:
                _refuse_code(path, text)
                empty = deepcopy(_empty_net())
                net = pandapower.from_json_string(text, convert=True, empty_dict_like_object=empty)
            _check_net(path, net)
            net.converged = False
            with suppress(pandapower.LoadflowNotConverged):  # Its tables are made by then.
                pandapower.runpp(net, numba=False, calculate_voltage_angles=True)
    except InputError:
        raise
    except Exception as error:  # A damaged file makes pandapower raise nearly anything.
        reason = str(error).partition("\n")[0][:200]
        reason = f"it finds no {reason}" if isinstance(error, KeyError) else reason
        fault = f"pandapower cannot use it ({reason})"
        raise InputError(Problem(str(path), "", fault, "Check it with pandapower")) from None
    if kinds := [e for e in TABLES["unsupported"] if e in net and net[e].in_service.any()]:
        fault = f"its {', '.join(kinds)} cannot be modelled"
        cure = "Replace each with loads, generators or shunts of the same power"
        raise InputError(Problem(str(path), "", fault, cure))
    return net


@cache
def _empty_net() -> Any:
    """Making one takes as long as reading a small net into it."""
    import pandapower

    return pandapower.create_empty_network()


def _check_workbook(path: Path) -> None:
    """Its cells hold JSON too, for controllers and coordinates."""
    import openpyxl

    source, room = next(unpacked(read_source(path))), MAX_WORKBOOK_CELLS
    book = openpyxl.load_workbook(io.BytesIO(source.data), read_only=True, data_only=True)
    for sheet in book.worksheets:
        sheet.reset_dimensions()  # As pandas does.
        width, used, rows = 1, 0, []
        for count, row in enumerate(sheet.iter_rows(values_only=True), start=1):
            width = max(width, len(row))
            if (used := count * width) > room:
                fault = f"it is past the limit of {MAX_WORKBOOK_CELLS:,} cells"
                raise source.refusal(fault, "Save it with pandapower.to_json")
            for cell in row:
                if isinstance(cell, str):
                    _refuse_code(path, cell)
            rows.append(row)
        if sheet.title in TABLES["elements"]:
            _check_sheet(path, sheet.title, rows)
        room -= used


def _refuse_code(path: Path, text: str) -> None:
    if escape := _ESCAPED_ASCII.search(text):
        fault = f"it spells a plain character as {escape[0]}, which could hide code to load"
        raise InputError(Problem(str(path), "", fault, "Save it again with pandapower.to_json"))
    for module in set(_MODULE.findall(text)):
        if module.partition(".")[0] not in _DATA_MODULES or "__" in module:
            fault = f"it would load code from {module[:60]!r}"
            raise InputError(Problem(str(path), "", fault, "Save it without custom controllers"))


def _check_sheet(path: Path, name: str, rows: list[tuple[Any, ...]]) -> None:
    """An element's sheet, before pandapower takes a blank or any word in a flag for true."""
    count = max((at for at, row in enumerate(rows, 1) if set(row) - {None}), default=0)
    for number, row in enumerate(rows[1:count], start=2):
        place = f"sheet {name}, row {number}"
        if not (row and _is_number(row[0])):
            fault = "the row does not start with its element's index"
            cure = "Keep the header in row 1 and the index in column A, and delete blank rows"
            raise InputError(Problem(str(path), place, fault, cure))
        for column, cell in zip(map(str, rows[0]), [*row, *[None] * len(rows[0])], strict=False):
            is_flag = cell in (0, 1) or str(cell).lower() in ("true", "false")
            if column in TABLES["flag_columns"] and not is_flag:
                fault, cure = "neither true nor false", "Write TRUE or FALSE"
            elif column.endswith(_UNITS) and isinstance(cell, str) and not _is_number(cell):
                fault, cure = "not a number", "Write a number, with no unit"
            else:
                continue
            shown = "a blank" if cell is None else repr(cell)[:40]
            raise InputError(Problem(str(path), f"{place}, {column}", f"{shown} is {fault}", cure))


def _check_net(path: Path, net: Any) -> None:
    """Slips from editing by hand, which pandapower would misread or fail on with no place."""

    def refuse_any(kind: str, indices: Any, fault: str, cure: str) -> None:
        if len(indices):
            raise InputError(Problem(str(path), f"{kind} {indices[0]}", fault, cure))

    for kind in TABLES["elements"]:
        table = net[kind]
        twice = table.index[table.index.duplicated()]
        refuse_any(kind, twice, "two rows have this index", "Give each row its own")
        if "in_service" in table:
            table = table[table.in_service.astype(bool)]
        for column in (each for each in TABLES["bus_columns"] if each in table):
            lost = table.index[~table[column].isin(net.bus.index)]
            refuse_any(kind, lost, f"its {column} is not in the table of buses", "Correct it")
        if kind == "line" and len(table):
            wrong = table.index[~(table.length_km >= 0)]
            refuse_any(kind, wrong, "its length_km is missing or negative", "Give its length")


def _is_number(cell: Any) -> bool:
    try:
        float(cell)
    except (TypeError, ValueError):
        return False
    return True
