"""LinDistFlow for any radial feeder: E = R p + X q and the line loss, with nothing dense.

E is the fall of squared voltage below its no-load value, in pu^2. An entry of R + jX depends only
on the section at which two nodes' supplies part, so any entrywise function of it, such as |R| or
R^2, is as sparse as R itself: see `LinearModel._entrywise`.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy import sparse

from droopline.arrays import Complexes, Floats, Indices, Sparse
from droopline.powerflow.lindistflow.forest import ROOT, Forest, gather
from droopline.powerflow.lindistflow.phase_paths import PhasePaths
from droopline.powerflow.sensitivity import DENSE_LIMIT, VoltageSensitivity, matrices, tabulated
from droopline.recent import recalled

_NODE_SETS_KEPT = 16  # Each set of agents online is a new one.


@dataclass(frozen=True, eq=False)
class Branches:
    """The forest cut down to some nodes and the branch points between them.

    A run of paths that feeds the same set of those nodes is one branch. `members` is
    (paths, branches). `of_node` and `scale`, which turns a branch's summed drop into the
    node's E, are (nodes,). `sensitivities` keeps what `linear_sensitivity` has made for them.
    """

    forest: Forest
    members: Sparse
    of_node: Indices
    scale: Floats
    sensitivities: dict["Drops", VoltageSensitivity] = field(default_factory=dict)

    @cached_property
    def attach(self) -> Sparse:
        """(branches, nodes): puts each node's power on its branch."""
        return gather(self.of_node, self.forest.size)

    def shares(self, by_path: Sparse, driven: "Branches") -> Sparse:
        """A (paths, paths) matrix as (these branches, the `driven` ones)."""
        return self.members.T @ by_path @ driven.members

    def at_nodes(self, values: Complexes) -> Floats:
        """(rows, branches) summed from the source: (2, rows, nodes), real and then imaginary."""
        sums = [self.forest.sum_above(part) for part in (values.real, values.imag)]
        return np.array(sums)[..., self.of_node]


@dataclass(frozen=True, eq=False)
class Drops:
    """R and X, or one entrywise function of each, as (paths, paths) shares of each section."""

    r: Sparse
    x: Sparse

    def transposed(self) -> "Drops":
        return Drops(self.r.T, self.x.T)


class LinearModel:
    """Powers are (..., nodes) in kW and kvar.

    `one_signed` is whether more load anywhere lowers every voltage, as on a balanced feeder.
    """

    def __init__(self, paths: PhasePaths, shunt_kva: Complexes) -> None:
        self._paths = paths
        self._shunt_kva = shunt_kva
        self._forest = Forest(paths.parent)
        self._attach = gather(paths.of_node, self._forest.size)
        self._branches: dict[bytes, Branches] = {}
        self.scale = paths.ratio_pu**2
        self.loss = self._by_pair(paths.loss)
        pairs = Forest(paths.feeding_pair)
        self._path_drop = pairs.sum_above(paths.drop.real), pairs.sum_above(paths.drop.imag)
        self.one_signed = all(bool(part.min() >= -1e-9 * part.max()) for part in self._path_drop)
        self.signed = self._entrywise(np.positive)
        self.absolute = self._entrywise(np.abs)
        self.squared = self._entrywise(np.square)

    def path_sum(self, drops: Drops, p: Floats, q: Floats) -> Floats:
        """`drops` applied to (..., nodes) values, before each row is multiplied by `scale`."""
        shares = drops.r @ self._flow(p).T + drops.x @ self._flow(q).T
        return self._forest.sum_above(shares.T)[..., self._paths.of_node]

    def deviation_pu2(self, power_kva: Complexes) -> Floats:
        """R p + X q."""
        return self.scale * self.path_sum(self.signed, power_kva.real, power_kva.imag)

    def own_sensitivity(self) -> Floats:
        """The diagonal of R + X, (nodes,)."""
        diagonal = self.signed.r.diagonal() + self.signed.x.diagonal()
        return self.scale * self._forest.sum_above(diagonal)[self._paths.of_node]

    def loss_kw(self, power_kva: Complexes) -> Floats:
        """The line loss at 1 pu, the sum of r (P^2 + Q^2) on a balanced feeder: (...,)."""
        return self._pull_and_loss(power_kva)[1]

    def marginal_loss(self, power_kva: Complexes, branches: Branches) -> tuple[Complexes, Floats]:
        """The loss that a kW and a kvar more in each branch add, (rows, branches), and the loss."""
        pull, loss_kw = self._pull_and_loss(power_kva)
        return 2 * (branches.members.T @ pull).T.conj(), loss_kw

    def branches(self, nodes: Indices) -> Branches:
        """The part of the forest that matters to these nodes."""
        key = nodes.tobytes()
        return recalled(self._branches, key, lambda: self._collapse(nodes), _NODE_SETS_KEPT)

    def _collapse(self, nodes: Indices) -> Branches:
        parent, home = self._forest.parent, self._paths.of_node[nodes]
        count = np.bincount(home, minlength=len(parent)).astype(float)
        fed = np.rint(self._forest.sum_below(count))
        used = np.flatnonzero(fed)
        heads = used[(parent[used] == ROOT) | (fed[parent[used]] > fed[used])]
        branch = np.full(len(parent) + 1, ROOT)  # The spare last entry is what ROOT indexes.
        branch[heads] = np.arange(len(heads))
        for path in np.setdiff1d(used, heads):
            branch[path] = branch[parent[path]]
        shape = (len(parent), len(heads))
        return Branches(
            Forest(branch[parent[heads]]),
            sparse.csr_array((np.ones(len(used)), (used, branch[used])), shape),
            branch[home],
            self.scale[nodes],
        )

    def _entrywise(self, function: Callable[[Floats], Floats]) -> Drops:
        """Shares whose sums from the source are `function` of the entries of R and of X."""
        above = self._paths.feeding_pair
        values = map(function, self._path_drop)
        return Drops(*(self._by_pair(v - np.where(above == ROOT, 0.0, v[above])) for v in values))

    def _pull_and_loss(self, power_kva: Complexes) -> tuple[Complexes, Floats]:
        total = power_kva + self._shunt_kva  # Capacitors' vars flow in the lines too.
        flow = self._flow(total.real) + 1j * self._flow(total.imag)
        pull = self.loss @ flow.conj().T
        return pull, np.asarray(np.sum(flow * pull.T, axis=-1).real)

    def _flow(self, values: Floats) -> Floats:
        return self._forest.sum_below((self._attach @ values.T).T)

    def _by_pair(self, values: Floats | Complexes) -> Sparse:
        size = self._forest.size
        return sparse.csr_array((values, (self._paths.first, self._paths.second)), (size,) * 2)


def linear_sensitivity(model: LinearModel, nodes: Indices, drops: Drops) -> VoltageSensitivity:
    """`drops` among `nodes`, by sweeps over the branches between them."""
    branches = model.branches(nodes)
    if drops in branches.sensitivities:
        return branches.sensitivities[drops]
    forest, attach = branches.forest, branches.attach
    r, x = branches.shares(drops.r, branches), branches.shares(drops.x, branches)

    def apply(p_kw: Floats, q_kvar: Floats) -> Floats:
        p_flow, q_flow = (forest.sum_below((attach @ values.T).T) for values in (p_kw, q_kvar))
        fall = forest.sum_above((r @ p_flow.T + x @ q_flow.T).T)
        return branches.scale * fall[..., branches.of_node]

    is_small = 0 < len(nodes) <= DENSE_LIMIT
    branches.sensitivities[drops] = tabulated(*matrices(apply, len(nodes))) if is_small else apply
    return branches.sensitivities[drops]
