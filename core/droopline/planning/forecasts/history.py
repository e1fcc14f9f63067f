"""`history`: the load ahead, from the last days' readings alone.

Demand is its usual value for the time of day, plus the present departure from that, which fades
into the last day's. PV is its usual value, plus the present departure as a share of the
clear-sky output, since a cloudy morning foretells a loss that grows towards noon. Where
there is no light to go by, part of the last day's sky is expected again.
"""

import numpy as np
from scipy.ndimage import uniform_filter1d

from droopline.arrays import Floats, Indices
from droopline.errors import some_names
from droopline.model.plan import Forecast
from droopline.planning.forecasts.past import HISTORY_DAYS, Past
from droopline.series import Series
from droopline.times import HOUR_S, STEP_S, STEPS_PER_DAY

_MEMORY_DAYS = 14
PRESENT_STEPS = 3
PRESENT_FADES_H, _LASTING_FADES_H, _CLEARNESS_FADES_H = 3, 24, 10
_LASTING_SHARE, _SHAPE_SHARE, _LAST_SKY_SHARE = 0.7, 0.2, 0.3
_SHAPE_STEPS = 37
_MAX_OVER_CLEAR = 1.1
_DAWN_SHARE = 0.03  # Of the day's clear-sky peak. Dimmer light says little of the sky.


def history(past: Past, edges_s: Floats) -> Forecast:
    """The forecast between `edges_s`, the first of which is where `past` ends."""
    ahead = np.arange(int(np.ceil((edges_s[-1] - edges_s[0]) / STEP_S)))
    ahead_h, slot = (ahead[:, None] + 0.5) * STEP_S / HOUR_S, ahead % STEPS_PER_DAY
    demand_kw, demand_kvar = (
        _demand(values, ahead_h, slot) for values in (past.demand_kw, past.demand_kvar)
    )
    net_kw = demand_kw - _pv(past.pv_kw, ahead_h, slot)
    p_kw, q_kvar = (
        Series(edges_s[0], STEP_S, each).mean(edges_s) for each in (net_kw, demand_kvar)
    )
    notes = (*past.notes, *_substitutes(past))
    return Forecast(edges_s, past.on_nodes(p_kw + 1j * q_kvar), (past.served @ p_kw.T).T, notes)


def _demand(values: Floats, ahead_h: Floats, slot: Indices) -> Floats:
    days = _days(values)
    departure = days[-1] - _usual(days[:-1])
    present, lasting = (
        np.nan_to_num(_mean(departure[-steps:])) for steps in (PRESENT_STEPS, STEPS_PER_DAY // 2)
    )
    fade = np.exp(-ahead_h / PRESENT_FADES_H)
    lasting = _LASTING_SHARE * lasting * np.exp(-ahead_h / _LASTING_FADES_H)
    shape = uniform_filter1d(np.nan_to_num(departure), _SHAPE_STEPS, axis=0, mode="wrap")
    later = lasting + _SHAPE_SHARE * shape[slot]
    return np.asarray(_complete(_usual(days))[slot] + fade * present + (1 - fade) * later)


def _pv(values: Floats, ahead_h: Floats, slot: Indices) -> Floats:
    days = _days(values)
    usual, clear = _complete(_usual(days)), _complete(np.fmax.reduce(days))
    departure = np.nan_to_num(_mean((days[-1] - usual)[-PRESENT_STEPS:]))
    light = clear[-PRESENT_STEPS:].mean(axis=0) + _DAWN_SHARE * clear.max(axis=0)
    light, fade = np.maximum(light, 1e-9), np.exp(-ahead_h / _CLEARNESS_FADES_H)
    last_day = np.nansum(days[-1] - usual, axis=0) / np.maximum(clear.sum(axis=0), 1e-9)
    unseen = 1 - fade * clear[-PRESENT_STEPS:].mean(axis=0) / light
    clearness = fade * departure / light + unseen * _LAST_SKY_SHARE * last_day
    expected = usual[slot] + clear[slot] * clearness
    return np.asarray(np.clip(expected, 0.0, _MAX_OVER_CLEAR * np.abs(clear[slot])))


def _days(values: Floats) -> Floats:
    """(days, slots, columns), without the oldest days if they are empty."""
    days = values[-HISTORY_DAYS * STEPS_PER_DAY :].reshape(HISTORY_DAYS, STEPS_PER_DAY, -1)
    while len(days) > 2 and np.isnan(days[0]).all():
        days = days[1:]
    return days


def _usual(days: Floats) -> Floats:
    """The mean for each time of day, in which older days count for less."""
    return _mean(days, np.exp(np.arange(len(days)) / _MEMORY_DAYS))


def _mean(values: Floats, weight: Floats | None = None) -> Floats:
    """Along the first axis, of the values that are known; NaN where none is."""
    weight = np.ones(len(values)) if weight is None else weight
    rows = values.reshape(len(values), -1)
    total, known_weight = weight[1:] @ rows[1:], weight[1:].sum()
    # Where the readings begin within the first row, as they often do, only it needs a mask.
    patchy = 1
    if np.isnan(total).any():
        total, known_weight, patchy = np.zeros_like(total), 0.0, len(rows)
    known = ~np.isnan(rows[:patchy])
    total += np.dot(weight[:patchy], np.where(known, rows[:patchy], 0.0))
    with np.errstate(invalid="ignore"):
        mean = total / (known_weight + np.dot(weight[:patchy], known))
    return np.asarray(mean.reshape(values.shape[1:]))


def _complete(by_slot: Floats) -> Floats:
    """A time of day with no reading gets the home's own mean; a home with none, the others'."""
    if not np.isnan(by_slot).any():
        return by_slot
    by_slot = np.where(np.isnan(by_slot), _mean(by_slot), by_slot)
    return np.where(np.isnan(by_slot), np.nan_to_num(_mean(by_slot.T))[:, None], by_slot)


def _substitutes(past: Past) -> list[str]:
    if not (is_late := np.isnan(past.demand_kw[-1])).any():
        return []
    is_new, names = np.isnan(past.demand_kw).all(axis=0), np.array(past.names)
    if is_new.all():
        return ["there are no readings yet, so the forecast is zero"]
    notes = {
        "the mean of the other homes stands in for {}, with no history": names[is_new],
        "earlier readings stand in for the last one of {}": names[is_late & ~is_new],
    }
    return [note.format(some_names(homes.tolist())) for note, homes in notes.items() if len(homes)]
