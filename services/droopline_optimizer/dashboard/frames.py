"""What one open page is told: a description of the feeder, and then frames of what has changed."""

import math
from collections import deque
from dataclasses import asdict
from typing import Any

import numpy as np

from droopline.law import GAIN_FIELDS, Gains
from droopline.methods import METHODS
from droopline.model.tariff import share_of_saving
from droopline.powerflow.equations import equations_of
from droopline_optimizer.api.views import FeederGains, FeederStatus
from droopline_optimizer.dashboard.day import FIELDS, FLOWS, SAMPLES, Day, Sample
from droopline_optimizer.state.feeder import News
from droopline_optimizer.state.trim import RoundRecord
from droopline_proto import messages_pb2 as pb

Json = dict[str, Any]

_TICKS_KEPT = 100
_SILENT_S = 3.0
_LATE_WALL_S, _LATE_SCENARIO_S = 5.0, 60.0
_DEFAULT_BAND_PU = (0.9, 1.1)
_TOTALS = ("line_loss_kwh", "peak_substation_kva", "min_voltage_pu", "max_voltage_pu")
_OPTIONAL_TOTALS = ("owner_bill", "unmet_limit_minutes")
_LIMITS = {"min_voltage_pu", "max_voltage_pu", "substation_kva", "max_line_loading"}


class Viewer:
    """Frames are made when the page can take one, so a slow page builds no backlog."""

    def __init__(self, day: Day, battery: str) -> None:
        self._day, self._feeder = day, day.feeder
        scenario = self._feeder.scenario
        if battery not in self._feeder.fleet.agents and scenario.batteries:
            own = equations_of(scenario.feeder).linear.own_sensitivity()[scenario.battery_node]
            battery = scenario.batteries[int(own.argmax())].id
        self._battery = battery
        self._ticks: deque[tuple[float, float | None, float, float]] = deque(maxlen=_TICKS_KEPT)
        self._told: tuple[str | None, int, str] = (None, 0, "")

    def hear(self, news: News, battery: str) -> None:
        """An observer of the feeder, which keeps the chosen battery's last ticks."""
        if battery == self._battery and isinstance(news, pb.Power):
            voltage_pu = self._feeder.fleet.agents[battery].voltage_pu
            now_s = self._feeder.clock.host.monotonic()
            self._ticks.append((now_s, voltage_pu, news.p_kw, news.q_kvar))

    def description(self) -> Json:
        scenario, diagram = self._feeder.scenario, self._day.diagram
        batteries = [
            {name: value for name, value in asdict(battery).items() if value != math.inf}
            | {"point": int(diagram.point_of_node[node])}
            for battery, node in zip(scenario.batteries, scenario.battery_node, strict=True)
        ]
        return {
            "points": diagram.points,
            "batteries": batteries,
            "chosen": self._battery,
            "methods": list(METHODS),
            "law": [
                {"key": key}
                | {name: field.metadata[name] for name in ("label", "unit", "decimals")}
                for key, field in GAIN_FIELDS.items()
            ],
            "fields": FIELDS,
            "samples_kept": SAMPLES,
            "ticks_kept": _TICKS_KEPT,
        }

    def frame(self) -> Json:
        day, feeder, plan = self._day, self._feeder, self._feeder.plan
        run_id, count, plan_id = self._told
        self._told = day.run_id, day.count, plan.plan_id if plan else ""
        control, now_s = feeder.scenario.control, feeder.clock.now_s
        offset = feeder.local(now_s).utcoffset()
        frame = FeederStatus.of(feeder).model_dump(mode="json") | {
            "offset_s": offset.total_seconds() if offset else 0,
            "band_pu": (
                control.min_voltage_pu or _DEFAULT_BAND_PU[0],
                control.max_voltage_pu or _DEFAULT_BAND_PU[1],
            ),
            "limits": control.model_dump(include=_LIMITS),
            "alerts": self._alerts(),
            "new_run": run_id != day.run_id,
            "samples": day.since(count if run_id == day.run_id else 0),
            "now": day.now(),
            "rounds": [_round(one) for one in feeder.trim.rounds] if feeder.latest_round else [],
            "voltage_pu": self._voltages_pu(),
            "ticks": [self._ticks.popleft() for _ in range(len(self._ticks))],
        }
        frame |= _simulated(self._day.grid)
        if plan and self._battery in plan.fallback:
            in_force = FeederGains.of(plan, now_s).batteries
            frame["gains"] = asdict(in_force[self._battery])
            frame["bands"] = {name: _bands(gains) for name, gains in in_force.items()}
            status = feeder.fleet.agents[self._battery].status
            frame["gain_scale"] = (status and status.gain_scale) or 1.0
            frame["corridor"] = day.corridor(self._battery) if plan.watch else []
        if plan and plan.plan_id != plan_id:
            frame["plan"] = {
                "edges_s": [edge.timestamp() for edge in plan.outlook.edges],
                "forecast_kw": plan.outlook.forecast_substation_kw,
                "planned_kw": plan.outlook.planned_substation_kw,
                "objective_kwh": plan.objective_kwh,
                "notes": plan.notes,
            }
        return frame

    def _voltages_pu(self) -> list[float | None]:
        scenario, diagram = self._feeder.scenario, self._day.diagram
        if grid := self._day.grid:
            voltage_pu = np.array(grid.actual.voltage_pu)
            return diagram.worst_pu(np.arange(len(voltage_pu)), voltage_pu)
        agents = self._feeder.fleet.agents.values()
        voltage_pu = np.array([(agent.online and agent.voltage_pu) or np.nan for agent in agents])
        known = ~np.isnan(voltage_pu)
        return diagram.worst_pu(scenario.battery_node[known], voltage_pu[known])

    def _alerts(self) -> list[str]:
        feeder, clock, plan = self._feeder, self._feeder.clock.heard, self._feeder.plan
        alerts = []
        if feeder.store.fault:
            alerts.append(f"The store cannot be written: {feeder.store.fault}.")
        if not feeder.connection.connected:
            return [*alerts, "The optimizer has lost the broker. Agents keep their last schedule."]
        if feeder.lease.rival:
            return [*alerts, "This optimizer stands by while another leads. It accepts a stop."]
        if clock and clock.finished:
            return [*alerts, "The simulator's run has ended."]
        if clock and feeder.clock.host.monotonic() - self._day.grid_heard_s > _SILENT_S:
            alerts.append("Waiting for the simulator.")
        if feeder.stop_id:  # No plan is due.
            return alerts
        if feeder.fault:
            alerts.append(f"The last solve failed: {feeder.fault}")
        notes = feeder.latest_round.notes if feeder.latest_round else ()
        alerts += [f"Trim: {note}." for note in (feeder.trim.fault, *notes) if note]
        if not plan:
            return [*alerts, "Waiting for the first plan."]
        due_s = plan.start.timestamp() + 60 * feeder.scenario.control.period_minutes
        late_s = feeder.clock.now_s - due_s
        if late_s > max(_LATE_SCENARIO_S, _LATE_WALL_S * (clock.speed if clock else 1)):
            alerts.append(f"The plan is late by {late_s / 60:.0f} min.")
        return alerts


