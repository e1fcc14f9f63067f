"""From a table's rows to the intervals that their readings cover."""

from datetime import UTC, tzinfo
from functools import cached_property, lru_cache

import numpy as np

from droopline.arrays import Flags, Floats, Indices
from droopline.io.meters import registers, timestamps, timing
from droopline.io.meters.column_keys import ColumnKeys
from droopline.io.meters.columns import INTERVALS_A_DAY, Layout
from droopline.io.meters.known_layouts import KnownLayout
from droopline.io.meters.model import Readings
from droopline.io.meters.options import DateOrder, MeterFile
from droopline.io.meters.timestamps import Timestamps
from droopline.io.meters.words import Unit, says
from droopline.io.meters.zones import RowZones, row_zones
from droopline.io.tables import Table
from droopline.times import DAY_S, HOUR_S, utc_offset_s


class TooSparseError(Exception):
    """A series has no two readings within an hour. Its argument is their least spacing, or 0."""


class RowTimes:
    """The times of a table's rows, whether of readings, prices or voltages. Raises InputError.

    `zone` is the scenario's, which `keys` and then the known layout overrule.
    """

    def __init__(self, table: Table, keys: MeterFile, zone: tzinfo, known: KnownLayout) -> None:
        told, self.reason = keys.columns or ColumnKeys(), "named in columns"
        if known.columns and not told.names_readings:
            told = ColumnKeys.model_validate(known.columns | told.written())
            self.reason = f"as in {known.name}'s layout"
        repeats = told.repeats or known.columns.get("repeats")
        self.told = told.model_copy(update={"repeats": repeats})
        self.layout = Layout(table, told)
        self.table = table = self.layout.table
        table.require_rows()
        self.source, when = table.source, self.layout.times
        self.zone = zone = keys.timezone or known.timezone or zone
        self.label = (keys.time_label if told.time else None) or self.layout.label
        self.label = self.label or keys.time_label or known.time_label
        order = keys.date_order or known.date_order
        clock = when[1] if when[1:] else None
        stamps = self._written = timestamps.read_timestamps(table, when[0], clock, order)
        for at in reversed(when):  # The clock's header overrules that of the dates.
            stamps = self._headed = timestamps.in_headers_zone(stamps, table, at, zone)
        self.stamps = timestamps.in_meant_zone(stamps, table, when[-1], zone)
        offsets_s = (timestamps.written_offset_s(table, at) for at in when)
        self.written_offset_s = next(filter(None, offsets_s), 0.0)
        self.written_offset_s += float((stamps.seconds - self.stamps.seconds)[:1].sum())
        self.zone_doubt: tuple[int, str] | None = None
        self.zones = self._zones(order, is_zone_told=keys.timezone is not None)
        if self.layout.interval_number is not None:
            self.stamps, self.given_s = self._numbered(self.layout.interval_number)
        # Times that are written in UTC do not show when the home's noon is.
        self.are_utc = bool(self.stamps.absolute.all()) and not self.written_offset_s
        if self.zones:
            self.are_utc = set(self.zones.zones) == {UTC}
        # The columns of a wide table mostly share their rows, so the last answer is kept.
        self._spans = lru_cache(1)(self._spans_of)

    def _zones(self, order: DateOrder | None, *, is_zone_told: bool) -> RowZones | None:
        """The rows' own clocks, if a column gives them and is to be read by."""
        table, layout, zone = self.table, self.layout, self.zone
        found, unread = row_zones(table, layout, self.stamps, order)
        if found and found.is_clear:
            layout.other_times.add(found.column)
        if self.stamps.absolute.all():
            return None
        if unread is not None and not is_zone_told:
            self.source.warn(
                f"{table.header[unread]!r} may give another zone, but not in a known way, so the "
                f"times are read as {zone}. Set timezone if need be, and ignore it in columns"
            )
        if not found:
            return None
        is_used = layout.zone is not None or (found.is_clear and not is_zone_told)
        if layout.zone is None and found.differ_from(zone, self.stamps.seconds):
            name = repr(table.header[found.column])
            theirs = " and ".join(dict.fromkeys(map(str, found.zones[:3])))
            how = f"{zone}, but {name} shows {theirs}"
            how = f"{theirs}, by the zone in {name}" if is_used else how
            cure = "if that column is wrong, give it the role ignore"
            self.zone_doubt = found.column, f"the times are read as {how}; {cure}"
        if is_used:
            layout.zone = found.column
        return found if is_used else None

    def posix_s(self, rows: Indices, stamps: Timestamps | None = None) -> tuple[Floats, Flags]:
        """As `timing.posix_s`, for one series' rows, or for other times that come from them."""
        stamps = stamps or self.stamps[rows]
        if not self.zones:
            return timing.posix_s(stamps, self.zone, self.source)
        times_s, placeless = np.zeros(len(rows)), np.zeros(len(rows), dtype=bool)
        for at in np.unique(index := self.zones.index[rows]):
            own, zone = index == at, self.zones.zones[at]
            times_s[own], placeless[own] = timing.posix_s(stamps[own], zone, self.source)
        return times_s, placeless

    def hours_of_day(self, times_s: Floats) -> Floats:
        """By the clock that the file writes, or else by the zone's, near the first time."""
        zone = self.zones.zones[self.zones.index[0]] if self.zones else self.zone
        offset_s = self.written_offset_s or utc_offset_s(times_s[:1].sum(), zone)
        return np.asarray((times_s + offset_s) % DAY_S / HOUR_S)

    def from_register(self, label: str, rows: Indices, counts: Floats, *, is_net: bool) -> Readings:
        times_s, placeless = self.posix_s(rows)
        times_s, counts = registers.in_order(times_s[~placeless], counts[~placeless])
        is_signed = is_net and registers.runs_backwards(counts)
        start_s, end_s, power = registers.powers(
            self.source, label, self.zone, times_s, counts, is_signed=is_signed
        )
        if len(power) and (min_s := np.min(end_s - start_s)) > HOUR_S:
            raise TooSparseError(min_s)
        return start_s, end_s, power

    def from_intervals(self, rows: Indices, values: Floats, unit: Unit) -> Readings:
        if self.given_s is not None:  # Fluvius leaves an interval with no flow blank.
            values = np.where(np.isnan(values) & self._says_no_flow(rows), 0.0, values)
        # Where a column is coarser than its neighbours, its own readings show its interval.
        known = np.isfinite(values)
        if known.sum() < (1 if self.given_s is not None else min(len(self.table), 2)):
            raise TooSparseError(0.0)
        start_s, end_s, placeless = self._spans(rows[known].tobytes())
        power = values[known] * (HOUR_S / (end_s - start_s) if unit.is_energy else 1.0)
        return self._all_placed(start_s, end_s, power, placeless)

    def from_days(self, rows: Indices, values: Floats, unit: Unit) -> Readings:
        """`values` is (rows, times of day)."""
        clocks_s = list(self.layout.day_columns.values())
        step_s = DAY_S / len(clocks_s)
        offsets_s = step_s * np.arange(len(clocks_s))
        if not any(np.array_equal(np.mod(clocks_s, DAY_S), (offsets_s + lead_s) % DAY_S)
                   for lead_s in (0, step_s)):  # fmt: skip
            fault = "the times of day in the header are not evenly spaced over one day"
            raise self.source.refusal(fault, "Restore the missing column", "header")
        local_s = (self.stamps.seconds[rows, None] + offsets_s).ravel()
        stamps = Timestamps(local_s, np.zeros(len(local_s), dtype=bool))
        start_s, placeless = self.posix_s(np.repeat(rows, len(offsets_s)), stamps)
        power = values.ravel() * (HOUR_S / step_s if unit.is_energy else 1.0)
        return self._all_placed(start_s, start_s + step_s, power, placeless)

    def _says_no_flow(self, rows: Indices) -> Flags:
        found = np.zeros(len(rows), dtype=bool)
        for column in (at for at, name in enumerate(self.table.keys) if "stat" in name):
            is_said = self.table.rows_where(column, lambda text: says(text, "negation"))
            found |= (is_said & ~self.table.rows_where(column, lambda t: says(t, "data")))[rows]
        return found

    def _all_placed(
        self, start_s: Floats, end_s: Floats, power: Floats, placeless: Flags
    ) -> Readings:
        """Readings with no place on the clock are added to their neighbours, energy and all."""
        for row in np.flatnonzero(placeless & (power != 0) & np.isfinite(power)):
            self.source.warn(
                f"its clock changes on other days than that of {self.zone}, so the readings of an "
                "hour are added to their neighbours. Set timezone to that of the meter"
            )
            same = np.flatnonzero((start_s == start_s[row]) & ~placeless)
            if len(same):
                power[same[-1]] += power[row]
            else:
                placeless = placeless & (np.arange(len(power)) != row)
        kept = ~placeless if placeless.any() else slice(None)  # So that columns share their times.
        return start_s[kept], end_s[kept], power[kept]

    def _spans_of(self, row_bytes: bytes) -> tuple[Floats, Floats, Flags]:
        rows = np.frombuffer(row_bytes, dtype=np.intp)
        times_s, placeless = self.posix_s(rows)
        if self.given_s is not None:
            return times_s, times_s + self.given_s[rows], placeless
        written_s = self.stamps.seconds + self.written_offset_s
        if self.label is None and timing.seems_labelled_by_end(written_s):
            raise self.source.refusal(
                "the times run from just after midnight up to a midnight, as the ends of "
                "intervals would",
                'Set time_label = "end", or "start" if they are starts',
            )
        spacing_s = np.diff(np.unique(times_s))
        if len(spacing_s) and spacing_s.min() > HOUR_S:
            raise TooSparseError(spacing_s.min())
        length_s = timing.lengths_s(times_s, self.source, label_is_end=self.label == "end")
        start_s = times_s - length_s if self.label == "end" else times_s
        return start_s, start_s + length_s, placeless

    @cached_property
    def given_s(self) -> Floats | None:
        """Each row's length, from the minutes past the hour, which no clock change bends."""
        table, start = self.table, self._headed
        if (column := self.layout.end_clock) is None:
            return None
        texts, _ = table.labels(column)
        if not any(":" in text for text in texts[:50]):
            timing.require_short(DAY_S, self.source)
        ends = timestamps.read_clocks(table, column)
        end_s = np.round(ends.seconds / timing.MINUTE_S) * timing.MINUTE_S
        # An end with no offset of its own is on the clock of its header, or else of its start.
        own_s = timestamps.headers_offset_s(table.header[column])
        if start.absolute.all():
            ahead_s = self._written.seconds - start.seconds if own_s is None else own_s
            end_s = end_s - ahead_s * ~ends.absolute
        timing.require_short(np.median((end_s - start.seconds - 1) % DAY_S), self.source)
        length_s = (end_s - start.seconds - 1) % HOUR_S + 1
        # Some utilities end an interval at its last minute: 00:00 to 00:14.
        return np.where(length_s % 300 == 240, length_s + timing.MINUTE_S, length_s)

    def _numbered(self, column: int) -> tuple[Timestamps, Floats]:
        """Starts and lengths from each interval's number in its day, which may have 23 to 25 h."""
        numbers = self.table.numbers(column, at_least=0, at_most=1500)
        self.table.check()
        numbers = numbers - min(numbers.min(), 1)
        fits = [n for n in INTERVALS_A_DAY if abs(numbers.max() + 1 - n) <= n / 24]
        if not fits:
            fault = f"its {numbers.max() + 1:g} intervals do not show how many make a day"
            raise self.table.refusal(column, fault, "Give at least one whole day")
        # A day's clock is that of its first interval, and each series may have its own.
        days, order = self.stamps.seconds, np.argsort(numbers, kind="stable")
        if self.zones and self.layout.series is not None:
            days = days + 1e11 * self.table.labels(self.layout.series)[1]
        days_s, first = np.unique(days[order], return_index=True)
        day = np.searchsorted(days_s, days)
        midnights_s, _ = self.posix_s(order[first])
        step_s = np.full(len(numbers), DAY_S / fits[0])
        return Timestamps(midnights_s[day] + numbers * step_s, step_s > 0), step_s
