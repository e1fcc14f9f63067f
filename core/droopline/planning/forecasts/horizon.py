"""The steps over which a plan looks ahead."""

import numpy as np

from droopline.arrays import Floats
from droopline.methods import DESIGNS
from droopline.model.control import Control
from droopline.model.plan import SCHEDULE_PERIODS
from droopline.model.tariff import DEMAND_INTERVAL_S
from droopline.times import DAY_S, STEP_S, step_start_s


def horizon_edges_s(control: Control, time_s: float) -> Floats:
    """The steps' edges, (steps + 1,), from the start of the 5-minute step that holds `time_s`."""
    if DESIGNS[control.method].uses_trim:  # Longer steps would blur the prices.
        return home_edges_s(time_s, SCHEDULE_PERIODS * 60 * control.period_minutes // STEP_S)
    lengths_s = [60.0 * minutes for count, minutes in control.horizon for _ in range(count)]
    return np.asarray(step_start_s(time_s) + np.cumsum([0.0, *lengths_s]))


def home_edges_s(time_s: float, steps: int) -> Floats:
    """A horizon of at least `steps` of 5 minutes, then a day of the half hours that prices keep."""
    start_s = step_start_s(time_s)
    turn_s = np.ceil((start_s + steps * STEP_S) / DEMAND_INTERVAL_S) * DEMAND_INTERVAL_S
    later_s = turn_s + np.arange(0.0, DAY_S + 1, DEMAND_INTERVAL_S)
    return np.concatenate([np.arange(start_s, turn_s, STEP_S), later_s])


def overlaps_s(edges_s: Floats, other_edges_s: Floats) -> Floats:
    """The time that each step shares with each of the other steps: (steps, other steps)."""
    ends_s = np.minimum.outer(edges_s[1:], other_edges_s[1:])
    starts_s = np.maximum.outer(edges_s[:-1], other_edges_s[:-1])
    return np.asarray(np.maximum(ends_s - starts_s, 0.0))
