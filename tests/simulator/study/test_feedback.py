"""`opf-feedback` in studies, with right and with wrong records."""

from dataclasses import replace

import numpy as np
import pytest

from droopline import load_scenario
from droopline.io.scenario.from_example import write_example
from droopline_simulator.study import run_study
from droopline_simulator.study.imperfections import Imperfections
from droopline_simulator.study.planner_view import as_modelled
from droopline_simulator.study.request import cases_for
from droopline_simulator.study.spans import spans_of

OWNERS, SUBURB = load_scenario("lv8-owners"), load_scenario("suburb")


def figures(scenario, start, days, **flaws):
    study = run_study(scenario, "opf-feedback", start=start, days=days, imperfections=flaws)
    methods = study.to_json()["scenarios"][scenario.name]
    return methods["opf-feedback"], methods["self-consumption"]


def test_a_winter_week_holds_its_limits_and_owners_keep_most_of_their_saving():
    ours, usual = figures(OWNERS, "2017-01-19", 7)
    assert usual["unmet_limit_minutes"] > 300
    # Only the seconds before the trim settles are left, and they are counted.
    assert 0 < ours["unmet_limit_minutes"] < 5
    assert ours["saving_kept_share"] > 0.5


def test_a_demand_charge_is_planned_for_and_lowers_the_bills(tmp_path):
    file = write_example("lv8-owners", tmp_path)
    file.write_text(file.read_text().replace("[tariff]", "[tariff]\ndemand_charge = 15\n"))
    ours, usual = figures(load_scenario(file).with_control(forecast="perfect"), "2017-01-19", 2)
    flat, flat_usual = figures(OWNERS.with_control(forecast="perfect"), "2017-01-19", 2)
    charged = usual["owner_bill"] - flat_usual["owner_bill"]
    assert 0 < ours["owner_bill"] - flat["owner_bill"] < 0.8 * charged
    *_, usual_case, case = cases_for(
        [load_scenario(file)], ["opf-feedback"], None, 30, (0.9, 1.1), Imperfections()
    )
    assert (len(spans_of(usual_case, 10)), len(spans_of(case, 10))) == (3, 1)


def test_the_future_changes_nothing_before_it_comes():
    data, day = OWNERS.profiles.load_kw, "2017-01-09"
    later = data.start_s + data.step_s * np.arange(len(data.values)) >= 1484006400  # 10 January.
    # Reversed in time, so that each home's yearly use, which a utility knows, stays the same.
    values = data.values.copy()
    values[later] = values[later][::-1]
    changed = replace(
        OWNERS, profiles=replace(OWNERS.profiles, load_kw=replace(data, values=values))
    )
    one, other = (run_study(s, "opf-feedback", start=day).batteries for s in (OWNERS, changed))
    assert one.p_kw.to_numpy() == pytest.approx(other.p_kw.to_numpy(), abs=1e-6)


def test_without_a_monitor_it_backs_off_and_says_so():
    ours, _ = figures(OWNERS, "2017-01-19", 7, no_substation_monitor=True)
    assert ours["unmet_limit_minutes"] < 15
    assert "no substation monitor" in " ".join(ours["notes"])


@pytest.mark.parametrize("seed", [0, 1])
def test_wrong_phases_are_named_and_the_limits_still_hold(seed):
    flaws = {"wrong_phase_share": 0.2, "impedance_error": -0.3, "seed": seed}
    ours, usual = figures(SUBURB, "2017-03-05", 3, **flaws)
    case = cases_for([SUBURB], ["opf-feedback"], None, 1, (0.9, 1.1), Imperfections.of(flaws))[-1]
    pairs = zip(SUBURB.resources, as_modelled(case).resources, strict=True)
    wrong = {true.id for true, recorded in pairs if true.node != recorded.node}
    [note] = [each for each in ours["notes"] if "recorded phase" in each]
    named = {each.id for each in SUBURB.resources} & set(
        note.replace(",", " ").replace(".", " ").split()
    )
    assert named <= wrong
    assert len(named) >= 0.8 * len(wrong) > 0
    assert ours["unmet_limit_minutes"] < 0.1 * usual["unmet_limit_minutes"]


def test_right_records_bring_no_warning():
    ours, _ = figures(SUBURB, "2017-03-05", 3)
    assert not [note for note in ours["notes"] if "the trim" in note]


def test_low_impedances_on_a_balanced_feeder_are_found():
    ours, _ = figures(OWNERS, "2017-01-09", 2, impedance_error=-0.3)
    assert "voltages move 1.4 times" in " ".join(ours["notes"])
