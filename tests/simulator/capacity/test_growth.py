"""What is added to a feeder, and where."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from droopline import InputError, load_scenario
from droopline.model.scenario import VarRule
from droopline.model.sessions import Sessions
from droopline.times import DAY_S, iso
from droopline_simulator.capacity.growth import growth_for
from droopline_simulator.capacity.question import Question
from droopline_simulator.study.case import StudyCase
from tests.support.scenarios import small_scenario

SUBURB = load_scenario("suburb")
DATA = SUBURB.profiles.load_kw
HOURS_S = DATA.start_s + 3600.0 * np.arange(len(DATA.values) + 1)


def grown(scenario, grow, amount, draw=0, **options):
    day = StudyCase(scenario, "none", scenario.start_s, 288, (0.9, 1.1))
    growth = growth_for(day, Question.of({"grow": grow, **options}), [])
    return growth.grown(scenario, amount, (0, draw))


def test_more_load_leaves_a_net_meters_export_and_the_fixed_vars_alone(tmp_path):
    scenario = load_scenario(small_scenario(tmp_path))
    rule, own = VarRule(0.8, fixed_kvar=0.5), scenario.profiles
    net_kw = own.load_kw.values - 3
    profiles = replace(
        own,
        load_kw=replace(own.load_kw, values=net_kw),
        load_kvar=replace(own.load_kvar, values=rule.kvar(net_kw, 0 * net_kw)),
        var_rules=(rule, None),
    )
    more = grown(replace(scenario, profiles=profiles), "load", 150).profiles
    assert more.load_kw.values == pytest.approx(np.where(net_kw > 0, 1.5 * net_kw, net_kw))
    assert more.load_kvar.values[:, 0] == pytest.approx(0.75 * 1.5 * net_kw[:, 0].clip(0) + 0.5)
    assert more.load_kvar.values[:, 1] == pytest.approx(1.5 * profiles.load_kvar.values[:, 1])


def test_more_pv_keeps_the_systems_that_less_had_and_each_draw_differs():
    before_kw = SUBURB.generation_kw(HOURS_S)
    five, nine, other = (
        grown(SUBURB, "pv", *each).generation_kw(HOURS_S) - before_kw for each in [[5], [9], [5, 1]]
    )
    has = five.any(axis=0)
    assert five.max(axis=0)[has] == pytest.approx([5.0] * 5)
    assert nine[:, has] == pytest.approx(five[:, has])
    assert nine.any(axis=0).sum() == 9
    assert (other.any(axis=0) != has).any()


def test_a_customer_of_several_homes_gains_one_system_for_each_and_they_are_controlled(tmp_path):
    scenario = load_scenario(small_scenario(tmp_path))  # 1.5 and 2 homes, with no PV.
    full = grown(scenario, "pv", 4, size_kw=4)
    day_kw = full.generation_kw(scenario.start_s + 3600.0 * np.arange(25))
    assert day_kw.sum(axis=0) == pytest.approx([2 * 4 * 24 / np.pi] * 2, rel=0.01)
    assert not day_kw[[*range(6), *range(18, 24)]].any()
    assert [each.id for each in full.resources] == ["b1", "pv-c1", "pv-c2"]


@pytest.mark.parametrize(("month", "day_of_data"), [(1, 168), (7, 349)])
def test_a_heat_pump_draws_most_in_the_coldest_month(month, day_of_data):
    more = grown(SUBURB, "heat-pump", 1, coldest_month=month)
    added_kw = (more.load_kva(HOURS_S) - SUBURB.load_kva(HOURS_S)).real.sum(axis=1)
    assert added_kw.max() == pytest.approx(3, rel=0.01)
    assert added_kw.min() == pytest.approx(3 * 0.2 * 0.6, rel=0.01)
    assert added_kw.argmax() / 24 == pytest.approx(day_of_data, abs=3)


def test_added_cars_go_to_homes_with_none_and_repeat_the_users_sessions():
    own = SUBURB.sessions
    added = grown(SUBURB, "ev", 42).sessions
    added = added[np.arange(len(own), len(added))]
    assert set(added.customer) == set(range(60)) - set(own.customer)
    assert added.controlled.all()
    week_s = 7 * DAY_S
    assert {*zip(added.plug_in_s % week_s, added.energy_kwh, strict=True)} <= {
        *zip(own.plug_in_s % week_s, own.energy_kwh, strict=True)
    }
    assert len(set(added.plug_in_s)) > 1.5 * len(set(own.plug_in_s))


def test_the_built_in_car_does_what_the_report_says():
    cars = grown(replace(SUBURB, sessions=Sessions.none()), "ev", 30, size_kw=11).sessions
    hour = cars.plug_in_s % DAY_S / 3600
    found = len(cars) / 30 / 365, hour.mean(), hour.std(), cars.energy_kwh.mean()
    assert found == pytest.approx((0.5, 18, 1.5, 14), rel=0.04)
    assert set(cars.plug_out_s % DAY_S / 3600) == {7}
    assert set(cars.charger_kw) == {11}


def measured(folder, evening_kw=2, hours=24):
    """One device's half-hourly readings, on the scenario's first day."""
    times = [iso(SUBURB.start_s + 1800 * at, SUBURB.timezone) for at in range(2 * hours)]
    rows = [f"{time},{evening_kw * (1 if at >= 36 else 0.25)}" for at, time in enumerate(times)]
    (folder / "device.csv").write_text("\n".join(["time,one_kw", *rows]))
    return folder / "device.csv"


@pytest.mark.parametrize(("grow", "sign"), [("heat-pump", 1), ("pv", -1)])
@pytest.mark.parametrize(("size_kw", "peak_kw"), [(None, 2), (5, 5)])
def test_added_devices_follow_the_users_own_readings(tmp_path, grow, sign, size_kw, peak_kw):
    more = grown(SUBURB, grow, 3, profiles=measured(tmp_path), size_kw=size_kw)
    day_s = SUBURB.start_s + 3600.0 * np.arange(25)
    added_kw = (more.load_kva(day_s) - SUBURB.load_kva(day_s)).real.sum(axis=1)
    assert added_kw == pytest.approx(sign * 3 * peak_kw * np.repeat([0.25, 1], [18, 6]))


def test_the_order_of_the_users_columns_changes_no_placement(tmp_path):
    table, loads = pd.read_csv(measured(tmp_path), index_col=0), []
    table["two_kw"] = 3 * table.one_kw
    for columns in (["one_kw", "two_kw"], ["two_kw", "one_kw"]):
        table[columns].to_csv(tmp_path / "two.csv")
        loads.append(grown(SUBURB, "heat-pump", 9, profiles=tmp_path / "two.csv").profiles.load_kw)
    assert np.array_equal(loads[0].values, loads[1].values)


@pytest.mark.parametrize(
    ("grow", "readings", "said"),
    [
        ("heat-pump", {"hours": 20}, r"device\.csv.*one.*no readings from \S+T08:00.*--days"),
        ("heat-pump", {"evening_kw": 0}, r"device\.csv.*one.*never above zero"),
        ("ev", {}, r"--profiles.*--grow ev takes none"),
    ],
)
def test_readings_that_cannot_serve_are_refused(tmp_path, grow, readings, said):
    with pytest.raises(InputError, match=said):
        grown(SUBURB, grow, 1, profiles=measured(tmp_path, **readings))
