"""The nearest rates of storing that keep a charge within its range."""

import numpy as np

from droopline.arrays import Floats

_PASSES = 2
_SLACK = 1e-9


class ChargeRange:
    """The running sum of a rate must stay from `floor` to `ceiling`, both (steps, batteries).

    The nearest rate differs from the wanted one by a shift that is constant between the steps at
    which the charge touches a limit. Those steps are found by a primal-dual active set, which
    carries on from the last call. So a call is exact once they have stopped changing.
    """

    def __init__(self, hours: Floats, floor: Floats, ceiling: Floats) -> None:
        self._floor, self._ceiling = floor, ceiling
        self._running_sum = np.tri(len(hours)) * hours
        steps, count = ceiling.shape
        # Row 0 is the start, where nothing is shifted, and the last row is endlessly far ahead.
        self._end_h = np.repeat(np.concatenate([[0.0], np.cumsum(hours), [1e300]]), count)
        self._entry = np.arange((steps + 2) * count).reshape(steps + 2, count)
        self._room = np.zeros((steps + 2, count))
        self._touch = np.zeros(ceiling.shape, dtype=np.int8)
        self._passes = steps
        self._find_neighbours()

    def project(self, wanted: Floats) -> Floats:
        charge = self._running_sum @ wanted
        above, below = self._ceiling - charge, self._floor - charge
        for _ in range(self._passes):
            self._room[1:-1] = np.where(self._touch > 0, above, below)
            shift = self._room.take(self._after) - self._room.take(self._before)
            shift *= self._per_hour
            moved, push = self._running_sum @ shift, -shift
            push[:-1] += shift[1:]
            touch = self._touch * (self._touch * push > 0)
            touch[moved - _SLACK > above] = 1
            touch[moved + _SLACK < below] = -1
            if np.array_equal(touch, self._touch):
                break
            self._touch = touch
            self._find_neighbours()
        self._passes = _PASSES
        shift += wanted
        return shift

    def _find_neighbours(self) -> None:
        """For each step, the last touch before it and the first at or after its end."""
        touches = np.ones(self._entry.shape, dtype=bool)
        touches[1:-1] = self._touch
        self._before = np.maximum.accumulate(self._entry[:-2] * touches[:-2])
        later = np.where(touches, self._entry, self._entry[-1])[-2:0:-1]
        self._after = np.minimum.accumulate(later)[::-1]
        self._per_hour = 1 / (self._end_h.take(self._after) - self._end_h.take(self._before))
