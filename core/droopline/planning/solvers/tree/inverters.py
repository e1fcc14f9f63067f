"""The powers that the inverters may take in each step, whatever their charge."""

import numpy as np

from droopline.arrays import Floats

TINY = 1e-300


def beyond_limits(rate: Floats) -> Floats:
    """A power in the direction of these rates, far past any limit. It is zero if they all are."""
    return np.asarray(rate / (1e-12 * rate.max() + TINY))


class InverterLimits:
    """Each one's kVA circle, with |p| and |q| no more than `limit`: (2, steps or 1, batteries)."""

    penalty_share = 0.025
    """The penalty of their copy that converges soonest, against the loss's stiffest mode."""

    storage_weight = 3.5
    """The penalty of the storage's copies that goes with it, against that of their own."""

    def __init__(self, limit: Floats) -> None:
        self._limit = np.minimum(limit, 1.0)
        self._is_boxed = bool((self._limit < 1).any())
        # Where one power is at its own limit, the circle leaves the other this much.
        self._left = np.minimum(np.sqrt(1 - self._limit[::-1] ** 2), self._limit)

    def project(self, power: Floats) -> Floats:
        """The nearest allowed power."""
        scaled = power / np.sqrt(np.maximum(power[0] ** 2 + power[1] ** 2, 1.0))
        if not self._is_boxed:
            return np.asarray(scaled)
        limit = np.where((np.abs(scaled) > self._limit)[::-1], self._left, self._limit)
        is_cut = (np.abs(scaled) > self._limit).any(axis=0)
        return np.where(is_cut, np.clip(power, -limit, limit), scaled)

    def allowed(self, power: Floats) -> Floats:
        """A projected power, with any inexactness of the projection taken off."""
        return power

    def max_gain(self, up: Floats, down: Floats, weight: Floats, penalty: float) -> float:
        """A bound on the kWh that any allowed power gains, at these rates for going up and down."""
        rate = np.maximum(np.maximum(up, down), 0.0)
        return float(np.vdot(rate * weight, self.furthest(rate)))

    def furthest(self, rate: Floats) -> Floats:
        """The allowed power that gains most at these rates, which are zero or more."""
        return self.project(beyond_limits(rate))


class UnequalInverters(InverterLimits):
    """Inverters with one `limit` while they charge, and another while they discharge."""

    def __init__(self, charging: Floats, discharging: Floats) -> None:
        super().__init__(np.maximum(charging, discharging))
        self._ways = InverterLimits(charging), InverterLimits(discharging)

    def project(self, power: Floats) -> Floats:
        """Zero is allowed, so the nearest power has the same sign."""
        return np.where(power[0] > 0, *(way.project(power) for way in self._ways))

    def max_gain(self, up: Floats, down: Floats, weight: Floats, penalty: float) -> float:
        q_rate, gains = np.maximum(up[1], down[1]), []
        for way, p_rate in zip(self._ways, (up[0], down[0]), strict=True):
            rate = np.maximum([p_rate, q_rate], 0.0)
            gains.append((rate * way.furthest(rate)).sum(axis=0))
        return float(np.vdot(np.maximum(*gains), weight))
