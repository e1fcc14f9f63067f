from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pytest

from droopline.model.tariff import (
    WEEK_MINUTES,
    DemandCharge,
    FlatPrice,
    ListedPrice,
    PriceWithFee,
    Tariff,
    WeeklyPrice,
)
from droopline.series import Series


def test_the_last_day_of_listed_prices_repeats_past_their_end():
    price = ListedPrice(Series(0.0, 3600.0, np.arange(48.0)[:, None]))
    expected = [*range(40, 48), *range(24, 48), *range(24, 48)]
    assert price.mean(3600 * np.arange(40.0, 97)) == pytest.approx(expected)


def test_a_bill_is_the_sum_of_each_steps_energy_at_its_own_price():
    random = np.random.default_rng(3)
    buy, grid_kwh = random.normal(0.1, 0.2, 24), random.normal(size=(24, 3))
    tariff = Tariff(ListedPrice(Series(0.0, 3600.0, buy[:, None])), FlatPrice(0.15))
    expected = [
        sum(kwh * (price if kwh > 0 else 0.15) for kwh, price in zip(meter, buy, strict=True))
        for meter in grid_kwh.T
    ]
    assert tariff.cost(3600 * np.arange(25.0), grid_kwh) == pytest.approx(expected)


ZONES = ["UTC", "Australia/Adelaide", "Australia/Lord_Howe", "America/New_York", "Asia/Kathmandu"]


def steps(start, days, zone):
    """The start of each 5-minute step, and the steps' edges."""
    times = pd.date_range(start, periods=288 * days + 1, freq="5min", tz=zone)
    return times[:-1], times.as_unit("s").asi8.astype(float)


@pytest.mark.parametrize("zone", ZONES)
def test_prices_by_month_follow_the_local_calendar_all_year(zone):
    times, edges_s = steps("2024-01-01", 366, zone)
    by_minute = 1000.0 * np.arange(12)[:, None] + np.arange(WEEK_MINUTES) // 60
    expected = 1000 * (times.month - 1) + 24 * times.dayofweek + times.hour
    assert np.allclose(WeeklyPrice(by_minute, ZoneInfo(zone)).mean(edges_s), expected)


@pytest.mark.parametrize("zone", ZONES)
def test_a_demand_charge_is_each_months_highest_half_hour_in_its_window(zone):
    times, edges_s = steps("2024-05-22", 43, zone)
    kw = pd.DataFrame(np.random.default_rng(1).normal([1, 2, -9], size=(len(times), 3)), times)
    halves = kw.resample("30min").mean().between_time("16:00", "20:30")
    peak_kw = halves.groupby(halves.index.month).max().clip(lower=0)
    hour = np.arange(WEEK_MINUTES) // 60 % 24
    window = WeeklyPrice(1.0 * ((hour >= 16) & (hour < 21)), ZoneInfo(zone))
    tariff = Tariff(FlatPrice(0), FlatPrice(0), DemandCharge(10, window))
    expected = 10 * np.array([10 / 31, 1, 3 / 31]) @ peak_kw.to_numpy()
    assert tariff.cost(edges_s, kw.to_numpy() / 12) == pytest.approx(expected)


def test_mean_prices_include_fees_and_stop_where_the_file_does():
    spot = ListedPrice(Series(0.0, 3600.0, np.arange(48.0)[:, None]))
    tariff = Tariff(PriceWithFee(spot, FlatPrice(0.5)), FlatPrice(0.1))
    assert tariff.mean_prices(-1e6, 1e6) == pytest.approx((24, 0.1))
