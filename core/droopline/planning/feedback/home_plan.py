"""Each owner's cheapest use of their battery inside its corridor, as fields of the law."""

from calendar import monthrange
from datetime import datetime
from typing import NamedTuple, Self

import numpy as np

from droopline.arrays import Flags, Floats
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


class HomeBatteries(NamedTuple):
    """Each is (batteries,). `efficiency` is round-trip. A site with no limit has infinity."""

    min_kwh: Floats
    capacity_kwh: Floats
    max_charge_kw: Floats
    max_discharge_kw: Floats
    efficiency: Floats
    import_limit_kw: Floats
    export_limit_kw: Floats


class HomeLaw(NamedTuple):
    """Fields of `Gains`, each (steps, batteries). An absent edge is NaN, and p0 is zero."""

    meter_low_kw: Floats
    meter_high_kw: Floats
    floor_kwh: Floats
    ceiling_kwh: Floats


def is_self_consumption(prices: HomePrices, homes: HomeBatteries) -> bool:
    """Whether every plan at these prices is the band from 0 to 0, whatever the forecast."""
    return bool(_consumes_own(prices, homes).all())


def _consumes_own(prices: HomePrices, homes: HomeBatteries) -> Flags:
    """Flat prices, at which a kWh stored for the home is worth more than one exported."""
    buy, sell = prices.buy, prices.sell
    is_flat = np.ptp(buy) + np.ptp(sell) <= 1e-6 * abs(buy[0]) and not prices.peak_price
    return np.asarray(is_flat & (homes.efficiency * (buy[0] - prices.wear_price) > max(sell[0], 0)))


def home_plan(
    edges_s: Floats,
    home_kw: Floats,
    prices: HomePrices,
    homes: HomeBatteries,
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
    """
    law = HomeLaw(*np.zeros((4, steps, len(charge_kwh))))
    law.floor_kwh[:], law.ceiling_kwh[:] = floor_kwh[:steps], ceiling_kwh[:steps]
    planned = np.flatnonzero(~_consumes_own(prices, homes))
    if not planned.size:
        return law
    hours, buy, sell = np.diff(edges_s) / HOUR_S, prices.buy, prices.sell
    # Charge left at the end spares a cheap import or is exported, but only if its use pays.
    cheap = np.quantile(buy, 0.2, weights=hours, method="inverted_cdf")
    refill = (cheap + min(cheap, np.average(sell, weights=hours))) / 2
    best_use = max(buy.max(), sell.max()) - prices.wear_price
    typical = float(np.abs([buy, sell]).max(axis=0).mean()) or 1.0
    by_step = np.array([home_kw.T, floor_kwh.T, ceiling_kwh.T], dtype=float, order="C")
    efficiency = np.sqrt(homes.efficiency)
    final_price = np.maximum(np.minimum(refill, efficiency * best_use), 0.0)
    usable_kwh = np.maximum(homes.capacity_kwh - homes.min_kwh, 1e-6)
    shared = hours, buy, sell, prices.in_window, float(prices.wear_price), float(prices.peak_price)
    own = np.array(homes._replace(capacity_kwh=usable_kwh, efficiency=efficiency), dtype=float)
    state = np.array(np.broadcast_arrays(charge_kwh, peak_kw), dtype=float)
    for battery in planned:
        given = *shared, typical, final_price[battery], *by_step[:, battery], *own[:, battery]
        now_kwh, so_far_kw = state[:, battery]
        for field, values in zip(
            law, plan_one(Home._make(given), now_kwh, so_far_kw, steps), strict=True
        ):
            field[:, battery] = values
    return law
