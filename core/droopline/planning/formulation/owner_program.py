"""The owners' program, which a small fleet compiles once and solves for one plan after another."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import cvxpy as cp
import numpy as np
from numpy.typing import ArrayLike

from droopline.arrays import Floats
from droopline.planning.formulation.headroom import LoadCase, PlannedLimits
from droopline.planning.formulation.prices import Prices
from droopline.planning.formulation.problem import DesignProblem
from droopline.planning.formulation.program import Program, solve_conic

_SMALL_FLEET, _SMALL_FEEDER = 10, 20  # In batteries, and in occupied nodes.
# Compiling for any numbers takes about 50 bytes for each pair of a variable and a number.
_MAX_PAIRS = 6_000_000
_TOLERANCES = "tol_gap_abs", "tol_gap_rel", "tol_feas"
_WHEN_SMALL = dict.fromkeys(_TOLERANCES, 1e-6)
# The problems are stated in shares. Scaling them again takes a large one 40% more iterations.
_WHEN_LARGE = dict.fromkeys(_TOLERANCES, 1e-4) | {"equilibrate_enable": False}


def is_small(problem: DesignProblem) -> bool:
    """Whether it is quickest to compile once, with the exact loss and with every voltage."""
    return len(problem.batteries) <= _SMALL_FLEET and len(problem.occupied) <= _SMALL_FEEDER


@dataclass(frozen=True, eq=False)
class OwnerInputs:
    """What changes from one plan to the next.

    `cases` has "expected" and the stress scenarios, each over its own steps. `fleet_range_kw` is
    (2, steps): what the fleet may draw without a new peak. `may_move` is (2, steps, batteries):
    the shares of the ratings that may charge, and that may discharge.
    """

    problem: DesignProblem
    prices: Prices
    limits: PlannedLimits
    cases: dict[str, LoadCase]
    fleet_range_kw: Floats
    may_move: Floats


class OwnerProgram(Program):
    """`inputs` are the latest that it was given. `weight` is each rating over `fleet_kva`."""

    def __init__(self, inputs: OwnerInputs) -> None:
        super().__init__(inputs.problem)
        self.inputs = inputs
        self.fleet_kva = float(self.problem.rating_kva.sum())
        self.weight = self.problem.rating_kva / self.fleet_kva
        self._given: list[tuple[cp.Parameter, Callable[[OwnerInputs], ArrayLike]]] = []

    def given(self, numbers: Callable[[OwnerInputs], ArrayLike]) -> cp.Expression:
        """Stands for these numbers of each solve's inputs. A large program is solved only once."""
        if not is_small(self.problem):
            return cp.Constant(numbers(self.inputs))
        parameter = cp.Parameter(np.shape(numbers(self.inputs)))
        self._given.append((parameter, numbers))
        return parameter

    def solve_for(self, inputs: OwnerInputs) -> None:
        """Leave the optimum in the variables. No earlier solve affects it. Raises DesignError."""
        self.inputs, conic = inputs, self._conic
        for parameter, numbers in self._given:
            parameter.value = numbers(inputs)
        pairs = self.size.variables * sum(parameter.size for parameter, _ in self._given)
        solve_conic(
            conic,
            self.problem.control.solve_timeout_s,
            ignore_dpp=pairs > _MAX_PAIRS,
            warm_start=False,
            iterative_refinement_enable=False,
            **_WHEN_SMALL if is_small(self.problem) else _WHEN_LARGE,
        )

    @cached_property
    def _conic(self) -> cp.Problem:
        return self._stated(typical_cost=1.0)
