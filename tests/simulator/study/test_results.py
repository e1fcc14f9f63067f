"""Studies of lv8, against an independent prototype's figures and against physics."""

from dataclasses import replace

import numpy as np
import pytest
from opender import DER_BESS

from droopline import DesignError, design_gains, load_scenario
from droopline.law import Gains
from droopline.planning.designs import opf_pc
from droopline.series import Series
from droopline_simulator.plant import Batteries, Interval, Plant
from droopline_simulator.study import run_study
from droopline_simulator.study.dynamics import droop_loop
from droopline_simulator.study_methods import STUDY_METHODS
from tests.support.cli import document, refusal
from tests.support.scenarios import LV8, with_batteries

INDICES = ["line_loss_kwh", "peak_substation_kva", "min_voltage_pu", "max_voltage_pu"]


@pytest.mark.parametrize(
    ("method", "start", "expected", "within"),
    [
        ("none", "2016-08-11", (164.7, 48.1, 0.860, 1.055), 0.01),
        ("none", "2017-04-08", (91.2, 37.3, 0.922, 1.091), 0.01),
        ("direct", "2016-08-11", (140.6, 46.4, 0.887, 1.029), 0.01),
        ("direct", "2017-04-08", (61.4, 39.8, 0.955, 1.071), 0.01),
        ("opf-pc", "2016-08-11", (111.0, 37.3, 0.891, 1.031), 0.03),
        ("bound", "2017-04-08", (32.3, 21.3, 0.979, 1.054), 0.01),
    ],
)
def test_a_week_matches_the_prototype(method, start, expected, within):
    # With a perfect forecast, more frequent plans change little.
    control = {"period_minutes": 30}
    if method == "direct":
        control = {"period_minutes": 60, "horizon": [[1, 60]]}
    study = run_study(LV8, method, start=start, days=7, forecast="perfect", control=control)
    assert study.summary[INDICES].iloc[0].tolist() == pytest.approx(expected, rel=within)


@pytest.fixture(scope="module")
def everything():
    """Every method through a sunny noon, with lossy batteries and a high, wandering source."""
    source = Series(LV8.start_s + 241 * 86400, 3600, 1.04 + 0.01 * np.sin(np.arange(96.0))[:, None])
    scenario = replace(
        with_batteries(efficiency=0.9, initial_kwh=8), name="=1+1 <b>", source_profile=source
    )
    return run_study(scenario, STUDY_METHODS, start="2017-04-10T11:00", days=3 / 24)


def test_energy_balances_in_every_design(everything):
    rows = everything.feeder
    taken_kw = rows.demand_kw - rows.pv_kw + rows.curtailed_kw + rows.battery_kw + rows.line_loss_kw
    assert rows.source_kw.to_numpy() == pytest.approx(taken_kw.to_numpy(), abs=1e-6)
    summary = everything.summary.droplevel("scenario")
    stored_kwh = rows.groupby("method").battery_kw.sum() / 12 - summary.battery_loss_kwh
    assert (stored_kwh - summary.final_charge_kwh + 56).abs().max() < 1e-6
    assert rows.source_pu.nunique() == 3


def test_the_standards_curtail_and_hold_the_voltage_where_self_consumption_does_not(everything):
    summary = everything.summary.droplevel("scenario")
    assert summary.index[summary.curtailed_kwh > 0].tolist() == ["ieee1547", "as4777"]
    assert summary.max_voltage_pu["ieee1547"] < 1.1 < summary.max_voltage_pu["self-consumption"]
    assert summary.outside_band_share["ieee1547"] == 0 < summary.outside_band_share["none"]


def test_ieee1547s_vars_are_those_of_opender(everything):
    rows = everything.batteries.query("method == 'ieee1547'").iloc[::40]
    for voltage_pu, q_kvar in zip(rows.voltage_pu, rows.q_kvar, strict=True):
        der = DER_BESS()
        der.der_file.QV_MODE_ENABLE = True
        der.update_der_input(v_pu=voltage_pu, f=60, p_dem_pu=0)
        der.run()
        assert q_kvar == pytest.approx(-5e3 * der.q_out_kvar / der.der_file.NP_VA_MAX, abs=0.01)
    assert rows.q_kvar.max() > 1


