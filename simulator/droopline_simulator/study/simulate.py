"""Running one case of a study: 5-minute steps, each settled on AC power flow."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from droopline.arrays import Indices
from droopline.errors import DesignError, PowerFlowError
from droopline.methods import DESIGNS
from droopline.model.plan import FleetState
from droopline.model.resource import Kind
from droopline.powerflow.failure import no_solution
from droopline.powerflow.placement import with_resources
from droopline.powerflow.ports import PortMap
from droopline.times import STEP_S, iso
from droopline_simulator.study.case import StudyCase
from droopline_simulator.study.controllers import Controller, controller
from droopline_simulator.study.feedback import FeedbackController
from droopline_simulator.study.grids import GeneralGrid, Grid
from droopline_simulator.study.inputs import days_of, fleet_of
from droopline_simulator.study.planner_view import with_cars_as_load
from droopline_simulator.study.planning import PlanLog
from droopline_simulator.study.recorder import Recorder, meter_kw
from droopline_simulator.study.resources.fleet import DayInputs, as_planned_kva
from droopline_simulator.study.step_loop import (
    Log,
    WatchedLimits,
    empty_log,
    limit_exports,
    run_on_ports,
    run_steps,
)
from droopline_simulator.study.trace import Trace

_GENERAL_STEPS = 12  # The general engine reports its progress this often.


def simulate(
    case: StudyCase,
    on_step: Callable[[int], None] = lambda _: None,
    *,
    stop_after_s: float = math.inf,
) -> Trace:
    """Run the case from the batteries' initial charges. Raises PowerFlowError or DesignError.

    Once limits have been violated for over `stop_after_s`, the trace ends with that day.
    """
    if case.method != "static-export":
        return _Run(case, flexible=case.method == "flexible-export").trace(on_step, stop_after_s)
    if (limit_kw := case.scenario.control.static_export_kw) is None:
        # No export limit changes what self-consumption stores, so the steps are independent.
        safe_kw = _Run(case, flexible=True).trace(lambda _: None, math.inf).export_limit_kw
        limit_kw = float(safe_kw.min())
    trace = _Run(case, export_limit_kw=limit_kw).trace(on_step, stop_after_s)
    return replace(trace, export_limit_kw=np.full_like(trace.export_limit_kw, limit_kw))


class _Run:
    def __init__(
        self, case: StudyCase, *, flexible: bool = False, export_limit_kw: float = math.inf
    ) -> None:
        scenario, control = case.scenario, case.scenario.control
        self._case, self._time_s = case, case.start_s
        self._ports = ports = PortMap.of(scenario.feeder, scenario.occupied)
        self._fleet = fleet_of(case, ports, _export_limited(case))._replace(flexible=flexible)
        limit_exports(self._fleet.site, export_limit_kw)
        self._grid = Grid.of(case, ports)
        upper = control.max_voltage_pu, control.substation_kva, control.max_line_loading
        high_pu, kva, loading = (float(each or math.inf) for each in upper)
        self._watch = WatchedLimits(
            (control.min_voltage_pu or 0.0, high_pu, kva, loading), ports.watched
        )
        self._has_demand_charge = bool(scenario.tariff and scenario.tariff.demand_charge)
        self._uses_trim = case.method in DESIGNS and DESIGNS[case.method].uses_trim
        self._recorder = Recorder(case, ports, self._grid, self._fleet, has_rounds=self._uses_trim)
        self._plans = PlanLog(with_cars_as_load(case))

    def trace(self, on_step: Callable[[int], None], stop_after_s: float) -> Trace:
        case, violation_s = self._case, 0.0
        try:
            self._control = self._controller()
            for day in days_of(case, self._ports, self._fleet):
                log, step = empty_log(len(day.source_pu), self._grid.seen), 0
                while step < len(day.source_pu):
                    step = self._run_stretch(day, log, step)
                    on_step(round((day.start_s - case.start_s) / STEP_S) + step)
                self._recorder.add_day(day, log)
                if (violation_s := violation_s + log.violation_s[:, -1].sum()) > stop_after_s:
                    break
        except (PowerFlowError, DesignError) as error:
            when = iso(self._time_s, case.scenario.timezone)
            raise type(error)(f"{case.scenario.name}, {case.method}, {when}: {error}") from None
        self._plans.add_notes(*getattr(self._control, "notes", ()))
        return self._recorder.trace(self._plans.record())

    def _controller(self) -> Controller:
        if not self._uses_trim:
            return controller(self._case, self._plans)
        return FeedbackController(self._case, self._ports, self._plans)

    def _run_stretch(self, day: DayInputs, log: Log, first: int) -> int:
        """Run as many steps as the controller gives gains for, and give the next."""
        fleet, loop, seen = self._fleet, self._grid.loop, self._grid.seen
        self._time_s, steps = day.start_s + first * STEP_S, len(day.source_pu) - first
        if is_general := isinstance(loop, GeneralGrid):
            steps = min(steps, _GENERAL_STEPS)
            if self._time_s == self._case.start_s:
                load_kva = with_resources(fleet.port, -day.available_kw[0] + 0j, day.demand_kva[0])
                loop.start(load_kva, day.source_pu[0])
        stretch = self._control(self._time_s, steps, self._state())
        end = first + stretch.gains.shape[0]
        for name, column in stretch.gains.given.items():
            day.gains[name][first:end] = column
        run = run_steps if is_general else run_on_ports
        try:
            run(loop, fleet, day, (first, end), self._watch, seen, log, stretch.trimming)
        except PowerFlowError:
            step = int(log.step[0])
            self._time_s = day.start_s + step * STEP_S
            raise no_solution(day.demand_kva[step].sum() - day.available_kw[step].sum()) from None
        if stretch.trimming:  # This much of its plans is made within the steps.
            gains = stretch.gains.changed(approach_kw=day.gains["approach_kw"][first:end])
            stretch = replace(stretch, gains=gains)
        if isinstance(self._control, FeedbackController) and self._has_demand_charge:
            edges_s = day.start_s + STEP_S * np.arange(first, end + 1.0)
            self._control.observe(edges_s, meter_kw(fleet, day, log, slice(first, end)))
        planned_kva = stretch.planned_kva
        if planned_kva is not None:
            planned_kva = as_planned_kva(fleet, day.gains[first], planned_kva)
        self._recorder.add_stretch(stretch, planned_kva)
        return int(end)

    def _state(self) -> FleetState:
        count, loop = len(self._case.scenario.batteries), self._grid.loop
        batteries = self._fleet.state[:count]
        state = FleetState(batteries["charge_kwh"].copy(), taps=getattr(loop, "taps", {}))
        if self._time_s == self._case.start_s:
            return state
        power_kva = self._grid.seen.power_kva[:count].copy()
        return replace(state, voltage_pu=batteries["voltage_pu"].copy(), power_kva=power_kva)


def _export_limited(case: StudyCase) -> Indices:
    """A static limit is a condition of connection, but a flexible one needs a link to the site."""
    return np.flatnonzero(
        [
            each.kind == Kind.PV and (each.controlled or case.method == "static-export")
            for each in case.scenario.all_resources
        ]
    )
