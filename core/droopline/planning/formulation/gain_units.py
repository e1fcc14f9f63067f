"""The units in which the paper's bound on gains is simplest."""

import numpy as np

from droopline.arrays import Floats
from droopline.planning.formulation.problem import DesignProblem
from droopline.planning.norms import sensitivity_columns
from droopline.powerflow.lindistflow.model import Drops

_NEAR_ZERO_PU2 = 1e-4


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
        self.unit = np.where(is_clear, reciprocal(self.row_length)[loop.place], 0.0)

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


def reciprocal(length: Floats) -> Floats:
    """1 / length, and zero for a battery on the source bus, which can move no voltage."""
    movable = length > max(1e-9 * length.max(), 1e-14)
    return np.where(movable, 1 / np.where(movable, length, 1.0), 0.0)