def test_history_cannot_see_the_future():
    noon_row = 10 * 24 + 12
    load = LV8.profiles.load_kw
    later = replace(
        load, values=load.values * (1 + (np.arange(len(load.values)) >= noon_row))[:, None]
    )
    changed = replace(LV8, profiles=replace(LV8.profiles, load_kw=later))

    def gains(scenario, forecast):
        study = run_study(
            scenario, "opf-pc", start="2016-08-11T11:30", days=1 / 24, forecast=forecast
        )
        return study.batteries.alpha_kw_per_pu2.to_numpy().reshape(12, 7)

    same = (gains(LV8, "history") == gains(changed, "history")).all(axis=1)
    assert same.tolist() == [True] * 9 + [False] * 3  # The plan made at noon has no new reading.
    assert not np.array_equal(gains(LV8, "perfect")[0], gains(changed, "perfect")[0])


def settled(scenario, start_s, gains):
    batteries, interval = Batteries(scenario), Interval.of_step(scenario, start_s)
    ticks = droop_loop(Plant(scenario), batteries, interval, gains).settle(None)
    assert batteries.charge_kwh.tolist() == [each.initial_kwh for each in scenario.batteries]
    return ticks


@pytest.mark.parametrize("name", ["lv8", "sce42"])
@pytest.mark.parametrize("at", ["2016-08-14T19:00", "2017-04-10T12:00", "2017-01-09T07:00"])
def test_exact_gains_settle_at_the_planned_power_and_the_papers_do_not(name, at):
    scenario = with_batteries(load_scenario(name), capacity_kwh=1e6, initial_kwh=5e5)
    rating_kva = np.array([battery.rating_kva for battery in scenario.batteries])

    def worst_miss(method):
        plan = design_gains(scenario, at=at, method=method, forecast="perfect")
        [rest] = settled(scenario, plan.edges_s[0], plan.gains.step(0))
        return (np.abs(rest.power_kva - plan.p_kw[0] - 1j * plan.q_kvar[0]) / rating_kva).max()

    assert worst_miss("opf-pc-exact") < 0.02 < worst_miss("opf-pc")


@pytest.mark.parametrize(("solves", "planned_steps"), [([1, 0, 1], 6), ([1], 3), ([], 0)])
def test_when_solves_fail_the_schedule_stands_and_then_the_live_fallback_runs(
    monkeypatch, solves, planned_steps
):
    at = "2016-08-11T12:00"
    first, outcomes, design = design_gains(LV8, at=at), iter(solves), opf_pc.design

    def failing(case):
        if not next(outcomes, 0):
            raise DesignError("the solver did not finish")
        return design(case)

    monkeypatch.setattr(opf_pc, "design", failing)
    study = run_study(LV8, "opf-pc", start=at, days=9 / 288)
    alpha = study.batteries.alpha_kw_per_pu2.to_numpy().reshape(9, 7)
    assert alpha[:planned_steps] == pytest.approx(first.gains.alpha_kw_per_pu2[:planned_steps])
    assert alpha[planned_steps:] == pytest.approx(first.fallback[0].alpha_kw_per_pu2, rel=0.01)
    assert study.summary.failed_plans.item() == 3 - len(solves[:1])


@pytest.mark.parametrize(("gain", "ticks"), [(20, 1), (30, 2)])
def test_a_step_that_hunts_is_reported_though_it_has_a_fixed_point(gain, ticks):
    assert len(settled(LV8, LV8.start_s, [Gains(gain, gain)] * 7)) == ticks


def test_the_command_prints_one_document_and_refuses_bad_requests():
    study = document("study", "lv8", "--methods", "none,direct", "--days", 0.05, "--workers", 1)
    assert set(study["scenarios"]["lv8"]["direct"]) > {
        *INDICES,
        "mean_daily_peak_kva",
        "final_charge_kwh",
    }
    assert "Did you mean 'direct'" in refusal("study", "lv8", "--methods", "diret")
    assert "outlasts the data" in refusal("study", "lv8", "--days", 400)
