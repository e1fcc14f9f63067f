"""Repeats, absurd values and gaps in one channel. Each repair is reported."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from droopline.arrays import Flags, Floats, Indices
from droopline.io.meters.model import Channel
from droopline.times import DAY_S

_SPIKE_RATIO = 100
_MIN_SPIKE_KW = 50.0


@dataclass(frozen=True)
class TimeAxis:
    """Even slots that every reading of a series fills exactly. `say` takes a remark and a time."""

    start_s: float
    step_s: float
    size: int
    say: Callable[[str, float], None]

    def time_s(self, slot: int | np.integer) -> float:
        return float(self.start_s + self.step_s * slot)

    def slots(self, start_s: Floats, end_s: Floats) -> tuple[Indices, Indices]:
        """The slots of these intervals, one after another, and how many each has."""
        first = np.round((start_s - self.start_s) / self.step_s).astype(np.intp)
        count = np.round((end_s - start_s) / self.step_s).astype(np.intp)
        return np.repeat(first - np.cumsum(count) + count, count) + np.arange(count.sum()), count

    def minutes(self, slots: Flags) -> str:
        return f"{np.count_nonzero(slots) * self.step_s / 60:,.0f} minutes"


def placed(channel: Channel, grid: TimeAxis, max_kw: float | None) -> Floats:
    """Known readings as a power in each slot, NaN for none. Of two, the later one stands."""
    slots, count = grid.slots(channel.start_s, channel.end_s)
    name, power = channel.name, np.repeat(channel.power, count)
    values = np.full(grid.size, np.nan)
    values[slots] = power
    if (repeated := np.bincount(slots, minlength=grid.size) > 1).any():
        how = "and differ; the later stand (if they are two meters, set name beside each file)"
        how = "alike" if np.array_equal(values[slots], power) else how
        text = f"{grid.minutes(repeated)} of {name} are repeated, {how}"
        grid.say(text, grid.time_s(np.argmax(repeated)))
    if (absurd := _absurd(values, max_kw)).any():
        text = (
            f"{grid.minutes(absurd)} of {name} are dropped as spikes, of up to "
            f"{np.abs(values[absurd]).max():,.0f} kW (max_kw sets the limit)"
        )
        grid.say(text, grid.time_s(np.argmax(absurd)))
        values[absurd] = np.nan
    return values


def runs(flags: Flags) -> Indices:
    """(runs, 2): the first slot of each run of set flags, and the slot after its last."""
    return np.flatnonzero(np.diff(flags, prepend=False, append=False)).reshape(-1, 2)


def filled(values: Floats, grid: TimeAxis, max_gap_s: float) -> tuple[Floats, Flags, Flags]:
    """The values with none missing, the slots of short gaps, and those of long ones.

    A short gap gets a straight line. A long one gets the mean for its time of day, which keeps a
    forecast sensible; no run or study may cross it.
    """
    missing = np.isnan(values)
    short = missing.copy()
    if not missing.any():
        return values, short, missing
    slots, known = np.arange(len(values)), ~missing
    values = np.interp(slots, slots[known], values[known])
    for first, last in runs(missing):
        short[first:last] = (last - first) * grid.step_s <= max_gap_s
    if (long := missing & ~short).any():
        of_day = (slots * grid.step_s % DAY_S / grid.step_s).astype(np.intp)
        seen = np.bincount(of_day, known)[of_day]
        usual = np.bincount(of_day, values * known)[of_day] / np.maximum(seen, 1)
        values = np.where(long & (seen > 0), usual, values)
    return values, short, long


def _absurd(values: Floats, max_kw: float | None) -> Flags:
    size = np.nan_to_num(np.abs(values))
    if max_kw is None:
        if size.max() <= _MIN_SPIKE_KW:
            return np.zeros(len(size), dtype=bool)
        usual_kw = np.quantile(size[size > 0], 0.9, method="lower")
        max_kw = max(_SPIKE_RATIO * float(usual_kw), _MIN_SPIKE_KW)
    return np.asarray(size > max_kw)
