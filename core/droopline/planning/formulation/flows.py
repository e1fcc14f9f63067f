"""The network in a program: line flows and voltage drops, as sparse equalities."""

import cvxpy as cp
import numpy as np
from scipy import sparse

from droopline.arrays import Floats, Indices, Sparse
from droopline.planning.formulation.program import Program
from droopline.powerflow.lindistflow.model import Branches, Drops


class Flows:
    """What the (steps, batteries) shares of the ratings `p` and `q` make flow in the branches.

    Other injections come with `at`: their nodes, and the kVA of their units. Each flow is in units
    of the sum of those below it, so that a 5 kVA home and a 2 MVA node solve equally well. `value`
    is (steps, 2 * branches): the real flows, then the reactive.
    """

    def __init__(
        self,
        program: Program,
        p: cp.Expression,
        q: cp.Expression,
        at: tuple[Indices, Floats] | None = None,
    ) -> None:
        self.program, self.p, self.q = program, p, q
        self._model = program.problem.feeder.linear
        nodes, unit_kva = at or (program.problem.node, program.problem.rating_kva)
        self.branches = self._model.branches(nodes)
        below_kva = self.branches.forest.sum_below(self.branches.attach @ unit_kva)
        self.unit_kva = np.tile(below_kva, 2)
        self.value = cp.Variable((p.shape[0], len(self.unit_kva)))
        balance = scaled(1 / below_kva, self.branches.forest.incidence, below_kva)
        attach = scaled(1 / below_kva, self.branches.attach, unit_kva)
        program.constraints.append(
            self.value @ _twice(balance).T == cp.hstack([p, q]) @ _twice(attach).T
        )

    def fall_pu2(self, nodes: Indices, drops: Drops) -> cp.Expression:
        """R p + X q at `nodes`, with R and X as in `drops`: (steps, nodes)."""
        watched = self._model.branches(nodes)
        return self.path_sum(watched, drops) @ watched.attach.multiply(watched.scale).tocsr()

    def path_sum(self, watched: Branches, drops: Drops) -> cp.Expression:
        """The drops summed from the source to each of the watched branches."""
        shares = sparse.hstack([watched.shares(part, self.branches) for part in (drops.r, drops.x)])
        shares = shares.multiply(self.unit_kva).tocsr()
        unit_pu2 = max(float(watched.forest.sum_above(abs(shares).sum(axis=1)).max()), 1e-12)
        fall = cp.Variable((self.value.shape[0], watched.forest.size))
        self.program.constraints.append(
            fall @ watched.forest.incidence == self.value @ (shares.T / unit_pu2)
        )
        return unit_pu2 * fall


def scaled(rows: Floats, matrix: Sparse, columns: Floats) -> Sparse:
    """diag(rows) @ matrix @ diag(columns)."""
    entries = matrix.tocoo()
    values = rows[entries.row] * entries.data * columns[entries.col]
    return sparse.coo_array((values, (entries.row, entries.col)), matrix.shape)


def _twice(matrix: Sparse) -> Sparse:
    return sparse.block_diag([matrix, matrix], format="csr")
