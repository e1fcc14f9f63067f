"""How far the load may stray from its forecast, judged by the last week's readings alone."""

import numpy as np
from scipy.ndimage import uniform_filter1d

from droopline.arrays import Floats
from droopline.model.plan import Forecast, ForecastRisk, UnreadLoad
from droopline.model.scenario import Scenario
from droopline.planning.forecasts.history import PRESENT_STEPS
from droopline.planning.forecasts.past import Past, filled
from droopline.planning.tuning import OWNER
from droopline.series import Series
from droopline.times import HOUR_S, STEP_S, STEPS_PER_DAY

_STEPS_IN_AN_HOUR = HOUR_S // STEP_S
_STRESS_STEPS = OWNER.stress_lasts_h * _STEPS_IN_AN_HOUR


def risk_of(past: Past, expected: Forecast) -> ForecastRisk:
    """The risk around a forecast that was made from this past."""
    edges_s, homes = expected.edges_s, past.homes.sum(axis=0)
    recent = slice(-OWNER.stress_days * STEPS_PER_DAY, None)
    net_kw = past.demand_kw[recent] - past.pv_kw[recent]
    days_kw = filled(net_kw.reshape(OWNER.stress_days, STEPS_PER_DAY, -1))
    demand_kw, pv_kw = (
        filled(each[recent].reshape(OWNER.stress_days, STEPS_PER_DAY, -1)) @ homes
        for each in (past.demand_kw, past.pv_kw)
    )
    ahead = np.arange(round((edges_s[-1] - edges_s[0]) / STEP_S))
    departure_kw = _departures_kw(_hourly(demand_kw), _hourly(pv_kw))[ahead % STEPS_PER_DAY]
    growth = np.minimum(ahead * STEP_S / (OWNER.stress_grows_h * HOUR_S), 1.0)[:, None]
    heavy_kw, sunny_kw = Series(edges_s[0], STEP_S, growth * departure_kw).mean(edges_s).T

    unseen_kw = days_kw.reshape(len(net_kw), -1) @ (homes - past.served.sum(axis=0))
    change_kw = unseen_kw[_STEPS_IN_AN_HOUR:] - unseen_kw[:-_STEPS_IN_AN_HOUR]

    present_kva = expected.load_kva[0]
    if np.isfinite(last_kva := net_kw[-1] + 1j * past.demand_kvar[-1]).all():
        present_kva = past.on_nodes(last_kva[None])[0]
    spread = _shares(past.homes @ np.abs(days_kw).mean(axis=(0, 1)))
    sudden_kw, unread = float(np.std(change_kw)), _unread(past, days_kw)
    return ForecastRisk(heavy_kw, sunny_kw, sudden_kw, spread, present_kva, unread)


def no_risk(scenario: Scenario, edges_s: Floats) -> ForecastRisk:
    """That of a perfect forecast."""
    zero_kw = np.zeros(len(edges_s) - 1)
    present_kva = scenario.load_kva(edges_s[0] + np.array([-STEP_S, 0.0]))[0]
    return ForecastRisk(zero_kw, zero_kw, 0.0, _shares(scenario.homes.sum(axis=1)), present_kva)


def _unread(past: Past, days_kw: Floats) -> UnreadLoad | None:
    """From the week's (days, slots, columns) net loads. None if every home has a recent reading."""
    is_unread = np.isnan(past.demand_kw[-PRESENT_STEPS:]).all(axis=0)
    if not is_unread.any():
        return None
    strays_kw = (days_kw - days_kw.mean(axis=0)) * is_unread
    total_kw = strays_kw @ past.homes.sum(axis=0)
    around_now = np.arange(-_STRESS_STEPS // 2, _STRESS_STEPS // 2)  # Each day ends at this time.
    sigma_kw = float(total_kw[:, around_now].std())
    spread = _shares(past.homes @ strays_kw.std(axis=(0, 1)))
    kvar_per_kw = np.nansum(past.demand_kvar) / max(np.nansum(np.abs(past.demand_kw)), 1e-12)
    spread_kva = np.asarray(spread * (1 + 1j * kvar_per_kw), dtype=complex)
    return UnreadLoad(sigma_kw, spread_kva) if sigma_kw else None


def _departures_kw(demand_kw: Floats, pv_kw: Floats) -> Floats:
    """What high load and high PV add to the usual load, (slots, 2), from (days, slots) totals."""
    net_kw = demand_kw - pv_kw
    stress_kw = uniform_filter1d(net_kw, _STRESS_STEPS, mode="wrap")
    worst = [stress_kw.max(axis=1).argmax(), stress_kw.min(axis=1).argmin()]
    heavy_kw, sunny_kw = net_kw[worst] - net_kw.mean(axis=0)
    # The worst day was mild at some hours, and the next need not be. Demand has no ceiling, but
    # PV cannot exceed that of a clear sky.
    unusual_kw = OWNER.stress_sigmas * demand_kw.std(axis=0)
    clear_kw = pv_kw.max(axis=0) - pv_kw.mean(axis=0)
    return np.column_stack([np.maximum(heavy_kw, unusual_kw), np.minimum(sunny_kw, -clear_kw)])


def _hourly(days_kw: Floats) -> Floats:
    """Each slot's mean over the hour around it. Quicker changes are left to the back-off."""
    return np.asarray(uniform_filter1d(days_kw, _STEPS_IN_AN_HOUR, mode="wrap"))


def _shares(weight: Floats) -> Floats:
    return np.asarray(weight / max(weight.sum(), 1e-12))
