"""How a simulated battery falls short of the ideal: late sensors and a slow inverter.

These are times of the control loop, so they count in ticks of 100 ms and `--speed` leaves them
alone. Arrays are (batteries,).
"""

from collections.abc import Sequence

import numpy as np

from droopline.arrays import Complexes, Floats
from droopline.model.scenario import HardwareResponse
from droopline_runtime.ticker import TICK_S


class LateSignal:
    """A quantity as each battery knows it, `delay_s` late. It has always been `initial`."""

    def __init__(self, responses: Sequence[HardwareResponse], initial: Floats) -> None:
        self._delay_ticks = np.array([round(each.delay_s / TICK_S) for each in responses], int)
        self._past = np.tile(initial, (self._delay_ticks.max(initial=0) + 1, 1))
        self._tick = 0

    def sample(self, true: Floats, ticks: int) -> None:
        """Take in the true value of the last `ticks` ticks."""
        slots = (self._tick + 1 + np.arange(ticks)) % len(self._past)
        self._past[slots] = true
        self._tick += ticks

    def read(self) -> Floats:
        """The value of `delay_s` ago."""
        slots = (self._tick - self._delay_ticks) % len(self._past)
        return np.asarray(self._past[slots, np.arange(len(slots))])


class Inverters:
    """The batteries' power stages: a first-order lag, then a limit on the rate of change."""

    def __init__(self, responses: Sequence[HardwareResponse]) -> None:
        lag_s = np.array([each.lag_s for each in responses], float)
        with np.errstate(divide="ignore"):
            self._left_after_tick = np.exp(-TICK_S / lag_s)
        self._ramp_kw_per_tick = np.array([each.ramp_kw_per_s * TICK_S for each in responses])

    def follow(self, present_kva: Complexes, target_kva: Complexes, ticks: int) -> Complexes:
        """The power `ticks` ticks after `target_kva` is asked for. p and q ramp separately."""
        change_kva = (target_kva - present_kva) * (1 - self._left_after_tick**ticks)
        most = self._ramp_kw_per_tick * ticks
        p_kw, q_kvar = (np.clip(part, -most, most) for part in (change_kva.real, change_kva.imag))
        return np.asarray(present_kva + p_kw + 1j * q_kvar)
