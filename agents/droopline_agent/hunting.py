"""Telling a loop that hunts from one that only rings, and backing the gains off.

A stable loop rings after every change of load, for minutes if its spectral radius is near 1, but
its swings shrink. An unstable one grows until batteries saturate, and then its swings repeat. So
each swing of the voltage is compared with the one a full cycle before it.
"""

from collections import deque
from dataclasses import dataclass

WINDOW = 30
"""The unbroken swings that are judged together."""
MIN_SCALE = 1 / 64
RECOVERY_S = 600.0
"""The gains double again after this long with no hunting, in case the cause has passed."""

_LEAST_SHARE = 0.01  # Of the rating. A smaller move of the output is not a swing.
_LARGE_SHARE = 0.2
_LEAST_REPEAT_PU = 0.001  # A sensor that flickers in its last digit repeats exactly too.
_LONGEST_SWING_S = 5.0
_QUICKER_THAN_LOAD_S = 30.0  # In scenario time, where loads step once a minute at most.
_SAME = 0.001  # A spectral radius of 0.999 loses twice this in each cycle.
_SAME_ONCE_BACKED_OFF = 0.05  # The model is then known to be wrong, so slow decay counts too.


@dataclass(frozen=True, slots=True)
class _Point:
    time_s: float
    voltage_pu: float
    output: complex


@dataclass(frozen=True, slots=True)
class _Swing:
    voltage_pu: float
    share: float
    scenario_s: float


class HuntingGuard:
    """Watches one battery. `scale` is the share of alpha and beta that it should apply."""

    def __init__(self) -> None:
        self.scale = 1.0
        self._time_s = self._changed_s = 0.0
        self._swings: deque[_Swing] = deque(maxlen=WINDOW + 2)
        self._turn: _Point | None = None
        self._extreme: _Point | None = None

    def watch(self, voltage_pu: float, output: complex, elapsed_s: float, speed: float) -> None:
        """Take one tick. `output` is p + jq over the rating, and `elapsed_s` is wall time."""
        self._time_s += elapsed_s
        if self._turned(_Point(self._time_s, voltage_pu, output), speed) and self._hunting():
            self._rescale(max(self.scale / 2, MIN_SCALE))
        elif self.scale < 1 and self._time_s - self._changed_s >= RECOVERY_S:
            self._rescale(self.scale * 2)

    def _rescale(self, scale: float) -> None:
        self.scale, self._changed_s = scale, self._time_s
        self._swings.clear()

    def _turned(self, point: _Point, speed: float) -> bool:
        """Follow the voltage from one turning point to the next. True if a swing just ended."""
        turn, extreme = self._turn, self._extreme
        if turn is None or extreme is None or point.time_s - turn.time_s > 2 * _LONGEST_SWING_S:
            self._swings.clear()
            self._turn = self._extreme = point
            return False
        rise_pu = extreme.voltage_pu - turn.voltage_pu
        if rise_pu == 0 or (point.voltage_pu - extreme.voltage_pu) * rise_pu > 0:
            self._extreme = point
            return False
        if abs(point.output - extreme.output) < _LEAST_SHARE:
            return False
        scenario_s = (extreme.time_s - turn.time_s) * speed
        self._swings.append(_Swing(abs(rise_pu), abs(extreme.output - turn.output), scenario_s))
        self._turn, self._extreme = extreme, point
        return True

    def _hunting(self) -> bool:
        swings = list(self._swings)
        if len(swings) < WINDOW + 2:
            return False
        same = _SAME if self.scale == 1 else _SAME_ONCE_BACKED_OFF
        repeated = large = sustained = 0
        for before, swing in zip(swings, swings[2:], strict=False):
            growth = swing.voltage_pu / before.voltage_pu - 1
            repeated += abs(growth) <= same and swing.voltage_pu >= _LEAST_REPEAT_PU
            large += swing.share >= _LARGE_SHARE and swing.scenario_s < _QUICKER_THAN_LOAD_S
            sustained += growth >= -same
        # Noise and uneven delays blur the repetition; then only large swings are evidence.
        return repeated >= 0.4 * WINDOW or (large >= 0.8 * WINDOW and sustained >= 0.4 * WINDOW)
