"""Readings in a table: wide, long, or with a row for each day."""

import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from droopline.arrays import Floats, Indices
from droopline.errors import some_names
from droopline.io.meters import row_groups, timing
from droopline.io.meters.assigning import NO_FLOW, Values, guessed_values, told_values
from droopline.io.meters.cell_units import Amounts
from droopline.io.meters.column_keys import FlowRole
from droopline.io.meters.columns import INTERVALS_A_DAY, is_numeric, sample
from droopline.io.meters.counting import tell_registers
from droopline.io.meters.findings import UNKNOWN_CHANNEL, ColumnStream, Findings, RowLabels
from droopline.io.meters.flows import reconcile
from droopline.io.meters.intervals import RowTimes, TooSparseError
from droopline.io.meters.known_layouts import known_layout
from droopline.io.meters.model import Channel, ReadRequest
from droopline.io.meters.references import reference_to
from droopline.io.meters.registers import Trend
from droopline.io.meters.row_groups import Factors, Groups, check_repeats
from droopline.io.meters.sense import check_sense
from droopline.io.meters.words import UNITS, HeaderWords, Unit, channel_role, reactive, unit_in
from droopline.io.tables import Table
from droopline.times import DAY_S, HOUR_S

_NOTHING = np.zeros(0)
_SAMPLE_READINGS = 672
_Part = tuple[ColumnStream, Indices, Floats]
"""A stream with no readings yet, its rows, and their numbers as they are written."""


def read_tabular(request: ReadRequest, table: Table, title: str) -> list[Channel]:
    """The channels of a table. `title` is what stands above its header. Raises InputError."""
    findings = _TableReader(request, table, title).read()
    reconcile(findings)
    check_sense(findings, request)
    request.tables.append(findings.report())
    return [
        replace(each.channel, role="import" if each.flow == "net" else each.flow)
        for each in findings.counted
        if not each.is_idle
    ]


def require_times_of_day(times: RowTimes) -> None:
    """Refuse bare dates beside columns that may give each day's intervals, with the cure."""
    table, layout, stamps_s = times.table, times.layout, times.stamps.seconds
    if layout.day_columns or layout.interval_number is not None or (stamps_s % DAY_S).any():
        return
    free = [at for at in range(len(table.header)) if at not in layout.roles()]
    run = [at for at in free if re.search(r"\d", table.header[at]) and is_numeric(table, at)]
    counts = [at for at in free if {"1", "2", "3", "12"} <= set(sample(table, at))]
    if len(run) in INTERVALS_A_DAY:
        roles = {"day_columns": [run[0], run[-1]]}
        fault = "each row may hold a day's intervals"
    elif counts and stamps_s[0] == stamps_s[1]:
        roles = {"time": layout.times[:1], "interval_number": counts[:1]}
        fault = f"{table.header[counts[0]]!r} seems to number the intervals"
    else:
        return
    named = {role: [reference_to(table, at) for at in own] for role, own in roles.items()}
    cure = f"If so, set {times.told.line(named)}; else export intervals"
    raise table.source.refusal(f"the dates have no time of day, and {fault}", cure)


