"""A convex program in the making, and solving it with Clarabel or saying why that fails."""

import warnings

import cvxpy as cp

from droopline.errors import DesignError
from droopline.planning.formulation.problem import DesignProblem, Size

_SETTINGS = {"direct_solve_method": "qdldl", "max_threads": 1}
# CVXPY's default compiler is the quickest on small problems, but quadratic in their size.
_LARGE_VARIABLES = 50_000
_WHEN_LARGE = {"canon_backend": cp.SCIPY_CANON_BACKEND}
# An empty battery that may only discharge leaves the problem no interior, which can stall it.
_STURDIER = {
    "static_regularization_constant": 1e-6,
    "max_step_fraction": 0.9,
    "equilibrate_enable": True,
    "iterative_refinement_enable": True,
}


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


def solve_conic(problem: cp.Problem, limit_s: float, **options: object) -> None:
    """Leave the optimum in the problem's variables. Raises DesignError."""
    variables = sum(variable.size for variable in problem.variables())
    settings = _SETTINGS | options | (_WHEN_LARGE if variables > _LARGE_VARIABLES else {})
    try:
        with warnings.catch_warnings():
            # A solution to reduced accuracy is still far finer than any forecast.
            warnings.simplefilter("ignore", UserWarning)
            try:
                problem.solve(solver=cp.CLARABEL, time_limit=limit_s, **settings)
            except cp.SolverError:
                problem.solve(solver=cp.CLARABEL, time_limit=limit_s, **settings | _STURDIER)
    except (cp.SolverError, ValueError) as error:
        raise DesignError(
            "the solver met numerical trouble. Check the units of the loads and the lines"
        ) from error
    if problem.status == cp.USER_LIMIT:
        raise DesignError(
            f"the solver did not finish in {limit_s:g} s. "
            "Raise solve_timeout_s, or shorten the horizon"
        )
    if problem.status not in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE):
        raise DesignError(
            f"the solver found the problem {problem.status}, though idle batteries solve it. "
            "Check the units of the loads and the lines"
        )
