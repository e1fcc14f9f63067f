"""Which column of a table of readings is which."""

import re
from collections.abc import Set
from dataclasses import replace

import numpy as np

from droopline.io.meters import rows
from droopline.io.meters.cell_units import unit_in_cells
from droopline.io.meters.column_keys import ColumnKeys
from droopline.io.meters.options import TimeLabel
from droopline.io.meters.references import column_of, matches, position
from droopline.io.meters.timestamps import headers_offset_s, is_time, split_clock
from droopline.io.meters.totals import without_totals
from droopline.io.meters.words import channel_role, says, spaced, words_of
from droopline.io.tables import Table
from droopline.io.tables.numbers import Notation
from droopline.io.tables.table import SAMPLE_ROWS
from droopline.io.vocabulary import HEADERS, WORDS
from droopline.times import DAY_S

INTERVALS_A_DAY = (24, 48, 96, 144, 288, 1440)
_MAX_CHANNELS = 12
_NUMBER_LIKE = re.compile(r"[-+]?\d[\d.,' ]*([km]?(w|var)h?)?", re.IGNORECASE)


class Layout:
    """Which column is which: as told, or else as the table shows. Raises InputError.

    `table` has plain times and no totals. `times` has the column of dates, then any with their time
    of day, and `label` says what they mark. `end_clock` is the column that ends each interval,
    where the start is given too, and `zone` the one that gives the clock. `day_columns` has each
    column's time of day, in a table with a row for each day. `named` has those not guessed.
    """

    def __init__(self, table: Table, told: ColumnKeys) -> None:
        times = [column_of(table, each) for each in told.time]
        single = told.end, told.interval_number, told.name, told.channel, told.unit, told.timezone
        end, number, name, channel, unit, zone = (
            None if each is None else column_of(table, each) for each in single
        )
        self.named = {*times, end, number, name, channel, unit, zone}
        self.ignored = {at for each in told.ignore for at in _all_named(table, each)}
        entries = [*told.value, *told.homes, *(entry for _, entry in told.flows())]
        readings = {at for each in entries for at in _all_named(table, each.column, needed=False)}
        if told.decimal:
            table = replace(table, notation=Notation(told.decimal, grouped=True))
        if told.time_format:
            table = without_totals(rows.with_dates_filled(table, times), times, told)
            table = rows.with_times_parsed(table, times, told.time_format)
            self.ignored, times = self.ignored | set(times[1:]), times[:1]
        table = rows.with_periods_split(table)
        taken = self.named | readings | self.ignored
        dates, clocks = ([at for at in each if at not in taken] for each in _time_columns(table))
        self.other_times = {*dates, *clocks}
        dates = _without_fixed(table, dates)
        self.times, self.label, self.end_clock = _when(table, times, end, dates, clocks)
        days = _header_days(table)
        if name is None:
            name = _series_column(table, taken, self.times, is_daily=bool(days))
        self.series, self.interval_number = name, number
        self.channel = _channel_column(table, taken) if channel is None else channel
        self.unit = _first_of(table, "unit", taken) if unit is None else unit
        self.zone = None if zone in self.ignored else zone
        self.day_columns = _told_days(table, told) or days
        timed = [at for at in (*self.times, number) if at is not None]
        if not told.time_format:
            table = without_totals(rows.with_dates_filled(table, timed), timed, told)
        self.table = table if name is None else rows.with_names_filled(table, name)

    def roles(self) -> dict[int, str]:
        """The columns that say when, whose and what the readings are."""
        roles = (
            (self.zone, "timezone"),
            (self.unit, "unit"),
            (self.channel, "channel"),
            (self.series, "name"),
            (self.interval_number, "interval_number"),
            (self.end_clock, "end"),
            *((at, "time") for at in self.times),
        )
        return {at: role for at, role in roles if at is not None}

    def choose_unit(self, column: int) -> None:
        """Of several columns of units, take the first after this column of readings."""
        if self.unit is not None and self.unit not in self.named:
            later = enumerate(self.table.keys[column:], column)
            self.unit = next((at for at, name in later if name in HEADERS["unit"]), self.unit)


def _when(
    table: Table, times: list[int], end: int | None, dates: list[int], clocks: list[int]
) -> tuple[list[int], TimeLabel | None, int | None]:
    """The rows' times, what they mark, and their ends' column. `times` and `end` are as told."""
    if table.header[-1:] == [rows.PERIOD_END]:
        end = len(table.header) - 1
    elif end is not None and not times and any(map(is_time, sample(table, end)[:5])):
        return [end], "end", None
    times = times or _guessed_times(table, dates, clocks)
    if end is not None:
        return times, "start", end
    label = label_of(table, times[0]) or label_of(table, times[-1])
    ends = (at for at in [*clocks, *dates] if label_of(table, at) == "end" and at not in times)
    return times, label, None if label == "end" else next(ends, None)


def _header_days(table: Table) -> dict[int, float]:
    """Each column's time of day, if enough of them are headed by one."""
    clocks = enumerate(map(rows.header_clock, table.header))
    found = {at: clock.seconds for at, clock in clocks if clock}
    return found if len(found) >= min(INTERVALS_A_DAY) else {}


