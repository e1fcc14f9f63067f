"""The ratings of lines and transformers, as limits on the batteries' power.

A current is the AC one plus a part that is linear in the batteries' power. Only the branches that
violate a limit, and that some battery can relieve, are put in. After each solve the AC equations
show which others have joined them, and correct the linear part's error.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from droopline.arrays import Complexes, Floats, Indices
from droopline.planning.formulation.problem import DesignProblem
from droopline.powerflow.zbus import AcState

_MAX_ROUNDS = 5  # Whatever is still violated after these is in the plan's notes.
_AGREED = 0.005  # Of a limit: half of the least that a design backs off.
_MIN_REACH = 1e-3  # Of the rating. An end that the whole fleet moves by less is left out.
_MIN_EFFECT = 0.02  # Of the most effective battery's.
_ADDED_IN_A_ROUND = 30
_ENDS_AT_ONCE = 64


def currents(problem: DesignProblem, state: AcState) -> Complexes:
    """As shares of the ratings, (steps, ends). Without `max_line_loading` there are no ends."""
    if not (problem.control.max_line_loading and problem.feeder.network.ratings):
        return np.zeros((len(state.source_kva), 0), dtype=complex)
    return problem.feeder.rated_ends.current(problem.feeder.ac.conductor_v(state))


@dataclass(frozen=True, eq=False)
class LineLimits:
    """`limit` is (ends,), in shares of the ratings. `kept` are the ends that are in the program.

    `per_kva` is (kept, batteries): the current for the conjugate of each battery's kVA.
    """

    limit: Floats
    kept: Indices
    per_kva: Complexes

    @classmethod
    def of(cls, problem: DesignProblem, limit: Floats) -> Self:
        """These limits, with none of them in the program yet."""
        return cls(limit, np.zeros(0, dtype=np.intp), np.zeros((0, problem.shape[1]), complex))

    def with_violated(self, problem: DesignProblem, current: Complexes) -> Self:
        """With the ends that these (steps, ends) currents take beyond their limits.

        Of ends that the same batteries relieve, as along one cable, only the worst is added.
        """
        over = np.abs(current).max(axis=0, initial=0.0) / self.limit - 1
        over[self.kept] = 0.0
        violated = np.argsort(-over, kind="stable")[: np.count_nonzero(over > _AGREED)]
        added: dict[bytes, tuple[int, Complexes]] = {}
        # While a kept end is further beyond its limit, those behind it gain nothing by joining.
        worst = np.abs(current[:, self.kept]).max(axis=0, initial=0.0) / self.limit[self.kept] - 1
        led: dict[bytes, float] = {}
        for row, share in zip(self.per_kva, worst.tolist(), strict=True):
            led[(row != 0).tobytes()] = max(share, led.get((row != 0).tobytes(), 0.0))
        for first in range(0, len(violated), _ENDS_AT_ONCE):
            if len(added) >= _ADDED_IN_A_ROUND:
                break
            ends = violated[first : first + _ENDS_AT_ONCE]
            for end, row in zip(ends.tolist(), _per_kva(problem, ends), strict=True):
                key = (row != 0).tobytes()
                is_reached = np.abs(row) @ problem.rating_kva > _MIN_REACH
                if is_reached and over[end] > led.get(key, 0.0) + _AGREED:
                    added.setdefault(key, (end, row))
        if not added:
            return self
        new_ends, new_rows = zip(*list(added.values())[:_ADDED_IN_A_ROUND], strict=True)
        kept = np.concatenate([self.kept, new_ends])
        order = np.argsort(kept)
        return replace(self, kept=kept[order], per_kva=np.vstack([self.per_kva, *new_rows])[order])

    def agrees(self, idle: Complexes, power_kva: Complexes, current: Complexes) -> bool:
        """Whether the linear currents are the AC ones, wherever either is at its limit."""
        limit = self.limit[self.kept]
        linear = np.abs(idle[:, self.kept] + power_kva.conj() @ self.per_kva.T) / limit
        true = np.abs(current[:, self.kept]) / limit
        allowed = _AGREED + 0.1 * np.maximum(linear - 1, 0.0)
        is_at_limit = np.maximum(linear, true) > 1 - _AGREED
        return bool(np.all(np.abs(linear - true) <= allowed, where=is_at_limit))

    def turned(self, unit: Floats, current: Complexes) -> Complexes:
        """From (steps, ends) to (steps * kept,), times `unit` and `turn`."""
        return (current[:, self.kept] * unit * self.turn).ravel()

    @property
    def turn(self) -> Complexes:
        """What makes each row's largest entry real, and so most of the program's entries zero."""
        largest = self.per_kva[np.arange(len(self.kept)), np.abs(self.per_kva).argmax(axis=1)]
        return np.asarray(np.exp(-1j * np.angle(largest)))


def solve_within_lines(
    problem: DesignProblem,
    lines: LineLimits,
    idle: Complexes,
    solve: Callable[[LineLimits, Complexes], Complexes],
) -> Complexes:
    """The power that `solve` gives for these limits and idle currents, once AC bears them out."""
    if not lines.limit.size:
        return solve(lines, idle)
    for _ in range(_MAX_ROUNDS):
        power_kva = solve(lines, idle)
        current = currents(problem, problem.solve_ac(power_kva, problem.idle_ac))
        more = lines.with_violated(problem, current)
        if more is lines and lines.agrees(idle, power_kva, current):
            break
        lines, idle = more, current  # Less the linear part, which then leads to the AC currents.
        idle[:, lines.kept] -= power_kva.conj() @ lines.per_kva.T
    return power_kva


def _per_kva(problem: DesignProblem, ends: Indices) -> Complexes:
    feeder = problem.feeder
    per_kva = feeder.ac.response(feeder.rated_ends.per_v[ends])[:, problem.node]
    size = np.abs(per_kva)
    return np.where(size > _MIN_EFFECT * size.max(axis=1, keepdims=True), per_kva, 0.0)
