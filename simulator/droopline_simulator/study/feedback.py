"""`opf-feedback` in a study: the live optimizer's work, without its clock or its broker."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from droopline.arrays import Complexes, Floats
from droopline.errors import PowerFlowError
from droopline.model.gain_table import GainTable
from droopline.model.plan import SLOT_S, SLOTS, FleetState
from droopline.planning.designs.opf_feedback import NO_READINGS_NOTE, home_law, is_flat
from droopline.planning.fallback import certified_fallback
from droopline.planning.feedback.corridor import Corridors, DayNeeds
from droopline.planning.feedback.estimate import NO_MONITOR_NOTE, Estimator
from droopline.planning.feedback.month_peak import MonthPeak
from droopline.planning.feedback.projection import no_prices, offers
from droopline.planning.feedback.record_check import Observation, RecordCheck
from droopline.planning.feedback.trim import TrimMemory
from droopline.planning.forecasts import forecast
from droopline.planning.forecasts.history import history
from droopline.planning.forecasts.horizon import home_edges_s
from droopline.planning.forecasts.past import Past
from droopline.planning.formulation.problem import DesignProblem
from droopline.powerflow.phases import phase_shares
from droopline.powerflow.ports import PortMap
from droopline.times import DAY_S, HOUR_S, STEP_S, STEPS_PER_DAY
from droopline_simulator.study.case import StudyCase
from droopline_simulator.study.controllers import Controller, Stretch
from droopline_simulator.study.planner_view import LateReadings, as_modelled, unserved
from droopline_simulator.study.trace import PlannerStats, counted_notes
from droopline_simulator.study.trim_loop import Trimming

_GUARD_EVERY_S = 28 * DAY_S  # Its certificate is taken at the voltage limit, so it hardly moves.
_CHECKED_S = 3 * DAY_S  # A study's records never change, so it checks them only at first.
_HOUR_STEPS = 12  # A home plan's charge levels stay right for an hour.
_NO_GUARD_NOTE = (
    "on some days the feeder could not carry the forecast with idle batteries, so no guard droop "
    "was certified. The study trims without one, but a live optimizer would make no plan"
)


class FeedbackController(Controller):
    """Gives each stretch its gains and its `Trimming`. `month_peak` is to be told the meters."""

    def __init__(self, case: StudyCase, ports: PortMap) -> None:
        self._case = case
        self._notes: list[Sequence[str]] = []
        self._true_phases = np.ascontiguousarray(phase_shares(case.scenario.feeder)[:, ports.node])
        scenario = as_modelled(case).with_control(method=case.method, fallback="direct")
        late_h = case.imperfections.late_readings_h
        self._readings = LateReadings(scenario, late_h) if late_h else None
        self._late_s = STEP_S * math.ceil(late_h * HOUR_S / STEP_S)
        self._is_flat = is_flat(scenario, case.part(0, case.steps + STEPS_PER_DAY).edges_s)
        self._guard_due_s = -math.inf
        self._scenario, self._check = scenario, RecordCheck(scenario)
        self._adopt_model()
        self._corridors = Corridors(self._model, scenario.controlled_batteries)
        self._recorded_ports = self._on_ports
        self._days: dict[int, DayNeeds] = {}
        self.month_peak = MonthPeak(scenario)
        self._last_kva: Complexes | None = None

    def stats(self) -> PlannerStats:
        notes = [] if self._estimator.used[-1] else [NO_MONITOR_NOTE]
        if self._case.imperfections.lost_plan_share:
            notes.append(
                "lost_plan_share is not simulated for this design, which needs a live link"
            )
        return PlannerStats(counted_notes([*self._notes, notes + self._check.notes]))

    def _adopt_model(self) -> None:
        self._model = model = self._check.model()
        self._estimator = estimator = Estimator.of(model)
        if self._case.imperfections.no_substation_monitor:
            is_voltage = np.arange(len(estimator.used)) < len(estimator.sensor)
            self._estimator = estimator.hearing(is_voltage)
        self._state = TrimMemory.of(model, self._estimator)
        self._on_ports = model.ports.shares[:, model.scenario.customers.node].tocsr()

    def stretch(self, time_s: float, steps: int, state: FleetState) -> Stretch:
        scenario = self._scenario
        if time_s < self._case.start_s + _CHECKED_S:
            steps = min(steps, _HOUR_STEPS)
            self._check_records()
        if time_s >= self._guard_due_s:
            self._certify_guard(time_s, state)
        steps = min(steps, round(-time_s % DAY_S / STEP_S) or steps)  # The corridor is by day.
        if scenario.control.vars_only:
            gains = self._guard.gains
        elif self._is_flat:  # Then the home plan is self-consumption, and needs no forecast.
            floor_kwh, ceiling_kwh = self._corridor_kwh(time_s + STEP_S * np.arange(steps + 1.0))
            gains = self._guard.gains.changed(floor_kwh=floor_kwh, ceiling_kwh=ceiling_kwh)
        else:
            steps = min(steps, _HOUR_STEPS)
            gains = self._home_plan(time_s, steps, state)
        trimming = Trimming(
            self._model.limits,
            self._estimator,
            self._state,
            self._known_kva(time_s, steps),
            self._true_phases,
            float(scenario.control.trim_period_s),
            60 * scenario.control.period_minutes // STEP_S,
            self._corridors.battery,
            offers(len(scenario.resources)),
            no_prices(),
        )
        gains = gains.spread((steps, len(scenario.batteries)))
        return replace(self._guard, gains=gains, trimming=trimming)

    def _certify_guard(self, time_s: float, state: FleetState) -> None:
        expected = forecast(self._scenario, time_s, self._readings)
        try:
            guard = certified_fallback(DesignProblem.of(self._scenario, expected, state, 1))
        except PowerFlowError:
            band_kw = np.nan if self._scenario.control.vars_only else 0.0
            self._guard = Stretch(GainTable(meter_low_kw=band_kw, meter_high_kw=band_kw))
            self._guard_due_s = time_s + DAY_S
            self._notes.append([_NO_GUARD_NOTE])
        else:
            radii = float(guard.spectral_radius[0]), float(guard.ac_spectral_radius[0])
            self._guard, self._guard_due_s = Stretch(guard.gains, radii), time_s + _GUARD_EVERY_S
            self._notes.append(guard.notes)

    def _check_records(self) -> None:
        if self._last_kva is not None:
            monitor_kva = self._state.monitor_kva[: 3 * self._estimator.used[-1]]
            if self._check.add(Observation.of(self._state.offer, self._last_kva, monitor_kva)):
                self._adopt_model()

    def _home_plan(self, time_s: float, steps: int, state: FleetState) -> GainTable:
        scenario, edges_s = self._scenario, home_edges_s(time_s, steps)
        if scenario.control.forecast == "perfect":
            home_kw = scenario.home_kw(edges_s)
        else:
            source = self._readings.past if self._readings else Past.of_profiles
            home_kw = history(source(scenario, time_s), edges_s).home_kw
        batteries = scenario.controlled_batteries
        corridor_kwh = self._corridor_kwh(edges_s)
        state = replace(state, month_peak_kw=self.month_peak.kw(time_s))
        law = home_law(scenario, batteries, state, edges_s, home_kw, corridor_kwh, steps)
        return self._guard.gains.changed(**law._asdict())

    def _corridor_kwh(self, edges_s: Floats) -> tuple[Floats, Floats]:
        """At each step's end, from the days whose readings have come, or a perfect forecast's."""
        scenario, data = self._scenario, self._scenario.profiles.load_kw
        end = int((edges_s[0] - self._late_s) // DAY_S)
        first = max(end - self._model.limits.tuning.corridor_days, math.ceil(data.start_s / DAY_S))
        days = range(first, end)
        if scenario.control.forecast == "perfect":
            days = range(int(edges_s[0] // DAY_S), int(edges_s[0] // DAY_S) + 1)
        if not scenario.control.has_limits or not scenario.batteries:
            days = range(0)
        elif not days:
            self._notes.append([NO_READINGS_NOTE])
        for day in days:
            if day not in self._days:
                slots_s = day * DAY_S + SLOT_S * np.arange(SLOTS + 1.0)
                demand_kva = scenario.demand_kva(slots_s) + self._cars_kw(slots_s)
                loads = demand_kva, scenario.generation_kw(slots_s)
                demand_kva, pv_kw = ((self._recorded_ports @ each.T).T for each in loads)
                home_kw = scenario.home_kw(slots_s)
                self._days[day] = self._corridors.of_day(demand_kva, pv_kw, home_kw)
        return self._corridors.between([self._days[day] for day in days], edges_s[1:])

    def _known_kva(self, time_s: float, steps: int) -> Complexes:
        """The last meter readings, with the present power where a battery's agent has a meter."""
        scenario, edges_s = self._scenario, time_s + STEP_S * np.arange(-1.0, steps + 1)
        is_unserved = unserved(scenario)

        def net_kva(edges_s: Floats) -> Complexes:
            generation_kw = scenario.generation_kw(edges_s)
            return scenario.demand_kva(edges_s) - generation_kw + self._cars_kw(edges_s)

        true_kva = net_kva(edges_s)
        known_kva = true_kva[:-1].copy()
        if self._late_s:
            known_kva[:, is_unserved] = net_kva(edges_s[:-1] - self._late_s)[:, is_unserved]
        known_kva.real[:, ~is_unserved] = true_kva.real[1:, ~is_unserved]
        self._last_kva = known_kva[-1]
        return np.ascontiguousarray((self._on_ports @ known_kva.T).T)

    def _cars_kw(self, edges_s: Floats) -> Floats | float:
        """The cars that nobody controls are load like any other."""
        cars, customers = self._scenario.sessions, len(self._scenario.customers.ids)
        return (
            0.0 if cars.controlled.all() else cars[~cars.controlled].at_once_kw(edges_s, customers)
        )
