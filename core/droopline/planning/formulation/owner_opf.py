"""The owners' optimal power flow, for two-stage model predictive control.

    minimise    the owners' bills - the value of the final charge + a small price on line loss
                + the cost of violating a limit, as forecast and in two stress scenarios
    subject to  each battery's kVA limit and stored energy in each of those cases.

The stress scenarios have powers of their own, and pay only for their violations. They begin from
the charge that the forecast leaves after the first period. So a battery holds charge or room back
only when one of them could need it. Powers are shares of each battery's rating, and costs are in
hours of the fleet's rating at a typical import price.
"""

from dataclasses import dataclass
from typing import Literal

import cvxpy as cp
import numpy as np
from numpy.typing import ArrayLike

from droopline.arrays import Complexes, Flags, Floats
from droopline.planning.formulation.flows import Flows
from droopline.planning.formulation.headroom import LoadCase, PlannedLimits
from droopline.planning.formulation.inverter_limits import add_inverter_limits
from droopline.planning.formulation.limits import (
    currents_within,
    substation_within,
)
from droopline.planning.formulation.line_limits import LineLimits
from droopline.planning.formulation.line_loss import (
    added_loss_kwh,
    loss_form,
    loss_slope,
    separable_loss,
)
from droopline.planning.formulation.prices import Prices
from droopline.planning.formulation.problem import DesignProblem, Size
from droopline.planning.formulation.program import Program
from droopline.planning.formulation.storage import final_miss_kwh, running_charge, use_costs_kwh
from droopline.planning.formulation.watched_voltages import VoltageRows
from droopline.planning.solvers.compiled import CompiledProblem
from droopline.planning.tuning import OWNER

Side = Literal["high load", "high PV"]
"""A stress scenario, and the limits that it violates."""

Watched = dict[tuple[str, Side], Flags]
"""For a case and a side, the (steps, occupied nodes) whose voltages are limited."""

_FALLS = {"high load": 1, "high PV": -1}


@dataclass(frozen=True, eq=False)
class OwnerInputs:
    """What changes from one plan to the next, beside the problem's own charges and loads.

    `cases` has "expected" and the stress scenarios, each over its own steps. `fleet_range_kw` is
    (2, steps): what the fleet may draw without a new peak. `may_charge` and `may_discharge` are
    (steps, batteries) shares of the ratings.
    """

    prices: Prices
    limits: PlannedLimits
    cases: dict[str, LoadCase]
    fleet_range_kw: Floats
    may_charge: Floats
    may_discharge: Floats


@dataclass(frozen=True, eq=False)
class OwnerAnswer:
    """`at_once` is the share of the rating that charges and discharges together.

    `beyond_pu2` is how far each linear voltage is beyond its limit and the excess that was paid.
    """

    power_kva: Complexes
    at_once: Floats
    beyond_pu2: dict[tuple[str, Side], Floats]
    peak_binds: bool
    size: Size


def is_small(problem: DesignProblem) -> bool:
    """Whether it is quickest to compile once, with the exact loss and with every voltage."""
    return len(problem.batteries) <= 10 and len(problem.occupied) <= 20


def voltage_limit(problem: DesignProblem, side: Side) -> float | None:
    return problem.control.min_voltage_pu if side == "high load" else problem.control.max_voltage_pu


def room_pu2(limits: PlannedLimits, case: LoadCase, side: Side) -> Floats:
    """How far each squared voltage may move towards this side's limit: (steps, occupied nodes)."""
    limit_pu = limits.low_pu if side == "high load" else limits.high_pu
    return _FALLS[side] * (case.voltage_pu**2 - limit_pu**2)


