"""`none`: the batteries stand idle."""

import numpy as np

from droopline.planning.formulation.problem import Design, DesignProblem


def design(problem: DesignProblem) -> Design:
    zero = np.zeros(problem.shape)
    return Design(problem.droop(zero, zero), zero.astype(complex), solver="none")
