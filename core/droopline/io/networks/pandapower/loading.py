"""Having pandapower open and solve a file, once that is known to name no code to load."""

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
from droopline.io.networks.pandapower.checks import TABLES, check_net, check_sheet
from droopline.io.tables.files import read_source, unpacked
from droopline.io.tables.sheet import MAX_WORKBOOK_CELLS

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
            check_net(path, net)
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
            check_sheet(path, sheet.title, rows)
        room -= used


def _refuse_code(path: Path, text: str) -> None:
    if escape := _ESCAPED_ASCII.search(text):
        fault = f"it spells a plain character as {escape[0]}, which could hide code to load"
        raise InputError(Problem(str(path), "", fault, "Save it again with pandapower.to_json"))
    for module in set(_MODULE.findall(text)):
        if module.partition(".")[0] not in _DATA_MODULES or "__" in module:
            fault = f"it would load code from {module[:60]!r}"
            raise InputError(Problem(str(path), "", fault, "Save it without custom controllers"))
