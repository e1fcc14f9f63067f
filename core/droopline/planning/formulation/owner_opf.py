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

import cvxpy as cp
import numpy as np
from numpy.typing import ArrayLike

from droopline.arrays import Complexes, Floats
from droopline.planning.formulation.flows import Flows
from droopline.planning.formulation.headroom import LoadCase, PlannedLimits
from droopline.planning.formulation.inverter_limits import add_inverter_limits
from droopline.planning.formulation.line_limits import LineLimits
from droopline.planning.formulation.line_loss import (
    added_loss_kwh,
    loss_form,
    loss_slope,
    separable_loss,
)
from droopline.planning.formulation.owner_limits import OwnerLimits, Side, Watched
from droopline.planning.formulation.prices import Prices
from droopline.planning.formulation.problem import DesignProblem, Size
from droopline.planning.formulation.program import Program
from droopline.planning.formulation.storage import final_miss_kwh, running_charge, use_costs_kwh
from droopline.planning.formulation.watched_voltages import VoltageRows
from droopline.planning.solvers.compiled import CompiledProblem
from droopline.planning.tuning import OWNER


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
    """`at_once` is the share of the rating that charges and discharges together."""

    power_kva: Complexes
    at_once: Floats
    unwatched_pu2: dict[tuple[str, Side], Floats]
    peak_binds: bool
    size: Size


def is_small(problem: DesignProblem) -> bool:
    """Whether it is quickest to compile once, with the exact loss and with every voltage."""
    return len(problem.batteries) <= 10 and len(problem.occupied) <= 20


class OwnerOpf:
    """The problem for one fleet, with the cases of these `inputs` and the limits given.

    A small one can be solved again for other inputs.
    """

    def __init__(
        self,
        problem: DesignProblem,
        inputs: OwnerInputs,
        limits_expected: bool,
        watched: Watched,
        rows: VoltageRows | None,
        lines: LineLimits,
    ) -> None:
        self._program, self._compiled = Program(problem), CompiledProblem()
        self._limits = OwnerLimits(self._program, self._compiled, watched, rows, lines)
        self._fleet_kva = float(problem.rating_kva.sum())
        self._weight = problem.rating_kva / self._fleet_kva
        self._charging, self._discharging = (cp.Variable(problem.shape, nonneg=True) for _ in "cd")
        p, self._q = self._charging - self._discharging, cp.Variable(problem.shape)
        self._flows: Flows | None = None
        if not is_small(problem):
            self._compiled.only_for(self._numbers(problem, inputs))

        self._add_line_loss(p, self._q)
        add_inverter_limits(self._program, p, self._q)
        charge = self._add_expected_storage()
        self._add_bills(p, charge)
        self._add_no_new_peak(p)
        if limits_expected:
            self._limits.add("expected", p, self._q, problem.hours, self._flows)
        first = first_period_steps(problem)
        for name, case in inputs.cases.items():
            if name != "expected":
                hours = problem.hours[first : first + len(case.source_kva)]
                self._add_stress(name, charge[first - 1], hours)
        self._compiled.state(cp.sum(self._program.costs), self._program.constraints)

    def solve(self, problem: DesignProblem, inputs: OwnerInputs) -> OwnerAnswer:
        """Raises DesignError."""
        self._compiled.solve(self._numbers(problem, inputs), problem.control.solve_timeout_s)
        charging, discharging = _value(self._charging), _value(self._discharging)
        peak_price = sum(np.asarray(each.dual_value) for each in self._peak) / problem.hours
        return OwnerAnswer(
            np.asarray((charging - discharging + 1j * _value(self._q)) * problem.rating_kva),
            np.minimum(charging, discharging),
            self._limits.unwatched_pu2(inputs.limits, inputs.cases),
            bool(np.max(peak_price) > 2 * OWNER.tie_break),  # More than a tie-break could cause.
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
        through = self._charging + self._discharging
        lost = self._charging - self._discharging - stored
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
            linear = cp.multiply(slope[0], p) + cp.multiply(slope[1], q)
            loss_kwh = cp.sum(cp.multiply(curvature, squares) + linear)
        self._program.costs.append(OWNER.loss_price / self._fleet_kva * loss_kwh)

    def _add_no_new_peak(self, p: cp.Expression) -> None:
        """Cheap hours would otherwise have every battery charge at once, and dear ones export."""
        hours = self._program.problem.hours
        fleet, bounds = p @ self._weight, self._compiled.given("fleet_range", 2, len(hours))
        excess = cp.Variable(len(hours), nonneg=True)
        self._peak = [fleet >= bounds[0] - excess, fleet <= bounds[1] + excess]
        self._program.constraints += self._peak
        self._program.costs.append(OWNER.new_peak_price * (hours @ excess))

    def _add_stress(self, side: str, start: cp.Expression, hours: Floats) -> None:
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
        self._limits.add(side, p, q, OWNER.stress_weight * hours)

    def _numbers(self, problem: DesignProblem, inputs: OwnerInputs) -> dict[str, ArrayLike]:
        rating_kva, prices = problem.rating_kva, inputs.prices
        worth = np.outer(problem.hours, self._weight)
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
        }
        for name, case in inputs.cases.items():
            load_kw, pv_kw = inputs.limits.excess_kw(case)
            charging = (load_kw <= 0 if name == "high load" else pv_kw > 0)[:, None]
            numbers[f"{name} efficiency"] = problem.efficiency ** np.where(charging, 1, -1)
        return numbers | self._limits.numbers(inputs.limits, inputs.cases)


def first_period_steps(problem: DesignProblem) -> int:
    """How many steps begin before the next plan."""
    ahead_s = problem.forecast.edges_s[:-1] - problem.forecast.edges_s[0]
    return int(np.sum(ahead_s < 60 * problem.control.period_minutes))


def _value(expression: cp.Expression) -> Floats:
    return np.asarray(expression.value)
