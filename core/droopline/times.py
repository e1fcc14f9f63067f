"""Scenario time. Inside Droopline it is POSIX seconds, so daylight saving cannot bend it."""

from datetime import datetime, tzinfo

STEP_S = 300
HOUR_S = 3600
DAY_S = 86400
STEPS_PER_DAY = DAY_S // STEP_S


def step_start_s(time_s: float) -> float:
    """The start of the 5-minute step that holds `time_s`."""
    return time_s // STEP_S * STEP_S


def iso(time_s: float, zone: tzinfo) -> str:
    """ISO 8601 with the offset that `zone` has at that moment."""
    return datetime.fromtimestamp(time_s, zone).isoformat()


def utc_offset_s(time_s: float, zone: tzinfo) -> float:
    """How far the zone's clock is ahead of UTC at this time."""
    offset = datetime.fromtimestamp(time_s, zone).utcoffset()
    return offset.total_seconds() if offset else 0.0
