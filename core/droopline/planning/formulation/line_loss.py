"""The line loss of the loads' flow plus the batteries' flow, as a quadratic in the latter."""

import cvxpy as cp
import numpy as np
from scipy import sparse

from droopline.arrays import Floats, Sparse
from droopline.planning.formulation.flows import Flows, scaled
from droopline.planning.formulation.problem import DesignProblem


def form(problem: DesignProblem, flows: Flows) -> Sparse:
    """The kWh that the batteries' flows would lose by themselves, as a form on `flows.value`."""
    loss = flows.branches.shares(problem.feeder.linear.loss, flows.branches)
    real_form = sparse.block_array([[loss.real, loss.imag], [-loss.imag, loss.real]])
    real_form = scaled(flows.unit_kva, real_form, flows.unit_kva)
    quadratic = sparse.kron(real_form, sparse.diags_array(problem.hours), format="csc")
    quadratic.eliminate_zeros()
    return quadratic


def slope(problem: DesignProblem, flows: Flows) -> tuple[Floats, float]:
    """The kWh for each unit of `flows.value` beside the loads' flow, and the loads' own kWh."""
    pull, idle_kw = problem.feeder.linear.marginal_loss(problem.forecast.load_kva, flows.branches)
    linear = problem.hours[:, None] * np.hstack([pull.real, pull.imag]) * flows.unit_kva
    return linear.ravel(order="F"), float(problem.hours @ idle_kw)


def added_kwh(flows: Flows, form: Sparse, slope: Floats | cp.Expression) -> cp.Expression:
    """What the batteries add to the horizon's loss."""
    vector = cp.vec(flows.value, order="F")
    return cp.quad_form(vector, form, assume_PSD=True) + slope @ vector


def separable(problem: DesignProblem) -> tuple[Floats, Floats]:
    """The loss as a sum over the batteries, which is exact where they all move alike.

    For powers as shares of the ratings, that is the kWh for each squared size, (steps, batteries),
    and the kWh for each unit of p and of q, (2, steps, batteries).
    """
    model, load_kva = problem.feeder.linear, problem.forecast.load_kva
    branches, fleet_kva = model.branches(problem.node), np.zeros((2, load_kva.shape[1]), complex)
    np.add.at(fleet_kva[1], problem.node, problem.rating_kva)
    marginal = branches.at_nodes(model.marginal_loss(np.vstack([fleet_kva, load_kva]), branches)[0])
    idle, full, worth = marginal[0, 0], marginal[0, 1], np.outer(problem.hours, problem.rating_kva)
    return worth * np.maximum(full - idle, 0.0) / 2, worth * marginal[:, 2:]
