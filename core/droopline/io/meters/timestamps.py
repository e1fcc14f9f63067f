"""Dates and times as people and programs write them."""

import re
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime, tzinfo
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from droopline.arrays import Flags, Floats, Indices
from droopline.io.meters.options import DateOrder, offset_text
from droopline.io.meters.words import words_of
from droopline.io.tables import Table
from droopline.io.tables.numbers import Cells
from droopline.io.vocabulary import MONTHS, ZONE_HOURS
from droopline.times import DAY_S, HOUR_S, utc_offset_s

_MONTHS = [name[:3] for name in MONTHS]
_CLOCK = re.compile(
    r"(?:^|[\s,_]+|[\s,_]*(?<![a-z])t[\s,_]*)(\d{1,2}):(\d\d)(?::(\d\d(?:[.,]\d+)?))?\s*(?:([ap])\.?m\.?)?"
    rf"\s*(?:\(?({'|'.join(ZONE_HOURS)})\)?)?\s*(?:([-+])(\d\d?):?(\d\d)?)?$",
    re.ASCII,
)
_TWO_MEANINGS = re.compile(
    rf"(?i)({'|'.join(name for name, hours in ZONE_HOURS.items() if hours[1:])})(?<![a-z]{{4}})\W*$"
)
_COMPACT = re.compile(r"((?:19|20)\d{6})t?(\d\d)(\d\d)(\d\d)?(z|[-+]\d{4})?", re.ASCII)
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\W+")
_EXCEL_EPOCH_DAYS = 25569
_JANUARY_AND_JULY_S = [datetime(2024, month, 1, tzinfo=UTC).timestamp() for month in (1, 7)]
_SPAN_S = [datetime(year, 1, 1, tzinfo=UTC).timestamp() for year in (1901, 2200)]


class TimeOfDay(NamedTuple):
    """A time of day, and the UTC offset that is written with it, if any."""

    seconds: float
    offset_s: float | None


