"""A table with its times and names in a plain form in every row, or with other rows or cells."""

import re
from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from droopline.arrays import Flags, Indices
from droopline.io.meters.timestamps import TimeOfDay, is_time, split_clock
from droopline.io.meters.words import says
from droopline.io.tables import Table
from droopline.io.tables.numbers import Cells
from droopline.io.vocabulary import PATTERNS
from droopline.times import DAY_S, HOUR_S

PERIOD_END = "end of period"
_SAMPLE_ROWS = 8


def period(text: str) -> tuple[str, str] | None:
    """The start and the end in a cell like "2024-03-31 18:00 to 18:30"."""
    if text.count(":") < 2 or len(text) > 80:
        return None
    for mark in PATTERNS["between"].finditer(text, text.index(":")):
        start, end = text[: mark.start()], text[mark.end() :]
        (day, first), (end_day, last) = split_clock(start), split_clock(end)
        if first and last and (not day or is_time(day)) and (not end_day or is_time(end_day)):
            return start, end
    return None


def header_clock(text: str) -> TimeOfDay | None:
    """The time of day that heads a column. Of "18:00-18:15" it is the start."""
    return split_clock((period(text) or [text])[0])[1] if ":" in text else None


def with_periods_split(table: Table) -> Table:
    """With the starts in a column of periods, and the ends in a further one.

    An offset, as in 18:00-05:00, is no end, since it does not move.
    """
    for at, name in enumerate(table.header[:12]):
        split = _hours if says(name, "hours") else period
        cells = table.cells(at, _SAMPLE_ROWS).to_pylist()
        found = [each for cell in cells if (each := split(str(cell)))]
        clocks = [[split_clock(text)[1] for text in pair] for pair in found]
        lengths_s = [(b.seconds - a.seconds) % DAY_S for a, b in clocks if a and b]
        if 2 * len(found) > len(cells) and 0 < np.median(lengths_s) <= HOUR_S:
            ends = {end for _, end in found}
            if len(ends) > 1 or not any(f"-{end}" in str(cells[0]) for end in ends):
                texts, index = table.labels(at)
                starts, last = zip(*(split(text) or (text, text) for text in texts), strict=True)
                return with_cells(table, {at: starts, len(table.header): last}, index, PERIOD_END)
    return table


def _hours(text: str) -> tuple[str, str] | None:
    """As `period`, which under a header of hours may be written "00 - 01"."""
    found = re.fullmatch(r"([01]?\d|2[0-3])\D{0,3}[-\u2013]\D{0,3}([01]?\d|2[0-4])", text)
    return (f"{found[1]}:00", f"{found[2]}:00") if found else period(text)


def with_times_parsed(table: Table, columns: list[int], form: str) -> Table:
    """These columns, joined by spaces and read by strptime, as ISO times in the first."""
    labels = [table.labels(at) for at in columns]
    rows, index = np.unique([each for _, each in labels], axis=1, return_inverse=True)
    index, times = index.ravel(), []
    for at, row in enumerate(rows.T):
        text = " ".join(texts[each] for (texts, _), each in zip(labels, row, strict=True))
        try:
            times.append(datetime.strptime(text, form).isoformat())  # noqa: DTZ007 - may be local
        except (ValueError, re.error):
            place = table.place(np.argmax(index == at), columns[0])
            fault = f"{text[:40]!r} does not fit {form!r}"
            cure = "Correct time_format in columns, or put a word of such rows in its skip"
            raise table.source.refusal(fault, cure, place) from None
    return with_cells(table, {columns[0]: times}, index)


def only(table: Table, kept: Indices) -> Table:
    """These rows of a table. Its problems are gathered in the same list."""
    return replace(
        table, lines=table.lines[kept], _cells=lambda at, count: table.cells(at).take(kept[:count])
    )


def with_cells(
    table: Table, texts: dict[int, Sequence[str]], index: Indices, added: str = ""
) -> Table:
    """With `texts[column][index]` in these columns. `added` is the header of a further one."""
    own = {
        at: pa.array([text or None for text in each], pa.large_string()).take(index)
        for at, each in texts.items()
    }

    def cells(at: int, count: int | None) -> Cells:
        return own[at][:count] if at in own else table.cells(at, count)

    return replace(table, header=table.header + [added] * bool(added), _cells=cells)


