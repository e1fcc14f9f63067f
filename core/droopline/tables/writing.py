"""CSV files in which users' names stay text when a spreadsheet opens them."""

import csv
import re
import unicodedata
from collections.abc import Iterable, Sequence
from pathlib import Path

_FORMULA = r"'*[=+\-@\t\r]"


def as_text(cell: str) -> str:
    """The cell with an apostrophe before it, if a spreadsheet would take it for a formula."""
    return f"'{cell}" if re.match(_FORMULA, cell) else cell


def from_text(cell: str) -> str:
    """The name in a cell that was kept as text, by `as_text` or in the form ="007"."""
    cell = unicodedata.normalize("NFC", cell.strip())
    if quoted := re.fullmatch(r'="(.*)"', cell):
        return quoted[1]
    return cell[1:] if re.match(f"'{_FORMULA}", cell) else cell


def write_csv(path: str | Path, header: Sequence[str], rows: Iterable[Iterable[object]]) -> None:
    """Write a UTF-8 table. Numbers must be given as numbers, since text is guarded."""
    with Path(path).open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(map(as_text, header))
        writer.writerows(
            [as_text(cell) if isinstance(cell, str) else cell for cell in row] for row in rows
        )
