"""Slips from editing a net by hand, which pandapower would misread or fail on with no place."""

from pathlib import Path
from typing import Any

from droopline.errors import InputError, Problem
from droopline.io.vocabulary import data_file

TABLES = data_file("networks/pandapower/tables.toml")
_UNITS = tuple(TABLES["number_endings"])


def check_sheet(path: Path, name: str, rows: list[tuple[Any, ...]]) -> None:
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


def check_net(path: Path, net: Any) -> None:
    """The tables, from either kind of file. Raises InputError."""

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
