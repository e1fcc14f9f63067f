"""The receding horizon of a study: the live optimizer's round, without its clock or sockets."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from droopline.arrays import Floats
from droopline.errors import DesignError
from droopline.model.plan import FleetState, Forecast, Plan
from droopline.model.scenario import Scenario
from droopline.planning.forecasts import forecast
from droopline.planning.planner import fallback_plan, make_plan
from droopline.times import DAY_S, STEP_S
from droopline_simulator.study.case import StudyCase
from droopline_simulator.study.controllers import Controller, Stretch
from droopline_simulator.study.planner_view import LateReadings, as_modelled
from droopline_simulator.study.trace import PlannerStats, counted_notes


class RecedingHorizon(Controller):
    """Plans once a period. As in the live system, a plan that fails or is lost leaves the last one
    standing, and the fallback gains take over when that runs out.
    """

    def __init__(self, case: StudyCase) -> None:
        self._scenario = as_modelled(case).with_control(method=case.method)
        late_h = case.imperfections.late_readings_h
        self._readings = LateReadings(self._scenario, late_h) if late_h else None
        self._lost_share = case.imperfections.lost_plan_share
        self._period_s = 60 * self._scenario.control.period_minutes
        # One draw a period, so that every method loses the same plans.
        self._random = np.random.default_rng(case.imperfections.seed)
        self._random.random(case.steps_before * STEP_S // self._period_s)
        self._fallback: Plan | None = None
        self._plan: Plan | None = None
        self._inputs: tuple[Forecast, FleetState] | None = None
        self._due_s = -np.inf
        self._failures = self._lost = 0
        self._notes: list[Sequence[str]] = []
        self._design_seconds: list[float] = []
        self._forecasts: list[tuple[Floats, Floats]] = []

    def stretch(self, time_s: float, steps: int, state: FleetState) -> Stretch:
        if time_s >= self._due_s:
            self._due_s = time_s + self._period_s
            self._replan(time_s, state)
        if self._plan is None or time_s >= self._plan.edges_s[-1]:
            expected = forecast(self._scenario, time_s, self._readings)
            self._plan = self._fallback = self._last_resort(expected, state)
        plan, step = self._plan, step_at(self._plan, time_s)
        radii = float(plan.spectral_radius[step]), float(plan.ac_spectral_radius[step])
        planned_kva = None if plan is self._fallback else plan.p_kw[step] + 1j * plan.q_kvar[step]
        return Stretch(plan.gains[step : step + 1], radii, planned_kva)

    def stats(self) -> PlannerStats:
        """With each forecast beside what came, and beside the same time a day earlier."""
        edges_s, forecast_kw = map(np.array, zip(*self._forecasts, strict=True))
        return PlannerStats(
            counted_notes(self._notes),
            np.array(self._design_seconds),
            self._failures,
            self._lost,
            edges_s[0] - edges_s[0, 0],
            forecast_kw,
            *(_total_kw(self._scenario, edges_s - ago_s) for ago_s in (0, DAY_S)),
        )

    def _last_resort(self, expected: Forecast, state: FleetState) -> Plan:
        try:
            return fallback_plan(self._scenario, expected, state)
        except DesignError:
            self._notes.append(["the batteries idled, as no fallback could be certified"])
            return make_plan(self._scenario.with_control(method="none"), expected, state, periods=1)

    def _replan(self, time_s: float, state: FleetState) -> None:
        scenario, expected = self._scenario, forecast(self._scenario, time_s, self._readings)
        self._forecasts.append((expected.edges_s, expected.load_kva.real.sum(axis=1)))
        state = replace(state, warm_start=self._plan.warm_start if self._plan else None)
        standing, self._inputs = self._inputs, None
        if self._random.random() < self._lost_share:
            self._lost += 1
        else:
            try:
                self._plan = make_plan(scenario, expected, state, periods=1, fallback=False)
                self._inputs = expected, state
                self._design_seconds.append(self._plan.design_seconds)
                self._notes.append(self._plan.notes)
            except DesignError as error:
                self._failures += 1
                self._notes.append([str(error).rstrip(".")])
        # A schedule's spare steps are certified only now that they are needed.
        if standing and self._inputs is None:
            with suppress(DesignError):
                self._plan = make_plan(scenario, *standing, fallback=False)


def step_at(plan: Plan, time_s: float) -> int:
    """The index of the plan's step that holds `time_s`."""
    return int(np.searchsorted(plan.edges_s, time_s, side="right")) - 1


def demand_and_pv_kw(scenario: Scenario, edges_s: Floats) -> tuple[Floats, Floats]:
    """The whole feeder's mean demand and available PV between each pair of edges."""
    profiles, homes = scenario.profiles, scenario.homes.sum(axis=0)
    return profiles.load_kw.mean(edges_s) @ homes, profiles.pv_kw.mean(edges_s) @ homes


def _total_kw(scenario: Scenario, edges_s: Floats) -> Floats:
    """The mean net load between (plans, steps + 1) edges; NaN where the data do not reach."""
    times_s, place = np.unique(edges_s, return_inverse=True)
    demand_kw, pv_kw = demand_and_pv_kw(scenario, times_s)
    energy_kws = np.cumsum(np.append(0.0, (demand_kw - pv_kw) * np.diff(times_s)))
    mean_kw = np.diff(energy_kws[place.reshape(edges_s.shape)]) / np.diff(edges_s)
    data = scenario.profiles.load_kw
    inside = (edges_s[:, :-1] >= data.start_s) & (edges_s[:, 1:] <= data.end_s)
    return np.where(inside, mean_kw, np.nan)