def with_dates_filled(table: Table, columns: list[int]) -> Table:
    """With a date in each row, where merged cells gave it once. The last column is the finest."""
    if not pa.types.is_large_string(table.cells(columns[0], 1).type):
        return table
    if len(columns) == 1:
        return _in_one_column(table, columns[0])
    for column in columns[:-1]:
        if table.cells(column).null_count:
            table = _beside_times(table, column, columns[-1])
    return table


def with_names_filled(table: Table, column: int) -> Table:
    """With the name above in each row that has none."""
    if not table.cells(column, _SAMPLE_ROWS).null_count:
        return table
    texts, index = table.labels(column)
    named = table.rows_where(column, bool)
    if (above := _above(table, column, named, ~named, "name")) is None:
        return table
    return with_cells(table, {column: texts}, index[above])


def _above(table: Table, column: int, has: Flags, lacks: Flags, what: str) -> Indices | None:
    """The row from which each takes its cell. None for a few blanks, which are faults."""
    rows = np.arange(len(table))
    last = np.maximum.accumulate(np.where(has, rows, -1))
    lacks = lacks & (last >= 0)
    if not lacks.any() or lacks.sum() < has.sum():
        return None
    table.source.warn(
        f"{lacks.sum():,} rows have no {what} under {table.header[column]!r}, and take the one "
        f"above them, first at line {table.lines[lacks][0]}"
    )
    return np.where(lacks, last, rows)


def _beside_times(table: Table, column: int, clock: int) -> Table:
    texts, index = table.labels(column)
    clocks, clock_index = table.labels(clock)
    timed = table.rows_where(clock, lambda text: re.search(r"\d", text))
    blank = ~table.rows_where(column, bool)
    # A mistyped date is carried down too, to be refused, or its rows would join the day before.
    dated = (timed & ~blank) | table.rows_where(column, is_time)
    if (above := _above(table, column, dated, blank & timed, "date")) is None:
        return table
    clock_index = _with_day_ends(clocks, clock_index, blank & timed)
    table = with_cells(table, {column: texts}, index[above])
    return with_cells(table, {clock: (*clocks, "24:00")}, clock_index)


def _in_one_column(table: Table, column: int) -> Table:
    """As where "2024-03-31 00:00" is followed by "00:30"."""
    first = table.cells(column, _SAMPLE_ROWS)
    if not pc.any(pc.match_substring_regex(first, r"^\d\d?:\d\d")).as_py():
        return table
    texts, index = table.labels(column)
    days, clocks = zip(*map(split_clock, texts), strict=True)
    is_bare = [bool(clock) and not day for day, clock in zip(days, clocks, strict=True)]
    bare, has_clock = np.array(is_bare)[index], np.array([bool(c) for c in clocks])[index]
    dated = ~bare & (has_clock | table.rows_where(column, is_time))
    if (above := _above(table, column, dated, bare, "date")) is None:
        return table
    times = [*texts, "24:00"]
    own = [times[at] for at in _with_day_ends(texts, index, bare)]
    for row in np.flatnonzero(above != np.arange(len(table))):
        own[row] = f"{days[index[above[row]]]} {own[row]}"
    table = with_cells(table, {column: own}, np.arange(len(table)))
    # A spreadsheet shows midnight as a bare date. Above a midnight, that is a heading instead.
    is_midnight = np.array([bool(clock and not clock.seconds) for clock in clocks])[index]
    heading = dated & ~has_clock & np.append((bare & is_midnight)[1:], False)
    if heading.any():
        table.source.warn(f"{heading.sum():,} rows with only a date are left out, as headings")
    return only(table, np.flatnonzero(~heading))


def _with_day_ends(texts: list[str], index: Indices, undated: Flags) -> Indices:
    """With a place past the texts for each 00:00 that closes the day above, and opens none."""
    clocks = [split_clock(text)[1] for text in texts]
    clock_s = np.array([c.seconds if c and c.offset_s is None else np.nan for c in clocks])[index]
    follows_evening = np.append(False, clock_s[:-1] >= DAY_S - HOUR_S)
    is_last = np.append(~undated[1:], True)
    return np.where(undated & (clock_s == 0) & follows_evening & is_last, len(texts), index)
