"""The drift-free 100 ms timer of the agent and the simulator."""

import time
from collections.abc import Callable

TICK_S = 0.1


class Ticker:
    """Ticks fall on a fixed grid from the start, so lateness never adds up.

    After an overrun the ticks that have passed are skipped, not hurried through. `tick` is the
    current one's place on the grid.
    """

    def __init__(
        self,
        clock: Callable[[], float] = time.monotonic,
        sleep: Callable[[float], object] = time.sleep,
    ) -> None:
        self.tick = 0
        self._clock = clock
        self._sleep = sleep
        self._start_s = clock()

    def wait(self) -> int:
        """Sleep until the next tick. Returns how many periods that moved on: 1 unless late."""
        due_s = self._start_s + (self.tick + 1) * TICK_S
        if (early_s := due_s - self._clock()) > 0:
            self._sleep(early_s)
        skipped = max(int((self._clock() - due_s) / TICK_S), 0)
        self.tick += 1 + skipped
        return 1 + skipped

    def shift(self, later_s: float) -> None:
        """Move the whole grid, as to bring it into phase with another timer."""
        self._start_s += later_s
