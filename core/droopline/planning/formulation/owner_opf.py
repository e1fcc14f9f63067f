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

from droopline.arrays import Complexes, Floats
from droopline.planning.formulation import line_loss, storage
from droopline.planning.formulation.flows import Flows
from droopline.planning.formulation.owner_limits import OwnerLimits, Side, VoltageRows, Watched
from droopline.planning.formulation.owner_program import OwnerInputs, OwnerProgram, is_small
from droopline.planning.formulation.problem import Size
from droopline.planning.tuning import OWNER


@dataclass(frozen=True, eq=False)
class OwnerAnswer:
    """`at_once` is the share of the rating that charges and discharges together."""

    power_kva: Complexes
    at_once: Floats
    unwatched_pu2: dict[tuple[str, Side], Floats]
    peak_binds: bool
    size: Size


class OwnerOpf:
    """The problem for one fleet, with the cases of these `inputs` and the limits given.

    A small one can be solved again for other inputs.
    """

    def __init__(
        self, inputs: OwnerInputs, limits_expected: bool, watched: Watched, rows: VoltageRows | None
    ) -> None:
        problem, program = inputs.problem, OwnerProgram(inputs)
        self._program, self._limits = program, OwnerLimits(program, watched, rows)
        self._charging, self._discharging = (cp.Variable(problem.shape, nonneg=True) for _ in "cd")
        p, self._q = self._charging - self._discharging, cp.Variable(problem.shape)
        flows = Flows(program, p, self._q) if is_small(problem) else None

        if flows:  # The exact loss ties all batteries together, which slows a large problem.
            slope = program.given(lambda now: line_loss.slope(now.problem, flows)[0])
            loss_kwh = line_loss.added_kwh(flows, line_loss.form(problem, flows), slope)
        else:
            curvature, slopes = line_loss.separable(problem)
            squares = sum(cp.square(each) for each in (self._charging, self._discharging, self._q))
            linear = cp.multiply(slopes[0], p) + cp.multiply(slopes[1], self._q)
            loss_kwh = cp.sum(cp.multiply(curvature, squares) + linear)
        program.costs.append(OWNER.loss_price / program.fleet_kva * loss_kwh)
        storage.add_inverter_limits(program, p, self._q)
        charge = self._add_expected_storage()
        self._add_bills(p, charge)
        self._add_no_new_peak(p)
        if limits_expected:
            self._limits.add("expected", p, self._q, problem.hours, flows)
        first = problem.forecast.steps_within(problem.control.period_minutes)
        for name, case in inputs.cases.items():
            if name != "expected":
                hours = problem.hours[first : first + len(case.source_kva)]
                self._add_stress(name, charge[first - 1], hours)

    def solve(self, inputs: OwnerInputs) -> OwnerAnswer:
        """Raises DesignError."""
        self._program.solve_for(inputs)
        problem, variables = inputs.problem, (self._charging, self._discharging, self._q)
        charging, discharging, q = (np.asarray(each.value) for each in variables)
        peak_price = sum(np.asarray(each.dual_value) for each in self._peak) / problem.hours
        return OwnerAnswer(
            np.asarray((charging - discharging + 1j * q) * problem.rating_kva),
            np.minimum(charging, discharging),
            self._limits.unwatched_pu2(),
            bool(np.max(peak_price) > 2 * OWNER.tie_break),  # More than a tie-break could cause.
            self._program.size,
        )

    def _add_expected_storage(self) -> cp.Variable:
        program, problem, given = self._program, self._program.problem, self._program.given
        efficiency = np.broadcast_to(problem.efficiency, problem.shape)
        program.constraints += [
            self._charging <= given(lambda now: now.may_move[0]),
            self._discharging <= given(lambda now: now.may_move[1]),
        ]
        stored = cp.multiply(efficiency, self._charging) - self._discharging / efficiency
        start = given(lambda now: now.problem.charge_kwh / problem.rating_kva)
        charge = self._add_charge(start, stored, problem.hours)
        through = self._charging + self._discharging
        lost = self._charging - self._discharging - stored
        costs = [OWNER.loss_price * each for each in storage.use_costs_kwh(problem, through, lost)]
        if problem.control.final_charge is not None:
            wanted = given(lambda now: np.array(now.problem.final_charge_kwh) / problem.rating_kva)
            missed_kwh = storage.final_miss_kwh(problem, wanted, charge, charge)
            costs.append(OWNER.shortfall_price * missed_kwh)
        program.costs += [each / program.fleet_kva for each in costs]
        return charge

    def _add_charge(
        self, start: cp.Expression, stored: cp.Expression, hours: Floats
    ) -> cp.Variable:
        program, given = self._program, self._program.given
        charge = storage.running_charge(program, start, stored, hours)
        each, rating_kva = np.ones((len(hours), 1)), program.problem.rating_kva[None]
        program.constraints += [
            charge >= each @ given(lambda now: now.problem.floor_kwh / rating_kva),
            charge <= each @ given(lambda now: now.problem.ceiling_kwh / rating_kva),
        ]
        return charge

    def _add_bills(self, p: cp.Expression, charge: cp.Expression) -> None:
        program, problem, given = self._program, self._program.problem, self._program.given
        bought, worth = cp.Variable(p.shape, nonneg=True), np.outer(problem.hours, program.weight)
        home = given(lambda now: now.problem.home_kw / problem.rating_kva)
        buy_less_sell = given(lambda now: worth * (now.prices.buy - now.prices.sell))
        program.constraints.append(bought >= home + p)
        program.costs += [
            cp.sum(cp.multiply(given(lambda now: worth * now.prices.sell), p)),
            cp.sum(cp.multiply(buy_less_sell, bought)),
            -given(lambda now: now.prices.final) * (charge[-1] @ program.weight),
        ]

    def _add_no_new_peak(self, p: cp.Expression) -> None:
        """Cheap hours would otherwise have every battery charge at once, and dear ones export."""
        program, hours = self._program, self._program.problem.hours
        bounds = program.given(lambda now: now.fleet_range_kw / program.fleet_kva)
        fleet, excess = p @ program.weight, cp.Variable(len(hours), nonneg=True)
        self._peak = [fleet >= bounds[0] - excess, fleet <= bounds[1] + excess]
        program.constraints += self._peak
        program.costs.append(OWNER.new_peak_price * (hours @ excess))

    def _add_stress(self, side: str, start: cp.Expression, hours: Floats) -> None:
        """Each battery is taken to help in the steps with a violation, and to prepare in the rest.

        That fixes which way it loses energy, so it cannot burn any to make room.
        """
        program, problem = self._program, self._program.problem

        def stored_share(now: OwnerInputs) -> Floats:
            load_kw, pv_kw = now.limits.excess_kw(now.cases[side])
            charging = load_kw <= 0 if side == "high load" else pv_kw > 0
            return problem.efficiency ** np.where(charging[:, None], 1, -1)

        p, q = (cp.Variable((len(hours), problem.shape[1])) for _ in "pq")
        storage.add_inverter_limits(program, p, q)
        if problem.control.vars_only:
            program.constraints.append(p == 0)
        self._add_charge(start, cp.multiply(program.given(stored_share), p), hours)
        self._limits.add(side, p, q, OWNER.stress_weight * hours)
