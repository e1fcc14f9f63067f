"""Writing files for users: names stay text in a spreadsheet, and nothing is overwritten."""

import csv
import io
import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

from droopline.errors import InputError, Problem, some_names

_FORMULA = r"'*[=+\-@\t\r]"


def as_text(cell: str) -> str:
    """The cell with an apostrophe before it, if a spreadsheet would take it for a formula."""
    return f"'{cell}" if re.match(_FORMULA, cell) else cell


def from_text(cell: str) -> str:
    """The name in a cell that was kept as text, by `as_text` or in the form ="007"."""
    cell = unicodedata.normalize("NFC", cell.strip())
    if not cell.startswith(("=", "'")):
        return cell
    if quoted := re.fullmatch(r'="(.*)"', cell):
        return quoted[1]
    return cell[1:] if re.match(f"'{_FORMULA}", cell) else cell


def csv_text(header: Sequence[str], rows: Iterable[Iterable[object]]) -> str:
    """A table as CSV. Numbers must be given as numbers, since text is guarded."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(map(as_text, header))
    writer.writerows(
        [as_text(cell) if isinstance(cell, str) else cell for cell in row] for row in rows
    )
    return text.getvalue()


def write_csv(path: str | Path, header: Sequence[str], rows: Iterable[Iterable[object]]) -> None:
    Path(path).write_text(csv_text(header, rows), encoding="utf-8", newline="")


def write_new_files(directory: Path, files: Mapping[Path, bytes]) -> None:
    """Write these files below a folder, unless any is there already. Raises InputError."""
    try:
        if taken := sorted(str(file) for file in files if (directory / file).exists()):
            fault = f"it already holds {some_names(taken)}"
            raise InputError(Problem(str(directory), "", fault, "Choose another folder"))
        for file, content in files.items():
            (directory / file).parent.mkdir(parents=True, exist_ok=True)
            with (directory / file).open("xb") as target:
                target.write(content)
    except OSError as error:
        fault = f"it cannot be written ({error.strerror})"
        raise InputError(Problem(str(directory), "", fault, "Choose another folder")) from None
