"""The times at which electric cars are plugged in, and the power that they want."""

from dataclasses import dataclass, fields
from functools import cached_property
from typing import Self

import numpy as np

from droopline.arrays import Flags, Floats, Indices
from droopline.times import HOUR_S, STEP_S


@dataclass(frozen=True, eq=False)
class Sessions:
    """Each array is (sessions,), in any order. `customer` indexes the scenario's customers.

    `energy_kwh` is what the car wants from the meter, and may be more than the charger can give in
    the time. A `controlled` car may be put off, or dimmed as far as `min_kw`.
    """

    customer: Indices
    plug_in_s: Floats
    plug_out_s: Floats
    energy_kwh: Floats
    charger_kw: Floats
    controlled: Flags
    min_kw: Floats

    @classmethod
    def none(cls) -> Self:
        empty = np.zeros(0)
        return cls(empty.astype(np.intp), empty, empty, empty, empty, empty.astype(bool), empty)

    def __len__(self) -> int:
        return len(self.customer)

    def __getitem__(self, chosen: Flags | Indices) -> "Sessions":
        return Sessions(*(getattr(self, each.name)[chosen] for each in fields(self)))

    @property
    def possible_kwh(self) -> Floats:
        """As much of each car's energy as its charger can give before it leaves."""
        hours = (self.plug_out_s - self.plug_in_s) / HOUR_S
        return np.minimum(self.energy_kwh, self.charger_kw * hours)

    @cached_property
    def socket(self) -> Indices:
        """Which of its customer's chargers each car uses, from 0. No two share one in a step."""
        socket = np.zeros(len(self), dtype=np.intp)
        free_from_s: dict[int, list[float]] = {}
        for session in np.argsort(self.plug_in_s, kind="stable").tolist():
            sockets = free_from_s.setdefault(int(self.customer[session]), [])
            free = (at for at, from_s in enumerate(sockets) if from_s <= self.plug_in_s[session])
            socket[session] = at = next(free, len(sockets))
            sockets[at : at + 1] = [np.ceil(self.plug_out_s[session] / STEP_S) * STEP_S]
        return socket

    def at_once_kw(self, edges_s: Floats, customers: int) -> Floats:
        """Each customer's mean charging if no car waits: (steps, customers)."""
        kws = np.zeros((len(edges_s) - 1, customers))
        full_s = self.plug_in_s + HOUR_S * self.possible_kwh / np.maximum(self.charger_kw, 1e-9)
        for at in np.flatnonzero((self.plug_in_s < edges_s[-1]) & (full_s > edges_s[0])).tolist():
            first, end = np.searchsorted(edges_s, [self.plug_in_s[at], full_s[at]]).tolist()
            first = max(first - 1, 0)
            seconds = np.diff(np.clip(edges_s[first : end + 1], self.plug_in_s[at], full_s[at]))
            kws[first : first + len(seconds), self.customer[at]] += self.charger_kw[at] * seconds
        return kws / np.diff(edges_s)[:, None]


DIMMING_ALLOWANCE = 0.8
"""Where limits may dim it, a car counts on this share of its charger in the cheaper hours ahead."""


def smart_charging_kw(
    wanted_kwh: float, charger_kw: float, left_h: float, prices: Floats, allowance: float
) -> tuple[float, float]:
    """A controlled car's power in the coming 5 minutes: what it wishes, and the least it can take.

    It waits while the cheaper steps before it leaves can give what it still wants, and it takes
    at least what the later steps could no longer give. `prices` has each step's, from this one on.
    """
    step_h = STEP_S / HOUR_S
    later_h = max(left_h - step_h, 0.0)
    cheaper_h = 0.0
    for step in range(1, min(len(prices), int(left_h / step_h) + 1)):
        if prices[step] < prices[0] - 1e-9:
            cheaper_h += min(step_h, left_h - step * step_h)
    wish_kw = (wanted_kwh - allowance * charger_kw * cheaper_h) / step_h
    needed_kw = (wanted_kwh - charger_kw * later_h) / step_h
    return min(max(wish_kw, 0.0), charger_kw), min(max(needed_kw, 0.0), charger_kw)
