"""Each imperfection misleads the planner or the sensors, and leaves the plant as it is."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from droopline import InputError, load_scenario
from droopline.law import GAIN_FIELDS
from droopline_simulator.study import executors, planning, run_study
from droopline_simulator.study.planner_view import LateReadings
from tests.support.cli import document, refusal
from tests.support.scenarios import LV8

OWNERS = load_scenario("lv8-owners")
ALL = {"late_readings_h": 24, "voltage_bias_pu": 0.01, "impedance_error": 0.2}
LOSSY = {"lost_plan_share": 0.5, "seed": 1}


def run(method, steps=6, scenario=OWNERS, parts=None, **imperfections):
    return run_study(scenario, method, days=steps / 288, parts=parts, imperfections=imperfections)


def rows(table, method):
    return table[table.method == method].reset_index(drop=True)


def gains(study, method):
    return rows(study.batteries, method)[list(GAIN_FIELDS)].fillna(-999).to_numpy()


@pytest.fixture(scope="module")
def ideal():
    return run("opf-pc-owner")


@pytest.mark.parametrize("flaw", [*({key: ALL[key]} for key in ALL), {"lost_plan_share": 1}])
def test_each_changes_the_gains_and_not_the_plant(ideal, flaw):
    flawed = run("opf-pc-owner", **flaw)
    assert np.abs(gains(flawed, "opf-pc-owner") - gains(ideal, "opf-pc-owner")).max() > 0.01
    for method in ("none", "self-consumption"):
        pd.testing.assert_frame_equal(rows(flawed.feeder, method), rows(ideal.feeder, method))
    assert flawed.summary.failed_plans.sum() == 0


def test_a_model_with_twice_the_impedance_halves_the_direct_gain():
    right, wrong = (run("direct", 1, LV8, impedance_error=error) for error in (0, 1))
    assert wrong.batteries.alpha_kw_per_pu2.to_numpy() == pytest.approx(
        right.batteries.alpha_kw_per_pu2.to_numpy() / 2, rel=0.1
    )


def test_the_law_and_the_planner_read_the_biased_voltage_and_the_tables_the_true_one(monkeypatch):
    states, make_plan = [], planning.make_plan

    def watched(scenario, expected, state, **more):
        states.append(state)
        return make_plan(scenario, expected, state, **more)

    monkeypatch.setattr(planning, "make_plan", watched)
    table = run("direct", 4, LV8, voltage_bias_pu=0.02).batteries
    error_pu2 = (table.voltage_pu + 0.02) ** 2 - 1
    assert table.q_kvar.tolist() == pytest.approx(
        (table.beta_kvar_per_pu2 * error_pu2).tolist(), abs=1e-3
    )
    assert states[1].voltage_pu == pytest.approx(table.voltage_pu.to_numpy()[14:21] + 0.02)


def test_only_the_last_hours_of_homes_without_a_battery_are_missing():
    past = LateReadings(OWNERS, 2).past(OWNERS, OWNERS.start_s)
    is_served = past.served.sum(axis=0) > 0
    assert is_served.sum() == (~is_served).sum() == 7
    for values in (past.demand_kw, past.demand_kvar, past.pv_kw):
        missing = np.isnan(values[-288:])
        assert not missing[:, is_served].any()
        assert missing[-24:, ~is_served].all()
        assert not missing[:-24].any()


def test_late_readings_that_can_change_nothing_are_remarked_on():
    [note] = run("direct", 1, LV8, late_readings_h=24).notes.note
    assert "a battery serves every customer" in note


@pytest.mark.parametrize("flaws", [{}, ALL])
def test_the_owners_design_cannot_see_the_future(flaws):
    def doubled(series):
        later = series.start_s + series.step_s * np.arange(len(series.values)) >= OWNERS.start_s
        return replace(series, values=series.values * (1 + later)[:, None])

    names = "load_kw", "load_kvar", "pv_kw"
    profiles = replace(OWNERS.profiles, **{n: doubled(getattr(OWNERS.profiles, n)) for n in names})
    one, other = (
        gains(run("opf-pc-owner", 4, scenario, **flaws), "opf-pc-owner").reshape(4, -1)
        for scenario in (OWNERS, replace(OWNERS, profiles=profiles))
    )
    assert (one == other).all(axis=1).tolist() == [True, True, True, False]


def test_a_seed_loses_the_same_plans_every_time_and_for_every_method():
    first, again, other = (
        run(["opf-pc", "direct"], 18, LV8, **LOSSY | {"seed": seed}) for seed in (1, 1, 2)
    )
    pd.testing.assert_frame_equal(first.batteries, again.batteries)
    assert not np.array_equal(gains(first, "opf-pc"), gains(other, "opf-pc"))
    [lost] = set(first.summary.lost_plans)
    assert 0 < lost < 6


def test_a_study_resumes_whole_but_never_from_other_imperfections(tmp_path, monkeypatch):
    first = run("opf-pc-owner", parts=tmp_path, **ALL, **LOSSY)
    ran, run_jobs = [], executors.run

    def watched(work, cases, *how):
        ran.append([case.method for case in cases])
        return run_jobs(work, cases, *how)

    monkeypatch.setattr(executors, "run", watched)
    next(tmp_path.glob("self-consumption-*")).write_bytes(b"cut short")
    resumed = run("opf-pc-owner", parts=tmp_path, **ALL, **LOSSY)
    for name in ("summary", "owners", "batteries", "notes"):
        pd.testing.assert_frame_equal(getattr(resumed, name), getattr(first, name))
    run("opf-pc-owner", parts=tmp_path, **ALL, **LOSSY | {"seed": 2})
    assert ran[0] == ["self-consumption"]
    assert "opf-pc-owner" in ran[1]


def test_batteries_that_rest_far_from_their_plan_are_named():
    right, misled = (run("opf-pc-anchored", 3, LV8, voltage_bias_pu=pu) for pu in (0, 0.2))
    assert right.summary.off_plan_minutes.item() == 0
    assert misled.summary.off_plan_minutes.item() == 15
    assert misled.notes.note.str.contains(r"held .*b\d.* from the plan for 15 minutes").any()


def test_each_has_a_flag_and_the_document_records_it():
    flaws = ALL | LOSSY
    flags = [f"--{key.replace('_', '-')}={value}" for key, value in flaws.items()]
    study = document("study", "--methods", "direct", "--days", 0.02, "--workers", 1, *flags)
    assert study["imperfections"] == flaws
    expected = run("direct", 6, LV8, **flaws).summary.line_loss_kwh.item()
    assert study["scenarios"]["lv8"]["direct"]["line_loss_kwh"] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("flag", "value", "cure"),
    [
        ("--late-readings-h", -1, "hours from 0 to 168"),
        ("--voltage-bias-pu", 2.3, "per unit from -0.2 to 0.2"),
        ("--voltage-bias-pu", "nan", "per unit from -0.2 to 0.2"),
        ("--impedance-error", -1, "share from -0.99 to 10"),
        ("--lost-plan-share", 10, "share from 0 to 1"),
        ("--seed", -1, "whole number"),
    ],
)
def test_a_bad_value_is_refused_with_its_flag_and_its_range(flag, value, cure):
    message = refusal("study", flag, value)
    assert flag in message
    assert cure in message


def test_a_misspelt_key_is_refused():
    with pytest.raises(InputError, match="Did you mean 'late_readings_h'"):
        run("none", late_readings=24)
