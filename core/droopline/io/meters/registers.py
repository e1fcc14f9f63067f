"""Cumulative registers, which count up like an odometer."""

from datetime import tzinfo
from typing import NamedTuple

import numpy as np

from droopline.arrays import Flags, Floats
from droopline.io.meters.model import Readings
from droopline.io.meters.shapes import runs
from droopline.io.tables.files import Source
from droopline.times import DAY_S, HOUR_S, iso

STRAY = "readings that leave the count and return to it are dropped"
_MIN_READINGS = 6
_MIN_RISES = 3


class Trend(NamedTuple):
    """How one column's energies move with time.

    `climbs` is beyond doubt, and `may_climb` is not. `wanders` rules a register out.
    """

    climbs: bool = False
    may_climb: bool = False
    is_daily: bool = False
    wanders: bool = False
    falls: bool = False

    @classmethod
    def of(cls, times_s: Floats, values: Floats) -> "Trend":
        """From readings in order of time."""
        steps = np.diff(values)
        rises, falls = np.count_nonzero(steps > 0), np.count_nonzero(steps < 0)
        if falls >= _MIN_RISES and falls > rises / 3 and falls > len(steps) / 16:
            return cls(wanders=True)
        known = np.isfinite(values)
        is_daily = restarts_daily(times_s[known], values[known])
        is_monotonic = bool(not falls and rises >= _MIN_RISES and known.sum() >= _MIN_READINGS)
        climbs = looks_cumulative(values)
        return cls(climbs, is_daily or is_monotonic, is_daily, falls=bool(falls) and not is_daily)


def looks_cumulative(values: Floats) -> bool:
    """Whether readings, in order of time, climb as a register's do, but for a rare reset."""
    values = values[np.isfinite(values)]
    steps = np.diff(values)
    rises = steps[steps > 0]
    if not len(rises) or np.sum(steps < 0) > len(rises) // 20:
        return False
    return len(rises) >= 48 or bool(np.median(values) > 20 * np.median(rises))


def restarts_daily(times_s: Floats, counts: Floats) -> bool:
    """Whether known readings climb through each day, and fall to nearly nothing between days."""
    steps = np.diff(counts)
    falls = np.flatnonzero(steps < 0)
    if not len(falls) or np.count_nonzero(steps > 0) < 5 * len(falls) or counts.min() < 0:
        return False
    is_apart = (np.diff(times_s[falls]) > 0.8 * DAY_S).all()
    is_every_day = len(falls) >= (times_s[-1] - times_s[0]) // DAY_S / 2
    is_from_zero = np.median(counts[falls + 1] / counts[falls]) < 0.25
    # An ordinary register that is reset starts high, and one that strays jumps back.
    is_one_days = len(falls) > 1 or counts[0] < 0.5 * counts[falls[0]]
    is_gradual = steps.max() < 0.5 * counts.max()
    return bool(is_apart and is_every_day and is_from_zero and is_one_days and is_gradual)


def runs_backwards(counts: Floats) -> bool:
    """Whether a count falls by small steps, as a net meter's does, and not only by resets."""
    known = counts[np.isfinite(counts)]
    falls = np.diff(known) < 0
    is_gradual = np.abs(np.diff(known)).sum() < 0.2 * np.abs(known).sum()
    return bool((falls[1:] & falls[:-1]).any() and is_gradual)


def in_order(times_s: Floats, counts: Floats) -> tuple[Floats, Floats]:
    """The known readings by time. Of two at one time, the later stands."""
    known = np.isfinite(counts)
    times_s, last = np.unique(times_s[known][::-1], return_index=True)
    return times_s, counts[known][::-1][last]


def strays(counts: Floats) -> Flags:
    """Readings after which the count goes on as before: a lone one, or a logger's run of zeros."""
    found = np.zeros(len(counts), dtype=bool)
    before, own, after = counts[:-2], counts[1:-1], counts[2:]
    found[1:-1] = (before > 0) & (before <= after) & ((own < before) | (own > after))
    for first, end in runs(counts == 0):
        if first > 0 and end < len(counts) and counts[end] >= counts[first - 1]:
            found[first:end] = True
    return found


def powers(
    source: Source, label: str, zone: tzinfo, times_s: Floats, counts: Floats, *, is_signed: bool
) -> Readings:
    """The starts, ends and mean powers between known readings in order of time.

    A fall is a reset, and so a gap, unless the count starts again each day, or `is_signed` says
    that it is export.
    """
    is_daily = restarts_daily(times_s, counts)
    if not (is_daily or is_signed) and (stray := strays(counts)).any():
        source.warn(f"{label}: {STRAY}: {stray.sum()}, first at {iso(times_s[stray][0], zone)}")
        times_s, counts = times_s[~stray], counts[~stray]
    energy = np.diff(counts)
    energy = np.where((energy >= 0) | is_signed, energy, counts[1:] if is_daily else np.nan)
    return times_s[:-1], times_s[1:], energy * HOUR_S / np.diff(times_s)
