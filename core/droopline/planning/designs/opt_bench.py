"""`opt-bench`: the paper's single-period benchmark, which knows nothing of the batteries' limits.

In each step, minimise the largest |E~ + R p + X q| over gains with a bounded norm of G H.
"""

import cvxpy as cp
import numpy as np

from droopline.planning.formulation.bounded_gains import BoundedGains
from droopline.planning.formulation.problem import Design, DesignProblem
from droopline.planning.formulation.program import Program
from droopline.planning.formulation.settled_power import settled_power_kva


def design(problem: DesignProblem) -> Design:
    program = Program(problem)
    gains = BoundedGains(program)
    idle_pu2 = problem.idle_pu2[:, problem.occupied]
    deviation_pu2 = idle_pu2 + gains.flows.fall_pu2(problem.occupied, problem.feeder.linear.signed)
    # The steps share no variable, so any positive weights give each its own optimum.
    weight = 1 / np.maximum(np.abs(idle_pu2).max(axis=1), 1e-4)
    program.costs.append(weight @ cp.max(cp.abs(deviation_pu2), axis=1))
    program.solve(len(weight))
    table = gains.table()
    return Design(table, settled_power_kva(problem, table), solver="cvxpy", size=program.size)
