"""`history`: the load ahead, from the last days' readings alone."""

import numpy as np

from droopline.arrays import Floats
from droopline.forecasts.past import DAYS_KEPT, Past
from droopline.plan import Forecast
from droopline.series import Series
from droopline.times import HOUR_S, STEP_S, STEPS_PER_DAY

_RECENT_STEPS = 3


def history(past: Past, edges_s: Floats) -> Forecast:
    """The forecast between `edges_s`, the first of which is where `past` ends."""
    steps = int(np.ceil((edges_s[-1] - edges_s[0]) / STEP_S))
    ahead = np.arange(steps)
    fade = np.exp(-ahead * STEP_S / (5 * HOUR_S))[:, None]
    parts = []
    for values in past.demand_kw - past.pv_kw, past.demand_kvar:
        days = values.reshape(DAYS_KEPT, STEPS_PER_DAY, -1)
        usual = np.nan_to_num(_mean(days[-7:]))
        error = np.nan_to_num(_mean((days[-1] - _mean(days[-8:-1]))[-_RECENT_STEPS:]))
        parts.append(
            Series(edges_s[0], STEP_S, usual[ahead % STEPS_PER_DAY] + fade * error).mean(edges_s)
        )
    return Forecast(edges_s, past.on_nodes(parts[0] + 1j * parts[1]), notes=past.notes)


def _mean(values: Floats) -> Floats:
    known = ~np.isnan(values)
    with np.errstate(invalid="ignore"):
        return np.asarray(np.where(known, values, 0.0).sum(axis=0) / known.sum(axis=0))
