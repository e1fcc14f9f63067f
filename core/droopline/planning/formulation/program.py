"""A convex program in the making."""

import cvxpy as cp

from droopline.planning.formulation.problem import DesignProblem, Size
from droopline.planning.solvers.conic import solve_conic


class Program:
    """Constraints and costs, gathered by the parts of a design."""

    def __init__(self, problem: DesignProblem) -> None:
        self.problem = problem
        self.constraints: list[cp.Constraint] = []
        self.costs: list[cp.Expression] = []

    def solve(self, typical_cost: float) -> None:
        """Minimise the summed cost, scaled to about 1. Raises DesignError."""
        solve_conic(self._stated(typical_cost), self.problem.control.solve_timeout_s)

    def _stated(self, typical_cost: float) -> cp.Problem:
        conic = cp.Problem(cp.Minimize(cp.sum(self.costs) / typical_cost), self.constraints)
        self.size = Size(
            sum(variable.size for variable in conic.variables()),
            sum(constraint.size for constraint in self.constraints),
        )
        return conic
