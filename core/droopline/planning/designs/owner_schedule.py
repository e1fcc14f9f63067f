"""The batteries' power for their owners, from the smallest problem that gives it.

Limits that cannot bind are left out, and put back if the answer violates one.
"""

import threading
from dataclasses import replace
from functools import partial

import numpy as np

from droopline.arrays import Complexes, Floats
from droopline.model.plan import ForecastRisk
from droopline.planning.formulation.headroom import LoadCase, PlannedLimits
from droopline.planning.formulation.line_limits import LineLimits, solve_within_lines
from droopline.planning.formulation.owner_limits import Side, VoltageRows, Watched, room_pu2
from droopline.planning.formulation.owner_opf import OwnerOpf
from droopline.planning.formulation.owner_program import OwnerInputs, is_small
from droopline.planning.formulation.prices import CHEAPER_DESIGN, Prices
from droopline.planning.formulation.problem import DesignProblem, Size
from droopline.recent import recalled

_SIDES: tuple[Side, Side] = ("high load", "high PV")
_LEFTOVER_SHARE = 0.01  # Of the rating.
_NEAR_PU2 = 0.06  # 0.03 pu. Discharging to make room can take a voltage this far.
_MISSED_PU2 = 0.002  # 0.001 pu, which is half of the least back-off.
_MISSED_IN_STRESS_PU2 = 0.02
_AC_TOLERANCE_PU = 1e-5
_PROGRAMS_KEPT = 24
_thread = threading.local()  # A compiled program holds its numbers, so threads cannot share one.


def owner_power_kva(
    problem: DesignProblem, risk: ForecastRisk, prices: Prices, offset_pu: Floats
) -> tuple[Complexes, Size, list[str]]:
    """The best power, (steps, batteries), at this voltage offset, and notes. Raises DesignError."""
    inputs, notes = _inputs(problem, risk, prices, offset_pu)
    search, idle = _Search(inputs, offset_pu), inputs.cases["expected"].current
    power_kva = solve_within_lines(problem, inputs.limits.lines, idle, search.solve)
    if prices.varies and search.answer.peak_binds:
        notes.append(
            "the batteries are held back so that prices bring no new peak at the substation, which "
            f"raises the bills. {CHEAPER_DESIGN} within the limits that are set"
        )
    stores_kw = np.minimum(power_kva.real, -problem.home_kw)
    if (stores_kw > _LEFTOVER_SHARE * problem.rating_kva)[prices.storing_loses].any():
        notes.append(
            "the batteries store PV that would earn more as export, since this design keeps near "
            f"to self-consumption. {CHEAPER_DESIGN}"
        )
    return power_kva, search.answer.size, notes


def _inputs(
    problem: DesignProblem, risk: ForecastRisk, prices: Prices, offset_pu: Floats
) -> tuple[OwnerInputs, list[str]]:
    """With only the stress scenarios that violate a limit while the batteries idle."""
    notes, first = [], problem.forecast.steps_within(problem.control.period_minutes)
    cases = {"expected": _case_at(problem, problem.idle_kva, offset_pu)}
    limits = PlannedLimits.of(problem, risk).with_lines_violated(problem, cases["expected"])
    for index, more_kw in enumerate((risk.heavy_kw, risk.sunny_kw)):
        if more_kw[first:].any():
            more_kva = np.outer(more_kw, risk.spread).astype(complex)
            state, carried = problem.feeder.ac.solve_towards(
                problem.forecast.load_kva, more_kva, problem.idle_ac, _AC_TOLERANCE_PU
            )
            case = LoadCase.of(problem, state, offset_pu)
            if carried.min() < 1:
                notes.append(
                    f"the feeder could not carry the stress scenario of {_SIDES[index]}, so the "
                    "plan prepares for the most that it can"
                )
            limits = limits.with_lines_violated(problem, case)
            excess_kw = limits.excess_kw(case)
            if excess_kw[index].max() > 0:
                # After the last violation, idle batteries cost nothing. A small problem keeps
                # those steps, and so its form.
                last = max(np.flatnonzero(np.max(excess_kw, axis=0) > 0)[-1], first)
                cases[_SIDES[index]] = case[first : None if is_small(problem) else last + 1]
    import_kw, export_kw = problem.scenario.battery_site_limits_kw[:, problem.position]
    room_kw: Floats = np.array([import_kw - problem.home_kw, export_kw + problem.home_kw])
    may_move = np.clip(room_kw / problem.rating_kva, 0.0, float(not problem.control.vars_only))
    return OwnerInputs(problem, prices, limits, cases, _fleet_range_kw(problem), may_move), notes


def _case_at(problem: DesignProblem, power_kva: Complexes, offset_pu: Floats) -> LoadCase:
    state = problem.feeder.ac.solve(problem.total_kva(power_kva), problem.idle_ac, _AC_TOLERANCE_PU)
    return LoadCase.of(problem, state, offset_pu)


