"""Inverters whose powers come from gains within the paper's bound."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from droopline.arrays import Floats, Indices
from droopline.planning.solvers.tree.inverters import TINY, InverterLimits, beyond_limits

_NEAR_SHARE = 1e-3
_MAX_NEWTON_STEPS = 12
_SHARING_STEPS = 3


@dataclass(frozen=True, eq=False)
class FrobeniusBound:
    """The paper's bound on gains, as one on power.

    A node's gain times the length of its row of H is its power in kVA times `per_kva`, and their
    squares sum to `room` or less. Both p and q have the `sign` of the node's rise in voltage,
    which is zero where no gain is allowed. `per_kva` and `sign` are (steps, batteries), and `place`
    numbers the batteries' nodes.
    """

    per_kva: Floats
    sign: Floats
    room: float
    place: Indices


class GainLimits(InverterLimits):
    """The bound has one multiplier in each step. It limits the mean share of each node."""

    penalty_share, storage_weight = 0.3, 1.5

    def __init__(self, most: Floats, bound: FrobeniusBound, rating_kva: Floats) -> None:
        super().__init__(most)
        self._bound, self._rating_kva, count = bound, rating_kva, len(rating_kva)
        node_kva = np.bincount(bound.place, rating_kva)[bound.place]
        self._steepness = node_kva * bound.per_kva**2
        self._multiplier = np.zeros((len(bound.sign), 1))
        self._is_shared = bool((node_kva > rating_kva).any())
        if self._is_shared:
            self._to_nodes = sparse.csr_array((rating_kva / node_kva, (bound.place, range(count))))
            self._offset = np.zeros((2, *bound.sign.shape))

    def project(self, power: Floats) -> Floats:
        """The multipliers take Newton steps from where the last call left them."""
        sign, room = self._bound.sign, self._bound.room
        wanted = np.maximum(power * sign, 0.0)
        for _ in range(_MAX_NEWTON_STEPS):
            shrink = 1 / (1 + self._multiplier * self._steepness)
            size, mean = self._shrunk(wanted, shrink)
            part = (mean[0] ** 2 + mean[1] ** 2) * self._steepness
            used = (part @ self._rating_kva)[:, None]
            slope = ((part * shrink * self._steepness) @ self._rating_kva)[:, None]
            excess = np.sqrt(used / room) - 1
            error = np.where(self._multiplier > 0, np.abs(excess), excess).max()
            self._multiplier = np.maximum(self._multiplier + excess * used / (slope + TINY), 0.0)
            self._multiplier *= used > 0
            if error < _NEAR_SHARE:
                break
        self._mean = mean
        return size * sign

    def allowed(self, power: Floats) -> Floats:
        mean = self._node_mean(power)
        used = ((mean[0] ** 2 + mean[1] ** 2) * self._steepness) @ self._rating_kva
        return np.asarray(power / np.sqrt(np.maximum(used / self._bound.room, 1.0))[:, None])

    def max_gain(self, up: Floats, down: Floats, weight: Floats, penalty: float) -> float:
        sign, place = self._bound.sign, self._bound.place
        rate = top = np.maximum(np.where(sign > 0, up, down), 0.0) * np.abs(sign)
        price = penalty * self._multiplier
        cost = price * self._steepness
        if self._is_shared:
            by_node = np.zeros((place.max() + 1, *rate.shape[1::-1]))
            np.maximum.at(by_node, place, rate.T)
            top = by_node[place].T
            # No node gains more than at its best rate, nor than on a tangent to its cost.
            at_best = self._tangent_gain(rate, cost, top / (cost + 1e-12 * top.max() + TINY))
            gain = np.minimum(at_best, self._tangent_gain(rate, cost, self._mean))
        else:
            best = super().project(rate / (cost + 1e-12 * rate.max() + TINY))
            gain = ((rate - cost * best / 2) * best).sum(axis=0)
        hours = weight[:, 0] / self._rating_kva[0]
        return float(np.vdot(gain, weight) + hours @ price[:, 0] * self._bound.room / 2)

    def _shrunk(self, wanted: Floats, shrink: Floats) -> tuple[Floats, Floats]:
        """The nearest sizes at the present multipliers, and their nodes' means."""
        if not self._is_shared:
            size = super().project(wanted * shrink)
            return size, size
        wanted_mean = self._node_mean(wanted)
        for _ in range(_SHARING_STEPS):
            lead = wanted_mean + self._offset
            size = super().project(np.maximum(wanted - lead * (1 - shrink), 0.0))
            mean = self._node_mean(size)
            self._offset += mean - lead * shrink
        return size, mean

    def _tangent_gain(self, rate: Floats, cost: Floats, mean: Floats) -> Floats:
        """Each node's most gain, (steps, batteries), with its cost's tangent taken at `mean`."""
        net = np.maximum(rate - cost * mean, 0.0)
        best = super().project(beyond_limits(net))
        return np.asarray(self._node_mean(net * best + cost * mean**2 / 2).sum(axis=0))

    def _node_mean(self, share: Floats) -> Floats:
        if not self._is_shared:
            return share
        by_node = self._to_nodes @ share.reshape(-1, share.shape[-1]).T
        return np.asarray(by_node[self._bound.place].T.reshape(share.shape))
