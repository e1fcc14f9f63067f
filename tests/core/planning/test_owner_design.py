"""`opf-pc-owner`, held to what a bill and an AC power flow say of its plans."""

from dataclasses import replace
from datetime import UTC

import numpy as np
import pytest

from droopline import Limits, design_gains, respond
from droopline.errors import DesignError
from droopline.model.plan import FleetState
from droopline.model.site import Site
from droopline.model.tariff import WEEK_MINUTES, FlatPrice, Tariff, WeeklyPrice
from droopline.planning.forecasts import forecast, overlay
from droopline.planning.planner import make_plan
from droopline.powerflow.engines import engine_for
from droopline_simulator.study import run_study
from droopline_simulator.study.planner_view import LateReadings, unserved
from tests.core.planning.examples import LV8_OWNERS as EXAMPLE
from tests.core.planning.examples import three_phase_street
from tests.support.cli import droopline
from tests.support.scenarios import with_batteries

OWNERS = with_batteries(replace(EXAMPLE, start_s=EXAMPLE.start_s - 3 * 3600), initial_kwh=3.0)
ROOMY = OWNERS.with_control(min_voltage_pu=0.7, max_voltage_pu=1.3, substation_kva=500)
HOUR = np.arange(WEEK_MINUTES) // 60 % 24


def priced(import_price, export_price=0.05):
    """The street with no limit in reach, and known loads. A price is flat, or by the minute."""
    prices = (
        FlatPrice(each) if np.isscalar(each) else WeeklyPrice(each, UTC)
        for each in (import_price, export_price)
    )
    return replace(ROOMY, tariff=Tariff(*prices)).with_control(forecast="perfect")


def start_hours(plan):
    return plan.horizon_edges_s[:-1] // 3600 % 24


def test_with_a_flat_price_and_no_limit_in_reach_the_bills_are_those_of_self_consumption():
    summary = run_study(ROOMY, "opf-pc-owner", days=0.5).summary.droplevel("scenario")
    bills = summary.owner_bill
    assert bills["opf-pc-owner"] == pytest.approx(bills["self-consumption"], rel=0.01)
    assert bills["self-consumption"] < 0.9 * bills["none"]


def test_the_evening_limits_hold_where_self_consumption_breaks_them():
    summary = run_study(OWNERS, "opf-pc-owner", start="2016-08-14T09:00", days=0.6).summary
    minutes = summary.droplevel("scenario").unmet_limit_minutes
    assert minutes["opf-pc-owner"] <= 0.1 * minutes["self-consumption"] > 5


def test_cheap_hours_charge_from_the_grid_but_make_no_new_peak():
    scenario = priced(np.where(HOUR < 6, 0.1, 0.5))
    plan, flat = design_gains(scenario), design_gains(priced(0.3))
    cheap = start_hours(plan) < 5
    assert plan.p_kw[cheap].sum() > flat.p_kw[cheap].sum() + 5
    peak_kw, usual_kw = (np.abs(each.planned_substation_kva.real).max() for each in (plan, flat))
    assert peak_kw < 1.03 * usual_kw


def test_a_negative_price_fills_the_batteries_and_burns_nothing():
    price = np.where(HOUR < 6, -0.2, 0.3)
    plan = design_gains(priced(price, price - 0.05))
    assert plan.charge_kwh.max() < 10 + 1e-3
    assert plan.charge_kwh[start_hours(plan) < 6].max(axis=0) == pytest.approx(10, abs=0.05)


def test_export_that_pays_more_than_import_is_planned_and_named():
    plan = design_gains(priced(0.2, 0.4))
    assert any("export pays more" in note for note in plan.notes)
    assert -1e-3 < plan.charge_kwh.min() <= plan.charge_kwh.max() < 10 + 1e-3


EVENT = HOUR == 17


