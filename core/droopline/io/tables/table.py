"""A header and the columns under it, with every fault gathered by line."""

import io
import math
import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from difflib import get_close_matches
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Self

import numpy as np
import pyarrow as pa

from droopline.arrays import Flags, Floats, Indices
from droopline.errors import InputError, Problem
from droopline.io.tables.files import MAX_FILE_BYTES, Source, only_file, read_source
from droopline.io.tables.numbers import Cells, Notation, distinct, not_a_number
from droopline.io.tables.sheet import Sheet, read_sheet
from droopline.io.tables.writing import from_text

SAMPLE_ROWS = 200
"""So many of a column's first cells show what it holds."""
MAX_PARQUET_CELLS = MAX_FILE_BYTES // 8
ERRORS_SHOWN = 20


@lru_cache(maxsize=4096)
def key(name: str) -> str:
    """A column's name without its case, accents and punctuation: "R (Ohm)" is r_ohm."""
    letters = unicodedata.normalize("NFKD", name.casefold())
    return "_".join(re.findall(r"[^\W_]+", re.sub(r"[\u0300-\u036f]", "", letters)))


@dataclass(eq=False)
class Table:
    """Columns by name or position. Rows count from 0, and `lines` gives their place in the file."""

    source: Source
    header: list[str]
    lines: Indices
    notation: Notation
    _cells: Callable[[int, int | None], Cells]
    problems: list[Problem] = field(default_factory=list)
    _labels: dict[str | int, tuple[list[str], Indices]] = field(default_factory=dict, init=False)

    @classmethod
    def of_sheet(cls, sheet: Sheet, header: list[str], first_row: int) -> Self:
        """The rows from `first_row` on, without blank ones."""
        while header and not header[-1]:
            header = header[:-1]
        rows = sheet.filled(np.arange(first_row, len(sheet)))
        if len(rows) and (foot := [cell for cell in sheet.row(rows[-1]) if cell]) == ["```"]:
            rows = rows[:-1]
        elif len(rows) and key(foot[0]) in ("total", "totals", "totaal", "sum"):
            sheet.source.warn(f"line {rows[-1] + 1} is left out, as a row of totals")
            rows = rows[:-1]
        sample = lru_cache(64)(lambda at: sheet.column(rows[:SAMPLE_ROWS], at))  # Often asked for.

        def cells(at: int, count: int | None) -> Cells:
            own = rows[:count]
            return sheet.column(own, at) if len(own) > SAMPLE_ROWS else sample(at)[:count]

        table = cls(sheet.source, list(map(from_text, header)), rows + 1, sheet.notation, cells)
        for row in np.searchsorted(rows, sheet.filled(rows, len(header))[:ERRORS_SHOWN]):
            cure = "Name every column, and put quotes round a cell that holds the separator"
            table.refuse(row, "", "the row has more cells than the header", cure)
        return table

    @classmethod
    def of_parquet(cls, source: Source) -> Self:
        """A Parquet file's columns, which keep their types."""
        import pyarrow.parquet  # Slow to import, and seldom needed.

        try:
            file = pyarrow.parquet.ParquetFile(io.BytesIO(source.data))
            if file.metadata.num_rows * file.metadata.num_columns > MAX_PARQUET_CELLS:
                raise source.refusal(f"it has over {MAX_PARQUET_CELLS:,} cells", "Split it")
            data = file.read()
            if any(pa.types.is_nested(kind) for kind in data.schema.types):
                raise source.refusal("it has nested columns", "Write one value to a cell")
        except (pa.ArrowException, OSError) as error:
            fault = f"the Parquet file cannot be read ({error})"
            raise source.refusal(fault, "Write it again") from None

        def cells(position: int, count: int | None) -> Cells:
            column = data.column(position)[:count].combine_chunks()
            if pa.types.is_timestamp(column.type) and column.type.tz:
                return column.cast(pa.timestamp(column.type.unit, "+00:00"))
            return column.dictionary_decode() if pa.types.is_dictionary(column.type) else column

        header = [from_text(name) for name in data.column_names]
        return cls(source, header, np.arange(len(data)) + 1, Notation(), cells)

    def __len__(self) -> int:
        return len(self.lines)

    @property
    def file(self) -> str:
        return self.source.file

    @property
    def warnings(self) -> list[str]:
        return self.source.warnings

    @cached_property
    def keys(self) -> list[str]:
        """The header in the form in which names are matched."""
        return [key(name) for name in self.header]

    def has(self, column: str) -> bool:
        """Whether the header has this key."""
        return column in self.keys

    def cells(self, column: str | int, count: int | None = None) -> Cells:
        """A column as it was read, or its first `count` cells. An absent one is all blank."""
        if isinstance(column, int):
            return self._cells(column, count)
        if self.has(column):
            return self._cells(self.keys.index(column), count)
        return pa.nulls(len(self), pa.large_string())[:count]

    def labels(self, column: str | int) -> tuple[list[str], Indices]:
        """A column's different texts, and each row's index in them."""
        if column not in self._labels:
            texts, index = distinct(self.cells(column))
            # One name may be spelled in several ways, as in two Unicode forms.
            place: dict[str, int] = {}
            places = [place.setdefault(from_text(text), len(place)) for text in texts]
            self._labels[column] = list(place), np.array(places, dtype=np.intp)[index]
        return self._labels[column]

    def rows_where(self, column: str | int, fits: Callable[[str], object]) -> Flags:
        """Which rows have a text in this column that fits, (rows,)."""
        texts, index = self.labels(column)
        return np.array([bool(fits(text)) for text in texts], dtype=bool)[index]

    def text(self, column: str | int, default: str | None = None) -> list[str]:
        """A column as text. A blank is `default`, or an error where there is none."""
        texts, index = self.labels(column)
        cells = [texts[at] for at in index]
        if default is None:
            self._refuse_blanks(column, np.array([not cell for cell in cells]))
        return [cell or default or "" for cell in cells]

    def buses(self, column: str) -> list[str]:
        """A column of bus names. A program that took them for numbers may have made 7 into 7.0."""
        return [re.sub(r"^(\d+)\.0$", r"\1", name) for name in self.text(column)]

    def numbers(
        self,
        column: str | int,
        default: float | None = None,
        *,
        at_least: float = -math.inf,
        above: float = -math.inf,
        at_most: float = math.inf,
    ) -> Floats:
        """A column as numbers, (rows,). A blank is `default`, or an error where there is none.

        A cell that is refused gives NaN.
        """
        cells = self.cells(column)
        values, bad = self.notation.read(cells)
        blank = np.isnan(values) & ~bad
        for row in np.flatnonzero(bad)[:ERRORS_SHOWN]:
            self.refuse(row, column, *not_a_number(str(cells[row])))
        for outside, rule in (
            (values < at_least, f"{at_least:g} or more"),
            (values <= above, f"more than {above:g}"),
            (values > at_most, f"{at_most:g} or less"),
        ):
            for row in np.flatnonzero(outside)[:ERRORS_SHOWN]:
                self.refuse(row, column, f"{values[row]:g} is out of range", f"Make it {rule}")
            values[outside] = np.nan
        if default is None:
            self._refuse_blanks(column, blank)
        else:
            values[blank] = default
            if math.isfinite(default) and (worded := blank & np.asarray(cells.is_valid())).any():
                place = self.place(np.argmax(worded), column)
                self.source.warn(f"{place} holds no number, so {default:g} stands in")
        return values

    def place(self, row: int | np.integer, column: str | int = "") -> str:
        """Where a cell is, in the user's terms."""
        name = self.header[column] if isinstance(column, int) else column
        return f"line {self.lines[row]}{', ' if name else ''}{name}"

    def refuse(self, row: int | np.integer, column: str | int, fault: str, cure: str) -> None:
        """Gather an error in one cell, or in a whole row if `column` is blank."""
        self.problems.append(Problem(self.file, self.place(row, column), fault, cure))

    def refusal(self, column: int, fault: str, cure: str) -> InputError:
        """The error for a fault of a whole column."""
        return self.source.refusal(fault, cure, f"column {self.header[column]!r}")

    def require_rows(self, cure: str = "Add at least one") -> None:
        if not len(self):
            raise self.source.refusal("there are no rows under the header", cure)

    def check(self) -> None:
        """Raise InputError if any error was gathered."""
        shown = self.problems[: 5 * ERRORS_SHOWN]
        if more := len(self.problems) - len(shown):
            fault = f"there are {more} more errors"
            shown.append(Problem(self.file, "", fault, "Mend these first"))
        if shown:
            raise InputError(*shown)

    def _refuse_blanks(self, column: str | int, blank: Flags) -> None:
        for row in np.flatnonzero(blank)[:ERRORS_SHOWN]:
            self.refuse(row, column, "the cell has no value", "Fill it in, or delete the row")


