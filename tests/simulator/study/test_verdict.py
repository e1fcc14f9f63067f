"""The verdict says what the figures show, and hides no violation."""

import re
from dataclasses import replace

import numpy as np
import pytest

from droopline import load_scenario
from droopline_simulator.study import Study, run_study
from droopline_simulator.study.indices import INDICES
from droopline_simulator.study.verdict import verdict
from tests.support.needs import ROOT

SUBURB = load_scenario("suburb")
NOON, EVENING, NIGHT = "2017-03-06T12:00", "2017-03-06T21:00", "2017-03-07T04:00"


def said(methods, start, scenario=SUBURB, **control):
    study = run_study(scenario.with_control(**control), methods, start=start, days=1 / 24)
    return " ".join(verdict(study.comparisons[0])), study.summary.droplevel("scenario")


def test_a_cheap_baseline_that_holds_is_said_to_be_enough_and_the_cheapest_is_priced():
    text, summary = said(["static-export", "flexible-export"], NOON, static_export_kw=0.5)
    usual, best = summary.loc["self-consumption"], summary.loc["flexible-export"]
    assert f"for 60 minutes in 1 hour: the voltage rises to {usual.max_voltage_v:.4g} V." in text
    assert "It holds under flexible export limits and fixed export limits." in text
    assert "A cheap baseline is enough: flexible export limits." in text
    assert f"must be paid {best.owner_compensation:.2f} in all" in text
    assert f"{best.curtailed_kwh:.1f} kWh of PV is curtailed" in text


def test_an_export_limit_is_no_cure_for_an_evening_overload():
    text, _ = said("static-export", EVENING)
    assert "No method in this study holds it" in text
    assert "No cheap baseline that was tried is enough" in text


def test_a_feeder_that_holds_is_offered_no_cure():
    text, _ = said("as4777", NIGHT)
    assert text.startswith("Under today's practice, the feeder holds its limits for the 1 hour")
    assert "cheap" not in text


@pytest.mark.parametrize("limits", [{"max_voltage_v": 260}, {"max_line_loading": 2.0}, {}])
def test_an_exceeded_rating_is_named_though_no_limit_forbids_it(limits):
    free = replace(SUBURB, control=type(SUBURB.control)())
    text, summary = said("none", EVENING, free, **limits)
    loading = summary.max_line_loading["self-consumption"]
    assert f"transformer.street carries {loading:.1%} of its rating on phase" in text
    assert text.startswith("No limit applies") == (not limits)


@pytest.mark.parametrize("phase", "abc")
def test_the_phase_that_is_named_is_the_one_that_carries_the_load(phase):
    names = [SUBURB.feeder.nodes[node].name for node in SUBURB.customers.node]
    is_on = np.char.endswith(names, f".{'abc'.index(phase) + 1}")
    customers = replace(SUBURB.customers, count=np.where(is_on, 2.0, 1.0))
    cars = replace(SUBURB.sessions, energy_kwh=0 * SUBURB.sessions.energy_kwh)
    scenario = replace(SUBURB, customers=customers, sessions=cars)
    text, _ = said("none", EVENING, scenario, max_line_loading=0.1)
    assert set(re.findall(r"on phase (\w)", text)) == {phase}


def test_the_reporting_band_is_the_scenarios_limits_unless_it_is_given():
    def outside(**band):
        study = run_study(SUBURB.with_control(max_voltage_v=245), "none", days=1 / 24, **band)
        return study.summary.outside_band_share.tolist()

    control = SUBURB.with_control(max_voltage_v=245).control
    assert outside() == outside(band_pu=control.voltage_limits_pu) > outside(band_pu=(0.9, 1.1))


def test_a_limit_on_loading_with_nothing_rated_is_not_said_to_hold(tmp_path):
    study = run_study("lv8", "none", days=1 / 288, control={"max_line_loading": 1.0})
    report = study.save(tmp_path).read_text(encoding="utf-8")
    assert "No limit applies" in report
    assert "</i>Holds" not in report


def test_the_manual_defines_every_index():
    manual = (ROOT / "docs/studying/studies.md").read_text()
    assert [index.key for index in INDICES if f"`{index.key}`" not in manual] == []


def test_a_plans_note_on_a_voltage_has_it_in_volts():
    study = run_study(
        "lv8-owners",
        "direct",
        start="2016-08-14T21:00",
        days=1 / 96,
        control={"min_voltage_v": 228},
    )
    assert study.notes.note.str.contains(r"plans.* V, against 228.0 V").any()


def test_seconds_of_violation_while_trims_settle_are_never_rounded_away():
    study = run_study(SUBURB, "none", start=NIGHT, days=1 / 24)
    results = list(study.comparisons[0].results.values())
    for each in results:
        each.trace.settling_s[3, [1, -1]] = 10.0
    [compared] = Study({each.case: each.trace for each in results}).comparisons
    assert "but for 10 seconds" in verdict(compared)[0]
    assert "253 V for 10 seconds in all" in compared.notes["none"][0]
    [over] = (i for i in compared.leading_and_other()[0] if i.key == "over_voltage_minutes")
    assert over.text(compared.figures["none"][over.key]) == "0.2"