def _told_days(table: Table, told: ColumnKeys) -> dict[int, float]:
    """Each column's time of day, from the first and the last of a day's. Raises InputError."""
    if not told.day_columns:
        return {}
    first, last = (column_of(table, each) for each in told.day_columns)
    if (count := last - first + 1) not in INTERVALS_A_DAY:
        fault = f"day_columns spans {max(count, 0)} columns, which are not a day's intervals"
        raise table.source.refusal(fault, "Name the first and the last of 24, 48 or 96", "columns")
    return {first + at: at * DAY_S / count for at in range(count)}


def _all_named(table: Table, reference: str, *, needed: bool = True) -> list[int]:
    if position(reference) is None and ((found := matches(table.header, reference)) or not needed):
        return found
    return [column_of(table, reference)]


def _without_fixed(table: Table, dates: list[int]) -> list[int]:
    """Beside whole times that move, a date that stands still is that of the download's span."""
    cells = {at: set(sample(table, at)) for at in dates} if len(dates) > 1 else {}
    clocks = [{split_clock(text)[1] for text in texts} for texts in cells.values()]
    if not any(len(each) > 2 for each in clocks):
        return dates
    return [at for at in dates if len(cells[at]) > 1]


def _guessed_times(table: Table, dates: list[int], times: list[int]) -> list[int]:
    if not dates:
        cure = (
            "Give it a column named time, with values like 2024-03-31 18:00, "
            "or name its time and time_format in columns"
        )
        raise table.source.refusal("no column holds dates and times", cure)
    has_clock = {
        at: any(split_clock(text)[1] not in (None, (0, None)) for text in sample(table, at))
        for at in dates
    }
    is_edit = {at: says(table.header[at], "edited") for at in dates}
    is_end = {at: label_of(table, at) == "end" for at in (*dates, *times)}
    first = min(dates, key=lambda at: (is_edit[at], not (times or has_clock[at]), is_end[at]))
    # Of a local and a UTC time of day, the date goes with the one that is headed like itself.
    offset_s = {at: headers_offset_s(table.header[at]) for at in (first, *times)}
    clocks = sorted(times, key=lambda at: (is_end[at], offset_s[at] != offset_s[first]))
    return [first] if has_clock[first] else [first, *clocks[:1]]


def _time_columns(table: Table) -> tuple[list[int], list[int]]:
    """The columns with dates, and those with only a time of day, among the first dozen."""
    dates, times = list[int](), list[int]()
    for at, name in enumerate(table.header[:12] + table.header[12:][-1:]):
        at = at if at < 12 else len(table.header) - 1
        first = sample(table, at, 20)[:5] or sample(table, at)[:5]
        first = [text for text in first if not says(text, "total")]
        with_digits = [text for text in first if re.search(r"\d", text)]
        first = with_digits if 2 * len(with_digits) > len(first) else first  # Less subtotals.
        if not first or split_clock(name)[1]:
            continue
        is_named = says(name, "time")
        parts = [split_clock(text) for text in first]
        if all(clock and (not day or day.startswith("1899")) for day, clock in parts):
            times.append(at)
        elif any(is_time(text) and (is_named or not text.isdigit()) for text in first) or (
            is_named and not dates and set(words_of(name)) <= WORDS["time"] | {"unix", "utc", "s"}
        ):
            dates.append(at)
    return dates, times


def label_of(table: Table, column: int) -> TimeLabel | None:
    """Which end of an interval a column's header says that its times are."""
    name = table.header[column]
    name += " " + spaced(name).replace("End", " end").replace("Start", " start")
    return "end" if says(name, "end") else "start" if says(name, "start") else None


def _series_column(
    table: Table, taken: Set[int | None], times: list[int], *, is_daily: bool
) -> int | None:
    """A column named "home" names the rows only if times repeat, or if it holds no readings."""
    if (found := _first_of(table, "series", taken)) is None or is_daily:
        return found
    whole = all(map(str.isdigit, table.labels(found)[0])) or not is_numeric(table, found)
    return found if whole and len(table.header) > 1 + len(times) else None


def _channel_column(table: Table, taken: Set[int | None]) -> int | None:
    """The column that is named as one of channels; or else one whose cells name several flows."""
    if (named := _first_of(table, "channel", taken)) is not None:
        return named
    for at in range(min(len(table.header), 12)):
        if at in taken or table.keys[at] in HEADERS["series"]:
            continue
        if len(set(sample(table, at))) <= _MAX_CHANNELS and not is_numeric(table, at):
            names, _ = table.labels(at)
            if len({*map(channel_role, names[:_MAX_CHANNELS])} - {None}) > 1:
                return at
    return None


def _first_of(table: Table, role: str, taken: Set[int | None]) -> int | None:
    found = (table.keys.index(name) for name in HEADERS[role] if table.has(name))
    return next((at for at in found if at not in taken), None)


def sample(table: Table, column: int, count: int = SAMPLE_ROWS) -> list[str]:
    """A column's first cells, without the blank ones."""
    return [str(cell) for cell in table.cells(column, count).to_pylist() if cell is not None]


def is_numeric(table: Table, column: int) -> bool:
    """Whether most of its first cells are numbers or blank. A stray word is refused later."""
    cells = table.cells(column, SAMPLE_ROWS)
    values, bad = table.notation.read(cells)
    if not bad.any() or bad.sum() <= np.isfinite(values).sum() or unit_in_cells(table, column):
        return True
    # Numbers that cannot be read must be refused with the reason, not passed over.
    return all(_NUMBER_LIKE.fullmatch(text) and len(text) < 9 for text in sample(table, column))
