"""Text and workbooks as ragged rows of cells, before any row is taken for a header."""

import csv
import io
import re
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import cached_property
from itertools import islice
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from droopline.arrays import Indices
from droopline.io.tables.files import Source
from droopline.io.tables.numbers import Cells, Notation

MAX_WORKBOOK_CELLS = 50_000_000
_HEADER_WITHIN_ROWS = 100
_ROWS = pa.large_list(pa.large_string())
_BLANK, _NULL = pa.array(["", None], pa.large_string())  # Arrow is slow to convert Python's own.
_SAMPLE_BYTES = 2**18
_SAMPLE_CELLS = 1_000_000


@dataclass(frozen=True, eq=False)
class Sheet:
    """Row r, which is line r + 1 of the file, is `cells[bounds[r] : bounds[r + 1]]`."""

    source: Source
    cells: Cells
    bounds: Indices
    separator: str

    def __len__(self) -> int:
        return len(self.bounds) - 1

    @cached_property
    def notation(self) -> Notation:
        return Notation.of(self.cells[:_SAMPLE_CELLS], self.separator)

    @cached_property
    def top(self) -> list[list[str]]:
        """The rows among which the header is sought."""
        return [self.row(row) for row in range(min(len(self), _HEADER_WITHIN_ROWS))]

    def row(self, row: int | np.integer) -> list[str]:
        """One row's cells, trimmed."""
        cells = self.cells[self.bounds[row] : self.bounds[row + 1]]
        return [cell.strip() for cell in cells.to_pylist()]

    def widths(self, rows: Indices) -> Indices:
        """How many cells each of these rows has, blank ones included."""
        return np.asarray(self.bounds[rows + 1] - self.bounds[rows])

    def column(self, rows: Indices, column: int) -> Cells:
        """One cell of each of these rows, trimmed; null where it is blank or the row is short."""
        return self.block(rows, column, 1)

    def block(self, rows: Indices, first: int, count: int) -> Cells:
        """`count` neighbouring cells of each of these rows, row after row, as in `column`."""
        index = self.bounds[rows, None] + np.arange(first, first + count)
        beyond = index >= self.bounds[rows + 1, None]
        cells = self.cells.take(pa.array(index.ravel(), mask=beyond.ravel()))
        cells = pc.utf8_trim_whitespace(cells)
        return pc.if_else(pc.equal(cells, _BLANK), _NULL, cells)

    def filled(self, rows: Indices, first: int = 0) -> Indices:
        """Those of these rows that have something in column `first` or after it."""
        found = np.zeros(len(rows), dtype=bool)
        widths = self.widths(rows)
        undecided = np.flatnonzero(widths > first)
        while len(undecided):
            found[undecided] = np.asarray(self.column(rows[undecided], first).is_valid())
            first += 1
            undecided = undecided[~found[undecided] & (widths[undecided] > first)]
        return rows[found]


def read_sheet(source: Source) -> Sheet:
    """The cells of delimited text, or of a workbook's first sheet."""
    if source.data.startswith(b"\xd0\xcf\x11\xe0"):
        raise source.refusal("this is an old or encrypted Excel file", "Save it as xlsx or CSV")
    if source.is_markup and re.search(rb"(?i)<(html|table)", source.data):
        raise source.refusal("this is a web page", "Open it in a spreadsheet, and save it as xlsx")
    if source.is_zip:
        separator, rows = "", _workbook_rows(source)
    else:
        data = source.utf8()
        separator = _separator(data[:_SAMPLE_BYTES].decode(errors="ignore"))
        rows = _quoted_rows(source, data, separator) if b'"' in data else _split(data, separator)
    return Sheet(source, rows.values, np.asarray(rows.offsets, dtype=np.intp), separator)


def _separator(sample: str) -> str:
    if told := re.match(r'"?sep=(.)', sample):
        return told[1]
    lines = re.sub(r'"[^"]*"', "cell", sample).split("\n")[:200]
    uses = {mark: sum(mark in line.strip() for line in lines) for mark in ";\t|,"}
    uses["|"] *= 2 * sample.count("|") >= sample.count(",")  # ENTSO-E names a zone BZN|FR.
    # Commas also stand in titles and in numbers, so they win only by a wide margin.
    rival = max(";\t|", key=uses.__getitem__)
    return rival if uses[rival] > uses[","] / 2 else ","


def _split(data: bytes, separator: str) -> Any:
    """Text with no quotes, cut in Arrow: several times faster than the csv module."""
    ends = pa.py_buffer(np.array([0, len(data)], dtype=np.int64))
    text = pa.LargeStringArray.from_buffers(1, ends, pa.py_buffer(data))
    return pc.split_pattern(pc.split_pattern(text, "\n").values, separator)


def _quoted_rows(source: Source, data: bytes, separator: str) -> Any:
    lines = io.TextIOWrapper(io.BytesIO(data), encoding="utf-8")
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)

    def rows() -> Iterator[list[str]]:
        done = 0
        try:
            for row in reader:
                spanned = reader.line_num - done
                if spanned > 1 and any(separator in cell and "\n" in cell for cell in row):
                    last = reader.line_num
                    fault = f"a quoted cell runs on to line {last} and holds the separator"
                    cure = "Take the line break out of the name, or close its quotation mark"
                    raise source.refusal(fault, cure, f"line {done + 1}")
                # Empty rows stand for the further lines of a cell, to keep line numbers true.
                yield from [row] + [[]] * (spanned - 1)
                done = reader.line_num
        except csv.Error:
            fault, cure = "a quotation mark is not closed, or a cell is huge", "Mend that line"
            raise source.refusal(fault, cure, f"line {done + 1}") from None

    return _gathered(rows())


def _gathered(rows: Iterator[list[str]]) -> Any:
    """Rows into Arrow a batch at a time, since Python's strings take ten times the room."""
    batches = iter(lambda: list(islice(rows, 512)), [])
    return pa.chunked_array([pa.array(batch, _ROWS) for batch in batches], _ROWS).combine_chunks()


def _workbook_rows(source: Source) -> Any:
    import openpyxl  # Slow to import, and seldom needed.

    def rows(sheet: Any) -> Iterator[list[str]]:
        sheet.reset_dimensions()  # Some programs write wrong ones.
        room = MAX_WORKBOOK_CELLS
        for row in sheet.iter_rows(values_only=True):
            if (room := room - max(len(row), 1)) < 0:
                raise ValueError(f"it has over {MAX_WORKBOOK_CELLS:,} cells")
            yield [_cell_text(cell) for cell in row]

    try:
        with warnings.catch_warnings(action="ignore"):  # About styles, which we do not read.
            book = openpyxl.load_workbook(io.BytesIO(source.data), read_only=True, data_only=True)
            sheets = [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"]
            if len(sheets) > 1:
                source.warn(f"of {len(sheets)} sheets only the first, {sheets[0].title!r}, is read")
            return _gathered(rows(sheets[0]))
    except Exception as error:  # A damaged workbook makes openpyxl raise nearly anything.
        fault = f"the workbook cannot be read ({error})"
        raise source.refusal(fault, "Save it again, as xlsx or CSV") from None


def _cell_text(cell: object) -> str:
    if isinstance(cell, datetime):
        # Excel keeps times as fractions of a day, so 00:30 can come back as 00:29:59.999.
        return (cell + timedelta(seconds=0.5)).isoformat(timespec="seconds")
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    return "" if cell is None else str(cell)
