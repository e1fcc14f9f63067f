"""A column that says by which clock each row's time is written: a zone, an offset, or UTC."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from droopline.arrays import Floats, Indices
from droopline.errors import InputError
from droopline.io.meters import timestamps, timing
from droopline.io.meters.columns import Layout, label_of, sample
from droopline.io.meters.options import DateOrder
from droopline.io.meters.timestamps import Timestamps, headers_offset_s, split_clock
from droopline.io.meters.words import says, spaced, words_of
from droopline.io.tables import Table
from droopline.io.vocabulary import PATTERNS, ZONE_HOURS
from droopline.times import DAY_S, HOUR_S

_OFFSET = re.compile(r"(?i)(?:utc|gmt)?\s*(?:([-+]?)(\d\d?):(\d\d)(?::00)?|([-+])(\d\d)(\d\d))")
_NUMBER = re.compile(r"(?i)(?:utc|gmt)?\s*([-+]?\d{1,5}(?:[.,]\d+)?)")
_EPOCH = re.compile(r"\d{10}(\d{3}|\.\d+)?")
_STEP_S = 900
_MAX_OFFSET_S = 14 * HOUR_S
_MIN_CLOCK_OFFSET_S = -10.5 * HOUR_S  # So that Hawaii and New Zealand's summer both fit a day.
_COLUMNS_JUDGED = 12
_MAX_ZONES = 40


@dataclass(frozen=True, eq=False)
class RowZones:
    """Each row's clock is `zones[index[row]]`. Unless `is_clear`, the column may mean otherwise."""

    column: int
    zones: list[tzinfo]
    index: Indices
    is_clear: bool = True

    def differ_from(self, zone: tzinfo, local_s: Floats) -> bool:
        """Whether that zone would read some time otherwise, but for the hour of a clock change."""
        for at, own in enumerate(self.zones):
            hours = np.unique(local_s[self.index == at] // HOUR_S * HOUR_S)
            if (np.abs(timing.plain_s(hours, own) - timing.plain_s(hours, zone)) > 0).any():
                return True
        return False


def row_zones(
    table: Table, layout: Layout, stamps: Timestamps, order: DateOrder | None
) -> tuple[RowZones | None, int | None]:
    """The clocks that a column gives; or else a column that should give them, and does not.

    Raises InputError if `columns` names such a column.
    """
    if (at := layout.zone) is not None:
        if found := _of_names(table, at) or _of_utc_times(table, at, stamps, order):
            return found, None
        fault = "it holds neither zones or offsets, nor the rows' times in UTC"
        cure = "Take it out of columns, and set timezone beside the file"
        raise table.refusal(at, fault, cure)
    unread, unclear = None, None
    for at in _utc_columns(table, layout):
        if found := _of_utc_times(table, at, stamps, order):
            return found, None
        unread = at
    taken = {*layout.roles(), *layout.ignored, *layout.day_columns}
    for at, name in enumerate(table.keys):
        is_named = PATTERNS["zone"].search(name) is not None
        is_hinted = is_named or bool({"tz", "offset", "utc", "gmt"} & set(name.split("_")))
        is_judged = is_hinted or at < _COLUMNS_JUDGED or at == len(table.keys) - 1
        if at in taken or not is_judged or not (first := sample(table, at, 20)):
            continue
        is_worded = all(re.search(r"[^\d.,-]", text) for text in first)
        if (is_hinted or is_worded) and _zone(first[0]) and (found := _of_names(table, at)):
            # A bare number may be a calibration, and EST may mean estimated.
            if is_named or (is_worded and (is_hinted or re.search("[-+/]", first[0]))):
                return found, None
            unclear = unclear or replace(found, is_clear=False)
        elif is_named:
            unread = at
    return unclear, None if unclear else unread


def _zone(text: str) -> tzinfo | None:
    text = text.replace("\N{MINUS SIGN}", "-").strip("()")
    if (hours := ZONE_HOURS.get(text.lower())) is not None:
        return _fixed(hours[0] * HOUR_S)
    if found := _OFFSET.fullmatch(text):
        sign, hour, minute = (each for each in found.groups() if each is not None)
        return _fixed(float(f"{sign}{3600 * int(hour) + 60 * int(minute)}"))
    if found := _NUMBER.fullmatch(text):
        number = float(found[1].replace(",", "."))  # Of hours, minutes or seconds.
        return _fixed(number * (HOUR_S if abs(number) <= 14 else 60 if abs(number) <= 840 else 1))
    try:
        return ZoneInfo(text) if "/" in text else None
    except (KeyError, ValueError, OSError):
        return None


def _fixed(offset_s: float) -> tzinfo | None:
    is_offset = abs(offset_s) <= _MAX_OFFSET_S and not offset_s % _STEP_S
    return timezone(timedelta(seconds=offset_s)) if is_offset else None


def _max_zones(rows: int) -> int:
    """Offsets that change with every few rows are elapsed times, or those of another event."""
    return max(2, min(_MAX_ZONES, rows // 8))


def _of_names(table: Table, column: int) -> RowZones | None:
    texts, index = table.labels(column)
    if len(texts) > _max_zones(len(table)) or not any(texts):
        return None
    if "" in texts:  # As merged cells leave them.
        known = pd.Series(index).where(index != texts.index(""))
        index = known.ffill().bfill().to_numpy(dtype=np.intp)
    zones = [zone for text in texts if (zone := _zone(text or texts[index[0]]))]
    return RowZones(column, zones, index) if len(zones) == len(texts) else None


def _utc_columns(table: Table, layout: Layout) -> Iterator[int]:
    """Other columns of times that say their offset, and that mark the same end of an interval."""
    taken = {*layout.times, *layout.ignored}
    judged = range(min(len(table.header), _COLUMNS_JUDGED))
    for at in sorted({*layout.other_times, *judged} - taken):
        first = sample(table, at, 20)
        is_alike = (label_of(table, at) == "end") == (layout.label == "end")
        if len(set(first)) < 2 and len(set(sample(table, layout.times[0], 20))) > 1:
            continue  # The time of the download.
        if not first or not is_alike or says(table.header[at], "edited"):
            continue
        words, clock = set(words_of(spaced(table.header[at]))), split_clock(first[0])[1]
        is_epoch = _EPOCH.fullmatch(first[0]) and words & {"utc", "unix", "epoch", "timestamp"}
        offsets_s = {clock.offset_s, headers_offset_s(table.header[at])} if clock else {None}
        if is_epoch or (offsets_s != {None} and not PATTERNS["zone"].search(table.keys[at])):
            yield at


def _of_utc_times(
    table: Table, column: int, stamps: Timestamps, order: DateOrder | None
) -> RowZones | None:
    """The offsets by which the rows' times are ahead of this column's."""
    trial = replace(table, problems=[])
    day, _ = split_clock(next(iter(sample(table, column)), ""))
    has_day = bool(day) and not day.startswith("1899")
    try:
        if has_day:
            utc = timestamps.read_timestamps(trial, column, None, order)
        else:
            utc = timestamps.read_clocks(trial, column)
    except InputError:
        return None
    utc_s = utc.seconds - ~utc.absolute * (headers_offset_s(table.header[column]) or 0.0)
    ahead_s = np.round((stamps.seconds - utc_s) / timing.MINUTE_S) * timing.MINUTE_S
    if not has_day:
        ahead_s = (ahead_s - _MIN_CLOCK_OFFSET_S) % DAY_S + _MIN_CLOCK_OFFSET_S
    offsets_s, index = np.unique(ahead_s, return_inverse=True)
    if len(offsets_s) > _max_zones(len(table)):
        return None
    zones = [zone for each in offsets_s if (zone := _fixed(float(each)))]
    return RowZones(column, zones, index) if len(zones) == len(offsets_s) else None
