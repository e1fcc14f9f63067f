"""Running one case of a study: 5-minute steps, each settled on AC power flow."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from threadpoolctl import ThreadpoolController

from droopline.errors import DesignError, PowerFlowError
from droopline.model.plan import FleetState
from droopline.powerflow.failure import no_solution
from droopline.powerflow.ports import PortMap
from droopline.times import STEP_S, iso
from droopline_simulator.study.case import StudyCase
from droopline_simulator.study.controllers import Baseline, Bound, Controller
from droopline_simulator.study.feedback import FeedbackController
from droopline_simulator.study.grids import GeneralGrid, Grid
from droopline_simulator.study.inputs import days_of, fleet_of, watched_limits
from droopline_simulator.study.planning import RecedingHorizon
from droopline_simulator.study.recorder import Recorder, meter_kw
from droopline_simulator.study.resources.fleet import DayInputs, as_planned_kva
from droopline_simulator.study.step_loop import Log, empty_log, run_on_ports, run_steps
from droopline_simulator.study.trace import Trace

_GENERAL_STEPS = 12  # The general engine reports its progress this often.
_BLAS = ThreadpoolController()  # The matrices are small, so a second thread would only spin.


def simulate(
    case: StudyCase,
    on_step: Callable[[int], None] = lambda _: None,
    *,
    stop_after_s: float = math.inf,
) -> Trace:
    """Run the case from the batteries' initial charges. Raises PowerFlowError or DesignError.

    Once limits have been violated for over `stop_after_s`, the trace ends with that day.
    """
    with _BLAS.limit(limits=1):
        if case.method != "static-export":
            limit_kw = None if case.method == "flexible-export" else math.inf
            return _Run(case, limit_kw).trace(on_step, stop_after_s)
        if (limit_kw := case.scenario.control.static_export_kw) is None:
            # No export limit changes what self-consumption stores, so the steps are independent.
            limit_kw = float(_Run(case, None).trace(lambda _: None, math.inf).export_limit_kw.min())
        trace = _Run(case, limit_kw).trace(on_step, stop_after_s)
    return replace(trace, export_limit_kw=np.full_like(trace.export_limit_kw, limit_kw))


def controller_for(case: StudyCase, ports: PortMap) -> Controller:
    if case.is_planned:
        return FeedbackController(case, ports) if case.traits.uses_trim else RecedingHorizon(case)
    return Bound(case) if case.method == "bound" else Baseline(case)


class _Run:
    def __init__(self, case: StudyCase, export_limit_kw: float | None) -> None:
        self._case, self._time_s = case, case.start_s
        self._ports = ports = PortMap.of(case.scenario.feeder, case.scenario.occupied)
        self._fleet = fleet_of(case, ports, export_limit_kw)
        self._grid = Grid(case, ports)
        self._watch = watched_limits(case, ports)
        self._recorder = Recorder(case, ports, self._grid, self._fleet)

    def trace(self, on_step: Callable[[int], None], stop_after_s: float) -> Trace:
        case, violation_s = self._case, 0.0
        try:
            self._control = controller_for(case, self._ports)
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
            raise type(error)(f"{case}, {when}: {error}") from None
        return self._recorder.trace(self._control.stats())

    def _run_stretch(self, day: DayInputs, log: Log, first: int) -> int:
        """Run as many steps as the controller gives gains for, and give the next."""
        fleet, loop, seen, run = self._fleet, self._grid.loop, self._grid.seen, run_on_ports
        self._time_s, steps = day.start_s + first * STEP_S, len(day.source_pu) - first
        if isinstance(loop, GeneralGrid):
            run, steps = run_steps, min(steps, _GENERAL_STEPS)
            if self._time_s == self._case.start_s:
                loop.start(fleet, day)
        stretch = self._control.stretch(self._time_s, steps, self._state())
        end = first + stretch.gains.shape[0]
        for name, column in stretch.gains.given.items():
            day.gains[name][first:end] = column
        try:
            run(loop, fleet, day, (first, end), self._watch, seen, log, stretch.trimming)
        except PowerFlowError:
            step = int(log.step[0])
            self._time_s = day.start_s + step * STEP_S
            raise no_solution(day.demand_kva[step].sum() - day.available_kw[step].sum()) from None
        if stretch.trimming:  # This much of its plans is made within the steps.
            gains = stretch.gains.changed(approach_kw=day.gains["approach_kw"][first:end])
            stretch = replace(stretch, gains=gains)
        tariff = self._case.scenario.tariff
        if isinstance(self._control, FeedbackController) and tariff and tariff.demand_charge:
            edges_s = day.start_s + STEP_S * np.arange(first, end + 1.0)
            self._control.month_peak.add(edges_s, meter_kw(fleet, day, log, slice(first, end)))
        if stretch.planned_kva is not None:
            planned_kva = as_planned_kva(fleet, day.gains[first], stretch.planned_kva)
            stretch = replace(stretch, planned_kva=planned_kva)
        self._recorder.add_stretch(stretch)
        return int(end)

    def _state(self) -> FleetState:
        count, loop = len(self._case.scenario.batteries), self._grid.loop
        batteries = self._fleet.state[:count]
        state = FleetState(batteries["charge_kwh"].copy(), taps=getattr(loop, "taps", {}))
        if self._time_s == self._case.start_s:
            return state
        power_kva = self._grid.seen.power_kva[:count].copy()
        return replace(state, voltage_pu=batteries["voltage_pu"].copy(), power_kva=power_kva)
