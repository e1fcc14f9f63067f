"""The home plan in closed loop with the law, against a mixed-integer program."""

from datetime import UTC

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

from droopline.law import Battery, Gains, respond
from droopline.model.tariff import DemandCharge, FlatPrice, ListedPrice, Tariff, WeeklyPrice
from droopline.planning.feedback.home_plan import HomePrices, home_plan, is_self_consumption
from droopline.planning.forecasts.horizon import home_edges_s
from droopline.series import Series

START_S = 1_738_368_000.0  # 1 February 2025.
DAYS = 2
EDGES_S = START_S + 300.0 * np.arange(288 * DAYS + 1)
HOUR = np.arange(48 * (DAYS + 2)) / 2 % 24
BATTERY = Battery("b", rating_kva=5, capacity_kwh=10, initial_kwh=2, efficiency=0.9)
EACH_WAY = 0.9**0.5


def half_hourly(values):
    return Series(START_S, 1800.0, np.broadcast_to(values, HOUR.shape)[:, None].astype(float))


def between(first, last, inside, outside):
    return np.where((first <= HOUR) & (last > HOUR), inside, outside)


def tariff(buy, sell, demand_price=None):
    window = WeeklyPrice(np.tile(between(16, 21, 1.0, 0.0)[:48].repeat(30), 7), UTC)
    demand = demand_price and DemandCharge(demand_price, window)
    return Tariff(ListedPrice(half_hourly(buy)), ListedPrice(half_hourly(sell)), demand)


def home(seed, pv_kw):
    demand_kw = between(17, 22, 2.0, 0.5) * np.random.default_rng(seed).uniform(0.4, 1.6, HOUR.size)
    return half_hourly(demand_kw - pv_kw * np.maximum(np.cos((HOUR - 12) / 12 * np.pi) - 0.3, 0))


def plan(rates, expected, at_s, charge_kwh, site=None, wear=0.0, corridor=None, peak_kw=0.0):
    edges_s, limits_kw = home_edges_s(at_s, 12), np.c_[list(site or (np.inf, np.inf))]
    bounds = [half_hourly(each).mean(edges_s) for each in corridor or (0, 10)]
    prices, charge = HomePrices.of(rates, edges_s, wear), np.array([charge_kwh], float)
    given = edges_s, expected.mean(edges_s), prices, [BATTERY], limits_kw, charge, *bounds
    return home_plan(*given, steps=12, peak_kw=peak_kw)


def run(rates, actual, expected=None, **options):
    """Plan each hour. Gives the grid power, the battery's power and its charge in each step."""
    home_kw, charge_kwh, peak_kw, rows = actual.mean(EDGES_S)[:, 0], BATTERY.initial_kwh, 0.0, []
    for step, net_kw in enumerate(home_kw):
        if step % 12 == 0:
            if step and rates.demand_charge:
                counted = rates.demand_charge.in_window(EDGES_S[: step + 1])
                peak_kw = (counted * np.array(rows)[:, 0]).reshape(-1, 6).mean(axis=1).max()
            law = plan(
                rates, expected or actual, EDGES_S[step], charge_kwh, peak_kw=peak_kw, **options
            )
        fields = {name: each[step % 12, 0] for name, each in law._asdict().items()}
        gains = Gains(**{name: value for name, value in fields.items() if not np.isnan(value)})
        p_kw, _ = respond(gains, 1.0, BATTERY.limits(charge_kwh, 1 / 12), net_kw, charge_kwh)
        charge_kwh += BATTERY.stored_kw(p_kw) / 12
        rows.append((net_kw + p_kw, p_kw, charge_kwh))
    return np.array(rows).T


def bill(rates, grid_kw, p_kw, wear=0.0):
    return rates.cost(EDGES_S, grid_kw[:, None] / 12)[0] - wear * p_kw.clip(max=0).sum() / 12


def least_bill(rates, actual, final_kwh, wear=0.0):
    """By half hours, over import, export, charging, discharging, two directions, and the peak."""
    edges_s = EDGES_S[::6]
    net_kw, n = actual.mean(edges_s)[:, 0], len(edges_s) - 1
    one, total = sparse.eye_array(n), sparse.csr_array(np.tri(n) / 2)
    demand = rates.demand_charge
    counted = sparse.diags_array(demand.in_window(edges_s) * 1.0) if demand else 0 * one
    low_kwh, high_kwh = (
        np.append(np.zeros(n - 1), final_kwh),
        np.append(np.full(n - 1, 10), final_kwh),
    )
    import_kw, export_kw = (np.maximum(5 + each, 0) for each in (net_kw, -net_kw))
    rows = [
        ([one, -one, -one, one, None, None, None], net_kw, net_kw),
        (
            [None, None, EACH_WAY * total, -total / EACH_WAY, None, None, None],
            low_kwh - 2,
            high_kwh - 2,
        ),
        ([one, None, None, None, -sparse.diags_array(import_kw), None, None], -np.inf, 0),
        ([None, one, None, None, sparse.diags_array(export_kw), None, None], -np.inf, export_kw),
        ([None, None, one, None, None, -5 * one, None], -np.inf, 0),
        ([None, None, None, one, None, 5 * one, None], -np.inf, 5),
        ([counted, None, None, None, None, None, -np.ones((n, 1))], -np.inf, 0),
    ]
    low, high = (np.concatenate([np.broadcast_to(row[at], n) for row in rows]) for at in (1, 2))
    buy, sell = rates.import_price.mean(edges_s), rates.export_price.mean(edges_s)
    peak_price = demand.price_per_kw * DAYS / 28 if demand else 0
    cost = np.r_[buy / 2, -sell / 2, np.zeros(n), np.full(n, wear / 2), np.zeros(2 * n), peak_price]
    # A direction must be whole only where going both ways at once could pay.
    is_whole = np.r_[np.zeros(4 * n), sell > buy, np.minimum(buy, sell) < 0, 0]
    found = milp(
        cost,
        constraints=LinearConstraint(sparse.block_array([row[0] for row in rows]), low, high),
        integrality=is_whole,
        bounds=Bounds(0, np.r_[np.full(4 * n, np.inf), np.ones(2 * n), np.inf]),
        options={"mip_rel_gap": 1e-3},
    )
    assert found.success
    return found.fun


