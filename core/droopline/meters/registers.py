"""Cumulative registers, which count up like an odometer."""

import numpy as np

from droopline.arrays import Floats
from droopline.times import HOUR_S


def looks_cumulative(values: Floats) -> bool:
    """Whether readings, in order of time, climb as a register's do, but for a rare reset."""
    values = values[np.isfinite(values)]
    steps = np.diff(values)
    rises = steps[steps > 0]
    if not len(rises) or np.sum(steps < 0) > len(rises) // 20:
        return False
    return len(rises) >= 48 or bool(np.median(values) > 20 * np.median(rises))


def differences(times_s: Floats, counts: Floats) -> tuple[Floats, Floats, Floats]:
    """The starts, ends and mean powers between readings. A fall is a reset, and so a gap."""
    known = np.isfinite(counts)
    times_s, last = np.unique(times_s[known][::-1], return_index=True)
    energy = np.diff(counts[known][::-1][last])
    power = np.where(energy >= 0, energy, np.nan) * HOUR_S / np.diff(times_s)
    return times_s[:-1], times_s[1:], power
