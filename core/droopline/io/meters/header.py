"""Where a table of timed rows has its header, or a header over each of its blocks."""

import re
from itertools import pairwise

import numpy as np

from droopline.io.meters.references import matches, position
from droopline.io.meters.rows import header_clock, only, period, with_cells
from droopline.io.meters.timestamps import is_time, plain_times
from droopline.io.meters.words import UNITS, unit_in
from droopline.io.tables.files import Source
from droopline.io.tables.sheet import Sheet, read_sheet
from droopline.io.tables.table import Table, key
from droopline.io.vocabulary import WORDS

_NUMBER = re.compile(r"[-+]?[\d.,]+")
_BRACKETED = re.compile(r"\[.*\]|\(.*\)|[%°€$].?|V|Hz")
# Southern California Edison puts a title over each day, and the flow's name in every header.
_TITLE = "Data for period starting"
_TIME_HEADER = "time period"


def timed_table(source: Source, sheet: Sheet | None = None, time: str = "") -> tuple[Table, str]:
    """The table whose rows begin at the first date, and the text above its header.

    `time` is how the user refers to the column of times, whose form may then be any.
    """
    if source.is_parquet:
        return Table.of_parquet(source), ""
    sheet = sheet or read_sheet(source)
    top = sheet.top
    filled = [at for at, row in enumerate(top) if any(row) and not _is_totals(row)]
    header = _above_first_date(top, filled)
    if time and filled and position(time) is None:
        names = [] if header is None else _names(top, filled, header)
        if not matches(names, time):
            header = next((at for at in filled if matches(top[at], time)), header)
    elif time and filled and header is None:
        if not any(_NUMBER.fullmatch(cell) for cell in top[filled[0]]):
            header = filled[0]
        else:
            names = [f"#{at + 1}" for at in range(max(map(len, top)))]
            return Table.of_sheet(sheet, names, filled[0]), ""
    if header is None:
        cure = (
            "Give it a header, and rows that begin with a time like 2024-03-31 18:00, "
            "or name its time and time_format in columns"
        )
        raise source.refusal("no header with timed readings under it was found", cure)
    title = " ".join(cell for row in top[:header] for cell in row)
    return _joined_blocks(Table.of_sheet(sheet, _names(top, filled, header), header + 1)), title


def _above_first_date(top: list[list[str]], filled: list[int]) -> int | None:
    pairs = list(pairwise(filled))
    for count, (at, below) in enumerate(pairs):
        if _is_header(top[at]) and _is_data(top[below]):
            # A preamble may be a table of one row, about the meter and the dates.
            for other, row in pairs[count + 2 : count + 3]:
                is_header = _is_header(top[other]) and _is_data(top[row])
                if is_header and not re.search(r"\d", "".join(top[other])):
                    return other
            return _above_spoiled_rows(top, filled[: count + 1])
    return None


def _above_spoiled_rows(top: list[list[str]], rows: list[int]) -> int:
    """The last of these rows, unless it holds readings under a time that cannot be read."""
    for at in reversed(rows):
        cells = list(filter(None, top[at][1:]))
        if not cells or not all(map(_NUMBER.fullmatch, cells)) or all(map(str.isdigit, cells)):
            return at if len(top[at]) == len(top[rows[-1]]) and all(top[at][1:]) else rows[-1]
    return rows[-1]


def _names(top: list[list[str]], filled: list[int], header: int) -> list[str]:
    """That row; or where it holds only units, the names above it, with those units."""
    row = top[header]
    is_unit = [not key(cell) or key(cell) in UNITS or _BRACKETED.fullmatch(cell) for cell in row]
    above = [top[at] for at in filled if at < header][-3:]
    width = len(row)
    while width > 2 and not row[width - 1] and above and not any(above[-1][width - 1 :]):
        width -= 1  # Fronius ends each line with a separator.
    row = row[:width]
    above = [
        each[:width]
        for each in reversed(above)
        if len(each) >= width and all(each[1:width]) and not any(each[width:])
    ]
    if not above or not all(is_unit[1:]):
        return row
    # SMA puts a row of kinds, much alike, between the names and the units.
    names = max(above, key=lambda each: len(set(each[1:])))
    return [
        f"{name} ({key(cell)})"
        if key(cell) in UNITS and not unit_in(name)
        else f"{name} ({cell.strip('[]()')})"
        if at and cell and key(cell) not in UNITS
        else name
        for at, (name, cell) in enumerate(zip(names, row, strict=True))
    ]


def _is_totals(row: list[str]) -> bool:
    first, *rest = filter(None, row)
    return key(first) in WORDS["total"] and bool(rest) and all(map(_NUMBER.fullmatch, rest))


def _is_header(row: list[str]) -> bool:
    by_day = sum(header_clock(cell) is not None for cell in row) >= 24
    return sum(map(bool, row)) > (1 if row[0] else 0) and (by_day or not _is_data(row))


def _is_data(row: list[str]) -> bool:
    """Whether a row has a date, or a count of days or seconds, and something beside it."""
    is_count = bool(re.fullmatch(r"\d{5}([.,]\d+)?|\d{10}(\.\d+)?|\d{13}", row[0]))
    dated = [cell for cell in row[:12] + row[-1:] if is_time((period(cell) or [cell])[0])]
    # "From, 2024-01-01" in a preamble is no reading.
    has_more = any(re.search(r"\d", cell) for cell in row if cell not in dated)
    return is_count or (bool(dated) and (has_more or row[0] in dated))


def _joined_blocks(table: Table) -> Table:
    """Where the headers name the readings differently, those names become a column of channels.

    Raises InputError.
    """
    if not (first := table.header[0]) or plain_times(table, 0) is not None:
        return table
    is_period = first.endswith(_TIME_HEADER)
    heads = table.rows_where(0, lambda t: t == first or (is_period and t.endswith(_TIME_HEADER)))
    if not heads.any():
        return table
    titles = table.rows_where(0, lambda text: text.startswith(_TITLE))
    later = only(table, np.flatnonzero(heads))
    if any(is_time(str(later.cells(at, 1)[0])) for at in range(min(len(table.header), 12))):
        return table  # A series has the name of its column, as in "meter,2024-03-31 18:00,0.4".
    differing = [
        at for at in range(1, len(table.header)) if set(later.labels(at)[0]) != {table.header[at]}
    ]
    if not differing and not titles.any():
        return table
    if len(differing) > 1:
        fault, cure = "a header with other columns begins here", "Save each block as a file"
        unlike = [~later.rows_where(at, table.header[at].__eq__) for at in differing]
        raise table.source.refusal(fault, cure, f"line {later.lines[np.any(unlike, axis=0)][0]}")
    if differing:
        names = (table.header[differing[0]], *later.text(differing[0], default=""))
        table = with_cells(table, {len(table.header): names}, np.cumsum(heads), "Channel")
        table.header[differing[0]] = "Value"
    return only(table, np.flatnonzero(~heads & ~titles))
