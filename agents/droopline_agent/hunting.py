"""Telling a loop that hunts from one that only rings, and backing the gains off.

A stable loop rings after every change of load, for minutes if its spectral radius is near 1, but
its swings shrink. An unstable one grows until batteries saturate, and then its swings repeat. So
each swing of the voltage is compared with the one a full cycle before it. A swing that the
meter band or the trim accounts for has a cause outside the loop, and is no evidence of either.

A device that is written seldom, or responds slowly, swings slowly. Its delay stretches every time
here, and it answers the meter band that much later.
"""

from collections import deque
from dataclasses import dataclass

WINDOW = 30
"""The unbroken swings that are judged together."""
MIN_SCALE = 1 / 64
RECOVERY_S = 600.0
"""The gains double again after this long with no hunting, in case the cause has passed."""

_MIN_SHARE = 0.01  # Of the rating. A smaller move of the output is not a swing.
_LARGE_SHARE = 0.2
_EXPLAINED_PART = 0.5  # Of a swing of the output. What has moved so far is its cause.
_LATE_ECHO = 2.0  # Until a slow device follows the meter band, the droop asks for as much again.
_MIN_REPEAT_PU = 0.001  # A sensor that flickers in its last digit repeats exactly too.
_STILL_S = 10.0  # With no turn for this long, the swings so far are forgotten.
_QUICKER_THAN_LOAD_S = 30.0  # In scenario time, where loads step once a minute at most.
_DELAYS_IN_A_CYCLE = 3.0  # A slow device that hunts turns twice within this many of its delays.
_SAME = 0.0002  # A spectral radius of 0.999 loses ten times this in each cycle.
_SAME_ONCE_BACKED_OFF = 0.05  # The model is then known to be wrong, so slow decay counts too.


@dataclass(frozen=True, slots=True)
class _Point:
    time_s: float
    voltage_pu: float
    output: complex
    limited: bool
    feed_forward: float
    trim_travel: float


@dataclass(frozen=True, slots=True)
class _Swing:
    voltage_pu: float
    share: float
    limited: bool
    scenario_s: float
    explained: bool


class HuntingGuard:
    """Watches one battery. `scale` is the share of alpha and beta that it should apply."""

    def __init__(self) -> None:
        self.scale = 1.0
        self._time_s = self._changed_s = 0.0
        self._swings: deque[_Swing] = deque(maxlen=WINDOW + 2)
        self._turn: _Point | None = None
        self._extreme: _Point | None = None
        self._delay_s = 0.0
        # The least and most that the meter band asked for, in the last swing and in this one.
        self._fed: deque[tuple[float, float]] = deque([(0.0, 0.0)], maxlen=2)
        # The trim, how far it has moved in all, and how far it had when the last swing began.
        self._trim, self._trim_travel, self._earlier_travel = 0j, 0.0, 0.0

    def watch(
        self,
        voltage_pu: float,
        output: complex,
        limited: bool,
        elapsed_s: float,
        speed: float,
        feed_forward: float = 0.0,
        delay_s: float = 0.0,
        trim: complex = 0j,
    ) -> None:
        """Take one tick, which came `elapsed_s` of wall time after the last.

        `output` is p + jq over the rating, and `limited` says whether a limit cut it.
        `feed_forward` and `trim` are what the meter band and the trim asked for, over the rating.
        `delay_s` is the device's write interval plus its response time.
        """
        self._trim, self._trim_travel = trim, self._trim_travel + abs(trim - self._trim)
        self._delay_s = delay_s
        if delay_s:
            least, most = self._fed[-1]
            self._fed[-1] = min(least, feed_forward), max(most, feed_forward)
        # It must outlast a whole window of swings, or the gains could never be halved twice.
        recovery_s = max(RECOVERY_S, _DELAYS_IN_A_CYCLE * WINDOW * delay_s)
        self._time_s += elapsed_s
        point = _Point(self._time_s, voltage_pu, output, limited, feed_forward, self._trim_travel)
        if self._turned(point, speed) and self._hunting():
            self._rescale(max(self.scale / 2, MIN_SCALE))
        elif self.scale < 1 and self._time_s - self._changed_s >= recovery_s:
            self._rescale(self.scale * 2)

    def _rescale(self, scale: float) -> None:
        self.scale, self._changed_s = scale, self._time_s
        self._swings.clear()

    def _turned(self, point: _Point, speed: float) -> bool:
        """Follow the voltage from one turning point to the next. True if a swing just ended."""
        turn, extreme = self._turn, self._extreme
        still_s = max(_STILL_S, _DELAYS_IN_A_CYCLE * self._delay_s)
        if turn is None or extreme is None or point.time_s - turn.time_s > still_s:
            self._swings.clear()
            self._turn = self._extreme = point
            self._earlier_travel = point.trim_travel
            return False
        rise_pu = extreme.voltage_pu - turn.voltage_pu
        if rise_pu == 0 or (point.voltage_pu - extreme.voltage_pu) * rise_pu > 0:
            self._extreme = point
            return False
        if abs(point.output - extreme.output) < _MIN_SHARE:
            return False
        share, limited = abs(extreme.output - turn.output), turn.limited or extreme.limited
        scenario_s = (extreme.time_s - turn.time_s) * speed
        fed = abs(extreme.feed_forward - turn.feed_forward)
        if self._delay_s:  # This swing may be the late answer to either.
            fed = _LATE_ECHO * max(most - least for least, most in self._fed)
            self._fed.append((point.feed_forward, point.feed_forward))
        fed += point.trim_travel - self._earlier_travel
        self._earlier_travel = turn.trim_travel
        explained = fed >= _EXPLAINED_PART * share
        self._swings.append(_Swing(abs(rise_pu), share, limited, scenario_s, explained))
        self._turn, self._extreme = extreme, point
        return True

    def _hunting(self) -> bool:
        swings = list(self._swings)
        if len(swings) < WINDOW + 2:
            return False
        same = _SAME if self.scale == 1 else _SAME_ONCE_BACKED_OFF
        repeated = violent = sustained = 0
        for before, swing in zip(swings, swings[2:], strict=False):
            if swing.explained:
                continue
            growth = swing.voltage_pu / before.voltage_pu - 1
            repeated += abs(growth) <= same and swing.voltage_pu >= _MIN_REPEAT_PU
            quick = swing.scenario_s < max(_QUICKER_THAN_LOAD_S, 1.5 * self._delay_s)
            violent += quick and swing.limited and swing.share >= _LARGE_SHARE
            sustained += growth >= -same
        # Noise and uneven delays blur the repetition; then a swing must also strike a limit.
        return repeated >= 0.4 * WINDOW or (violent >= 0.8 * WINDOW and sustained >= 0.4 * WINDOW)
