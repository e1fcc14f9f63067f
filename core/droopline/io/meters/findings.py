"""What was read from each column of a table, what is in doubt, and the line that settles it."""

from collections import defaultdict
from collections.abc import Iterable, KeysView
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from droopline.arrays import Floats
from droopline.errors import some_names
from droopline.io.meters import shapes
from droopline.io.meters.assigning import Values
from droopline.io.meters.column_keys import FLOWS, ColumnKeys, FlowRole, columns_line
from droopline.io.meters.columns import Layout
from droopline.io.meters.intervals import RowTimes
from droopline.io.meters.model import Channel, ColumnUse, TableUse
from droopline.io.meters.references import reference_to
from droopline.io.meters.registers import Trend
from droopline.io.meters.words import HeaderWords, Unit
from droopline.io.tables import Table

ONLY_WHILE_FLOWING = "{} has gaps, but may be listed only while it flows"
UNKNOWN_CHANNEL = "its channel is unknown"


class RowLabels(NamedTuple):
    """The cells that a group of rows share; blank where the table has no such column."""

    series: str
    channel: str
    unit: str


@dataclass(eq=False)
class ColumnStream:
    """One column's readings for one group of rows. `sample` has the first, as they are written.

    `cured` has what the printed line should say otherwise: a key of its entry, its "flow", or
    "dropped". An idle stream is all zeros, and would hide another that is not.
    """

    values: Values
    labels: RowLabels
    flow: FlowRole
    unit: Unit
    channel: Channel
    reason: str
    sample: Floats
    times: RowTimes
    trend: Trend = field(default_factory=Trend)
    is_register: bool = False
    is_counted: bool = True
    is_idle: bool = False
    cured: dict[str, Any] = field(default_factory=dict)

    @property
    def said(self) -> HeaderWords:
        """The words that name its series: a long table's cell, or else its header."""
        return HeaderWords.of(self.labels.series) if self.labels.series else self.values.label

    @property
    def named_flow(self) -> FlowRole | None:
        """The flow, if its series is named by nothing else."""
        return None if self.said.owner else self.said.role

    @property
    def is_zero(self) -> bool:
        return not np.nan_to_num(self.channel.power).any()

    @property
    def kw(self) -> Floats:
        """The first powers, by which its shape is judged, with 0 for none."""
        return np.nan_to_num(self.channel.power[: shapes.MAX_JUDGED])

    @property
    def hours(self) -> Floats:
        """The time of day of each of `kw`."""
        return self.times.hours_of_day(self.channel.start_s[: shapes.MAX_JUDGED])

    def is_sunny(self, sign: int = 1) -> bool:
        kw = sign * self.kw
        is_one_direction = kw.sum() > 0 and kw.min() >= -0.05 * kw.max()
        is_utc = self.times.are_utc
        return is_one_direction and shapes.follows_the_sun(self.hours, np.abs(kw), any_clock=is_utc)

    def draws_only_by_day(self, taken: Floats, given: Floats) -> bool:
        """Whether it draws only while the sun shines, and feeds in for longer than that.

        A clock that is half a day out also puts the import by day, but leaves it the longer flow.
        """
        is_shorter = np.count_nonzero(taken) < np.count_nonzero(given)
        if self.times.are_utc or (taken < 0).any() or not is_shorter:
            return False
        return shapes.follows_the_sun(self.hours, taken, any_clock=False)


def by_series(streams: Iterable[ColumnStream]) -> list[list[ColumnStream]]:
    found = defaultdict(list)
    for each in streams:
        found[each.channel.series].append(each)
    return list(found.values())


