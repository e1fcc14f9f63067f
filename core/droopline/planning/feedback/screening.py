"""Finding the sensors that are stuck or wild, so that the trim does without them."""

import numpy as np

from droopline.arrays import Flags, Floats
from droopline.planning.feedback.estimate import Estimator
from droopline.planning.feedback.tuning import FEEDBACK

_OUTLIER_RATIO = 4.0
_SKEW_S = 4.0
"""Readings are up to this far apart in time, so after a step of load sound ones disagree."""
_SUSPECT_S, _SUSPECT_SHARE = 20.0, 0.3
"""For this long after a fault a sensor is allowed this share of the miss, lest luck let it in."""
_MIN_WITNESSES = 3
"""With fewer voltages, as on a quiet link, a fault cannot be told from a sudden change of load."""


class Screen:
    """Arrays are by measurement, as in `Estimator`. `wild` is the miss that none may have.

    Each of the first `voltages` measurements is a sensor. The rest are one more, the monitor.
    """

    def __init__(self, wild: Floats, voltages: int) -> None:
        self._wild, self._voltages = wild, voltages
        self._sensor = np.minimum(np.arange(len(wild)), voltages)
        self._value, self._implied = np.full((2, len(wild)), np.nan)
        self._since_s, self._out_until_s = np.full((2, len(wild)), -np.inf)
        self._first_wild_s, self._last_wild_s = np.full((2, len(wild)), -np.inf)

    def is_out(self, time_s: float) -> Flags:
        return np.asarray((time_s < self._out_until_s) | (time_s == self._last_wild_s))

    def review(self, time_s: float, estimator: Estimator, value: Floats, miss: Floats) -> bool:
        """Judge one round's measurements, and say whether another is now left out."""
        used, is_new = estimator.used, value != self._value
        precision, monitor = estimator.precision, slice(self._voltages, None)
        weighted = precision @ miss
        # How far each measurement is over what all the other sensors imply.
        excess = weighted / np.where(used, np.diag(precision), np.inf)
        if used[-1]:
            excess[monitor] = np.linalg.solve(precision[monitor, monitor], weighted[monitor])
        fresh = is_new & used
        self._value[fresh], self._implied[fresh] = value[fresh], (value - excess)[fresh]
        self._since_s[fresh] = time_s
        self._out_until_s[~is_new & (time_s < self._out_until_s)] = time_s + FEEDBACK.left_out_s
        if used[: self._voltages].sum() < min(_MIN_WITNESSES, self._voltages):
            return False
        explained = np.bincount(self._sensor, weighted * excess)
        rest = (miss @ weighted - explained.max()) / max(used.sum() - 1, 1)
        worst = self._sensor == explained.argmax()
        is_outlier = explained.max() > _OUTLIER_RATIO**2 * rest
        is_wild = bool(is_outlier and self._finds_wild(time_s, worst, excess))
        return self._finds_stuck(time_s, used, value - excess) or is_wild

    def _finds_wild(self, time_s: float, its: Flags, excess: Floats) -> bool:
        """A wild reading costs one round, unless it goes on for longer than skew can explain."""
        faulty_s = np.maximum(self._last_wild_s, self._out_until_s)[its].max()
        is_suspect = time_s - faulty_s <= _SUSPECT_S
        if (np.abs(excess) <= self._wild * (_SUSPECT_SHARE if is_suspect else 1.0))[its].all():
            return False
        self._last_wild_s[its] = time_s
        if not is_suspect:
            self._first_wild_s[its] = time_s
        elif time_s - self._first_wild_s[its].max() > _SKEW_S:
            self._out_until_s[its] = time_s + FEEDBACK.left_out_s
        return True

    def _finds_stuck(self, time_s: float, used: Flags, implied: Floats) -> bool:
        """A sensor is stuck if its very value has stood while the others say that it has moved."""
        has_moved = np.abs(implied - self._implied) > self._wild / 5
        # A late meter reading moves the model alone, so some other value must have changed too.
        has_moved &= self._since_s < self._since_s.max()
        is_stuck = used & has_moved & (time_s - self._since_s >= FEEDBACK.stuck_s)
        self._out_until_s[is_stuck] = time_s + FEEDBACK.left_out_s
        return bool(is_stuck.any())
