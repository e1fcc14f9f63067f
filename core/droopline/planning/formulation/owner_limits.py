"""The cost of violating the feeder's limits in the owners' problem, in each of its cases."""

from functools import partial
from typing import Literal

import cvxpy as cp
import numpy as np
from scipy import sparse

from droopline.arrays import Flags, Floats
from droopline.planning.formulation.flows import Flows
from droopline.planning.formulation.limits import currents_within, parts, substation_within
from droopline.planning.formulation.owner_program import OwnerInputs, OwnerProgram
from droopline.planning.formulation.problem import DesignProblem
from droopline.planning.tuning import OWNER

Side = Literal["high load", "high PV"]
"""A stress scenario, and the limits that it violates."""

Watched = dict[tuple[str, Side], Flags]
"""For a case and a side, the (steps, occupied nodes) whose voltages are limited."""

_FALLS = {"high load": 1, "high PV": -1}
_NODES_A_ROUND = 8  # In each step. Fewer take more rounds, and more slow each round.
_ALIKE = 0.95  # The cosine between two nodes' sensitivities at which one stands for the other.


class VoltageRows:
    """The few voltages that a large problem limits, in place of every node's in every step.

    `gain_pu2` is (occupied nodes, 2 * batteries): R and X, for shares of the ratings.
    """

    def __init__(self, problem: DesignProblem) -> None:
        model, count = problem.feeder.linear, len(problem.batteries)
        each_kva = np.zeros((count, len(model.scale)), dtype=complex)
        each_kva[np.arange(count), problem.node] = problem.rating_kva
        falls = [model.deviation_pu2(kind * each_kva)[:, problem.occupied] for kind in (1, 1j)]
        self.gain_pu2 = np.vstack(falls).T
        size = np.linalg.norm(self.gain_pu2, axis=1, keepdims=True)
        self._direction = self.gain_pu2 / np.maximum(size, 1e-30)

    def worst(self, beyond_pu2: Floats, min_pu2: Floats) -> Flags:
        """The worst (steps, nodes) of each kind, if beyond a limit by more than `min_pu2`."""
        left_pu2, chosen = beyond_pu2.copy(), np.zeros(beyond_pu2.shape, dtype=bool)
        steps = np.arange(len(chosen))
        for _ in range(_NODES_A_ROUND):
            node = left_pu2.argmax(axis=1)
            chosen[steps, node] |= left_pu2[steps, node] > min_pu2
            left_pu2[steps, node] = -np.inf
            left_pu2[self._direction[node] @ self._direction.T > _ALIKE] = -np.inf
        return chosen

    def fall_pu2(self, watched: Flags, powers: cp.Expression) -> cp.Expression:
        """R p + X q where the flags are set, in their order. `powers` is p beside q."""
        step, node = np.nonzero(watched)
        blocks = self.gain_pu2[node, None], step, np.arange(len(step) + 1)
        gain_pu2 = sparse.bsr_array(blocks, (len(step), powers.size)).tocsc()
        gain_pu2.eliminate_zeros()
        return gain_pu2 @ cp.vec(powers, order="C")


def room_pu2(inputs: OwnerInputs, case: str, side: Side) -> Floats:
    """How far each squared voltage may move towards this side's limit: (steps, occupied nodes)."""
    limit_pu = inputs.limits.low_pu if side == "high load" else inputs.limits.high_pu
    return _FALLS[side] * (inputs.cases[case].voltage_pu ** 2 - limit_pu**2)


