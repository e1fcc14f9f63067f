"""What the certificate promises, tried on AC power flow with agents that keep no order."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks.support.synthetic import random_scenario
from droopline import Limits, design_gains, respond
from droopline.planning.forecasts import forecast
from droopline.planning.stability import StabilityAnalysis, slopes
from droopline.powerflow.equations import equations_of
from droopline.powerflow.ports import PortEngine, ReducedNetwork
from droopline.powerflow.sensitivity import DENSE_LIMIT, matrices, spectral_radius, tabulated

METHODS = st.sampled_from(["direct", "opf-pc", "opf-pc-exact", "opf-pc-anchored"])
X_OVER_R = st.sampled_from([0.1, 0.5, 2, 8, 30])
SEEDS = st.integers(0, 10_000)


def first_step(seed, method, **more):
    """A random tree in the evening, its first gains and their radius, and a load 15% off."""
    horizon = ((3, 5), (3, 240))
    scenario = random_scenario(seed, 4 + seed % 9, horizon=horizon, method=method, **more)
    scenario = replace(scenario, start_s=8 * 86400 + 19 * 3600)
    plan = design_gains(scenario)
    load_kva = 1.15 * forecast(scenario, scenario.start_s).load_kva[0]
    return scenario, plan.gains.step(0), plan.ac_spectral_radius[0], load_kva


def last_swing_pu(scenario, gains, load_kva, limits, seed, *, unruly):
    """How much the voltages still move in the last 40 of 1,500 ticks."""
    random, count, nodes = np.random.default_rng(seed), len(gains), scenario.battery_node
    engine = PortEngine(ReducedNetwork.of(scenario.feeder.network, scenario.feeder.nodes))
    delay = random.integers(0, 6, count) * unruly
    lag_share = random.uniform(0.3, 1, count) if unruly else np.ones(count)
    asked_kva, power_kva = np.zeros((2, count), dtype=complex)
    seen_pu = np.zeros((1500, count))
    for tick in range(len(seen_pu)):
        total_kva = load_kva.copy()
        total_kva[nodes] += power_kva
        seen_pu[tick] = engine.solve(total_kva, 1.0).voltage_pu[nodes]
        late_pu = seen_pu[np.maximum(tick - delay, 0), np.arange(count)].tolist()
        for at in np.flatnonzero(random.random(count) < (0.6 if unruly else 1)).tolist():
            asked_kva[at] = complex(*respond(gains[at], late_pu[at], limits[at]))
        power_kva += lag_share * (asked_kva - power_kva)
        if tick % 20 == 19 and tick > 20:
            swing_pu = np.ptp(seen_pu[tick - 39 : tick + 1], axis=0).max()
            if swing_pu < 1e-7:
                break
    return swing_pu


@settings(max_examples=20)
@given(seed=SEEDS, method=METHODS, x_over_r=X_OVER_R, unruly=st.booleans())
def test_certified_gains_converge_in_any_order_with_delay_lag_loss_and_saturation(
    seed, method, x_over_r, unruly
):
    scenario, gains, radius, load_kva = first_step(seed, method, x_over_r=x_over_r)
    random = np.random.default_rng(seed)
    limits = [
        Limits(b.rating_kva * random.uniform(0.2, 1), *random.uniform(0, 3, 2))
        for b in scenario.batteries
    ]
    assert 0 < radius < 1
    assert last_swing_pu(scenario, gains, load_kva, limits, seed, unruly=unruly) < 1e-6


@settings(max_examples=20)
@given(
    seed=SEEDS,
    method=st.sampled_from(["opf-pc-anchored", "opf-pc-owner"]),
    x_over_r=X_OVER_R,
    unruly=st.booleans(),
)
def test_they_converge_with_set_points_near_the_kva_circle(seed, method, x_over_r, unruly):
    limit = {"min_voltage_pu": 0.97} if method == "opf-pc-owner" else {}
    scenario, gains, radius, load_kva = first_step(seed, method, x_over_r=x_over_r, **limit)
    random = np.random.default_rng(seed)
    limits = [Limits(battery.rating_kva) for battery in scenario.batteries]
    on_circle = [each.rating_kva * np.exp(2j * np.pi * random.random()) for each in limits]
    gains = [
        replace(each, p0_kw=kva.real, q0_kvar=kva.imag)
        for each, kva in zip(gains, on_circle * random.uniform(0.9, 1.1, len(gains)), strict=True)
    ]
    assert 0.5 < radius < 1
    assert last_swing_pu(scenario, gains, load_kva, limits, seed, unruly=unruly) < 1e-6


@pytest.mark.parametrize("priority", ["p", "q"])
def test_a_plan_says_that_the_certificate_stops_at_the_rating_under_a_priority(priority):
    scenario = random_scenario(1, 5, method="direct", priority=priority)
    assert any("certificate does not apply" in note for note in design_gains(scenario).notes)
    assert design_gains(scenario.with_control(priority="scale")).notes == ()


@settings(max_examples=8)
@given(seed=SEEDS, method=METHODS)
def test_gains_well_past_the_certificate_do_not(seed, method):
    scenario, gains, radius, load_kva = first_step(seed, method)
    scale = 2 / radius
    gains = [
        replace(
            g,
            alpha_kw_per_pu2=scale * g.alpha_kw_per_pu2,
            beta_kvar_per_pu2=scale * g.beta_kvar_per_pu2,
        )
        for g in gains
    ]
    roomy = [Limits(5.0)] * len(gains)
    assert last_swing_pu(scenario, gains, load_kva, roomy, seed, unruly=False) > 1e-2


def test_the_radius_by_sweeps_is_that_of_the_dense_matrix():
    scenario = random_scenario(1, 2 * DENSE_LIMIT)
    feeder, count = equations_of(scenario.feeder), len(scenario.batteries)
    loop = StabilityAnalysis(feeder, scenario.battery_node)
    bound = loop.ac(feeder.ac.solve(forecast(scenario, scenario.start_s).load_kva), 0)
    alpha, beta = np.random.default_rng(0).uniform(0, 50, (2, count))
    r, x = map(np.abs, matrices(bound.absolute, count))

    def largest_eigenvalue(matrix):
        return np.abs(np.linalg.eigvals(matrix)).max()

    plain = r * alpha + x * beta
    assert loop.radius(bound, slopes(alpha, beta, False)) == pytest.approx(
        largest_eigenvalue(plain), rel=1e-6
    )
    on_the_circle = largest_eigenvalue((plain + np.hypot(r, x) * np.hypot(alpha, beta)) / 2)
    assert 1 <= loop.radius(bound, slopes(alpha, beta, True)) / on_the_circle < 1.3


@settings(max_examples=200)
@given(
    seed=SEEDS,
    size=st.integers(1, 12),
    empty=st.floats(0, 0.9),
    least=st.sampled_from([0, -1]),
    decades=st.integers(-30, 30),
)
def test_the_radius_of_a_small_loop_is_its_largest_eigenvalue(seed, size, empty, least, decades):
    random = np.random.default_rng(seed)
    r = random.uniform(least, 1, (size, size)) * (random.random((size, size)) > empty)
    alpha = 10.0**decades * random.uniform(0, 1, size) * (random.random(size) > empty / 2)
    found = spectral_radius(tabulated(r, r), alpha, 0 * alpha)
    expected = np.abs(np.linalg.eigvals(r * alpha)).max()
    assert found / 10.0**decades == pytest.approx(expected / 10.0**decades, abs=1e-7)