class _Search:
    """Solves again, with more constraints, until the answer breaks none of those left out."""

    def __init__(self, inputs: OwnerInputs, offset_pu: Floats) -> None:
        self._problem, self._inputs, self._offset_pu = inputs.problem, inputs, offset_pu
        stresses = {side for side in _SIDES if side in inputs.cases}
        self._sides: set[Side] = set()
        self._watched: Watched = {}
        self._rows = None if is_small(self._problem) else VoltageRows(self._problem)
        for side in stresses:
            self._watch(side, side)
        self._limit(stresses | self._violated(inputs.cases["expected"]))

    def solve(self, lines: LineLimits, idle_current: Complexes) -> Complexes:
        problem, inputs = self._problem, self._inputs
        limits = replace(inputs.limits, lines=lines)
        expected = replace(inputs.cases["expected"], current=idle_current)
        self._inputs = replace(inputs, limits=limits, cases=inputs.cases | {"expected": expected})
        while True:
            self.answer = answer = self._opf().solve(self._inputs)
            planned = _case_at(problem, answer.power_kva, self._offset_pu)
            is_missed = self._watch_missed(answer.unwatched_pu2)
            sides = self._violated(planned) - self._sides
            # Burning energy pays where a price is negative, or room is short. No battery can do it.
            burns = (answer.at_once > _LEFTOVER_SHARE)[:, problem.efficiency < 1].any()
            if not (is_missed or sides or burns):
                return answer.power_kva
            self._limit(sides)
            if burns:
                charging = answer.power_kva.real > 0
                may_move = inputs.may_move * [charging, ~charging]
                self._inputs = replace(self._inputs, may_move=may_move)

    def _violated(self, case: LoadCase) -> set[Side]:
        excesses_kw = self._inputs.limits.excess_kw(case)
        return {side for side, each in zip(_SIDES, excesses_kw, strict=True) if each.max() > 0}

    def _limit(self, sides: set[Side]) -> None:
        self._sides |= sides
        for side in sides:
            self._watch("expected", side)

    def _watch(self, name: str, side: Side) -> None:
        control = self._problem.control
        if control.min_voltage_pu if side == "high load" else control.max_voltage_pu:
            beyond_pu2 = -room_pu2(self._inputs, name, side)
            # Relieving one phase pushes the others, so all are watched in a step with a violation.
            min_pu2 = np.where(beyond_pu2.max(axis=1) > 0, -np.inf, -_NEAR_PU2)
            everywhere = np.ones(beyond_pu2.shape, dtype=bool)
            chosen = self._rows.worst(beyond_pu2, min_pu2) if self._rows else everywhere
            self._watched[name, side] = chosen

    def _watch_missed(self, unwatched_pu2: dict[tuple[str, Side], Floats]) -> bool:
        """Watch the voltages that were missed, and say whether any is worth solving again for."""
        is_missed = False
        for (name, side), beyond_pu2 in unwatched_pu2.items():
            assert self._rows
            missed = self._rows.worst(beyond_pu2, np.zeros(len(beyond_pu2)))
            self._watched[name, side] = self._watched[name, side] | missed
            allowed_pu2 = _MISSED_PU2 if name == "expected" else _MISSED_IN_STRESS_PU2
            is_missed |= beyond_pu2.max() > allowed_pu2
        return is_missed

    def _opf(self) -> OwnerOpf:
        problem, watched = self._problem, dict(sorted(self._watched.items()))
        build = partial(OwnerOpf, self._inputs, bool(self._sides), watched, self._rows)
        if not is_small(problem):
            return build()
        arrays = (
            *(problem.node, problem.occupied, problem.hours, self._inputs.limits.lines.kept),
            *(problem.rating_kva, problem.efficiency, problem.max_kvar),
            *(problem.max_charge_kw, problem.max_discharge_kw),
        )
        form = problem.feeder, problem.control, tuple(self._inputs.cases), frozenset(self._sides)
        kept: dict[object, OwnerOpf] = vars(_thread).setdefault("programs", {})
        return recalled(kept, (*form, *(each.tobytes() for each in arrays)), build, _PROGRAMS_KEPT)


def _fleet_range_kw(problem: DesignProblem) -> Floats:
    """The fleet's power that keeps the substation within what self-consumption would give."""
    idle_kw, efficiency = problem.idle_ac.source_kva.real, problem.efficiency
    charge_kwh, source_kw = problem.charge_kwh, idle_kw.copy()
    for step, hours in enumerate(problem.hours):
        emptying_kw = (problem.floor_kwh - charge_kwh) * efficiency / hours
        filling_kw = (problem.ceiling_kwh - charge_kwh) / efficiency / hours
        p_kw = np.clip(-problem.home_kw[step], emptying_kw, filling_kw)
        p_kw = np.clip(p_kw, -problem.max_discharge_kw, problem.max_charge_kw)
        charge_kwh = charge_kwh + hours * np.minimum(p_kw * efficiency, p_kw / efficiency)
        source_kw[step] += p_kw.sum()
    peak_kw = np.abs(source_kw).max()
    return np.array([-peak_kw - idle_kw, peak_kw - idle_kw])
