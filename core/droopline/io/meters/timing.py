"""From the times that label readings to the intervals that they cover."""

from datetime import UTC, datetime, tzinfo

import numpy as np
import pandas as pd

from droopline.arrays import Flags, Floats
from droopline.io.meters.timestamps import Timestamps
from droopline.io.tables.files import Source
from droopline.times import DAY_S, HOUR_S

MINUTE_S = 60
_RUN = 3  # This many equal spacings in a row are an interval, and not a chance run of gaps.


def posix_s(stamps: Timestamps, zone: tzinfo, source: Source) -> tuple[Floats, Flags]:
    """One series' times to the minute, and which of them have no place on the zone's clock.

    Of a time that the clock passes twice, the reading that comes first is the earlier. One that it
    skips has no place, nor has a second pass through an hour that it passes only once.
    """
    local_s = np.round(stamps.seconds / MINUTE_S) * MINUTE_S
    if len(local_s) > 2 and 0 < np.median(np.abs(np.diff(stamps.seconds))) < 0.75 * MINUTE_S:
        fault = "its readings are less than a minute apart"
        raise source.refusal(fault, "Average them over 1 to 60 minutes")
    if stamps.absolute.all():
        return local_s, np.zeros(len(local_s), dtype=bool)
    again = pd.Index(local_s).duplicated("last" if local_s[0] > local_s[-1] else "first")
    times_s = plain_s(local_s, zone, is_first=~again)
    placeless = np.isnan(times_s) & ~stamps.absolute
    if placeless.any():
        times_s[placeless] = Timestamps(local_s, stamps.absolute)[placeless].posix_s(zone)
    doubled = again & ~stamps.absolute
    doubled[doubled] = np.isfinite(plain_s(local_s[doubled], zone))
    if _is_hour_of_clock_change(local_s[doubled]):
        placeless |= doubled
    return np.where(stamps.absolute, local_s, times_s), placeless


def plain_s(local_s: Floats, zone: tzinfo, is_first: Flags | None = None) -> Floats:
    """POSIX times; NaN for those that the clock skips, or repeats unless `is_first` tells which."""
    naive = pd.DatetimeIndex(local_s.astype("datetime64[s]"))
    times = naive.tz_localize(zone, "NaT" if is_first is None else is_first, "NaT")
    return np.where(times.isna(), np.nan, times.as_unit("s").asi8)


def lengths_s(times_s: Floats, source: Source, *, label_is_end: bool) -> Floats:
    """Each reading's interval, from the spacing of its neighbours. A lone wide one is a gap."""
    distinct_s, index = np.unique(-times_s if label_is_end else times_s, return_inverse=True)
    spacing_s = np.diff(distinct_s)
    if not len(spacing_s):
        raise source.refusal("one reading does not show its interval", "Give at least two")
    require_short(spacing_s.min(), source)
    run = np.cumsum(np.diff(spacing_s, prepend=0) != 0)
    regular = (np.bincount(run)[run] >= _RUN) & (spacing_s <= HOUR_S)
    if not regular.any():
        regular = spacing_s == spacing_s.min()
    usual_s = pd.Series(np.where(regular, spacing_s, np.nan)).ffill().bfill().to_numpy()
    # A logger that drifts by a minute has left no gap.
    own_s = np.where(spacing_s < 1.5 * usual_s, spacing_s, usual_s)
    return np.asarray(np.append(own_s, usual_s[-1])[index])


def require_short(length_s: float, source: Source) -> None:
    """Refuse daily and monthly totals."""
    if length_s > HOUR_S:
        fault = f"its readings are {length_s / HOUR_S:g} hours apart"
        raise source.refusal(fault, "Export intervals of 1 to 60 minutes, with times like 18:00")


def seems_labelled_by_end(local_s: Floats) -> bool:
    """Whether the times run over whole days, from just after midnight up to a midnight."""
    times_s = np.unique(local_s)
    first_step_s = np.ptp(times_s[:2])
    return bool(times_s[-1] % DAY_S == 0 and 0 < times_s[0] % DAY_S == first_step_s)


def _is_hour_of_clock_change(repeated_s: Floats) -> bool:
    """Whether the repeated times all lie in the small hours of an autumn Sunday."""
    if not 0 < len(repeated_s) <= 600:
        return False
    times = [datetime.fromtimestamp(each, UTC) for each in repeated_s]
    return all(t.weekday() == 6 and 1 <= t.hour <= 3 and t.month in (3, 4, 10, 11) for t in times)