class OwnerOpf:
    """The problem for one fleet, with the limits given and so many steps of each stress.

    With no `rows`, every voltage must be watched.
    """

    def __init__(
        self,
        problem: DesignProblem,
        stresses: dict[Side, int],
        limits_expected: bool,
        watched: Watched,
        rows: VoltageRows | None,
        lines: LineLimits,
    ) -> None:
        self._lines, self._watched, self._rows = lines, watched, rows
        self._program, self._compiled = Program(problem), CompiledProblem(is_small(problem))
        self._fleet_kva = float(problem.rating_kva.sum())
        self._weight = problem.rating_kva / self._fleet_kva
        # Turns a kept end's current into the power that it stands for, as a share of the fleet's.
        self._line_unit = 1 / np.abs(lines.per_kva).max(axis=1) / self._fleet_kva
        self._voltage_terms: dict[str, tuple[cp.Expression, cp.Expression]] = {}
        self._charging, self._discharging = (cp.Variable(problem.shape, nonneg=True) for _ in "cd")
        p, self._q = self._charging - self._discharging, cp.Variable(problem.shape)
        self._flows: Flows | None = None

        self._add_line_loss(p, self._q)
        add_inverter_limits(self._program, p, self._q)
        charge = self._add_expected_storage()
        self._add_bills(p, charge)
        self._add_no_new_peak(p)
        if limits_expected:
            self._add_limits("expected", p, self._q, problem.hours)
        first = first_period_steps(problem)
        for side, steps in stresses.items():
            self._add_stress(side, charge[first - 1], problem.hours[first : first + steps])
        self._compiled.state(cp.sum(self._program.costs), self._program.constraints)

    def solve(self, problem: DesignProblem, inputs: OwnerInputs) -> OwnerAnswer:
        """Raises DesignError."""
        self._compiled.solve(self._numbers(problem, inputs), problem.control.solve_timeout_s)
        charging, discharging = _value(self._charging), _value(self._discharging)
        beyond_pu2, limits = {}, inputs.limits
        for name, side in self._watched:
            if self._rows:
                powers, excess = map(_value, self._voltage_terms[name])
                moved_pu2 = _FALLS[side] * powers @ self._rows.gain_pu2.T
                paid_pu2 = excess[:, None] / self._per_pu2(limits)
                beyond_pu2[name, side] = (
                    moved_pu2 - paid_pu2 - room_pu2(limits, inputs.cases[name], side)
                )
        peak_price = sum(np.asarray(each.dual_value) for each in self._peak) / problem.hours
        return OwnerAnswer(
            np.asarray((charging - discharging + 1j * _value(self._q)) * problem.rating_kva),
            np.minimum(charging, discharging),
            beyond_pu2,
            bool(np.max(peak_price) > OWNER.tie_break / 2),
            Size(self._compiled.variables, self._compiled.constraints),
        )

    def _add_expected_storage(self) -> cp.Variable:
        problem, given = self._program.problem, self._compiled.given
        efficiency = np.broadcast_to(problem.efficiency, problem.shape)
        self._program.constraints += [
            self._charging <= given("may_charge", *problem.shape),
            self._discharging <= given("may_discharge", *problem.shape),
        ]
        stored = cp.multiply(efficiency, self._charging) - self._discharging / efficiency
        charge = self._add_charge(given("start", problem.shape[1]), stored, problem.hours)
        through, lost = (
            self._charging + self._discharging,
            self._charging - self._discharging - stored,
        )
        costs = [OWNER.loss_price * each for each in use_costs_kwh(problem, through, lost)]
        if problem.final_charge_kwh is not None:
            wanted = given("final_charge", problem.shape[1])
            costs.append(OWNER.shortfall_price * final_miss_kwh(problem, wanted, charge, charge))
        self._program.costs += [each / self._fleet_kva for each in costs]
        return charge

    def _add_charge(
        self, start: cp.Expression, stored: cp.Expression, hours: Floats
    ) -> cp.Variable:
        charge, given = running_charge(self._program, start, stored, hours), self._compiled.given
        each, count = np.ones((len(hours), 1)), stored.shape[1]
        self._program.constraints += [
            charge >= each @ given("floor", 1, count),
            charge <= each @ given("ceiling", 1, count),
        ]
        return charge

    def _add_bills(self, p: cp.Expression, charge: cp.Expression) -> None:
        shape, given = p.shape, self._compiled.given
        bought = cp.Variable(shape, nonneg=True)
        self._program.constraints.append(bought >= given("home", *shape) + p)
        self._program.costs += [
            cp.sum(cp.multiply(given("sell", *shape), p)),
            cp.sum(cp.multiply(given("buy_less_sell", *shape), bought)),
            -given("final_price") * (charge[-1] @ self._weight),
        ]

    def _add_line_loss(self, p: cp.Expression, q: cp.Expression) -> None:
        """The exact loss ties all batteries together in each step, which slows a large problem."""
        problem, given = self._program.problem, self._compiled.given
        if is_small(problem):
            self._flows = flows = Flows(self._program, problem.node, problem.rating_kva, p, q)
            slope = given("loss_slope", flows.value.size)
            loss_kwh = added_loss_kwh(flows, loss_form(problem, flows), slope)
        else:
            curvature, slope = separable_loss(problem)
            squares = sum(cp.square(each) for each in (self._charging, self._discharging, q))
            terms = (
                cp.multiply(curvature, squares),
                cp.multiply(slope[0], p),
                cp.multiply(slope[1], q),
            )
            loss_kwh = cp.sum(sum(terms))
        self._program.costs.append(OWNER.loss_price / self._fleet_kva * loss_kwh)

    def _add_no_new_peak(self, p: cp.Expression) -> None:
        """Cheap hours would otherwise have every battery charge at once, and dear ones export."""
        hours = self._program.problem.hours
        fleet, bounds = p @ self._weight, self._compiled.given("fleet_range", 2, len(hours))
        excess = cp.Variable(len(hours), nonneg=True)
        self._peak = [fleet >= bounds[0] - excess, fleet <= bounds[1] + excess]
        self._program.constraints += self._peak
        self._program.costs.append(OWNER.new_peak_price * (hours @ excess))

    def _add_stress(self, side: Side, start: cp.Expression, hours: Floats) -> None:
        """Each battery is taken to help in the steps with a violation, and to prepare in the rest.

        That fixes which way it loses energy, so it cannot burn any to make room.
        """
        problem = self._program.problem
        p, q = (cp.Variable((len(hours), problem.shape[1])) for _ in "pq")
        add_inverter_limits(self._program, p, q)
        if problem.control.vars_only:
            self._program.constraints.append(p == 0)
        stored = cp.multiply(self._compiled.given(f"{side} efficiency", *p.shape), p)
        self._add_charge(start, stored, hours)
        self._add_limits(side, p, q, OWNER.stress_weight * hours)

    def _add_limits(self, name: str, p: cp.Expression, q: cp.Expression, hours: Floats) -> None:
        """Cost each step's worst excess."""
        problem, given = self._program.problem, self._compiled.given
        steps, constraints = len(hours), self._program.constraints
        if problem.control.substation_kva:
            allowed, idle = (
                given("substation") + self._excess(hours),
                given(f"{name} source", 2, steps),
            )
            constraints.append(substation_within(allowed, idle, self._weight, p, q))
        if count := len(self._lines.kept):
            root = given(f"{name} line_root_back_off", steps * count)
            allowed = given(f"{name} line_limit", steps * count) + self._excess(
                np.repeat(hours, count), root
            )
            idle = given(f"{name} current", 2, steps * count)
            weight = np.outer(self._line_unit, problem.rating_kva)
            constraints.append(currents_within(allowed, idle, self._lines, weight, p, q))
        if sides := [side for case, side in self._watched if case == name]:
            self._add_voltage_limits(name, sides, p, q, self._excess(hours))

    def _add_voltage_limits(
        self,
        name: str,
        sides: list[Side],
        p: cp.Expression,
        q: cp.Expression,
        excess: cp.Expression,
    ) -> None:
        problem, given = self._program.problem, self._compiled.given
        if self._rows:
            self._voltage_terms[name] = (powers := cp.hstack([p, q])), excess
        else:
            flows = self._flows if name == "expected" else None
            flows = flows or Flows(self._program, problem.node, problem.rating_kva, p, q)
            everywhere = cp.vec(
                flows.fall_pu2(problem.occupied, problem.feeder.linear.signed), order="C"
            )
        for side in sides:
            watched = self._watched[name, side]
            if (step := np.nonzero(watched)[0]).size:
                fall = self._rows.fall_pu2(watched, powers) if self._rows else everywhere
                allowed = given(f"{name} {side} room", len(step)) + excess[step]
                self._program.constraints.append(_FALLS[side] * given("per_pu2") * fall <= allowed)

    def _excess(self, hours: Floats, root_back_off: cp.Parameter | None = None) -> cp.Expression:
        """How far each step exceeds one backed-off limit, at a price that rises with it.

        The variable is the excess over the root of the back-off, which keeps the square's
        coefficient the same from one plan to the next.
        """
        scaled = cp.Variable(len(hours), nonneg=True)
        if root_back_off is None:
            excess = self._compiled.given("root_back_off") * scaled
        else:
            excess = cp.multiply(root_back_off, scaled)
        rising = cp.sum_squares(cp.multiply(np.sqrt(hours / 2), scaled))
        self._program.costs.append(
            OWNER.back_off_price * (hours @ excess) + OWNER.limit_price * rising
        )
        return excess

    def _per_pu2(self, limits: PlannedLimits) -> float:
        """Turns a squared voltage into the load that it stands for, as a share of the fleet's."""
        return 1 / (2 * limits.pu_per_kw * self._fleet_kva)

    def _numbers(self, problem: DesignProblem, inputs: OwnerInputs) -> dict[str, ArrayLike]:
        rating_kva, prices, limits = problem.rating_kva, inputs.prices, inputs.limits
        worth = np.outer(problem.hours, self._weight)
        per_pu2 = self._per_pu2(limits)
        final_kwh = problem.final_charge_kwh
        numbers: dict[str, ArrayLike] = {
            "may_charge": inputs.may_charge,
            "may_discharge": inputs.may_discharge,
            "start": problem.charge_kwh / rating_kva,
            "floor": (problem.floor_kwh / rating_kva)[None],
            "ceiling": (problem.ceiling_kwh / rating_kva)[None],
            "final_charge": 0 if final_kwh is None else final_kwh / rating_kva,
            "home": problem.home_kw / rating_kva,
            "sell": worth * prices.sell,
            "buy_less_sell": worth * (prices.buy - prices.sell),
            "final_price": prices.final,
            "loss_slope": loss_slope(problem, self._flows)[0] if self._flows else 0,
            "fleet_range": inputs.fleet_range_kw / self._fleet_kva,
            "substation": limits.substation_kva / self._fleet_kva,
            "per_pu2": per_pu2,
            "root_back_off": max(limits.back_off_kw / self._fleet_kva, OWNER.back_off_share[0])
            ** 0.5,
        }
        for name, case in inputs.cases.items():
            load_kw, pv_kw = limits.excess_kw(case)
            charging = (load_kw <= 0 if name == "high load" else pv_kw > 0)[:, None]
            numbers[f"{name} efficiency"] = problem.efficiency ** np.where(charging, 1, -1)
            source = case.source_kva / self._fleet_kva
            numbers[f"{name} source"] = np.array([source.real, source.imag])
            if self._lines.kept.size:
                numbers |= self._line_numbers(name, case, limits)
        for (name, side), watched in self._watched.items():
            room = room_pu2(limits, inputs.cases[name], side)[watched]
            numbers[f"{name} {side} room"] = per_pu2 * room
        return numbers

    def _line_numbers(
        self, name: str, case: LoadCase, limits: PlannedLimits
    ) -> dict[str, ArrayLike]:
        lines, unit, steps = limits.lines, self._line_unit, len(case.current)
        kept = lines.limits.kept
        back_off = unit * lines.back_off_kw[kept] / lines.rated_kva[kept]
        return {
            f"{name} current": lines.limits.stacked(unit, case.current),
            f"{name} line_limit": np.tile(unit * lines.limits.limit[kept], steps),
            f"{name} line_root_back_off": np.tile(np.sqrt(back_off), steps),
        }


def first_period_steps(problem: DesignProblem) -> int:
    """How many steps begin before the next plan."""
    ahead_s = problem.forecast.edges_s[:-1] - problem.forecast.edges_s[0]
    return int(np.sum(ahead_s < 60 * problem.control.period_minutes))


def _value(expression: cp.Expression) -> Floats:
    return np.asarray(expression.value)