@dataclass(eq=False)
class Findings:
    """`reason` is that of what `told` names, and `unused` has that of each column left unread."""

    table: Table
    layout: Layout
    told: ColumnKeys
    reason: str
    unused: dict[int, str]
    streams: list[ColumnStream] = field(default_factory=list)
    doubts: dict[str, list[ColumnStream]] = field(default_factory=dict)
    cured: dict[str, Any] = field(default_factory=dict)

    @property
    def counted(self) -> list[ColumnStream]:
        return [each for each in self.streams if each.is_counted]

    @cached_property
    def homes(self) -> KeysView[ColumnStream]:
        """The streams that were guessed to be whole loads: a wide table's, or a long one's."""
        guessed = (e for e in self.counted if not (e.values.is_told or e.unit.is_reactive))
        found = [each for each in guessed if len(each.channel.power)]
        if self.layout.series is None:
            return dict.fromkeys(e for e in found if e.values.series and e.flow == "load").keys()
        is_plain = self.layout.channel is None and len({e.values.column for e in found}) == 1
        return dict.fromkeys(e for e in found if is_plain and e.flow in ("load", "demand")).keys()

    def doubt(
        self, fault: str, streams: Iterable[ColumnStream] | None = None, **cured: Any
    ) -> None:
        """Note a doubt about the table, or about any streams, whose names replace its {}."""
        if streams is None:
            self.doubts[fault] = []
        for each in streams or ():
            self.doubts.setdefault(fault, []).append(each)
            each.cured |= cured

    def ignoring(self, columns: Iterable[int]) -> str:
        """The line that leaves these columns out as well."""
        names = (reference_to(self.table, at) for at in columns)
        return self.told.line({"ignore": [*self.told.ignore, *names]})

    def names(self, streams: Iterable[ColumnStream]) -> str:
        """For a message."""
        names = (
            f"{each.labels.channel or self.table.header[each.values.column]!r}"
            + f" of {each.labels.series!r}" * bool(each.labels.series)
            for each in streams
        )
        return some_names(dict.fromkeys(names))

    def report(self) -> TableUse:
        """Warn of the doubts, and say what each column was taken for."""
        line = columns_line(self._roles()) if self.doubts else None
        for count, (fault, streams) in enumerate(self.doubts.items(), 1):
            cure = f"Correct this line if need be, and set it: {line}"
            cure = cure if count == len(self.doubts) else "Settle it with columns"
            self.table.source.warn(f"{fault.replace('{}', self.names(streams) or '{}')}. {cure}")
        return TableUse(self.table.file, self._uses(), line)

    def _roles(self) -> dict[str, Any]:
        table, layout = self.table, self.layout
        of_readings = {*FLOWS, "value", "homes", "name", "channel", "unit", "timezone"}
        roles = {key: each for key, each in self.told.written().items() if key not in of_readings}
        if not roles.keys() & {"time", "end"}:
            roles["time"] = [reference_to(table, at) for at in layout.times]
        # Where a long table's names prove to be flows, the line treats each on its own.
        by_name = any(
            {"series", "dropped"} & each.cured.keys() or each.cured.get("flow") == "pv"
            for each in self.homes
        )
        name, channel = (None, layout.series) if by_name else (layout.series, layout.channel)
        of_rows = {"name": name, "channel": channel, "unit": layout.unit, "timezone": layout.zone}
        roles |= {role: reference_to(table, at) for role, at in of_rows.items() if at is not None}
        entries: dict[str, dict[str, Any]] = defaultdict(dict)
        streams = self.counted
        for each in [each for each in streams if not each.cured.get("dropped")] or streams:
            role, entry = self._entry(each, by_name=by_name)
            # One entry serves every series of a long table, so a cure for one is a cure for all.
            same = f"{entry['column']} {entry.get('where')}"
            if each.cured:
                for others in entries.values():
                    others.pop(same, None)
            if not any(same in others for others in entries.values()):
                entries[role][same] = entry
        roles |= {role: list(found.values()) for role, found in entries.items() if found}
        return roles | self.cured

    def _entry(self, stream: ColumnStream, *, by_name: bool) -> tuple[str, dict[str, Any]]:
        table, values, cured = self.table, stream.values, stream.cured
        entry: dict[str, Any] = {"column": reference_to(table, values.column)}
        where = {reference_to(table, at): text for at, text in values.where}
        if self.layout.channel is not None:
            where[reference_to(table, self.layout.channel)] = stream.labels.channel
        rows, series = stream.labels.channel, values.series
        if by_name and self.layout.series is not None:
            rows = series = where[reference_to(table, self.layout.series)] = stream.labels.series
        if self.layout.day_columns:
            entry["column"] = rows or entry["column"]
            where = {}
        role = cured.get("flow", stream.flow)
        series = cured.get("series", series)
        if role == "load" and series and series == values.label.name:
            role, series = "homes", ""
        options = {
            "where": where,
            "series": series,
            "unit": cured.get("unit", values.unit and values.unit.name),
            "missing": cured.get("missing", values.missing),
        }
        entry |= {key: value for key, value in options.items() if value}
        if "cumulative" in cured or stream.is_register or values.cumulative is not None:
            entry["cumulative"] = cured.get("cumulative", stream.is_register)
        if (scale := cured.get("scale", values.scale)) != 1:
            entry["scale"] = scale
        return role, entry

    def _uses(self) -> list[ColumnUse]:
        table, layout = self.table, self.layout
        found: dict[int, dict[ColumnUse, None]] = defaultdict(dict)
        for at, role in layout.roles().items():
            reason = self.reason if at in layout.named else "by its header and its cells"
            found[at][ColumnUse(table.header[at], at + 1, role, reason)] = None
        for each in self.streams:
            at, where = each.values.column, [text for _, text in each.values.where]
            use = ColumnUse(
                "the times of day" if layout.day_columns else table.header[at],
                at + 1,
                each.flow if each.is_counted else None,
                each.reason,
                each.unit.name,
                each.is_register,
                each.values.series or None,
                ", ".join(dict.fromkeys(filter(None, [each.labels.channel, *where]))) or None,
            )
            found[at][use] = None
        rest = "not named in columns" if self.told.names_readings else "it holds no readings"
        return [
            use
            for at, name in enumerate(table.header)
            if at in found or at not in layout.day_columns
            for use in found.get(at) or [ColumnUse(name, at + 1, None, self.unused.get(at, rest))]
        ]