@pytest.mark.parametrize(
    ("prices", "cause"),
    [
        ((0.3, 0.05), None),
        ((np.where(EVENT, 1.0, 0.28), np.where(EVENT, 1.0, 0.12)), None),
        ((np.where(HOUR == 18, 0.07, 0.28), 0.05), "new peak"),
        ((0.28, np.where(EVENT, 1.0, 0.05)), "export pays more"),
        ((0.25, 0.25), "earn more as export"),
        ((0.25, 0.24), "earn more as export"),
    ],
)
def test_a_missed_bill_has_a_note_with_its_cause_and_the_design_that_finds_it(prices, cause):
    notes = [note for note in design_gains(priced(*prices)).notes if "opf-feedback" in note]
    assert any(cause in note for note in notes) if cause else not notes
    assert any("export pays more" in note for note in notes) == (cause == "export pays more")


def test_the_batteries_trade_within_their_sites_limits():
    scenario = priced(np.where(HOUR < 6, 0.05, 0.5), np.where(HOUR == 19, 0.5, 0.04))
    sites = (Site(import_limit_kw=1.5, export_limit_kw=0.5),) * len(scenario.customers.ids)

    def excess_kw(plan):
        home_kw = scenario.home_kw(plan.horizon_edges_s)
        grid_kw = home_kw + plan.p_kw
        return (grid_kw - home_kw.clip(min=1.5)).max(), (home_kw.clip(max=-0.5) - grid_kw).max()

    assert min(excess_kw(design_gains(scenario))) > 0.2
    assert max(excess_kw(design_gains(replace(scenario, sites=sites)))) < 1e-3


def test_too_little_memory_withholds_the_plan_with_a_cure(monkeypatch):
    monkeypatch.setattr("cvxpy.Problem.solve", lambda *_, **__: np.empty(2**59))
    with pytest.raises(DesignError, match=r"no opf-pc-owner plan at .* too little memory\. Allow"):
        design_gains(OWNERS)


@pytest.mark.parametrize("hour", [9, 17])
def test_voltages_added_as_they_bind_give_the_plan_that_all_of_them_give(monkeypatch, hour):
    street = with_batteries(three_phase_street(), max_kvar=0.0)
    street = replace(street, start_s=street.start_s + 3600 * hour)
    free = design_gains(street.with_control(method="opf-pc-owner"))
    street = street.with_control(method="opf-pc-owner", min_voltage_pu=0.985, max_voltage_pu=1.01)
    whole = design_gains(street)
    monkeypatch.setattr("droopline.planning.formulation.owner_program._SMALL_FLEET", 0)
    lazy = design_gains(street)
    assert lazy.constraints < 0.7 * whole.constraints
    moved_kwh, missed_kwh = (
        np.abs(each.charge_kwh - whole.charge_kwh).mean() for each in (free, lazy)
    )
    assert missed_kwh < 0.05 * moved_kwh


def test_vars_stay_within_max_kvar():
    assert np.abs(design_gains(OWNERS).q_kvar).max() > 1
    assert np.abs(design_gains(with_batteries(OWNERS, max_kvar=0.25)).q_kvar).max() < 0.251


@pytest.mark.parametrize("source_pu", [0.97, 1.0, 1.04])
def test_the_source_voltage_is_found_from_the_agents_voltages(source_pu):
    scenario = OWNERS.with_control(forecast="perfect")
    ahead = forecast(scenario, scenario.start_s)
    engine = engine_for(scenario.feeder.network, scenario.feeder.nodes)
    seen_pu = engine.solve(ahead.risk.present_kva, source_pu).voltage_pu[scenario.battery_node]
    state = replace(FleetState.initial(scenario.batteries), voltage_pu=seen_pu)
    assert make_plan(scenario, ahead, state).source_pu == pytest.approx(source_pu, abs=0.002)


def idle_substation_kw(load_kva):
    engine = engine_for(EXAMPLE.feeder.network, EXAMPLE.feeder.nodes)
    return engine.solve(load_kva, 1.0).source_kva.real


def seen_by_the_agents(ahead, load_kva, source_pu):
    engine = engine_for(EXAMPLE.feeder.network, EXAMPLE.feeder.nodes)
    seen_pu = engine.solve(load_kva, source_pu).voltage_pu[EXAMPLE.battery_node]
    state = replace(FleetState.initial(EXAMPLE.batteries), voltage_pu=seen_pu)
    return make_plan(EXAMPLE, ahead, state)


