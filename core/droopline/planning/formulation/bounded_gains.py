"""The paper's decision variables: gains with a norm of G H at most 1 - margin."""

import cvxpy as cp
import numpy as np

from droopline.arrays import Floats
from droopline.errors import InputError, Problem
from droopline.model.gain_table import GainTable
from droopline.planning.formulation.flows import Flows
from droopline.planning.formulation.problem import DesignProblem
from droopline.planning.formulation.program import Program
from droopline.planning.norms import sensitivity_columns, sensitivity_rows
from droopline.powerflow.lindistflow.forest import gather
from droopline.powerflow.lindistflow.model import Drops

_MAX_NODES_2_NORM = 40
_NEAR_ZERO_PU2 = 1e-4
# Below this share of the bound, a gain is the interior-point solver's leftover.
_LEFTOVER = 1e-5


class GainUnits:
    """A gain is counted times the length of its node's row of H, so that each is at most about 1.

    `unit` is the gain that counts as 1, and is zero where no gain is allowed. It and `idle_pu2`,
    the paper's E~, are (steps, batteries). `row_length` and the `held` alpha and beta, so counted,
    are (nodes,) for the nodes of the problem's `loop`.
    """

    def __init__(self, problem: DesignProblem) -> None:
        self._problem, loop = problem, problem.loop
        self.row_length = np.sqrt(self.row_sums(problem.feeder.linear.squared))
        self.held = loop.held_alpha * self.row_length, loop.held_beta * self.row_length
        self.idle_pu2 = problem.idle_pu2[:, problem.node]
        size_pu2 = np.abs(self.idle_pu2)
        is_clear = size_pu2 > np.clip(1e-3 * size_pu2.max(), 1e-12, _NEAR_ZERO_PU2)
        self.unit = np.where(is_clear, _reciprocal(self.row_length)[loop.place], 0.0)

    def row_sums(self, drops: Drops, power: int = 2) -> Floats:
        """The sum along each battery node's row of H, of the entries raised to `power`."""
        feeder, nodes = self._problem.feeder, self._problem.loop.nodes
        counted = np.zeros(len(feeder.nodes))
        counted[sensitivity_columns(feeder, nodes)] = 1.0
        model = feeder.linear
        sums = model.scale**power * model.path_sum(drops, counted, counted)
        return np.asarray(np.maximum(sums[nodes], 0.0))

    def frobenius_room(self, bound: float) -> float:
        """Held gains may fill the bound by themselves. It then gives way, just enough for them."""
        return max(bound, 1.000001 * float(np.linalg.norm(self.held)))


def _reciprocal(length: Floats) -> Floats:
    """1 / length, and zero for a battery on the source bus, which can move no voltage."""
    movable = length > max(1e-9 * length.max(), 1e-14)
    return np.where(movable, 1 / np.where(movable, length, 1.0), 0.0)


class BoundedGains(GainUnits):
    """Gains, and the `flows` that the paper expects of them: p = -alpha E~ and q = -beta E~."""

    def __init__(self, program: Program) -> None:
        super().__init__(problem := program.problem)
        self._program = program
        self._alpha_unit = 0 * self.unit if problem.control.vars_only else self.unit
        self._beta_unit = self.unit * problem.has_vars
        self._alpha, self._beta = (cp.Variable(problem.shape, nonneg=True) for _ in "ab")
        self._add_bound()
        p = cp.multiply(-self.idle_pu2 * self._alpha_unit / problem.rating_kva, self._alpha)
        q = cp.multiply(-self.idle_pu2 * self._beta_unit / problem.rating_kva, self._beta)
        self.flows = Flows(program, p, q)

    def table(self) -> GainTable:
        """The gains, once the program is solved."""
        alpha, beta = (np.asarray(variable.value) for variable in (self._alpha, self._beta))
        return self._problem.droop(
            np.where(alpha > _LEFTOVER, alpha, 0.0) * self._alpha_unit,
            np.where(beta > _LEFTOVER, beta, 0.0) * self._beta_unit,
        )

    def _add_bound(self) -> None:
        problem, loop = self._problem, self._problem.loop
        to_nodes = gather(loop.place, len(loop.nodes)).T
        every_step = np.ones((len(problem.hours), 1))
        held = [every_step * gain for gain in self.held]
        alpha, beta = self._alpha @ to_nodes + held[0], self._beta @ to_nodes + held[1]
        bound = 1 - problem.control.stability_margin
        norm = problem.control.norm
        # Held gains may fill the bound by themselves. It then gives way, just enough for them.
        if norm == "frobenius":
            room = self.frobenius_room(bound)
            both = cp.hstack([alpha, beta])
            self._program.constraints.append(cp.SOC(room * every_step[:, 0], both, axis=1))
        elif norm == "inf":
            row = self.row_sums(problem.feeder.linear.absolute, 1) * _reciprocal(self.row_length)
            for gain, fixed in zip((alpha, beta), held, strict=True):
                rooms = np.maximum(bound, fixed * row)
                self._program.constraints.append(cp.multiply(every_step * row, gain) <= rooms)
        elif norm == "1":
            self._bound_columns(alpha + beta, held[0][0] + held[1][0], bound)
        else:
            self._bound_singular_value(alpha, beta, np.hypot(*held)[0], bound)

    def _bound_columns(self, gain: cp.Expression, held: Floats, bound: float) -> None:
        """Every column of G H sums to the bound or less: |R|' (alpha + beta), and |X|' likewise."""
        feeder, nodes = self._problem.feeder, self._problem.loop.nodes
        model = feeder.linear
        unit = model.scale[nodes] / np.maximum(self.row_length, 1e-9 * self.row_length.max())
        flows = Flows(self._program, gain, gain, at=(nodes, unit))
        columns = sensitivity_columns(feeder, nodes)
        fixed = np.zeros(len(feeder.nodes))
        fixed[nodes] = unit * held
        whole = model.absolute.transposed()
        for drops in Drops(whole.r, 0 * whole.x), Drops(0 * whole.r, whole.x):
            room = max(bound, 1.000001 * float(model.path_sum(drops, fixed, fixed)[columns].max()))
            self._program.constraints.append(flows.path_sum(model.branches(columns), drops) <= room)

    def _bound_singular_value(
        self, alpha: cp.Expression, beta: cp.Expression, held: Floats, bound: float
    ) -> None:
        """H' diag(alpha^2 + beta^2) H is at most bound^2 I, with H cut to its rank."""
        nodes = self._problem.loop.nodes
        if len(nodes) > _MAX_NODES_2_NORM:
            fault = f"the 2-norm takes at most {_MAX_NODES_2_NORM} battery nodes, not {len(nodes)}"
            raise InputError(Problem("", "control.norm", fault, 'Use norm = "frobenius"'))
        h = _reciprocal(self.row_length)[:, None] * sensitivity_rows(self._problem.feeder, nodes)
        root = np.linalg.qr(h.T).R
        room = max(bound, 1.000001 * float(np.linalg.norm(root * held, 2)))
        square = cp.Variable(alpha.shape)
        self._program.constraints.append(square >= cp.square(alpha) + cp.square(beta))
        self._program.constraints += [
            root @ cp.diag(step) @ root.T << room**2 * np.eye(len(root)) for step in square
        ]
