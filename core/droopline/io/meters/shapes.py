"""What a column's numbers look like, whatever its header says."""

import numpy as np

from droopline.arrays import Flags, Floats, Indices

MIN_JUDGED = 6
MAX_JUDGED = 3000
"""So many of a stream's first readings show its shape."""

_MAX_DARK_SHARE = 0.02
_MAX_NOISE_SHARE = 0.02


def runs(flags: Flags) -> Indices:
    """(runs, 2): the first slot of each run of set flags, and the slot after its last."""
    return np.flatnonzero(np.diff(flags, prepend=False, append=False)).reshape(-1, 2)


def roughness(numbers: Floats) -> float:
    """The mean step between readings, as a share of their mean."""
    return float(np.abs(np.diff(numbers)).mean() / (np.abs(numbers).mean() or 1))


def goes_negative(numbers: Floats) -> bool:
    """Whether more lies below zero than corrections, or a clamp's error at rest, explain."""
    numbers = np.nan_to_num(numbers)
    return bool(-numbers[numbers < 0].sum() > _MAX_NOISE_SHARE * np.abs(numbers).sum())


def follows_the_sun(hours: Floats, size: Floats, *, any_clock: bool) -> bool:
    """Whether these magnitudes, at these hours of the day, are idle by night and flow by day.

    With `any_clock` the hours may be those of another longitude, so only a daily hump can tell.
    """
    if not len(size) or not np.ptp(size):
        return False
    share = np.bincount(hours.astype(int), size, 24) / size.sum()
    has_night = ((hours >= 22) | (hours < 4)).any()
    if has_night and share[22:].sum() + share[:4].sum() < _MAX_DARK_SHARE:
        # A shop is as idle at night, but its standby is a load that only PV and export lack.
        is_idle = np.mean(size < 0.01 * size.max()) > 0.1
        if is_idle and share[8:18].sum() > 0.7:
            return True
    if not any_clock or len(np.unique(hours.astype(int))) < 24:
        return False
    for day in (np.roll(share, shift) for shift in range(24)):
        dark, morning, noon, evening = day[:8].sum(), day[8:14], day[14:18], day[18:]
        is_hump = min(morning.sum(), evening.sum()) > 0.1 and 0.4 < noon.sum() < 0.75
        if dark < 1e-3 and is_hump and noon.mean() > 1.1 * max(morning[-2], evening[1]):
            return True
    return False


def take_turns(taken: Floats, given: Floats) -> bool:
    """Whether one mostly rests while the other flows, as import and export do."""
    if len(taken) != len(given) or given.all() or not given.any():
        return False
    return bool(np.mean(taken[given != 0] == 0) > 0.5 and np.mean(taken[given == 0] > 0) > 0.9)