def find_table(
    path: str | Path, required: Sequence[str], score: Callable[[list[str]], int] | None = None
) -> Table:
    """The table under the row with the most of these names, or the best `score`.

    Raises InputError. The header is for `check_header`. Faults in cells are gathered in
    `Table.problems` as the columns are read: end with `Table.check`.
    """
    source = only_file(read_source(path))
    if source.is_parquet:
        return Table.of_parquet(source)
    sheet = read_sheet(source)
    if not any(map(any, top := sheet.top)):
        raise source.refusal("the file is empty", f"Give it the columns {', '.join(required)}")
    scores = [
        (score(row) if score else len({*required} & {*map(key, row)}), any(row)) for row in top
    ]
    best = scores.index(max(scores))
    return Table.of_sheet(sheet, top[best], best + 1)


def check_header(table: Table, required: Sequence[str], optional: Sequence[str]) -> None:
    """Raises InputError for a column that is missing, misspelt or repeated, or for no rows."""
    known = [*required, *optional]
    unknown = {key(name): name for name in table.header if name and key(name) not in known}
    faults = [
        (f"the column {name} stands {count} times", "Keep one")
        for name, count in Counter(table.keys).items()
        if count > 1 and name in known
    ]
    for name in known:
        if table.has(name):
            continue
        # A misspelt optional column must not pass as a stranger, or its default would be used.
        if near := get_close_matches(name, unknown, n=1, cutoff=0.6 if name in required else 0.8):
            written = unknown.pop(near[0])
            faults.append((f"the column {written!r} is unknown", f"Did you mean {name}? Rename it"))
        elif name in required:
            faults.append((f"there is no column {name}", f"It needs {', '.join(required)}"))
    if faults:
        raise InputError(*(Problem(table.file, "header", *fault) for fault in faults))
    table.require_rows()
    if unknown:
        table.source.warn(f"these columns are not used: {', '.join(map(repr, unknown.values()))}")
