"""The capacity against a closed form and against OpenDSS, and what follows from it."""

import json
import math
from dataclasses import replace

import numpy as np
import pytest

from droopline import InputError, load_scenario
from droopline.model.scenario import Gap
from droopline_simulator.capacity import run_capacity, search
from droopline_simulator.capacity.findings import present_values, years_held
from droopline_simulator.capacity.question import period
from droopline_simulator.capacity.search import last_before_failure, last_holding
from droopline_simulator.capacity.siting import with_battery
from droopline_simulator.study import run_study
from tests.support.cli import document, droopline, refusal
from tests.support.scenarios import FILES, small_scenario
from tests.support.three_phase import OpenDssStreet, three_phase_scenario

MONEY = ["--growth-per-year", 0.05, "--upgrade-cost", 10_000, "--discount-rate", 0.1]


def one_line(folder, limits="min_voltage_pu = 0.95", name="line", homes=4):
    """Homes that peak at 5 kW each, behind 0.25 ohm at 400 V."""
    text = FILES["scenario.toml"].replace("café", name)
    return small_scenario(
        folder / name,
        scenario_toml=f"{text}[control]\nmethod = 'none'\n{limits}\n",
        lines_csv="from,to,r_ohm,x_ohm\n0,1,0.25,0\n",
        customers_csv=f"customer,bus,profile,count,power_factor\nc1,1,a,{homes * 5 / 5.25},1\n",
        batteries_csv="battery,bus,rating_kva,capacity_kwh,initial_kwh\nb1,1,5,10,0\n",
    )


def rows(found):
    (by_method,) = found.to_json()["scenarios"].values()
    return by_method


@pytest.fixture(scope="module")
def street(tmp_path_factory):
    scenario = load_scenario(three_phase_scenario(tmp_path_factory.mktemp("street")))
    return scenario.with_control(min_voltage_v=220)


