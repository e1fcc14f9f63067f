"""Each owner's cheapest use of their battery inside its corridor, as fields of the law."""

import math
from calendar import monthrange
from collections.abc import Sequence
from datetime import datetime
from typing import NamedTuple, Self

import numpy as np

from droopline.arrays import Flags, Floats
from droopline.law import Battery
from droopline.model.tariff import Tariff
from droopline.planning.feedback.home_plan_costs import Home
from droopline.planning.feedback.home_plan_law import plan_one
from droopline.times import DAY_S, HOUR_S


class HomePrices(NamedTuple):
    """Money for a kWh bought or sold, (steps,), and for a kWh discharged.

    `peak_price` is what this horizon bears of the demand charge on one more kW `in_window`.
    """

    buy: Floats
    sell: Floats
    wear_price: float
    in_window: Flags
    peak_price: float

    @classmethod
    def of(cls, tariff: Tariff, edges_s: Floats, wear_price: float = 0.0) -> Self:
        buy, sell = tariff.import_price.mean(edges_s), tariff.export_price.mean(edges_s)
        if (demand := tariff.demand_charge) is None:
            return cls(buy, sell, wear_price, np.zeros(len(buy), dtype=bool), 0.0)
        # A lower peak must be held on each day left in the month, so those days share its worth.
        today = datetime.fromtimestamp(edges_s[0], demand.window.zone)
        days_left = monthrange(today.year, today.month)[1] - today.day + 1
        share = min((edges_s[-1] - edges_s[0]) / (days_left * DAY_S), 1.0)
        return cls(buy, sell, wear_price, demand.in_window(edges_s), demand.price_per_kw * share)


class HomeLaw(NamedTuple):
    """Fields of `Gains`, each (steps, batteries). An absent edge is NaN, and p0 is zero."""

    meter_low_kw: Floats
    meter_high_kw: Floats
    floor_kwh: Floats
    ceiling_kwh: Floats


def is_self_consumption(prices: HomePrices, batteries: Sequence[Battery]) -> Flags:
    """Whose every plan at these prices is the band from 0 to 0, whatever the forecast.

    That takes flat prices, at which a kWh stored for the home is worth more than one exported.
    """
    buy, sell, efficiency = prices.buy, prices.sell, np.array([one.efficiency for one in batteries])
    is_flat = np.ptp(buy) + np.ptp(sell) <= 1e-6 * abs(buy[0]) and not prices.peak_price
    return np.asarray(is_flat & (efficiency * (buy[0] - prices.wear_price) > max(sell[0], 0)))


def home_plan(
    edges_s: Floats,
    home_kw: Floats,
    prices: HomePrices,
    batteries: Sequence[Battery],
    site_limits_kw: Floats,
    charge_kwh: Floats,
    floor_kwh: Floats,
    ceiling_kwh: Floats,
    *,
    steps: int,
    peak_kw: Floats | float = 0.0,
) -> HomeLaw:
    """The law for the first `steps`, which should be of 5 minutes.

    The forecast `home_kw` and the corridor are (all steps, batteries). The present charge, and
    `peak_kw`, the month's highest half hour so far in the demand window, are (batteries,).
    `site_limits_kw` is (2, batteries): on import and on export, with infinity for none.
    """
    law = np.zeros((4, steps, len(batteries)))
    law[2:] = floor_kwh[:steps], ceiling_kwh[:steps]
    planned = np.flatnonzero(~is_self_consumption(prices, batteries))
    if not planned.size:
        return HomeLaw(*law)
    hours, buy, sell = np.diff(edges_s) / HOUR_S, prices.buy, prices.sell
    # Charge left at the end spares a cheap import or is exported, but only if its use pays.
    cheap = np.quantile(buy, 0.2, weights=hours, method="inverted_cdf")
    refill = (cheap + min(cheap, np.average(sell, weights=hours))) / 2
    best_use = max(buy.max(), sell.max()) - prices.wear_price
    typical = float(np.abs([buy, sell]).max(axis=0).mean()) or 1.0
    by_step = np.array([home_kw.T, floor_kwh.T, ceiling_kwh.T], dtype=float, order="C")
    shared = hours, buy, sell, prices.in_window, float(prices.wear_price), float(prices.peak_price)
    now_kwh, so_far_kw = np.array(np.broadcast_arrays(charge_kwh, peak_kw), dtype=float)
    for at in planned.tolist():
        one, efficiency = batteries[at], math.sqrt(batteries[at].efficiency)
        final_price = max(min(refill, efficiency * best_use), 0.0)
        range_kwh = one.min_kwh, max(one.capacity_kwh - one.min_kwh, 1e-6)
        max_kw = min(one.max_charge_kw, one.rating_kva), min(one.max_discharge_kw, one.rating_kva)
        own = map(float, (*range_kwh, *max_kw, efficiency, *site_limits_kw[:, at]))
        home = Home._make((*shared, typical, final_price, *by_step[:, at], *own))
        law[:, :, at] = plan_one(home, now_kwh[at], so_far_kw[at], steps)
    return HomeLaw(*law)
