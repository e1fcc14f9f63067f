"""From the log of each day of a case to its trace."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np

from droopline.arrays import Floats
from droopline.model.gain_table import GainTable
from droopline.model.resource import Kind
from droopline.powerflow.ports import PortMap
from droopline.times import HOUR_S, STEP_S
from droopline_simulator.study.case import StudyCase
from droopline_simulator.study.controllers import Stretch
from droopline_simulator.study.grids import GeneralGrid, Grid
from droopline_simulator.study.resources.fleet import DayInputs, FleetArrays
from droopline_simulator.study.step_loop import Log
from droopline_simulator.study.trace import PlannerStats, Trace

_WINDOW_S = 600
_STEP_H = STEP_S / HOUR_S
_NOTHING_KW = 1e-9


class Recorder:
    """Keeps each step's figures. Of the nodes' voltages it keeps only running statistics."""

    def __init__(self, case: StudyCase, ports: PortMap, grid: Grid, fleet: FleetArrays) -> None:
        self._case, self._ports, self._grid, self._fleet = case, ports, grid, fleet
        self._columns: dict[str, list[Any]] = defaultdict(list)
        self._gains: list[GainTable] = []
        nodes = len(ports.watched)
        self._node_min_pu, self._node_max_pu = np.full(nodes, np.inf), np.full(nodes, -np.inf)
        self._max_loading = np.zeros(len(grid.branch))
        self._open_window_pu = np.zeros((0, nodes))
        self._windows, self._windows_outside = 0, np.zeros(nodes)
        self._battery_ports = ports.shares[:, case.scenario.battery_node].T
        self._end_s = case.start_s

    def add_stretch(self, stretch: Stretch) -> None:
        steps, planned_kva = stretch.gains.shape[0], stretch.planned_kva
        self._gains.append(stretch.gains)
        self._columns["spectral_radius"].append(np.full(steps, stretch.radii[0]))
        self._columns["ac_spectral_radius"].append(np.full(steps, stretch.radii[1]))
        planned = np.zeros((steps, 0), dtype=complex) if planned_kva is None else planned_kva[None]
        self._columns["planned_kva"].append(planned)

    def add_day(self, day: DayInputs, log: Log) -> None:
        watched, kind, total = self._ports.watched, self._fleet.resource.kind, log.total
        count, nodes = len(self._case.scenario.batteries), self._ports.node[watched]
        low_pu, high_pu = log.low_pu[:, watched], log.high_pu[:, watched]
        pv_kva = (log.power_kva + day.available_kw)[:, kind == Kind.PV]
        pv_kva.real[pv_kva.real < _NOTHING_KW] = 0.0
        rated = log.loading if log.loading.size else np.full((len(total), 1), np.nan)
        columns = {
            "source_kva": total["source_kva"],
            "loss_kw": total["loss_kw"],
            "curtailed_kw": pv_kva.real.sum(axis=1),
            "min_voltage_pu": low_pu.min(axis=1),
            "max_voltage_pu": high_pu.max(axis=1),
            "max_loading": rated.max(axis=1),
            "lowest_node": nodes[low_pu.argmin(axis=1)],
            "highest_node": nodes[high_pu.argmax(axis=1)],
            "worst_branch": np.append(self._grid.branch, 0)[rated.argmax(axis=1)],
            "export_limit_kw": total["export_limit_kw"],
            "settled": ~total["unsettled"],
            "settling_s": log.violation_s * self._case.traits.uses_trim,
            "battery_kva": log.power_kva[:, :count].copy(),
            "pv_kva": pv_kva if pv_kva.any() else pv_kva[:, :0].copy(),
            "ev_kw": log.power_kva.real[:, kind == Kind.EV],
            "battery_voltage_pu": np.sqrt(self._battery_ports @ log.voltage_pu.T**2).T,
            "charge_kwh": log.charge_kwh[:, :count].copy(),
            **self._momentary(log),
        }
        for name, values in columns.items():
            self._columns[name].append(values)
        self._node_min_pu = np.minimum(self._node_min_pu, low_pu.min(axis=0))
        self._node_max_pu = np.maximum(self._node_max_pu, high_pu.max(axis=0))
        self._max_loading = np.maximum(self._max_loading, log.loading.max(axis=0))
        self._end_s = day.start_s + len(total) * STEP_S
        self._count_windows(log.voltage_pu[:, watched])

    def trace(self, plans: PlannerStats) -> Trace:
        columns = {name: joined_steps(name, self._columns.pop(name)) for name in [*self._columns]}
        scenario, p_kw = self._case.scenario, columns["battery_kva"].real
        initial_kwh = sum(each.initial_kwh for each in scenario.batteries)
        stored_kwh = columns["charge_kwh"][-1].sum() - initial_kwh
        cars = scenario.sessions
        left = (cars.plug_out_s > self._case.start_s) & (cars.plug_out_s <= self._end_s)
        return Trace(
            **columns,
            gains=GainTable.joined(self._gains),
            node_min_pu=self._node_min_pu,
            node_max_pu=self._node_max_pu,
            node_outside_share=self._windows_outside / max(self._windows, 1),
            branch_max_loading=self._grid.by_branch(self._max_loading),
            battery_throughput_kwh=float(np.abs(p_kw).sum() * _STEP_H),
            battery_loss_kwh=round(float(p_kw.sum() * _STEP_H - stored_kwh), 8) + 0.0,
            ev_possible_kwh=float(cars.possible_kwh[left].sum()),
            ev_unserved_kwh=round(float(self._fleet.car.wanted_kwh[left].sum()), 6) + 0.0,
            ev_beyond_charger_kwh=float((cars.energy_kwh - cars.possible_kwh)[left].sum()),
            plans=plans,
        )

    def _momentary(self, log: Log) -> dict[str, Floats]:
        total, loop = log.total, self._grid.loop
        figures = np.array([total.peak_kva, total.min_pu, total.max_pu, log.violation_s[:, -1]])
        if isinstance(loop, GeneralGrid) and loop.momentary:
            for step in range(len(total)):
                peak_kva, low_pu, high_pu, seconds = zip(*loop.momentary.pop(step), strict=True)
                figures[:, step] = max(peak_kva), min(low_pu), max(high_pu), sum(seconds)
        elif not self._case.traits.uses_trim:
            figures[:] = np.nan
        names = ("momentary_peak_kva", "momentary_min_pu", "momentary_max_pu", "momentary_unmet_s")
        return dict(zip(names, figures, strict=True))

    def _count_windows(self, voltage_pu: Floats) -> None:
        """Count the 10-minute means, by the clock, that end in these steps."""
        voltage_pu = np.vstack([self._open_window_pu, voltage_pu])
        ends_s = self._end_s - STEP_S * np.arange(len(voltage_pu))[::-1]
        ends = np.flatnonzero((ends_s % _WINDOW_S == 0) | (ends_s == self._case.end_s)) + 1
        firsts = np.append(0, ends[:-1])
        mean_pu = (voltage_pu[firsts] + voltage_pu[ends - 1]) / 2
        low_pu, high_pu = self._case.band_pu
        self._windows_outside += ((mean_pu < low_pu) | (mean_pu > high_pu)).sum(axis=0)
        self._windows += len(ends)
        self._open_window_pu = voltage_pu[ends[-1] :]


def meter_kw(fleet: FleetArrays, day: DayInputs, log: Log, steps: slice) -> Floats:
    """Each battery's share of its site's grid power in these steps, (steps, batteries)."""
    site_kw, resource = day.site_kw[steps].copy(), fleet.resource
    np.add.at(site_kw.T, resource.site, (log.power_kva[steps].real + day.available_kw[steps]).T)
    batteries = resource[resource.kind == Kind.BATTERY]
    return np.asarray(site_kw[:, batteries.site] * batteries.share)


def joined_steps(name: str, parts: Sequence[Any]) -> Any:
    """A trace's field from consecutive steps. A part with no columns has no plan, or no power."""
    shape, absent = max(part.shape[1:] for part in parts), np.nan if name == "planned_kva" else 0.0
    filled = [
        part if part.shape[1:] == shape else np.broadcast_to(absent, (len(part), *shape))
        for part in parts
    ]
    return np.concatenate(filled)
