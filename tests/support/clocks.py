"""Clocks for the optimizer that a test moves on."""

import time


class StillClock:
    """It moves only when it is skipped."""

    skipped_s = 0.0

    def skip(self, seconds):
        self.skipped_s += seconds

    def monotonic(self):
        return self.skipped_s

    def time(self):
        return self.skipped_s


class SkippingClock(StillClock):
    """It also runs by itself, as it must beside a real broker and real agents."""

    def monotonic(self):
        return time.monotonic() + self.skipped_s

    def time(self):
        return time.time() + self.skipped_s
