"""What each inverter can deliver."""

import cvxpy as cp
import numpy as np

from droopline.planning.formulation.program import Program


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
