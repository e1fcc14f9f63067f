"""The line loss as a quadratic in the batteries' power: its gradient, and its stiffest modes."""

from functools import lru_cache

import numpy as np

from droopline.arrays import Complexes, Floats, Indices
from droopline.powerflow.lindistflow.forest import gather
from droopline.powerflow.lindistflow.model import Branches, LinearModel

_ALL_MODES_UP_TO = 96
_MODES = 32


class LossHessian:
    """How one battery's power changes the marginal loss at the others.

    `modes` is (batteries, modes), orthonormal once multiplied by the root of the ratings. With
    their `stiffness`, and `rest` for every other direction, they bound the Hessian from above.
    """

    def __init__(self, model: LinearModel, branches: Branches, rating_kva: Floats) -> None:
        count, root = len(rating_kva), np.sqrt(rating_kva)
        first, end = branches.forest.subtree_spans()
        self._order = np.argsort(first[branches.of_node], kind="stable")
        self._place, self._rating_kva = np.argsort(self._order), rating_kva
        # In depth-first order a branch feeds a run of batteries, so its flow is the difference
        # of two running sums.
        begins, ends = (
            np.searchsorted(first[branches.of_node][self._order], i) for i in (first, end)
        )
        to_flows = (gather(ends, count + 1) - gather(begins, count + 1))[1:].T
        form = 2 * to_flows.T @ branches.shares(model.loss, branches) @ to_flows
        self._real, self._imag = form.real.tocsr(), form.imag.tocsr()
        self._is_coupled = bool(abs(self._imag).max() > 1e-9 * abs(self._real).max())
        self._table: Floats | None = None
        if count <= _ALL_MODES_UP_TO:
            basis = np.eye(count)
        else:
            basis = np.random.default_rng(0).standard_normal((count, _MODES))
            for _ in range(4):
                basis = np.linalg.qr((root * self._real_part(basis.T / root)).T).Q
        stiffness, turn = np.linalg.eigh((root * self._real_part(basis.T / root)) @ basis)
        # Phases couple p with q. Twice the real part of a Hermitian form bounds the whole of it.
        self.stiffness = np.maximum(stiffness, 0.0) * (2.0 if self._is_coupled else 1.0)
        self.modes = basis @ turn / root[:, None]
        self.weighted_modes = self.modes * rating_kva[:, None]
        self.rest = 0.0 if count <= _ALL_MODES_UP_TO else 2 * float(self.stiffness[0])
        if count <= _ALL_MODES_UP_TO and not self._is_coupled:
            self._table = self._real_part(np.eye(count))

    def __call__(self, power: Floats) -> Floats:
        """The marginal loss that this power adds."""
        if self._table is not None:
            return power @ self._table
        if not self._is_coupled:
            return self._real_part(power.reshape(-1, power.shape[-1])).reshape(power.shape)
        p, q = (self._running_kva(each) for each in power)
        pulls = self._real @ p + self._imag @ q, self._real @ q - self._imag @ p
        return np.array([self._at_batteries(pull) for pull in pulls])

    def _real_part(self, share: Floats) -> Floats:
        return self._at_batteries(self._real @ self._running_kva(share))

    def _running_kva(self, share: Floats) -> Floats:
        """(batteries in depth-first order, rows), from (rows, batteries)."""
        return np.cumsum((share * self._rating_kva).take(self._order, axis=1), axis=1).T

    def _at_batteries(self, pull: Floats) -> Floats:
        """The transpose of the running sum."""
        return np.cumsum(pull[::-1].T, axis=1).take(len(pull) - 1 - self._place, axis=1)


class LineLoss:
    """The horizon's loss. `weight` is each entry's kWh at the rating, (steps, batteries)."""

    def __init__(
        self,
        model: LinearModel,
        node: Indices,
        rating_kva: Floats,
        hours: Floats,
        load_kva: Complexes,
    ) -> None:
        branches = model.branches(node)
        self.hessian = _hessian(model, branches, rating_kva.tobytes())
        self.weight = np.outer(hours, rating_kva)
        pull, idle_kw = model.marginal_loss(load_kva, branches)
        self.idle_kwh = float(hours @ idle_kw)
        self._idle = branches.at_nodes(pull).copy()

    def gradient(self, power: Floats) -> Floats:
        gradient = self.hessian(power)
        gradient += self._idle
        return gradient

    def kwh(self, power: Floats, gradient: Floats) -> float:
        """The loss at this power, given the gradient there."""
        return self.idle_kwh + self.dot(power, gradient + self._idle) / 2

    def dot(self, first: Floats, second: Floats) -> float:
        return float(np.vdot(first * self.weight, second))


@lru_cache(maxsize=8)
def _hessian(model: LinearModel, branches: Branches, rating_bytes: bytes) -> LossHessian:
    return LossHessian(model, branches, np.frombuffer(rating_bytes))
