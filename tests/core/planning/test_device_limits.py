"""Plans for devices that take only watts, or less than their rating."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.support.synthetic import random_scenario
from droopline import design_gains
from droopline.methods import METHODS
from droopline.model.device_limits import DeviceLimits
from droopline.model.plan import FleetState
from droopline.planning.forecasts import forecast
from droopline.planning.planner import fallback_plan, make_plan
from droopline.powerflow.loading import NO_RATINGS
from droopline_simulator.study import run_study
from tests.core.planning.examples import LV8_OWNERS as OWNERS

SMALL = {"max_charge_kw": 0.4, "max_discharge_kw": 0.7, "max_kvar": 0.0}


def with_devices(scenario, every=1, **limits):
    batteries = enumerate(scenario.batteries)
    return replace(
        scenario, batteries=tuple(b if at % every else replace(b, **limits) for at, b in batteries)
    )


@pytest.mark.parametrize("method", [name for name in METHODS if name != "none"])
def test_every_design_keeps_to_the_limits_and_asks_for_no_vars(method):
    plan = design_gains(with_devices(OWNERS, 2, **SMALL), method=method)
    p_kw = plan.p_kw[:, ::2]
    assert p_kw.max() < 0.4001
    assert p_kw.min() == pytest.approx(-0.7, abs=1e-3)
    assert plan.p_kw[:, 1::2].min() < -0.8
    assert np.abs(plan.q_kvar[:, ::2]).max() < 1e-4
    for gains in (*plan.gains.step(0)[::2], *plan.fallback[::2]):
        assert gains.beta_kvar_per_pu2 == gains.q0_kvar == 0
    assert plan.ac_spectral_radius.max() < 1


def test_reported_limits_plan_as_the_tables_do_and_cannot_loosen_them():
    expected, state = forecast(OWNERS, OWNERS.start_s), FleetState.initial(OWNERS.batteries)
    said = {one.id: DeviceLimits(0.4, 4.0, 0.0) for one in OWNERS.batteries}
    make_plan(OWNERS, expected, state)  # Its compiled problem must not be used again.
    tabled = make_plan(with_devices(OWNERS, **SMALL), expected, state)
    reported = make_plan(
        with_devices(OWNERS, max_discharge_kw=0.7), expected, replace(state, limits=said)
    )
    assert reported.p_kw == pytest.approx(tabled.p_kw, abs=1e-4)


@pytest.mark.parametrize("every", [1, 2])
@pytest.mark.parametrize("seed", range(4))
def test_alpha_takes_up_the_share_of_the_margin_that_beta_leaves(seed, every):
    ideal = random_scenario(seed, 12, x_over_r=1.0)
    before, after = (
        design_gains(each, method="direct")
        for each in (ideal, with_devices(ideal, every, max_kvar=0))
    )
    assert after.spectral_radius[0] == pytest.approx(before.spectral_radius[0], rel=0.01)
    assert after.gains.alpha_kw_per_pu2[0, 0] > 1.3 * before.gains.alpha_kw_per_pu2[0, 0]


def test_the_owners_guard_uses_the_whole_margin_with_watts_alone():
    state, expected = FleetState.initial(OWNERS.batteries), forecast(OWNERS, OWNERS.start_s)
    before, after = (
        fallback_plan(each, expected, state) for each in (OWNERS, with_devices(OWNERS, max_kvar=0))
    )
    assert after.ac_spectral_radius[0] == pytest.approx(0.9)
    assert (after.gains.alpha_kw_per_pu2 > 1.1 * before.gains.alpha_kw_per_pu2).all()


def test_a_band_that_watts_cannot_hold_is_passed_less_far_and_the_plan_says_so():
    """The evening of 14 August, with known loads and full batteries."""
    band = {"min_voltage_pu": 0.94, "max_voltage_pu": 1.06, "substation_kva": 500}
    street = with_devices(OWNERS, max_kvar=0, initial_kwh=10).with_control(
        forecast="perfect", period_minutes=60, horizon=[[12, 60]], **band
    )
    study = run_study(street, "opf-pc-owner", start="2016-08-14T14:00", days=10 / 24)
    short_pu = (0.94 - study.feeder.set_index("method").min_voltage_pu).clip(lower=0)
    planned_pu, usual_pu = short_pu["opf-pc-owner"], short_pu["self-consumption"]
    assert 0 < planned_pu.sum() < usual_pu.sum()
    assert (planned_pu**2).sum() < (usual_pu**2).sum()
    told = study.notes[study.notes.note.str.contains("cannot hold every limit")]
    assert told.method.tolist() == ["opf-pc-owner"]


def test_a_plan_that_holds_its_limits_does_not_say_that_it_cannot():
    assert design_gains(OWNERS).notes == ()
    assert design_gains(OWNERS, max_line_loading=1.0).notes == (NO_RATINGS,)
