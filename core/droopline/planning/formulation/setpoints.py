"""The optimal power flow with free p and q."""

import cvxpy as cp
import numpy as np

from droopline.arrays import Flags, Floats
from droopline.model.gain_table import GainTable
from droopline.planning.formulation.flows import Flows
from droopline.planning.formulation.opf import least_loss_kva
from droopline.planning.formulation.problem import Design, DesignProblem
from droopline.planning.formulation.program import Program
from droopline.planning.formulation.tree_opf import tree_power

# Below this share of its rating, a battery's direction is only what its solver left over.
_IDLE_SHARE = {"cvxpy": 1e-4, "tree": 1e-2}


def best_setpoints(
    problem: DesignProblem, range_kwh: tuple[Floats, Floats] | None = None
) -> Design:
    """The least-loss set-points, with each step's charge also kept in any (steps, batteries) range.

    Lossy batteries take a second solve, with the first one's directions: see `add_storage`.
    """
    load_kw = problem.forecast.load_kva.real.sum(axis=1)
    light = load_kw < np.average(load_kw, weights=problem.hours)
    charging, start = np.broadcast_to(light[:, None], problem.shape), problem.state.warm_start
    for _ in range(2 if (problem.efficiency < 1).any() else 1):
        by_tree = tree_power(problem, charging, range_kwh, start)
        best = by_tree or _by_cvxpy(problem, charging, range_kwh)
        idle = np.abs(best.power_kva.real) < _IDLE_SHARE[best.solver] * problem.rating_kva
        charging, start = np.where(idle, charging, best.power_kva.real > 0), best.warm_start
    return best


def _by_cvxpy(
    problem: DesignProblem, charging: Flags, range_kwh: tuple[Floats, Floats] | None
) -> Design:
    program, shape = Program(problem), problem.shape
    p = cp.Constant(np.zeros(shape)) if problem.control.vars_only else cp.Variable(shape)
    flows = Flows(program, p, cp.Variable(shape))
    power_kva = least_loss_kva(flows, charging, range_kwh, sign_known=False)
    return Design(GainTable.at(power_kva), power_kva, "cvxpy", program.size)
