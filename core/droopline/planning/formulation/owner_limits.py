"""The cost of violating the feeder's limits in the owners' problem, in each of its cases."""

from collections.abc import Mapping
from typing import Literal

import cvxpy as cp
import numpy as np
from numpy.typing import ArrayLike

from droopline.arrays import Flags, Floats
from droopline.planning.formulation.flows import Flows
from droopline.planning.formulation.headroom import LoadCase, PlannedLimits
from droopline.planning.formulation.limits import currents_within, substation_within
from droopline.planning.formulation.line_limits import LineLimits
from droopline.planning.formulation.program import Program
from droopline.planning.formulation.watched_voltages import VoltageRows
from droopline.planning.solvers.compiled import CompiledProblem
from droopline.planning.tuning import OWNER

Side = Literal["high load", "high PV"]
"""A stress scenario, and the limits that it violates."""

Watched = dict[tuple[str, Side], Flags]
"""For a case and a side, the (steps, occupied nodes) whose voltages are limited."""

_FALLS = {"high load": 1, "high PV": -1}


def room_pu2(limits: PlannedLimits, case: LoadCase, side: Side) -> Floats:
    """How far each squared voltage may move towards this side's limit: (steps, occupied nodes)."""
    limit_pu = limits.low_pu if side == "high load" else limits.high_pu
    return _FALLS[side] * (case.voltage_pu**2 - limit_pu**2)


class OwnerLimits:
    """Every excess is a share of the fleet's rating. With no `rows`, all voltages are watched."""

    def __init__(
        self,
        program: Program,
        compiled: CompiledProblem,
        watched: Watched,
        rows: VoltageRows | None,
        lines: LineLimits,
    ) -> None:
        self._program, self._given = program, compiled.given
        self._watched, self._rows, self._lines = watched, rows, lines
        self._fleet_kva = float(program.problem.rating_kva.sum())
        # Turns a kept end's current into the power that it stands for.
        self._line_unit = 1 / np.abs(lines.per_kva).max(axis=1) / self._fleet_kva
        self._powers: dict[str, cp.Expression] = {}
        self._voltage_excess: dict[str, cp.Expression] = {}

    def add(
        self,
        name: str,
        p: cp.Expression,
        q: cp.Expression,
        hours: Floats,
        flows: Flows | None = None,
    ) -> None:
        """Cost each step's worst excess in this case, whose `flows` may have been stated."""
        problem, given = self._program.problem, self._given
        steps, constraints = len(hours), self._program.constraints
        if problem.control.substation_kva:
            allowed = given("substation") + self._excess(hours, given("root"))
            idle, weight = given(f"{name} source", 2, steps), problem.rating_kva / self._fleet_kva
            constraints.append(substation_within(allowed, idle, weight, p, q))
        if count := len(self._lines.kept):
            root = given(f"{name} line root", steps * count)
            excess = self._excess(np.repeat(hours, count), root)
            allowed = given(f"{name} line limit", steps * count) + excess
            idle = given(f"{name} current", 2, steps * count)
            weight = np.outer(self._line_unit, problem.rating_kva)
            constraints.append(currents_within(allowed, idle, self._lines, weight, p, q))
        if not (sides := [side for case, side in self._watched if case == name]):
            return
        powers = self._powers[name] = cp.hstack([p, q])
        excess = self._voltage_excess[name] = self._excess(hours, given("root"))
        if not self._rows:
            flows = flows or Flows(self._program, problem.node, problem.rating_kva, p, q)
            everywhere = flows.fall_pu2(problem.occupied, problem.feeder.linear.signed)
        for side in sides:
            watched = self._watched[name, side]
            if (step := np.nonzero(watched)[0]).size:
                fall = self._rows.fall_pu2(watched, powers) if self._rows else everywhere
                moved = _FALLS[side] * given("per_pu2") * cp.vec(fall, order="C")
                constraints.append(moved <= given(f"{name} {side} room", len(step)) + excess[step])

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

    def numbers(self, limits: PlannedLimits, cases: Mapping[str, LoadCase]) -> dict[str, ArrayLike]:
        lines, unit, kept = limits.lines, self._line_unit, self._lines.kept
        per_pu2 = 1 / (2 * limits.pu_per_kw * self._fleet_kva)
        line_root = np.sqrt(unit * lines.back_off_kw[kept] / lines.rated_kva[kept])
        numbers: dict[str, ArrayLike] = {
            "substation": limits.substation_kva / self._fleet_kva,
            "per_pu2": per_pu2,
            "root": max(limits.back_off_kw / self._fleet_kva, OWNER.back_off_share[0]) ** 0.5,
        }
        for name, case in cases.items():
            source, steps = case.source_kva / self._fleet_kva, len(case.source_kva)
            numbers[f"{name} source"] = np.array([source.real, source.imag])
            numbers[f"{name} current"] = lines.limits.stacked(unit, case.current)
            numbers[f"{name} line limit"] = np.tile(unit * lines.limits.limit[kept], steps)
            numbers[f"{name} line root"] = np.tile(line_root, steps)
        for (name, side), watched in self._watched.items():
            numbers[f"{name} {side} room"] = per_pu2 * room_pu2(limits, cases[name], side)[watched]
        return numbers

    def unwatched_pu2(
        self, limits: PlannedLimits, cases: Mapping[str, LoadCase]
    ) -> dict[tuple[str, Side], Floats]:
        """How far the answer takes each unwatched voltage beyond the excess that it paid for."""
        if not self._rows:
            return {}
        found, paid_pu2 = {}, 2 * limits.pu_per_kw * self._fleet_kva
        for (name, side), watched in self._watched.items():
            moved_pu2 = _FALLS[side] * np.asarray(self._powers[name].value) @ self._rows.gain_pu2.T
            excess = np.asarray(self._voltage_excess[name].value)[:, None]
            beyond_pu2 = moved_pu2 - paid_pu2 * excess - room_pu2(limits, cases[name], side)
            found[name, side] = np.where(watched, -np.inf, beyond_pu2)
        return found