def test_the_answer_holds_while_the_next_fails_whatever_the_pattern():
    random = np.random.default_rng(0)
    for _ in range(300):
        holds = np.append(True, random.random(40) < np.linspace(1.3, random.uniform(-1, 1), 40))
        strain = np.where(holds, random.choice([0, 0.3, 1], 41), random.choice([2, np.inf], 41))
        found = last_holding(strain.item, 0, 40, random.choice([None, *range(45)]))
        found = last_before_failure(strain.item, 0, found)
        assert holds[[found, max(found - 1, 0), found // 2]].all()
        assert found == 40 or not holds[found + 1]


@pytest.mark.parametrize("answer", [103, 152, 640, 999])
def test_a_smooth_strain_takes_fewer_trials_than_the_ten_of_bisection(answer):
    tried = set()

    def strain(amount):
        tried.add(amount)
        return (amount / (answer + 0.5)) ** 6

    assert last_holding(strain, 100, 1000, None) == answer
    assert len(tried - {100}) <= 6


def test_one_line_takes_the_load_that_the_closed_form_gives(tmp_path):
    most_kw = 0.95 * 0.05 * 400**2 / 0.25 / 1000
    row = document("capacity", one_line(tmp_path, homes=4.1), "--workers", 1, *MONEY)
    row = row["scenarios"]["line"]["none"]
    assert row["capacity"] == math.floor(100 * most_kw / 20.5) / 100 == 1.48
    assert (row["binding_limit"], row["binding_place"]) == ("min_voltage_pu", "1")
    assert (row["years_held"], row["fails_in_year"]) == (8, 9)
    assert row["value_of_waiting"] == pytest.approx(10_000 * (1 - 1.1**-8))


def test_idle_batteries_give_what_brute_force_in_opendss_gives(street):
    row = rows(run_capacity(street, "load", "none", days=1, tolerance_minutes=0))["none"]
    customers, profiles = street.customers, street.profiles
    places = [street.feeder.nodes[node].name for node in customers.node]
    opendss, hours_s = OpenDssStreet(places), street.start_s + 3600.0 * np.arange(25)
    kw, kvar, pv_kw = (
        each.mean(hours_s)[:, customers.profile] * customers.count
        for each in (profiles.load_kw, profiles.load_kvar, profiles.pv_kw)
    )
    for per_cent in range(100, 1000):
        hourly_kva = per_cent / 100 * (kw + 1j * kvar) - pv_kw
        voltage_pu = np.array([opendss.voltage_pu(each) for each in hourly_kva])
        if voltage_pu.min() < street.control.min_voltage_pu:
            break
    hour, home = np.unravel_index(voltage_pu.argmin(), voltage_pu.shape)
    assert row["capacity"] == (per_cent - 1) / 100 > 1
    assert f"{row['binding_place']}.{'.abc'.index(row['binding_phase'])}" == places[home]
    assert row["binding_time"][11:13] == f"{hour:02}"


def test_a_loading_binds_on_the_phase_that_carries_the_load(street):
    phase = np.array([street.feeder.nodes[node].name[-1] for node in street.customers.node])
    customers = replace(street.customers, count=np.where(phase == "2", 2.0, 0.2))
    loaded = replace(street, customers=customers).with_control(max_line_loading=0.3)
    row = rows(run_capacity(loaded, "load", "none", days=1))["none"]
    assert (row["binding_limit"], row["binding_phase"]) == ("max_line_loading", "b")


def test_a_method_that_curtails_is_held_to_its_ceiling(tmp_path):
    scenario = one_line(tmp_path, "max_voltage_pu = 1.02", homes=8)
    asked = {"days": 1, "draws": 2, "size_kw": 10}
    methods = ["self-consumption", "flexible-export"]
    usual, held = rows(run_capacity(scenario, "pv", methods, **asked)).values()
    free = rows(run_capacity(scenario, "pv", methods[1], max_curtailed_share=1, **asked))
    assert (usual["binding_limit"], held["binding_limit"]) == (
        "max_voltage_pu",
        "max_curtailed_share",
    )
    assert held["curtailed_share"] <= 0.05 < free[methods[1]]["curtailed_share"]
    assert usual["capacity"] <= held["capacity"] < free[methods[1]]["capacity"] == 8


@pytest.mark.parametrize(
    ("limit", "homes", "sentence", "capacity", "binding"),
    [
        (0.95, 7, "fails as it stands, and violates its limits for 840 minutes", 0.86, "min_v"),
        (0.5, 1, "never fails: it takes 900% more load", 10, "None"),
        (0.5, 9.9, "takes 223% more load", 3.23, "min_v"),
    ],
)
def test_each_outcome_has_its_sentence(tmp_path, limit, homes, sentence, capacity, binding):
    found = run_capacity(
        one_line(tmp_path, f"min_voltage_pu = {limit}", homes=homes), "load", "none"
    )
    (feeder,), row = found.to_json()["ranking"], rows(found)["none"]
    assert sentence in feeder["verdict"]
    assert row["capacity"] == pytest.approx(capacity, abs=0.011)
    assert str(row["binding_limit"]).startswith(binding)
    assert feeder["days"] == 3
    assert "less than a year of data (3 of 365 days)" in feeder["warnings"][-1]


def test_feeders_are_ranked_and_one_that_cannot_be_read_is_named(tmp_path):
    sizes = {"roomy": 2, "huge": 400, "tight": 5, "over": 7}
    files = [one_line(tmp_path, name=name, homes=homes) for name, homes in sizes.items()]
    code, out, err = droopline("capacity", tmp_path / "lost.toml", *files, "--workers", 1, "--json")
    found = json.loads(out)
    assert [each["scenario"] for each in found["ranking"]] == ["huge", "over", "tight", "roomy"]
    assert (code, len(found["failed"])) == (1, 1)
    assert "lost.toml was left out" in err


def test_a_second_run_simulates_only_what_is_missing_or_changed(tmp_path, monkeypatch):
    scenario, parts = one_line(tmp_path), tmp_path / "parts"
    first = run_capacity(scenario, parts=parts).to_json()
    methods, judged = set(), search.judged

    def watched(case, *more, **options):
        methods.add(case.method)
        return judged(case, *more, **options)

    monkeypatch.setattr(search, "judged", watched)
    next(parts.iterdir()).write_bytes(b'{"amount": 1')
    assert run_capacity(scenario, parts=parts).to_json() == first
    assert len(methods) == 1
    run_capacity(scenario, parts=parts, tolerance_minutes=1000)
    assert len(methods) == 2


def test_later_placements_resume_too_though_they_start_from_stored_answers(tmp_path, monkeypatch):
    overloaded = load_scenario("lv8-owners").with_control(substation_kva=5)
    asked = {"days": 0.25, "draws": 3, "parts": tmp_path}
    first = run_capacity(overloaded, "pv", "static-export", **asked)
    assert rows(first)["static-export"]["binding_limit"] == "substation_kva"
    monkeypatch.delattr(search, "judged")
    assert run_capacity(overloaded, "pv", "static-export", **asked).to_json() == first.to_json()


def test_the_default_period_is_the_longest_without_a_gap(tmp_path):
    scenario = load_scenario(one_line(tmp_path))
    first_s = scenario.profiles.load_kw.start_s
    gapped = replace(scenario, gaps=(Gap("", "a", first_s + 6 * 3600, first_s + 12 * 3600),))
    assert period(gapped, None, None) == ("2024-03-13T12:00:00+00:00", 2.5)
    assert period(gapped, "2024-03-13T03:00", None) == ("2024-03-13T03:00:00+00:00", 0.125)


def test_owners_are_owed_what_a_study_finds():
    scenario, methods = load_scenario("suburb"), ["static-export"]
    row = rows(run_capacity(scenario, "load", methods, days=1))["static-export"]
    owed = run_study(scenario, methods).summary.loc["suburb", "static-export"].owner_compensation
    assert row["compensation_today"] == pytest.approx(owed)
    assert owed > 1


def test_waiting_is_worth_what_a_spreadsheet_gives():
    assert [years_held(factor, None, 0.1) for factor in (0, 1.09, 1.21, 1.33)] == [0, 0, 2, 2]
    assert years_held(12, 60, 0.05) == 4
    saved, paid = present_values(2, 1000, 0.25, (10, 50))
    assert (saved, paid) == pytest.approx((1000 - 640, 30 * 0.8 + 50 * 0.64))


def test_an_added_battery_goes_where_a_study_of_every_place_finds_it_best(street):
    bare = replace(street, batteries=(), battery_node=street.battery_node[:0], battery_owner=())
    bare = bare.with_control(min_voltage_v=228)
    row = rows(run_capacity(bare, "load", "opf-feedback", days=1, add_batteries=3))["opf-feedback"]
    minutes = {
        name: run_study(with_battery(bare, at), "opf-feedback").summary.unmet_limit_minutes.iloc[0]
        for at, name in enumerate(bare.customers.ids)
    }
    first, *_, last = added = row["added_batteries"]
    assert first["minutes_today"] == minutes[first["customer"]] == min(minutes.values())
    assert first["minutes_today"] < np.median(list(minutes.values()))
    assert last["capacity"] == pytest.approx(row["capacity"] + sum(each["adds"] for each in added))
    holds = [each["capacity"] >= 1 for each in added]
    assert row["batteries_needed"] == (holds.index(True) + 1 if any(holds) else None)


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--grow", "cats"], "--grow: 'cats' is refused"),
        (["--draws", 0], "--draws: 0 is refused"),
        (["--tolerance-minutes", "nan"], "--tolerance-minutes: nan is refused"),
        (MONEY[:4], "--discount-rate: the value of waiting needs it too"),
        ([*MONEY[:5], 6], "--discount-rate: 6.0 is refused"),
        (["--methods", "nnoe"], "Did you mean 'none'"),
        (["--days", 30], "outlasts the data"),
    ],
)
def test_bad_flags_are_refused_by_name(tmp_path, flags, words):
    assert words in refusal("capacity", one_line(tmp_path), *flags)


def test_a_scenario_with_no_limits_is_refused():
    with pytest.raises(InputError, match="sets no limit"):
        run_capacity("lv8")
