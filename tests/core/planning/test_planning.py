"""Plans from awkward states, and the operator's options."""

import pickle
from dataclasses import replace

import numpy as np
import pytest

from droopline import DesignError, Gains, InputError, design_gains, load_scenario
from droopline.model.plan import FleetState
from droopline.planning.forecasts import forecast
from droopline.planning.planner import make_plan
from droopline.series import Series
from tests.support.scenarios import LV8, with_batteries

PLANNERS = ["opf-pc", "opf-pc-exact", "opf-pc-anchored"]
NOON, EVENING = "2017-04-10T12:00", "2016-08-14T18:00"


def plan_from(state, method, time_s=LV8.start_s + 18 * 3600):
    scenario = LV8.with_control(method=method)
    return make_plan(scenario, forecast(scenario, time_s), state)


def throughput_kwh(plan):
    return np.diff(plan.horizon_edges_s) @ np.abs(plan.p_kw).sum(axis=1) / 3600


@pytest.mark.parametrize("method", PLANNERS)
def test_a_charge_outside_its_range_never_moves_further_out(method):
    scenario = with_batteries(min_kwh=1.5, capacity_kwh=9.5)
    low = design_gains(scenario, at=EVENING, charge_kwh=[1.4] * 7, method=method)
    high = design_gains(scenario, at=NOON, charge_kwh=[10] * 7, method=method)
    assert low.charge_kwh.min() == pytest.approx(1.4, abs=1e-3)
    assert high.charge_kwh.max() <= 10 + 1e-3
    assert high.charge_kwh.min() < 9


def test_charges_are_given_in_order_or_by_battery():
    by_name = design_gains(LV8, charge_kwh={"b2": 9})
    assert by_name.objective_kwh == design_gains(LV8, charge_kwh=[3, 9, *[3] * 5]).objective_kwh
    assert by_name.to_json("Europe/Brussels")["steps"][0]["start"] == "2016-08-11T02:00:00+02:00"
    for bad in ({"b9": 1}, {"b1": "full"}, [1, 2], "full", [np.nan] * 7):
        with pytest.raises(InputError, match="charge_kwh"):
            design_gains(LV8, charge_kwh=bad)


def test_a_final_charge_is_reached_or_its_shortfall_is_stated():
    reached = design_gains(LV8, method="opf-pc-anchored", final_charge=0.8)
    assert (reached.charge_kwh[-1], reached.notes) == (pytest.approx(8, abs=0.01), ())
    missed = design_gains(with_batteries(rating_kva=0.1), method="opf-pc-anchored", final_charge=1)
    assert "final_charge is missed by 32.2" in missed.notes[0]


@pytest.mark.parametrize("method", PLANNERS)
def test_a_full_lossy_battery_burns_no_energy_to_make_room(method):
    plan = design_gains(with_batteries(efficiency=0.9), at=NOON, charge_kwh=[10] * 7, method=method)
    stored_kw = np.where(plan.p_kw > 0, plan.p_kw * 0.9**0.5, plan.p_kw / 0.9**0.5)
    replayed_kwh = 10 + np.cumsum(np.diff(plan.horizon_edges_s)[:, None] / 3600 * stored_kw, axis=0)
    assert plan.charge_kwh == pytest.approx(replayed_kwh)
    assert -1e-3 < replayed_kwh.min() < replayed_kwh.max() < 10 + 1e-3


def test_a_changed_limit_gives_the_plan_of_a_fresh_start():
    design_gains(LV8)
    smaller = with_batteries(rating_kva=1)
    again, fresh = design_gains(smaller), design_gains(pickle.loads(pickle.dumps(smaller)))
    assert np.array_equal(again.gains.alpha_kw_per_pu2, fresh.gains.alpha_kw_per_pu2)
    assert np.hypot(again.p_kw, again.q_kvar).max() == pytest.approx(1, abs=1e-4)


@pytest.mark.parametrize("method", ["direct", *PLANNERS])
def test_a_battery_with_no_rating_is_left_out(method):
    plan = plan_from(FleetState(np.full(7, 8.0), np.array([5.0] * 6 + [0])), method)
    assert plan.gains.step(0)[6] == plan.fallback[6] == Gains(reference_pu=pytest.approx(1))
    assert np.abs(plan.p_kw[0, :6]).sum() > 1


@pytest.mark.parametrize("method", ["direct", "opt-bench", *PLANNERS])
def test_room_is_kept_for_the_gains_of_cut_off_batteries(method):
    held = dict.fromkeys(["b6", "b7"], Gains(30, 30))
    plan = plan_from(FleetState(np.full(7, 8.0), held=held), method)
    alpha, beta = plan.gains.alpha_kw_per_pu2[0].copy(), plan.gains.beta_kvar_per_pu2[0].copy()
    assert not alpha[5:].any()
    alpha[5:] = beta[5:] = 30
    shared = 2e3 / 230**2 * np.minimum.outer(np.arange(1, 8), np.arange(1, 8))
    radius = np.abs(np.linalg.eigvals(shared * (0.033 * alpha + 0.0107 * beta))).max()
    assert 0.62 < plan.spectral_radius[0] == pytest.approx(radius)
    assert plan.ac_spectral_radius.max() < 1


def test_gains_that_are_unstable_on_ac_are_scaled_and_said_to_be():
    empty = with_batteries(initial_kwh=0, rating_kva=0.5)
    plan = design_gains(empty, at="2016-08-14T19:00", method="direct", forecast="perfect")
    assert plan.ac_spectral_radius.max() == pytest.approx(0.98, abs=0.02)
    assert plan.spectral_radius.min() < 0.88
    assert "scaled to an AC spectral radius of 0.98" in plan.notes[0]


