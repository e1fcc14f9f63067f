"""One 5-minute step with slow devices, followed through time from where the last one ended.

The load and the gains change as the step begins, and the devices answer late. The loop is followed
in strides of a second at most, until it rests.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from droopline.arrays import Complexes
from droopline.compiled import Records
from droopline.model.control import Control
from droopline.model.scenario import Scenario
from droopline_runtime.ticker import TICK_S
from droopline_simulator.slow_devices import SlowDevices
from droopline_simulator.study.closed_loop import ClosedLoopStep, Tick, mean

_MAX_STRIDE_TICKS = 10
_STRIDES_IN_A_DELAY = 5
_REST_SHARE = 1e-4  # Of the rating.


@dataclass(frozen=True, eq=False)
class Course:
    """The states that a step went through, and the `seconds` that each lasted."""

    ticks: list[Tick]
    seconds: list[float]

    @cached_property
    def mean(self) -> Tick:
        return mean(self.ticks, self.seconds)


class SlowLoop:
    """The fleet's devices through a whole study. They begin at rest, in its first step."""

    def __init__(self, scenario: Scenario) -> None:
        self._devices = SlowDevices(scenario.all_resources)
        self._rating_kva = np.array([one.rating_kva for one in scenario.all_resources])
        delays_s = [max(one.response_s, one.write_interval_s) for one in scenario.batteries]
        quickest = round(min(delays_s, default=0.0) / TICK_S) // _STRIDES_IN_A_DELAY
        self._stride = min(max(quickest, 1), _MAX_STRIDE_TICKS)
        self._has_begun = False

    @property
    def is_needed(self) -> bool:
        return bool(self._devices.is_slow.any())

    def run(
        self, loop: ClosedLoopStep, state: Records, seconds: float
    ) -> tuple[Course, bool, bool]:
        """The course, whether it is at rest or on its way there, and whether it is still moving.

        `state` has each resource's `min_kw` and `max_kw`.
        """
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
        course, tick = Course([], []), delivered(devices.power_kva)
        left, rests = max(round(seconds / TICK_S), 1), False
        while left:
            asked_kva = loop.answer(tick)
            away_kva = np.abs(asked_kva - [devices.written_kva, devices.power_kva])
            rests = bool((away_kva <= _REST_SHARE * self._rating_kva).all())
            rests = rests and not self._taps_move(loop, tick)
            ticks = left if rests else min(self._stride, left)
            course.ticks.append(tick := delivered(devices.follow(asked_kva, ticks)))
            course.seconds.append(ticks * TICK_S)
            left -= ticks
        # A loop that settles with ideal devices does so with slow ones, in the end.
        return course, rests or len(loop.settle(tick)) == 1, not rests

    @staticmethod
    def _taps_move(loop: ClosedLoopStep, tick: Tick) -> bool:
        return bool(tick.flow.taps) and loop.moving_taps(tick.power_kva).flow.taps != tick.flow.taps


def momentary(control: Control, course: Course, ports: int) -> tuple[float, float, float, float]:
    """The peak, the lowest and highest voltage at the first `ports`, and the time in violation."""
    voltage_pu = np.array([tick.flow.voltage_pu[:ports] for tick in course.ticks])
    low_pu, high_pu = voltage_pu.min(axis=1), voltage_pu.max(axis=1)
    source_kva = np.abs([tick.flow.source_kva for tick in course.ticks])
    beyond = (
        (low_pu < (control.min_voltage_pu or -math.inf))
        | (high_pu > (control.max_voltage_pu or math.inf))
        | (source_kva > (control.substation_kva or math.inf))
    )
    if limit := control.max_line_loading:
        beyond |= [tick.flow.loading().max(initial=0.0) > limit for tick in course.ticks]
    return source_kva.max(), low_pu.min(), high_pu.max(), beyond @ np.array(course.seconds)