class OwnerLimits:
    """Every excess is a share of the fleet's rating. With no `rows`, all voltages are watched."""

    def __init__(self, program: OwnerProgram, watched: Watched, rows: VoltageRows | None) -> None:
        self._program, self._watched, self._rows = program, watched, rows
        self._powers_and_excess: dict[str, tuple[cp.Expression, cp.Expression]] = {}

    def add(
        self,
        case: str,
        p: cp.Expression,
        q: cp.Expression,
        hours: Floats,
        flows: Flows | None = None,
    ) -> None:
        """Cost each step's worst excess in this case, whose `flows` may have been stated."""
        program, problem, given = self._program, self._program.problem, self._program.given
        fleet_kva, least = program.fleet_kva, OWNER.back_off_share[0]
        root = given(lambda now: max(now.limits.back_off_kw / fleet_kva, least) ** 0.5)
        if problem.control.substation_kva:
            limit = given(lambda now: now.limits.substation_kva / fleet_kva)
            idle = given(lambda now: parts(now.cases[case].source_kva / fleet_kva))
            allowed = limit + self._excess(hours, root)
            program.constraints.append(substation_within(allowed, idle, program.weight, p, q))
        if program.inputs.limits.lines.kept.size:
            self._add_lines(case, p, q, hours)
        if not (sides := [side for name, side in self._watched if name == case]):
            return
        powers, excess = cp.hstack([p, q]), self._excess(hours, root)
        self._powers_and_excess[case] = powers, excess
        if not self._rows:
            flows = flows or Flows(program, p, q)
            everywhere = flows.fall_pu2(problem.occupied, problem.feeder.linear.signed)
        for side in sides:
            watched = self._watched[case, side]
            if (step := np.nonzero(watched)[0]).size:
                fall = self._rows.fall_pu2(watched, powers) if self._rows else everywhere
                moved = _FALLS[side] * given(self._per_pu2) * cp.vec(fall, order="C")
                room = given(partial(self._room, case, side))
                program.constraints.append(moved <= room + excess[step])

    def unwatched_pu2(self) -> dict[tuple[str, Side], Floats]:
        """How far the answer takes each unwatched voltage beyond the excess that it paid for."""
        if not self._rows:
            return {}
        found, inputs = {}, self._program.inputs
        for (case, side), watched in self._watched.items():
            powers, excess = (np.asarray(each.value) for each in self._powers_and_excess[case])
            moved_pu2 = _FALLS[side] * powers @ self._rows.gain_pu2.T
            allowed_pu2 = room_pu2(inputs, case, side) + excess[:, None] / self._per_pu2(inputs)
            found[case, side] = np.where(watched, -np.inf, moved_pu2 - allowed_pu2)
        return found

    def _add_lines(self, case: str, p: cp.Expression, q: cp.Expression, hours: Floats) -> None:
        program, given, steps = self._program, self._program.given, len(hours)
        lines, kept = program.inputs.limits.lines, program.inputs.limits.lines.kept
        # Turns a kept end's current into the power that it stands for.
        unit = 1 / np.abs(lines.per_kva).max(axis=1) / program.fleet_kva
        root = given(lambda now: np.tile(np.sqrt(unit * now.limits.line_back_off[kept]), steps))
        limit = given(lambda now: np.tile(unit * now.limits.lines.limit[kept], steps))
        idle = given(lambda now: parts(lines.turned(unit, now.cases[case].current)))
        allowed = limit + self._excess(np.repeat(hours, len(kept)), root)
        weight = np.outer(unit, program.problem.rating_kva)
        program.constraints.append(currents_within(allowed, idle, lines, weight, p, q))

    def _excess(self, hours: Floats, root_back_off: cp.Expression) -> cp.Expression:
        """How far each step exceeds one backed-off limit, at a price that rises with it.

        The variable is the excess over the root of the back-off, which keeps the square's
        coefficient the same from one plan to the next.
        """
        scaled = cp.Variable(len(hours), nonneg=True)
        excess = cp.multiply(root_back_off, scaled)
        rising = OWNER.limit_price * cp.sum_squares(cp.multiply(np.sqrt(hours / 2), scaled))
        self._program.costs.append(OWNER.back_off_price * (hours @ excess) + rising)
        return excess

    def _per_pu2(self, inputs: OwnerInputs) -> float:
        return 1 / (2 * inputs.limits.pu_per_kw * self._program.fleet_kva)

    def _room(self, case: str, side: Side, inputs: OwnerInputs) -> Floats:
        return self._per_pu2(inputs) * room_pu2(inputs, case, side)[self._watched[case, side]]