@dataclass(frozen=True, eq=False)
class Timestamps:
    """Seconds from 1970, (rows,): of UTC where `absolute`, and elsewhere of the local clock."""

    seconds: Floats
    absolute: Flags

    def __getitem__(self, rows: Flags | Indices) -> "Timestamps":
        return Timestamps(self.seconds[rows], self.absolute[rows])

    def posix_s(self, zone: tzinfo) -> Floats:
        """Each time on its own, so of an hour that the zone's clock repeats, the first."""
        hours, index = np.unique(self.seconds // HOUR_S * HOUR_S, return_inverse=True)
        local = (datetime.fromtimestamp(hour, UTC).replace(tzinfo=zone) for hour in hours)
        ahead_s = hours - [each.timestamp() for each in local]
        return np.where(self.absolute, self.seconds, self.seconds - ahead_s[index])


def split_clock(text: str) -> tuple[str, TimeOfDay | None]:
    """What stands before the time of day, and that time."""
    text = " ".join(text.lower().split())
    if compact := _COMPACT.fullmatch(text):
        text = f"{compact[1]} {compact[2]}:{compact[3]}:{compact[4] or '00'}{compact[5] or ''}"
    if not (found := _CLOCK.search(text)):
        return text, None
    hour, minute, second, half, zone, sign, zone_h, zone_min = found.groups()
    hours = int(hour) % 12 + 12 * (half == "p") if half else int(hour)
    seconds = 3600 * hours + 60 * int(minute) + float((second or "0").replace(",", "."))
    fields = (hour, 24), (minute, 59), (second, 60), (zone_h, 14), (zone_min, 59)
    if seconds > DAY_S or any(int(field[:2]) > most for field, most in fields if field):
        return text, None
    offset_s = 3600.0 * ZONE_HOURS[zone][0] if zone else None
    if sign:
        offset_s = float(f"{sign}{3600 * int(zone_h) + 60 * int(zone_min or 0)}")
    return text[: found.start()], TimeOfDay(seconds, offset_s)


def is_time(text: str) -> bool:
    """Whether a cell holds a written date, with or without a time of day."""
    day, _ = split_clock(text)
    return any(_day_s(day, order) is not None for order in ("dmy", "mdy"))


def plain_times(table: Table, column: int) -> Cells | None:
    """A column as Arrow's times, if every cell is one: a hundred times faster than by its text."""
    cells = table.cells(column)
    with suppress(pa.ArrowInvalid):
        cells = cells.cast(pa.timestamp("s")) if pa.types.is_large_string(cells.type) else cells
    return cells if pa.types.is_timestamp(cells.type) and not cells.null_count else None


def read_timestamps(
    table: Table, column: int, clock: int | None, order: DateOrder | None
) -> Timestamps:
    """The times in a column, with the time of day from the column `clock` if there is one.

    They are rounded to the second. Raises InputError.
    """
    if (cells := plain_times(table, column)) is not None:
        micros = cells.cast(pa.timestamp("us", cells.type.tz), safe=False).cast("int64")
        seconds = np.asarray(micros) / 1e6
        seconds[(seconds < _SPAN_S[0]) | (seconds >= _SPAN_S[1])] = np.nan
        found = np.column_stack([seconds, np.full(len(table), bool(cells.type.tz))])
    else:
        texts, index = table.labels(column)
        parts = [split_clock(text) for text in texts]
        order = day_order(table, column, {day for day, _ in parts}, order)
        found = np.array([_stamp(day, time, order) for day, time in parts]).reshape(-1, 2)[index]
    _refuse_unread(table, column, found[:, 0], "a date and time", "2024-03-31 18:00")
    if clock is not None:
        clocks = read_clocks(table, clock)
        found += np.column_stack([clocks.seconds, clocks.absolute])
    return Timestamps(np.round(found[:, 0]), found[:, 1] > 0)


def in_headers_zone(stamps: Timestamps, table: Table, column: int, zone: tzinfo) -> Timestamps:
    """Apply the UTC or "UTC+10" of a header. Its "CET" may mean summer time too, so is checked."""
    header = table.header[column]
    if (offset_s := headers_offset_s(header)) is not None:
        seconds = np.where(stamps.absolute, stamps.seconds, stamps.seconds - offset_s)
        return Timestamps(seconds, np.ones(len(table), dtype=bool))
    for name in ZONE_HOURS.keys() & set(words_of(header)) - {"z"}:
        if _zone_hours(zone).isdisjoint(ZONE_HOURS[name]) and not stamps.absolute.all():
            table.source.warn(
                f"the header says {name.upper()}, but its times are read as {zone}. Set timezone"
            )
    return stamps


def in_meant_zone(stamps: Timestamps, table: Table, column: int, zone: tzinfo) -> Timestamps:
    """Read the EST or CST of a cell as `zone` has it, since they mean other offsets elsewhere."""
    if not _TWO_MEANINGS.search(str(table.cells(column, 1).to_pylist())):
        return stamps
    texts, index = table.labels(column)
    names = [found[1].lower() if (found := _TWO_MEANINGS.search(text)) else "z" for text in texts]
    late_s, own = {}, _zone_hours(zone)
    for name in dict.fromkeys(names):
        usual, *others = ZONE_HOURS[name]
        meant = next((each for each in ZONE_HOURS[name] if each in own), usual)
        late_s[name] = (usual - meant) * HOUR_S
        # In Sydney's summer, EST has stood for both +10 and +11.
        if others and not (usual in own or {meant} == own):
            cures = " or ".join(f'"{offset_text(each)}"' for each in ZONE_HOURS[name])
            table.source.warn(
                f"{name.upper()} is read as UTC{offset_text(meant)}, but means one offset in "
                f"America and another elsewhere. Set timezone beside the file to {cures}"
            )
    return Timestamps(stamps.seconds + np.array([late_s[n] for n in names])[index], stamps.absolute)


def _zone_hours(zone: tzinfo) -> set[float]:
    """How far its clock is ahead of UTC in winter and in summer."""
    return {utc_offset_s(each, zone) / HOUR_S for each in _JANUARY_AND_JULY_S}


def written_offset_s(table: Table, column: int) -> float:
    """The UTC offset of the clock by which a column's first time is written, if it says."""
    _, clock = split_clock(str(table.cells(column, 1)[0].as_py()))
    return (clock and clock.offset_s) or headers_offset_s(table.header[column]) or 0.0


def headers_offset_s(header: str) -> float | None:
    """The offset of a header's UTC or "UTC+10"."""
    header = re.sub(r"(?<=[a-z])(?=UTC|Utc|GMT)|(?i:(?<=hour|time|date)(?=utc))", " ", header)
    said = re.search(r"(?i)(?<![a-z])(?:utc|gmt)(?![a-z])(\s*[-+]\s*\d\d?(?::?\d\d)?)?", header)
    _, clock = split_clock(f"0:00z{(said[1] or '').replace(' ', '')}" if said else "")
    return clock.offset_s if clock else None


def read_clocks(table: Table, column: int) -> Timestamps:
    """A column's times of day, as times on the first day of 1970."""
    texts, index = table.labels(column)
    found = np.array([_clock_parts(split_clock(text)[1]) for text in texts]).reshape(-1, 2)[index]
    _refuse_unread(table, column, found[:, 0], "a time of day", "18:00")
    return Timestamps(found[:, 0], found[:, 1] > 0)


def _clock_parts(clock: TimeOfDay | None) -> tuple[float, bool]:
    if clock is None:
        return np.nan, False
    return clock.seconds - (clock.offset_s or 0.0), clock.offset_s is not None


def _stamp(day: str, clock: TimeOfDay | None, order: DateOrder) -> tuple[float, bool]:
    if (day_s := _day_s(day, order)) is not None:
        seconds, absolute = _clock_parts(clock or TimeOfDay(0.0, None))
        return day_s + seconds, absolute
    if clock is None and re.fullmatch(r"\d+([.,]\d+)?", day, re.ASCII):
        number = float(day.replace(",", "."))
        if 30_000 < number < 80_000:  # Excel's count of days.
            return (number - _EXCEL_EPOCH_DAYS) * DAY_S, False
        for per_second in (1, 1e3):
            if 3e8 < number / per_second < 7e9:
                return number / per_second, True
    return np.nan, False


@lru_cache(maxsize=16384)
def _day_s(text: str, order: DateOrder) -> float | None:
    """Midnight of a written date."""
    words = re.findall(r"\d+|[a-z]+", re.sub(r"(?<=\d)(st|nd|rd|th)\b", "", _WEEKDAY.sub("", text)))
    if len(words) == 1 and len(words[0]) == 8:
        words = [words[0][:4], words[0][4:6], words[0][6:]]
    if len(words) != 3 or len(text) > 40:
        return None
    if len(words[0]) == 4 and words[0].isdigit():
        year, month, day = words
    elif words[1].isalpha() or (order == "dmy" and not words[0].isalpha()):
        day, month, year = words
    else:
        month, day, year = words
    try:
        number = _MONTHS.index(month[:3]) + 1 if month.isalpha() else int(month)
        century = 0 if len(year) != 2 else 2000 if int(year) < 70 else 1900
        day_s = datetime(century + int(year), number, int(day), tzinfo=UTC).timestamp()
    except (ValueError, OverflowError):
        return None
    return day_s if _SPAN_S[0] <= day_s < _SPAN_S[1] else None


def day_order(table: Table, column: int, days: set[str], told: DateOrder | None) -> DateOrder:
    """Whether the day or the month comes first: as the dates show, or else as the user says."""
    read = {day: (_day_s(day, "dmy"), _day_s(day, "mdy")) for day in sorted(days)}
    only_dmy = sum(mdy is None and dmy is not None for dmy, mdy in read.values())
    only_mdy = sum(dmy is None and mdy is not None for dmy, mdy in read.values())
    if only_dmy or only_mdy:
        return "dmy" if only_dmy >= only_mdy else "mdy"
    # No country writes the month first with points between.
    doubtful = [day for day, (dmy, mdy) in read.items() if dmy != mdy and "." not in day]
    if doubtful and not told:
        fault = f"{doubtful[0]!r} may have the day first or the month first, like every date here"
        raise table.refusal(column, fault, 'Set date_order = "dmy" or "mdy"')
    return told or "dmy"


def _refuse_unread(table: Table, column: int, seconds: Floats, what: str, example: str) -> None:
    for row in np.flatnonzero(np.isnan(seconds))[:5]:
        text = str(table.cells(column)[row].as_py() or "")[:40]
        table.refuse(row, column, f"{text!r} is not {what}", f"Write it like {example}")
    table.check()
