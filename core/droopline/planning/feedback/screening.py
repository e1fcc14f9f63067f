"""Finding the sensors that are stuck or wild, so that the trim does without them."""

import numpy as np

from droopline.arrays import Flags, Floats
from droopline.planning.feedback.estimate import Estimator
from droopline.planning.feedback.tuning import FEEDBACK

_OUTLIER_RATIO = 4.0


class Screen:
    """Arrays are by measurement, as in `Estimator`. `wild` is the miss that none may have."""

    def __init__(self, wild: Floats) -> None:
        self._wild = wild
        self._value, self._predicted = np.full((2, len(wild)), np.nan)
        self._since_s, self._out_until_s = np.full((2, len(wild)), -np.inf)

    def is_out(self, time_s: float) -> Flags:
        return time_s < self._out_until_s

    def review(self, time_s: float, estimator: Estimator, value: Floats, miss: Floats) -> bool:
        """Judge one round's measurements, and say whether another is now left out.

        A sensor is stuck if its very value has stood while the model says that it has moved. It is
        wild if it is far from what all the others imply, and much further than they are.
        """
        used, is_new = estimator.used, value != self._value
        fresh = is_new & used
        self._value[fresh], self._predicted[fresh] = value[fresh], (value - miss)[fresh]
        self._since_s[fresh] = time_s
        has_moved = np.abs(value - miss - self._predicted) > self._wild / 5
        is_bad = used & has_moved & (time_s - self._since_s >= FEEDBACK.stuck_s)
        self._out_until_s[~is_new & self.is_out(time_s)] = time_s + FEEDBACK.left_out_s

        own = np.where(used, np.diag(estimator.precision), np.inf)
        alone = np.abs(estimator.precision @ miss) / own
        score = np.where(used, alone * np.sqrt(np.where(used, own, 0.0)), 0.0)
        worst = int(score.argmax())
        others = estimator.precision - np.outer(*[estimator.precision[worst]] * 2) / own[worst]
        usual = np.sqrt(max(miss @ others @ miss, 0.0) / max(used.sum() - 1, 1))
        is_bad[worst] |= alone[worst] > self._wild[worst] and score[worst] > _OUTLIER_RATIO * usual
        self._out_until_s[is_bad] = time_s + FEEDBACK.left_out_s
        return bool(is_bad.any())