@pytest.mark.parametrize("source_pu", [0.97, 1.03])
@pytest.mark.parametrize("more_kw", [-8.0, 0.0, 8.0])
def test_the_voltages_move_unread_load_towards_the_truth_whatever_the_source(more_kw, source_pu):
    ahead = forecast(EXAMPLE, EXAMPLE.start_s, LateReadings(EXAMPLE, 24))
    load_kva, nodes = ahead.load_kva[0].copy(), EXAMPLE.customers.node[unserved(EXAMPLE)]
    load_kva[nodes] += more_kw * (1 + 0.33j) / len(nodes)
    plan = seen_by_the_agents(ahead, load_kva, source_pu)
    guess_kw, true_kw = (idle_substation_kw(each) for each in (ahead.load_kva[0], load_kva))
    # Wrong impedances would look the same, so only a part is put down to the load.
    low_kw, high_kw = sorted([0.25 * (true_kw - guess_kw), true_kw - guess_kw])
    assert low_kw - 0.2 < plan.forecast_substation_kva[0].real - guess_kw < high_kw + 0.2
    assert plan.source_pu == pytest.approx(source_pu, abs=0.003)
    assert any("homes with no recent reading" in note for note in plan.notes)


def test_voltages_move_neither_a_load_that_was_read_nor_a_users_own_forecast():
    log, edges_s = LateReadings(EXAMPLE, 24), EXAMPLE.start_s + np.array([0.0, 3600.0])
    late, theirs = forecast(EXAMPLE, EXAMPLE.start_s, log), {"h2": np.array([3 + 0j])}
    for ahead in forecast(EXAMPLE, EXAMPLE.start_s), overlay(late, EXAMPLE, edges_s, theirs):
        plan = seen_by_the_agents(ahead, 1.3 * ahead.load_kva[0], 1.0)
        expected_kw = idle_substation_kw(ahead.load_kva[0])
        assert plan.forecast_substation_kva[0].real == pytest.approx(expected_kw, abs=0.05)


def test_the_fallback_is_self_consumption_until_a_limit_is_near():
    gains, limits = design_gains(OWNERS).fallback[-1], Limits(5)
    assert respond(gains, 0.95, limits, 1.5) == pytest.approx((-1.5, 0))
    assert respond(gains, 1.05, limits, -2.0) == pytest.approx((2.0, 0))
    p_kw, q_kvar = respond(gains, 0.89, limits, 1.5)
    assert p_kw < -1.6
    assert q_kvar < 0


def test_on_three_phases_it_lifts_the_weakest_phase_to_the_limit():
    street = with_batteries(three_phase_street(), efficiency=0.9, initial_kwh=0.0)

    def lowest_pu(**control):
        summary = run_study(
            street, "opf-pc-owner", days=1, forecast="perfect", control=control
        ).summary
        return summary.droplevel("scenario").min_voltage_pu["opf-pc-owner"]

    free_pu = lowest_pu(period_minutes=120, horizon=[[12, 120]])
    held_pu = lowest_pu(period_minutes=120, horizon=[[24, 60]], min_voltage_pu=free_pu + 0.004)
    assert held_pu > free_pu + 0.003


def test_behind_a_transformer_the_anchored_design_does_as_it_planned(tmp_path):
    """X is 25 times R, so alpha is large, and the set-points ride the kVA circle."""
    (tmp_path / "stiff.m").write_text(
        "mpc.baseMVA = 10;\n"
        "mpc.bus = [1 3 0 0 0 0 1 1 0 33 1 1.1 0.9; 2 1 4 4.5 0 0 1 1 0 11 1 1.1 0.9];\n"
        "mpc.gen = [1 0 0 50 -50 1 10 1 50 0];\n"
        "mpc.branch = [1 2 0.0036 0.09 0 0 0 0 1 0 1 -360 360];\n"
    )
    assert droopline("init", tmp_path / "s", "--feeder", tmp_path / "stiff.m")[0] == 0
    methods, start = ["none", "opf-pc-anchored"], "2016-08-11T10:00"
    summary = run_study(tmp_path / "s/scenario.toml", methods, start=start, days=0.125).summary
    idle, anchored = summary.itertuples()
    assert anchored.line_loss_kwh < idle.line_loss_kwh
    assert anchored.unsettled_steps == anchored.off_plan_minutes == 0
