"""Droops that the whole fleet shares alike, in which a battery with no vars takes more watts."""

import numpy as np

from droopline.arrays import Floats
from droopline.model.gain_table import GainTable
from droopline.planning.formulation.problem import DesignProblem

_OVERSIZE = 4.0
_POWER_ITERATIONS = 20


def direct_droop(problem: DesignProblem) -> GainTable:
    """The gains of `direct`. With vars only, alpha is zero and beta answers to X alone."""
    active = 0.0 if problem.control.vars_only else 1.0
    radius = problem.feeder.uniform_radius(active)
    gain = (1 - problem.control.stability_margin) / radius if radius > 1e-15 else 0.0
    beta = np.full(len(problem.batteries), gain)
    return problem.droop(*_beta_moved_to_alpha(problem, active * beta, beta))


def oversized_droop(problem: DesignProblem, vars_share: float) -> GainTable:
    """Gains by rating, too large: the certificate scales them to the margin.

    Beta is `vars_share` of alpha, unless there are to be only vars, or the battery gives none.
    """
    shares = (0.0, 1.0) if problem.control.vars_only else (1.0, vars_share)
    alpha, beta = _beta_moved_to_alpha(problem, *(share * problem.rating_kva for share in shares))
    reach_pu2 = problem.reach_pu2(alpha, beta).max()
    wanted = _OVERSIZE * (1 - problem.control.stability_margin)
    size = wanted / reach_pu2 if reach_pu2 > 1e-9 else 0.0
    return problem.droop(size * alpha, size * beta)


def _beta_moved_to_alpha(
    problem: DesignProblem, alpha: Floats, beta: Floats
) -> tuple[Floats, Floats]:
    """These (batteries,) gains, with each watts-only battery's beta traded for more alpha.

    With y the left Perron vector of |R| diag(alpha) + |X| diag(beta), the trade keeps each
    battery's (|R| y) alpha + (|X| y) beta, and so keeps the spectral radius.
    """
    moved = np.where(problem.has_vars, 0.0, beta)
    if problem.control.vars_only or not moved.any():
        return alpha, beta - moved
    mode, zero = np.ones(len(alpha)), np.zeros(len(alpha))
    for _ in range(_POWER_ITERATIONS):
        by_r, by_x = problem.reach_pu2(mode, zero), problem.reach_pu2(zero, mode)
        mode = alpha * by_r + beta * by_x
        mode /= mode.max() or 1.0
    worth = np.divide(by_x, by_r, out=zero, where=by_r > 1e-6 * by_x)
    return alpha + worth * moved, beta - moved
