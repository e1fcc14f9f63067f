"""The few voltages that a large problem limits, in place of every node's in every step."""

import cvxpy as cp
import numpy as np
from scipy import sparse

from droopline.arrays import Flags, Floats
from droopline.planning.formulation.problem import DesignProblem

_NODES_A_ROUND = 8  # In each step. Fewer take more rounds, and more slow each round.
_ALIKE = 0.95  # The cosine between two nodes' sensitivities at which one stands for the other.


class VoltageRows:
    """`gain_pu2` is (occupied nodes, 2 * batteries): R and X, for shares of the ratings."""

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
        by_step = sparse.block_diag([self.gain_pu2[nodes] for nodes in watched], format="csr")
        return by_step @ cp.vec(powers, order="C")
