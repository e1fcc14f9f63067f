"""One 5-minute step with slow devices, followed through time from where the last one ended.

The load and the gains change as the step begins, and the devices answer late. The loop is followed
in strides of a second at most, until it rests.
"""

from typing import NamedTuple

import numpy as np

from droopline.arrays import Complexes
from droopline.compiled import Records
from droopline.model.control import Control
from droopline.model.scenario import Scenario
from droopline_runtime.ticker import TICK_S
from droopline_simulator.plant import is_within_limits
from droopline_simulator.slow_devices import SlowDevices
from droopline_simulator.study.closed_loop import ClosedLoopStep, Tick, mean

_MAX_STRIDE_TICKS = 10
_STRIDES_IN_A_DELAY = 5
_REST_SHARE = 1e-4  # Of the rating.


class Course(NamedTuple):
    """The states that a step went through, and the `seconds` that each lasted.

    It `settles` if it is at rest or on its way there, and is `moving` until it is at rest.
    """

    ticks: list[Tick]
    seconds: list[float]
    settles: bool
    moving: bool

    def momentary(self, control: Control, ports: int) -> tuple[float, ...]:
        """The peak, the extreme voltages at the first `ports`, and the seconds in violation."""
        flows = [tick.flow for tick in self.ticks]
        voltage_pu = np.array([flow.voltage_pu[:ports] for flow in flows])
        peak_kva = max(abs(flow.source_kva) for flow in flows)
        is_beyond = [not is_within_limits(control, flow, slice(ports)) for flow in flows]
        return peak_kva, voltage_pu.min(), voltage_pu.max(), np.dot(is_beyond, self.seconds)


class SlowLoop:
    """The fleet's devices through a whole study. They begin at rest, in its first step."""

    def __init__(self, scenario: Scenario) -> None:
        self._devices = SlowDevices(scenario.all_resources)
        self._rating_kva = np.array([one.rating_kva for one in scenario.all_resources])
        delays_s = [max(one.response_s, one.write_interval_s) for one in scenario.batteries]
        quickest = round(min(delays_s, default=0.0) / TICK_S) // _STRIDES_IN_A_DELAY
        self._stride = min(max(quickest, 1), _MAX_STRIDE_TICKS)
        self._has_begun = False

    def run(self, loop: ClosedLoopStep, state: Records, seconds: float) -> Course:
        """`state` has each resource's `min_kw` and `max_kw`."""
        devices = self._devices
        if not self._has_begun:
            devices.written_kva = devices.power_kva = mean(loop.settle(None)).power_kva
            self._has_begun = True
        # A set-point left from the step before cannot take a battery past full or empty.
        low_kw = np.where(devices.is_slow, state["min_kw"], -np.inf)
        high_kw = np.where(devices.is_slow, state["max_kw"], np.inf)

        def delivered(power_kva: Complexes) -> Tick:
            return loop.apply(np.clip(power_kva.real, low_kw, high_kw) + 1j * power_kva.imag)

        # What is not slow, such as PV, is at once where the new step puts it.
        at_once_kva = loop.answer(delivered(devices.power_kva))
        devices.written_kva = np.where(devices.is_slow, devices.written_kva, at_once_kva)
        devices.power_kva = np.where(devices.is_slow, devices.power_kva, at_once_kva)
        passed, lasted_s, tick = [], [], delivered(devices.power_kva)
        left, rests = max(round(seconds / TICK_S), 1), False
        while left:
            asked_kva = loop.answer(tick)
            away_kva = np.abs(asked_kva - [devices.written_kva, devices.power_kva])
            rests = bool((away_kva <= _REST_SHARE * self._rating_kva).all())
            rests = rests and not loop.taps_move(tick)
            ticks = left if rests else min(self._stride, left)
            passed.append(tick := delivered(devices.follow(asked_kva, ticks)))
            lasted_s.append(ticks * TICK_S)
            left -= ticks
        # A loop that settles with ideal devices does so with slow ones, in the end.
        return Course(passed, lasted_s, rests or len(loop.settle(tick)) == 1, not rests)
