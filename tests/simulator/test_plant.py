from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from droopline.io.scenario import load_scenario
from droopline_simulator.live.totals import Totals
from droopline_simulator.plant import Batteries, Interval, Plant

LV8 = load_scenario("lv8")
STEPS = [Interval.of_step(LV8, LV8.start_s + 300 * step) for step in range(24)]
STEP_H = 1 / 12


def batteries_with(**battery):
    return Batteries(replace(LV8, batteries=tuple(replace(b, **battery) for b in LV8.batteries)))


def everywhere(kva):
    return np.full(len(LV8.batteries), kva, dtype=complex)


def test_a_trial_solve_changes_nothing():
    plant, untouched = Plant(LV8), Plant(LV8)
    plant.solve(STEPS[0], everywhere(5), move_taps=False)
    tried, fresh = (each.solve(STEPS[0], everywhere(-1)) for each in (plant, untouched))
    assert tried.voltage_pu == pytest.approx(fresh.voltage_pu, abs=1e-9)


def test_charging_raises_the_charge_and_lowers_the_voltage():
    batteries = Batteries(LV8)
    batteries.hold(everywhere(1.2).real, STEP_H)
    idle, charging = (Plant(LV8).solve(STEPS[0], everywhere(kva)) for kva in (0, 1.2))
    assert batteries.charge_kwh == pytest.approx(3.1)
    assert (charging.voltage_pu < idle.voltage_pu)[LV8.battery_node].all()


def test_extremes_count_from_when_time_begins_to_pass():
    plant, totals = Plant(LV8), Totals(LV8)
    for step, kva in (replace(STEPS[0], end_s=STEPS[0].start_s), 4), (STEPS[0], -1):
        flow = plant.solve(step, everywhere(kva))
        totals.add(step, everywhere(kva), flow)
    assert totals.figures["peak_substation_kva"] == abs(flow.source_kva)


def test_a_round_trip_returns_the_efficiency():
    batteries = batteries_with(efficiency=0.81, initial_kwh=0.0)
    batteries.hold(everywhere(3).real, STEP_H)
    back_kva = batteries.deliverable(everywhere(-5), STEP_H)
    batteries.hold(back_kva.real, STEP_H)
    assert back_kva == pytest.approx(-3 * 0.81)
    assert batteries.charge_kwh == pytest.approx(0)
    assert batteries.loss_kwh == pytest.approx(7 * 0.25 * 0.19)


def test_an_empty_battery_gives_no_power_but_still_gives_vars():
    empty = batteries_with(initial_kwh=0.0)
    assert empty.deliverable(everywhere(-4 - 3j), STEP_H) == pytest.approx(-3j)


def test_the_reserve_binds_the_law_and_not_the_hardware():
    batteries = Batteries(LV8.with_control(reserve=0.3))
    assert batteries.limits(STEP_H)[0].max_discharge_kw == 0
    assert batteries.deliverable(everywhere(-2), STEP_H) == pytest.approx(-2)


@given(seed=st.integers(0, 2**32), efficiency=st.floats(0.5, 1))
def test_whatever_is_asked_limits_hold_and_energy_balances(seed, efficiency):
    batteries = batteries_with(
        efficiency=efficiency, capacity_kwh=1.0, initial_kwh=0.5, min_kwh=0.2
    )
    plant, totals, random = Plant(LV8), Totals(LV8), np.random.default_rng(seed)
    battery_kwh = supplied_kwh = 0.0
    for step in STEPS:
        asked_kva = random.normal(0, 6, 7) + 1j * random.normal(0, 3, 7)
        power_kva = batteries.deliverable(asked_kva, step.hours)
        flow = plant.solve(step, power_kva)
        batteries.hold(power_kva.real, step.hours)
        totals.add(step, power_kva, flow)
        assert np.abs(power_kva).max() <= 5 + 1e-9
        assert 0.2 - 1e-9 <= batteries.charge_kwh.min() <= batteries.charge_kwh.max() <= 1 + 1e-9
        battery_kwh += power_kva.real.sum() * step.hours
        supplied_kwh += (flow.source_kva - step.load_kva.sum()).real * step.hours
    assert supplied_kwh == pytest.approx(battery_kwh + totals.figures["line_loss_kwh"])
    assert battery_kwh == pytest.approx(batteries.charge_kwh.sum() - 3.5 + batteries.loss_kwh)