SPOT = (
    0.1
    + 0.12 * np.cos((HOUR - 20) / 6 * np.pi)
    + np.random.default_rng(0).normal(0, 0.03, HOUR.size)
)
TARIFFS = {
    "flat": tariff(0.3, 0.05),
    "cheap night": tariff(between(0, 5, 0.07, 0.28), 0.05),
    "dear evening": tariff(between(16, 21, 0.5, 0.2), 0.04),
    "export event": tariff(0.28, between(17, 18, 1.0, 0.05)),
    "equal prices for an hour": tariff(between(17, 18, 1.0, 0.28), between(17, 18, 1.0, 0.12)),
    "export above import all evening": tariff(0.25, between(17, 21, 0.4, 0.05)),
    "negative export": tariff(0.25, between(12, 15, -0.1, 0.06)),
    "negative import": tariff(between(2, 4, -0.08, 0.25), between(2, 4, -0.15, 0.05)),
    "spot plus a fee": tariff(SPOT + 0.12, SPOT),
    "net metering": tariff(0.25, 0.25),
    "demand charge": tariff(0.2, 0.05, demand_price=15),
}


@pytest.mark.parametrize(("pv_kw", "wear"), [(0, 0), (6, 0), (3, 0.06)])
@pytest.mark.parametrize("name", TARIFFS)
def test_with_a_known_future_the_bill_is_within_a_tenth_a_day_of_the_least(name, pv_kw, wear):
    rates, actual = TARIFFS[name], home(1, pv_kw)
    grid_kw, p_kw, charge_kwh = run(rates, actual, wear=wear)
    gap = bill(rates, grid_kw, p_kw, wear) - least_bill(rates, actual, charge_kwh[-1], wear)
    assert abs(gap) < 0.1 * DAYS


@pytest.mark.parametrize(("rates", "wear"), [(tariff(0.25, 0.25), 0), (tariff(0.3, 0.05), 0.26)])
def test_a_battery_that_cannot_gain_stands_idle_whatever_the_forecast(rates, wear):
    _, p_kw, _ = run(rates, home(1, 6), home(2, 1), wear=wear)
    assert not p_kw.any()


def test_a_flat_tariff_gives_self_consumption_inside_the_corridor():
    rates = Tariff(FlatPrice(0.3), FlatPrice(0.05))
    law = plan(rates, home(1, 6), START_S, 5, corridor=(2, 7))
    assert [set(each.flat) for each in law] == [{0}, {0}, {2}, {7}]
    assert is_self_consumption(HomePrices.of(rates, EDGES_S), [BATTERY])
    others = [each for name, each in TARIFFS.items() if name != "flat"]
    assert not any(is_self_consumption(HomePrices.of(each, EDGES_S), [BATTERY]) for each in others)


def test_a_wrong_forecast_makes_no_trade_at_the_dear_rate():
    """The forecast has twice the sun. Out of the cheap night, the battery only serves its home."""
    grid_kw, p_kw, _ = run(TARIFFS["cheap night"], home(1, 3), home(2, 6))
    is_dear = between(0, 5, False, True)[: 48 * DAYS].repeat(6)
    assert (grid_kw * p_kw)[is_dear].max() < 1e-9
    assert p_kw[is_dear].min() < -1


def test_the_corridor_is_kept_and_its_floor_is_bought_when_that_is_cheap():
    corridor = between(15, 18, 8.0, 0.0), between(6, 8, 9.5, 10.0)
    _, p_kw, charge_kwh = run(TARIFFS["cheap night"], home(1, 0), corridor=corridor)
    floor_kwh, ceiling_kwh = (each[: 48 * DAYS].repeat(6) for each in corridor)
    assert (floor_kwh - 0.1 <= charge_kwh).all()
    assert (charge_kwh <= ceiling_kwh + 0.1).all()
    assert p_kw[between(0, 5, False, True)[: 48 * DAYS].repeat(6)].clip(min=0).sum() / 12 < 0.2


@pytest.mark.parametrize("name", ["cheap night", "export event", "spot plus a fee"])
def test_the_sites_limits_hold_when_the_forecast_is_wrong(name):
    free_kw, _, _ = run(TARIFFS[name], home(1, 5), home(2, 5))
    grid_kw, _, _ = run(TARIFFS[name], home(1, 5), home(2, 5), site=(3.3, 3.4))
    assert free_kw.min() < -3.4 or free_kw.max() > 3.3
    assert grid_kw.min() >= -3.4 - 1e-9
    assert grid_kw.max() <= 3.3 + 1e-9
