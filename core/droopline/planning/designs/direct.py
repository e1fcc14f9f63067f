"""`direct`: one gain for every battery, from the network alone.

alpha = beta = (1 - margin) / spectral_radius(R + X)
"""

import numpy as np

from droopline.arrays import Floats
from droopline.planning.formulation.problem import Design, DesignProblem
from droopline.planning.formulation.settled_power import settled_power_kva
from droopline.planning.formulation.watts_only import beta_moved_to_alpha


def design(problem: DesignProblem) -> Design:
    alpha, beta = (np.full(problem.shape, gain) for gain in uniform_gains(problem))
    gains = problem.droop(alpha, beta)
    return Design(gains, settled_power_kva(problem, gains), solver="none")


def uniform_gains(problem: DesignProblem) -> tuple[Floats, Floats]:
    """Alpha and beta, (batteries,). With vars only, alpha is zero and beta answers to X alone."""
    active = 0.0 if problem.control.vars_only else 1.0
    radius = problem.feeder.uniform_radius(active)
    gain = (1 - problem.control.stability_margin) / radius if radius > 1e-15 else 0.0
    beta = np.full(len(problem.batteries), gain)
    return beta_moved_to_alpha(problem, active * beta, beta)