class _TableReader:
    def __init__(self, request: ReadRequest, table: Table, title: str) -> None:
        self.request, self.source = request, table.source
        keys, known = request.keys, known_layout("meters", table, title)
        self.times = times = RowTimes(table, keys, request.zone, known)
        table, layout, told, reason = times.table, times.layout, times.told, times.reason
        self.default_unit = (
            UNITS.get((keys.unit or known.unit).lower())
            or unit_in(title)
            or unit_in(request.own_name)
        )
        require_times_of_day(times)
        if told.names_readings:
            self.columns, unused = told_values(table, layout, told, reason), dict[int, str]()
        else:
            self.columns, unused = guessed_values(table, layout, told)
        self.table, self.layout, self.told = table, layout, told
        layout.choose_unit(self.columns[0].column)
        # As IMPORT and EXPORT do, on rows that all say "Electric usage".
        self._headers_name_flows = len({column.role for column in self.columns} - {None}) > 1
        channels = [] if layout.channel is None else table.labels(layout.channel)[0]
        self._flows_of_rows = set(map(channel_role, channels))
        ignored = dict.fromkeys(layout.ignored, "ignored in columns")
        self.findings = Findings(table, layout, told, reason, unused | ignored)
        if times.zone_doubt:
            self.findings.doubt(times.zone_doubt[1])
            self.findings.cured["timezone"] = reference_to(table, times.zone_doubt[0])
        if unused:
            names = some_names(repr(table.header[at]) for at in sorted(unused))
            flows = [repr(table.header[at]) for at in sorted(unused) if unused[at] == NO_FLOW]
            maybe = f"; a flow in {some_names(flows)} would be missing" if flows else ""
            self.findings.doubt(f"these columns are not used: {names}{maybe}")

    def read(self) -> Findings:
        groups, factors = row_groups.grouped(self.table, self.layout)
        wanted = row_groups.selected(self.table, self.columns[0].where)
        chosen = [rows[wanted[rows]] for rows in groups.values()]
        check_repeats(self.findings, self.times.stamps.seconds, self.columns, chosen)
        parts = [part for column in self.columns for part in self._parts(column, groups, factors)]
        if not self.layout.day_columns:
            energies = [stream for stream, _, _ in parts if stream.unit.is_energy]
            tell_registers(self.findings, energies, self.request.keys.cumulative)
        left_out: list[tuple[ColumnStream, float]] = []
        while parts:  # Each part is let go of as it is read.
            stream, rows, numbers = parts.pop(0)
            try:
                stream.channel = self._channel(stream, rows, numbers * stream.unit.to_kilo)
                self.findings.streams.append(stream)
            except TooSparseError as error:
                left_out.append((stream, error.args[0]))
        for stream, spacing_s in left_out:
            if not self.findings.streams:
                timing.require_short(spacing_s, self.source)
            why = f"its readings are at least {spacing_s / HOUR_S:g} hours apart"
            why = why if spacing_s else "it has too few readings"
            self.findings.unused[stream.values.column] = why
            channel = stream.channel
            self.source.warn(f"{channel.series!r}, {channel.name}, is left out: {why}")
        return self.findings

    def _parts(self, column: Values, groups: Groups, factors: Factors) -> Iterator[_Part]:
        table, stamps, is_daily = self.table, self.times.stamps, bool(self.layout.day_columns)
        wanted = row_groups.selected(table, column.where)
        columns = [*self.layout.day_columns] or [column.column]
        amounts = Amounts(table, columns, wanted, self.told)
        numbers = amounts.numbers if is_daily else amounts.numbers[:, 0]
        for rows, factor in [] if column.unit or amounts.suffixes is not None else factors:
            numbers[rows] *= factor
        has_unit = column.unit or column.label.unit or self.default_unit
        if not has_unit and self.layout.unit is None and np.isnan(numbers).all():
            self.findings.unused[column.column] = "it is empty"
            return
        for labels, group in groups.items():
            own = group[wanted[group]]
            if not len(own) or not (stream := self._stream(column, labels, amounts, own)):
                continue
            layers = [own]
            if self.told.repeats == "add":
                layers = row_groups.layers(own, stamps.seconds, is_local=not stamps.absolute.all())
            for count, rows in enumerate(layers):
                # In order of time, without the hour that the clock repeats.
                times_s, once = np.unique(stamps.seconds[rows], return_index=True)
                ordered = numbers[rows[once]].ravel()
                name = stream.channel.name + (f" #{count + 1}" if count else "")
                is_tariff = stream.channel.tariff or len(layers) > 1
                channel = replace(stream.channel, name=name, tariff=is_tariff)
                first = ordered[np.isfinite(ordered)][:_SAMPLE_READINGS].copy()
                layer = replace(stream, channel=channel, sample=first, cured={})
                if stream.unit.is_energy and not is_daily:
                    layer.trend = Trend.of(times_s, ordered)
                yield layer, rows, numbers[rows]

    def _stream(
        self, column: Values, labels: RowLabels, amounts: Amounts, rows: Indices
    ) -> ColumnStream | None:
        """A stream with no readings yet; None for rows that are not power."""
        series, channel, unit_text = labels
        said, other_unit = HeaderWords.of(channel), amounts.other_unit(rows)
        unit_text = other_unit if other_unit and channel else unit_text
        header = "" if self.layout.day_columns else self.table.header[column.column]
        is_selected = any(at == self.layout.channel for at, _ in column.where)
        if (unit_text and not unit_in(unit_text) and not column.unit) or (
            said.is_other_quantity and not is_selected
        ):
            self.source.warn(f"readings of {f'{channel} {unit_text}'.strip()!r} are left out")
            return None
        of_rows, in_cells = unit_in(unit_text) or said.unit, None
        if not (other_unit and column.unit):  # The user has said what that suffix means.
            stated = column.unit or of_rows or HeaderWords.of(header).unit or self.default_unit
            in_cells = amounts.in_one_unit(rows, stated)
        unit = in_cells or self._unit(column, of_rows)
        flow, reason = self._flow(column, channel, is_selected=is_selected)
        flow = reactive(flow) if unit.is_reactive else flow
        name = f"{channel} {header}".strip() if len(self.columns) > 1 else channel or header
        if column.is_told and self.table.header.count(header) > 1:
            name += f" #{column.column + 1}"
        name = " ".join([name, *(text for at, text in column.where if at != self.layout.channel)])
        blank = Channel(
            column.series or series or self.request.own_name,
            name,
            "load",
            _NOTHING,
            _NOTHING,
            _NOTHING,
            tariff=said.is_tariff or column.label.is_tariff,
            alias="" if series else header,
            zone=self.times.zone,
            zero_if_missing=column.missing == "zero",
        )
        return ColumnStream(column, labels, flow, unit, blank, reason, _NOTHING, self.times)

    def _unit(self, column: Values, of_rows: Unit | None) -> Unit:
        if unit := column.unit or of_rows or column.label.unit or self.default_unit:
            return unit
        cure = 'Set unit = "W", "kW", "Wh" or "kWh", or name it in the header'
        bare = [each.column for each in self.columns if not (each.unit or each.label.unit)]
        if len(bare) < len(self.columns) and not column.is_told:
            line = self.findings.ignoring(bare)
            cure += f"; or if they are no readings, set {line} to leave them out"
        raise self.table.refusal(column.column, "the readings have no unit", cure)

    def _flow(self, column: Values, channel: str, *, is_selected: bool) -> tuple[FlowRole, str]:
        of_rows = channel_role(channel)
        if column.role and (column.is_flow_told or self._headers_name_flows):
            ways = {of_rows in ("export", "pv"), column.role in ("export", "pv")}
            if of_rows and len(ways) > 1 and not (is_selected or self._headers_name_flows):
                self.findings.doubt(f"the rows of {channel!r} are read as {column.role}")
            return column.role, column.reason
        if of_rows:
            return of_rows, f"its rows say {channel!r}"
        if column.role or self.layout.channel is None:
            return column.role or "load", column.reason
        self.findings.doubt(f"the channel {channel!r} is unknown, and is taken as consumption")
        flows: tuple[FlowRole, ...] = ("import", "demand")
        return next((e for e in flows if e in self._flows_of_rows), "load"), UNKNOWN_CHANNEL

    def _channel(self, stream: ColumnStream, rows: Indices, values: Floats) -> Channel:
        """`values` are in kW, kWh, kvar or kvarh."""
        blank, times = stream.channel, self.times
        if stream.is_register:
            label, is_net = f"{blank.series!r}, {blank.name}", stream.flow == "net"
            start_s, end_s, power = times.from_register(label, rows, values, is_net=is_net)
        else:
            read = times.from_days if self.layout.day_columns else times.from_intervals
            start_s, end_s, power = read(rows, values, stream.unit)
        return replace(blank, start_s=start_s, end_s=end_s, power=stream.values.scale * power)