def _simulated(grid: pb.GridState | None) -> Json:
    """What only a simulator knows."""
    if grid is None:
        return {"totals": {}, "disturbances": []}
    totals = {field.name: _totals(flow) for field, flow in grid.ListFields() if field.name in FLOWS}
    bills = [totals[name]["owner_bill"] for name in FLOWS if "owner_bill" in totals.get(name, {})]
    return {
        "totals": totals,
        "saving_kept_share": share_of_saving(*bills) if len(bills) == len(FLOWS) else None,
        "throughput_kwh": grid.battery_throughput_kwh,
        "disturbances": [
            field.name for each in grid.disturbances for field, _ in each.ListFields()
        ],
    }


def _totals(flow: pb.Flow) -> Json:
    known = {field.name for field, _ in flow.ListFields()}.intersection(_OPTIONAL_TOTALS)
    return {key: getattr(flow, key) for key in (*_TOTALS, *known)}


def _bands(gains: Gains) -> Json:
    """The edges of the meter band and of the dead band, for those that the battery has."""
    bands: Json = {}
    if gains.has_meter_band:
        bands["meter_kw"] = gains.meter_low_kw, gains.meter_high_kw
    if gains.deadband_below_pu or gains.deadband_above_pu:
        bands["dead_pu"] = (
            gains.reference_pu - gains.deadband_below_pu,
            gains.reference_pu + gains.deadband_above_pu,
        )
    return bands


def _round(one: RoundRecord) -> Sample:
    measured = one.substation_kva, one.min_voltage_pu, one.max_voltage_pu
    values = one.time_s, *measured, one.moved_kva.real, one.moved_kva.imag
    return tuple(value and round(value, 4) for value in values)
