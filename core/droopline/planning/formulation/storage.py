"""The batteries in the optimal power flow: their power, charge, losses and final charge."""

import cvxpy as cp
import numpy as np
from scipy import sparse

from droopline.arrays import Flags, Floats
from droopline.planning.formulation.problem import DesignProblem
from droopline.planning.formulation.program import Program
from droopline.planning.tuning import LEAST_LOSS


def add_inverter_limits(program: Program, p: cp.Expression, q: cp.Expression) -> None:
    """Keep (steps, batteries) shares of the rating within it, and within any lower limits."""
    problem = program.problem
    both = cp.vstack([cp.vec(p, order="F"), cp.vec(q, order="F")])
    if problem.control.kva_limit == "circle":
        program.constraints.append(cp.SOC(np.ones(p.size), both, axis=0))
    else:
        angle = np.arange(8) * np.pi / 4
        program.constraints.append(np.column_stack([np.cos(angle), np.sin(angle)]) @ both <= 1)
    for share, limit in (
        (q, problem.max_kvar),
        (-q, problem.max_kvar),
        (p, problem.max_charge_kw),
        (-p, problem.max_discharge_kw),
    ):
        max_share = np.broadcast_to(limit / problem.rating_kva, share.shape)
        if (at := np.flatnonzero(max_share[0] < 1)).size:
            program.constraints.append(share[:, at] <= max_share[:, at])


def add_storage(
    program: Program,
    p: cp.Expression,
    charging: Flags,
    range_kwh: tuple[Floats, Floats] | None,
    *,
    sign_known: bool,
) -> None:
    """Keep the charge at each step's end in range: by default, the batteries' whole range.

    The rate of storing is min(p * efficiency, p / efficiency), which is concave. With `sign_known`,
    it is one of the two and the model is exact. Otherwise the floor is held by the true rate, and
    the ceiling by the line that `charging` picks, which is never below the true rate. So burning
    energy to make room gains the solver nothing, and a wrong guess only leaves some room unused.
    """
    problem = program.problem
    efficiency = np.broadcast_to(problem.efficiency, problem.shape)
    stored = cp.multiply(np.where(charging, efficiency, 1 / efficiency), p)
    start = problem.charge_kwh / problem.rating_kva
    highest = lowest = running_charge(program, start, stored, problem.hours)
    if not sign_known and (efficiency < 1).any():
        stored = cp.Variable(problem.shape)
        program.constraints += [stored <= cp.multiply(efficiency, p), stored <= p / efficiency]
        lowest = running_charge(program, start, stored, problem.hours)
    floor_kwh, ceiling_kwh = range_kwh or (problem.floor_kwh, problem.ceiling_kwh)
    program.constraints += [
        lowest >= np.broadcast_to(floor_kwh / problem.rating_kva, problem.shape),
        highest <= np.broadcast_to(ceiling_kwh / problem.rating_kva, problem.shape),
    ]
    program.costs += use_costs_kwh(problem, cp.abs(p), p - stored)
    if problem.final_charge_kwh is not None:
        wanted = problem.final_charge_kwh / problem.rating_kva
        missed_kwh = final_miss_kwh(problem, wanted, lowest, highest)
        program.costs.append(LEAST_LOSS.shortfall_weight * missed_kwh)


def running_charge(
    program: Program, start: Floats | cp.Expression, stored: cp.Expression, hours: Floats
) -> cp.Variable:
    """The charge at each step's end, in hours at the rating, from the (batteries,) `start`."""
    steps, count = stored.shape
    charge, first = cp.Variable(stored.shape), np.eye(steps, 1)
    change = sparse.diags_array([1.0, -1.0], offsets=[0, -1], shape=(steps, steps))
    opening = first @ cp.reshape(start, (1, count), order="F")
    program.constraints.append(change @ charge == opening + sparse.diags_array(hours) @ stored)
    return charge


def use_costs_kwh(
    problem: DesignProblem, through: cp.Expression, lost: cp.Expression
) -> list[cp.Expression]:
    """What `wear_weight` and `conversion_loss_weight` add, in kWh of line loss."""
    control = problem.control
    weighted = (control.conversion_loss_weight, lost), (control.wear_weight, through)
    return [
        weight * (problem.hours @ each @ problem.rating_kva) for weight, each in weighted if weight
    ]


def final_miss_kwh(
    problem: DesignProblem,
    wanted: Floats | cp.Expression,
    lowest: cp.Expression,
    highest: cp.Expression,
) -> cp.Expression:
    """How far the fleet's charges, known to lie between these two, may end from those wanted."""
    return cp.pos(cp.maximum(wanted - lowest[-1], highest[-1] - wanted)) @ problem.rating_kva