@pytest.mark.parametrize("method", PLANNERS[1:])
def test_the_later_designs_keep_their_margin_on_ac(method):
    plan = design_gains(LV8, at=EVENING, method=method, stability_margin=0.25)
    assert plan.ac_spectral_radius.max() == pytest.approx(0.745, abs=0.005 + 1e-9)


def test_exact_gains_use_the_whole_margin_where_homes_export_beside_ones_that_import():
    sce42 = load_scenario("sce42")
    plan = design_gains(sce42, at="2017-04-20T12:00", method="opf-pc-exact", forecast="perfect")
    assert plan.ac_spectral_radius == pytest.approx(0.88, abs=0.021)


def test_a_soft_rating_is_met_if_it_can_be_and_reported_if_not():
    def peak_kva(**limit):
        plan = design_gains(LV8, method="opf-pc-anchored", wear_weight=1, **limit)
        return np.abs(plan.planned_substation_kva).max(), plan.notes

    free_kva, _ = peak_kva()
    held_kva, notes = peak_kva(substation_kva=0.8 * free_kva)
    assert (held_kva, notes) == (pytest.approx(0.78 * free_kva, rel=0.026), ())
    assert "substation_kva = 1e-06 is not met" in peak_kva(substation_kva=1e-6)[1][0]


@pytest.mark.parametrize("method", PLANNERS)
def test_an_impossible_voltage_band_still_gives_a_plan_that_leans_towards_it(method):
    free, held = (
        design_gains(LV8, at=EVENING, method=method, min_voltage_pu=v) for v in (None, 1.05)
    )
    assert "min_voltage_pu = 1.05 is not met" in held.notes[-1]
    assert held.q_kvar.sum() < free.q_kvar.sum()


@pytest.mark.parametrize(
    ("weight", "small"), [("wear_weight", 0.02), ("conversion_loss_weight", 0.5)]
)
def test_a_weight_refuses_cycling_that_costs_more_than_it_saves(weight, small):
    scenario = with_batteries(efficiency=0.85, initial_kwh=0).with_control(method="opf-pc-anchored")
    free, some, none = (
        throughput_kwh(design_gains(scenario, **{weight: w})) for w in (0, small, 50)
    )
    assert free > some > 5
    assert none < 0.05


def test_anchored_plans_keep_headroom_only_against_a_forecast_that_may_be_wrong():
    def unused_kwh(forecast):
        """The least that the batteries leave beyond the headroom: of charge, and of room."""
        plan = design_gains(LV8, at="2017-04-10T00:00", method="opf-pc-anchored", forecast=forecast)
        range_kwh = 10 * (1 - np.exp(-(plan.edges_s[1:, None] - plan.edges_s[0]) / (12 * 3600)))
        exports = plan.forecast_substation_kva.real < 0
        charge_kwh, room_kwh = plan.charge_kwh, 10 - plan.charge_kwh
        return (charge_kwh - 0.1 * range_kwh).min(), (room_kwh - 0.25 * range_kwh)[exports].min()

    assert max(unused_kwh("perfect")) < -0.3
    assert unused_kwh("history") == pytest.approx((0, 0), abs=0.01)


def test_anchored_plans_absorb_vars_at_a_high_voltage_unless_a_band_is_set():
    full = {"at": NOON, "charge_kwh": [10] * 7, "method": "opf-pc-anchored"}
    leaning, banded = design_gains(LV8, **full), design_gains(LV8, **full, max_voltage_pu=1.2)
    assert leaning.q_kvar[0, -1] > 0 > banded.q_kvar[0, -1]
    assert leaning.gains.reference_pu[0, -1] < banded.gains.reference_pu[0, -1] - 0.005


@pytest.mark.parametrize("method", PLANNERS)
def test_the_settings_for_large_problems_give_the_same_plan(method, monkeypatch):
    options = {"method": method, "wear_weight": 0.01, "max_voltage_pu": 1.04, "final_charge": 0.5}
    usual = design_gains(with_batteries(efficiency=0.9), at=NOON, **options)
    monkeypatch.setattr("droopline.planning.formulation.program._LARGE_VARIABLES", 0)
    large = design_gains(with_batteries(efficiency=0.9), at=NOON, **options)
    assert large.p_kw == pytest.approx(usual.p_kw, abs=0.01)


def test_the_reserve_stays_the_owners():
    plan = design_gains(LV8, at=EVENING, charge_kwh=[9] * 7, reserve=0.4, method="opf-pc-anchored")
    assert plan.charge_kwh.min() == pytest.approx(4, abs=0.4)
    assert plan.charge_kwh.min() > 4 - 1e-4


@pytest.mark.parametrize("method", ["opt-bench", "opf-pc", "opf-pc-exact"])
def test_with_no_deviation_the_gains_are_zero(method):
    nothing = Series(LV8.start_s, 3600, np.zeros((48, 14)))
    profiles = replace(LV8.profiles, load_kw=nothing, load_kvar=nothing, pv_kw=nothing)
    gains = design_gains(replace(LV8, profiles=profiles), method=method).gains
    assert not gains.alpha_kw_per_pu2.any()
    assert not gains.beta_kvar_per_pu2.any()


@pytest.mark.parametrize("method", PLANNERS)
def test_vars_only_moves_no_real_power(method):
    plan = design_gains(LV8, at=EVENING, method=method, vars_only=True)
    assert not np.any([plan.gains.alpha_kw_per_pu2, plan.gains.p0_kw])
    assert plan.gains.beta_kvar_per_pu2.any()


def test_a_solve_that_runs_out_of_time_says_when_and_what_to_do():
    with pytest.raises(DesignError, match=r"lv8: no opf-pc plan at 2016-08-11.*solve_timeout_s"):
        design_gains(LV8, solve_timeout_s=1e-6)
