"""What owners pay to import and earn by export. Money is in the user's own unit, for each kWh."""

from dataclasses import dataclass
from datetime import tzinfo
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from droopline.arrays import Flags, Floats, Indices
from droopline.series import Series
from droopline.times import DAY_S, HOUR_S, STEP_S, utc_offset_s

MAX_PRICE = 1e9
WEEK_MINUTES = 7 * 24 * 60
DEMAND_INTERVAL_S = 1800
_EPOCH_AFTER_MONDAY_S = 3 * DAY_S


class Price(Protocol):
    def mean(self, edges_s: Floats) -> Floats:
        """The mean between each pair of edges, which are whole 5-minute steps apart: (steps,)."""


@dataclass(frozen=True, slots=True)
class FlatPrice:
    price: float

    def mean(self, edges_s: Floats) -> Floats:
        return np.full(len(edges_s) - 1, self.price)


@dataclass(frozen=True, eq=False)
class WeeklyPrice:
    """A price for each minute of the week from Monday 00:00, by the clock of `zone`.

    `by_minute` is (WEEK_MINUTES,), or (12, WEEK_MINUTES) with a week for each month from January.
    """

    by_minute: Floats
    zone: tzinfo

    def mean(self, edges_s: Floats) -> Floats:
        first_s = edges_s[0] // STEP_S * STEP_S
        local_s = _local_s(np.arange(first_s, max(edges_s[-1], first_s + 1), STEP_S), self.zone)
        minute = ((local_s + _EPOCH_AFTER_MONDAY_S) // 60).astype(int)[:, None] + np.arange(5)
        by_month = np.broadcast_to(self.by_minute, (12, WEEK_MINUTES))
        prices = by_month[_months(local_s).astype(int)[:, None] % 12, minute % WEEK_MINUTES]
        return Series(first_s, 60.0, prices.reshape(-1, 1)).mean(edges_s)[:, 0]


@dataclass(frozen=True, eq=False)
class ListedPrice:
    """Prices from a file, in one column. Past its end, its last day stands in again and again."""

    series: Series

    def mean(self, edges_s: Floats) -> Floats:
        series = self.series
        if edges_s[-1] <= series.end_s:
            return series.mean(edges_s)[:, 0]
        step_s = min(series.step_s, STEP_S)
        first_s = edges_s[0] // step_s * step_s
        times_s = np.arange(first_s, edges_s[-1] + step_s, step_s)
        times_s -= DAY_S * np.maximum((times_s - series.end_s) // DAY_S + 1, 0)
        row = np.maximum((times_s - series.start_s) // series.step_s, 0).astype(int)
        return Series(first_s, step_s, series.values[row]).mean(edges_s)[:, 0]


@dataclass(frozen=True, eq=False)
class PriceWithFee:
    """A price, such as a market's, with a fee added to it."""

    price: Price
    fee: Price

    def mean(self, edges_s: Floats) -> Floats:
        return self.price.mean(edges_s) + self.fee.mean(edges_s)


@dataclass(frozen=True, eq=False)
class DemandCharge:
    """A price for each kW of a calendar month's highest half hour of import within a window.

    `window` is 1 within it and 0 outside. Part of a month pays its share, by time, of the charge
    on that part's own highest half hour.
    """

    price_per_kw: float
    window: WeeklyPrice

    def in_window(self, edges_s: Floats) -> Flags:
        """Which steps count towards the charge, (steps,)."""
        return self.window.mean(edges_s) > 0.5

    def cost(self, edges_s: Floats, grid_kwh: Floats) -> Floats:
        """The charge on (steps, meters) energies, (meters,). Import is positive."""
        local_s, lengths_s = _local_s(edges_s[:-1], self.window.zone), np.diff(edges_s)
        first = _run_starts(local_s // DEMAND_INTERVAL_S)
        hours = np.add.reduceat(lengths_s, first) / HOUR_S
        demand_kw = np.add.reduceat(grid_kwh, first) / hours[:, None]
        demand_kw[~self.in_window(edges_s)[first]] = 0.0
        months = _months(local_s[first])
        opening = _run_starts(months)
        peak_kw = np.maximum.reduceat(demand_kw, opening).clip(min=0.0)
        days = (months[opening] + 1).astype("datetime64[D]") - months[opening]
        share = np.add.reduceat(hours, opening) / (24 * days.astype(int))
        return np.asarray(self.price_per_kw * share @ peak_kw)


@dataclass(frozen=True, eq=False)
class Tariff:
    """The prices include their fees. Either may be negative, and export may pay the more."""

    import_price: Price
    export_price: Price
    demand_charge: DemandCharge | None = None

    @property
    def known_s(self) -> tuple[float, float]:
        """The span for which both prices are given."""
        prices = map(without_fee, (self.import_price, self.export_price))
        listed = [each.series for each in prices if isinstance(each, ListedPrice)]
        return (
            max((each.start_s for each in listed), default=-np.inf),
            min((each.end_s for each in listed), default=np.inf),
        )

    def mean_prices(self, start_s: float, end_s: float) -> tuple[float, float]:
        """The mean over time of the import price and of the export price, as far as both go."""
        first_s, last_s = self.known_s
        edges_s = np.array([max(start_s, first_s), min(end_s, last_s)], dtype=float)
        return float(self.import_price.mean(edges_s)[0]), float(self.export_price.mean(edges_s)[0])

    def cost(self, edges_s: Floats, grid_kwh: Floats) -> Floats:
        """What (steps, meters) energies cost each meter in all, (meters,). Import is positive."""
        cost = self.import_price.mean(edges_s) @ np.maximum(grid_kwh, 0.0)
        cost += self.export_price.mean(edges_s) @ np.minimum(grid_kwh, 0.0)
        if self.demand_charge:
            cost += self.demand_charge.cost(edges_s, grid_kwh)
        return np.asarray(cost)


def without_fee(price: Price) -> Price:
    """The price that a fee was added to, or the price itself."""
    return price.price if isinstance(price, PriceWithFee) else price


def share_of_saving(bill: float, self_consumption_bill: float, idle_bill: float) -> float | None:
    """What `bill` keeps of self-consumption's saving; None if that is too small to divide by."""
    saving = idle_bill - self_consumption_bill
    return (idle_bill - bill) / saving if saving > 1e-3 * abs(idle_bill) else None


def _local_s(times_s: Floats, zone: tzinfo) -> Floats:
    """Rising POSIX times by the zone's clock, which is asked only around its changes."""
    first_s, last_s = (utc_offset_s(each, zone) for each in times_s[[0, -1]])
    if first_s == last_s and times_s[-1] - times_s[0] <= 7 * DAY_S:
        return times_s + first_s
    return np.concatenate([_local_s(half, zone) for half in np.array_split(times_s, 2)])


def _months(local_s: Floats) -> NDArray[np.datetime64]:
    return local_s.astype("datetime64[s]").astype("datetime64[M]")


def _run_starts(values: NDArray[np.generic]) -> Indices:
    """Where each run of equal values begins."""
    return np.flatnonzero(np.append(True, values[1:] != values[:-1]))
