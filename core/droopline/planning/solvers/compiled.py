"""A convex problem that is compiled once, and then solved for one set of numbers after another."""

import threading
from collections.abc import Callable, Hashable, Mapping
from typing import TypeVar

import cvxpy as cp
from numpy.typing import ArrayLike

from droopline.planning.solvers.conic import solve_conic

# Compiling for any numbers takes about 50 bytes for each pair of a variable and a number.
_MAX_PAIRS = 6_000_000
_PROBLEMS_KEPT = 24
_kept = threading.local()  # A compiled problem holds its numbers, so threads cannot share one.

_T = TypeVar("_T")


def kept(key: Hashable, build: Callable[[], _T]) -> _T:
    """What `build` gave for this key in this thread, unless that was long ago."""
    problems: dict[Hashable, _T] = vars(_kept).setdefault("problems", {})
    problems[key] = found = problems.pop(key, None) or build()
    if len(problems) > _PROBLEMS_KEPT:
        del problems[next(iter(problems))]
    return found


class CompiledProblem:
    """Declare the numbers with `given`, then call `state` once, and `solve` any number of times."""

    def __init__(self) -> None:
        self._only: Mapping[str, ArrayLike] | None = None
        self._given: dict[str, cp.Parameter] = {}

    def only_for(self, numbers: Mapping[str, ArrayLike]) -> None:
        """Call this first for a large problem that is solved once, which then compiles sooner."""
        self._only = numbers

    def given(self, name: str, *shape: int) -> cp.Expression:
        """Stands for the numbers that each solve will give under this name."""
        if self._only:
            return cp.Constant(self._only[name])
        return self._given.setdefault(name, cp.Parameter(shape, name))

    def state(self, cost: cp.Expression, constraints: list[cp.Constraint]) -> None:
        self._problem = cp.Problem(cp.Minimize(cost), constraints)
        self.variables: int = sum(variable.size for variable in self._problem.variables())
        self.constraints: int = sum(constraint.size for constraint in constraints)

    def solve(self, numbers: Mapping[str, ArrayLike], limit_s: float) -> None:
        """Leave the optimum in the variables. No earlier solve affects it. Raises DesignError."""
        for name, parameter in self._given.items():
            parameter.value = numbers[name]
        pairs = self.variables * sum(each.size for each in self._given.values())
        solve_conic(
            self._problem,
            limit_s,
            ignore_dpp=pairs > _MAX_PAIRS,
            warm_start=False,
            **_TOLERANCES | (_WHEN_LARGE if self._only else {}),
        )


_TOLERANCES = {
    "tol_gap_abs": 1e-6,
    "tol_gap_rel": 1e-6,
    "tol_feas": 1e-6,
    "iterative_refinement_enable": False,
}
# The problems are stated in shares. Scaling them again takes a large one 40% more iterations.
_WHEN_LARGE = {
    "equilibrate_enable": False,
    "tol_gap_abs": 1e-4,
    "tol_gap_rel": 1e-4,
    "tol_feas": 1e-4,
}
