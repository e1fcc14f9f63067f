"""The batteries' stored energy, as `formulation.storage` states it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from droopline.arrays import Floats


@dataclass(frozen=True, eq=False)
class StoredEnergy:
    """The charge may move between `floor` and `ceiling`, in hours at the rating from its start.

    `stored_share` times p is the rate of storing, or where `is_exact` is false, a bound on it from
    above. Those three are (steps, batteries), and `hours` is (steps,). `efficiency` and the limits
    on p each way are (batteries,).
    """

    hours: Floats
    floor: Floats
    ceiling: Floats
    stored_share: Floats
    efficiency: Floats
    is_exact: bool
    max_charging: Floats
    max_discharging: Floats

    @cached_property
    def sum_ahead(self) -> Floats:
        """(steps, steps): turns prices on the charge into prices on the rate."""
        return np.tri(len(self.hours)).T * self.hours

    def project_rate(self, pair: Floats) -> Floats:
        """The nearest (p, rate of storing) in which no more is stored than p allows."""
        p, rate = pair
        is_charging = p + rate * (2 * self.efficiency / (1 + self.efficiency**2)) > 0
        slope = np.where(is_charging, self.efficiency, 1 / self.efficiency)
        along = (p + slope * rate) / (1 + slope**2)
        along = np.where((along > 0) == is_charging, along, 0.0)
        is_inside = rate <= np.minimum(p * self.efficiency, p / self.efficiency)
        return np.where(is_inside, pair, np.array([along, slope * along]))

    def within_range(self, power: Floats) -> Floats:
        """The power with p cut, forwards in time, so that the charge stays in its range."""
        floor, ceiling = self._reachable
        p, (lowest, highest) = power[0].copy(), np.zeros((2, len(self.efficiency)))
        fails = np.zeros(len(self.efficiency), dtype=bool)
        for step, hours in enumerate(self.hours):
            needed = (floor[step] - lowest) / hours
            min_p = np.maximum(needed * self.efficiency, needed / self.efficiency)
            max_p = (ceiling[step] - highest) / (hours * self.stored_share[step])
            p[step] = now = np.minimum(np.maximum(p[step], min_p), max_p)
            highest = highest + hours * self.stored_share[step] * now
            lowest = lowest + hours * np.minimum(now * self.efficiency, now / self.efficiency)
            fails |= lowest < self.floor[step] - 1e-9
        too_fast = (p > self.max_charging + 1e-9) | (-p > self.max_discharging + 1e-9)
        p[:, fails | too_fast.any(axis=0)] = 0.0
        max_q = np.sqrt(np.maximum(1 - p**2, 0.0))
        return np.array([p, np.clip(power[1], -max_q, max_q)])

    @cached_property
    def _reachable(self) -> tuple[Floats, Floats]:
        """The range, narrowed to the charges from which the rating can meet every later limit."""
        floor, ceiling = self.floor.copy(), self.ceiling.copy()
        if (floor != floor[0]).any() or (ceiling != ceiling[0]).any():
            for step in range(len(self.hours) - 1, 0, -1):
                reach = self.hours[step] * self.efficiency
                rise, fall = reach * self.max_charging, reach * self.max_discharging
                floor[step - 1] = np.maximum(floor[step - 1], floor[step] - rise)
                ceiling[step - 1] = np.minimum(ceiling[step - 1], ceiling[step] + fall)
        return floor, ceiling
