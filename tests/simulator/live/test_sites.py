"""PV inverters, cars and the limits of sites in the live simulator, against sums done by hand."""

from dataclasses import replace

import numpy as np
import pytest

from droopline.io.scenario import load_scenario
from droopline.model.sessions import Sessions
from droopline.model.site import Site
from droopline.model.tariff import Tariff
from droopline.series import Series
from droopline_proto import messages_pb2 as pb
from droopline_simulator.live.power_requests import SILENT_TICKS
from droopline_simulator.live.reports import summary
from droopline_simulator.live.simulated_feeder import SimulatedFeeder
from droopline_simulator.live.timeline import timeline_for

STREET = load_scenario("lv8-owners")
START_S, HOME = STREET.start_s, STREET.customers.ids[0]
PV, EV = f"pv-{HOME}", f"ev-{HOME}"
FOLLOWING = pb.Power(sample=pb.Sample())


def street(demand_kw=1.0, pv_kw=0.0, car=None, **site):
    """Every home is steady. The first has this site and this car, and owns the first battery."""
    profiles, homes = STREET.profiles, len(STREET.customers.ids)
    steady = {
        name: replace(series, values=np.full_like(series.values, value))
        for name, value in {"load_kw": demand_kw, "load_kvar": 0, "pv_kw": pv_kw}.items()
        for series in [getattr(profiles, name)]
    }
    return replace(
        STREET,
        profiles=replace(profiles, **steady),
        battery_owner=tuple(range(len(STREET.batteries))),
        sites=(Site(**site), *[Site()] * (homes - 1)),
        sessions=car or Sessions.none(),
    )


def car(energy_kwh, hours, after_s=0.0, min_kw=1.4, controlled=True):
    cells = 0, START_S + after_s, START_S + after_s + 3600 * hours, energy_kwh, 7.0
    return Sessions(*(np.array([cell]) for cell in (*cells, controlled, min_kw)))


def run(scenario, ticks, answers, speed=600):
    """The feeder after these ticks of a minute, and the measurements that followed each."""
    feeder, measured = SimulatedFeeder(scenario, timeline_for(scenario, speed, None)), []
    for tick in range(ticks):
        feeder.readings = feeder.advance(answers(tick) if callable(answers) else answers)
        measured.append(feeder.measure())
    return feeder, measured


def test_a_cap_curtails_pv_until_its_agent_falls_silent():
    sunny = street(pv_kw=4, pv_controlled=True, pv_kva=5)
    capped = {PV: pb.Power(max_kw=1, q_kvar=9)}
    feeder, measured = run(sunny, 40, lambda tick: {} if tick else capped)
    first = measured[0][PV]
    assert (first.p_kw, first.q_kvar, first.uncapped_kw) == pytest.approx((-1, 2.2, -4))
    assert (measured[-1][PV].p_kw, measured[-1][PV].q_kvar) == pytest.approx((-4, 0))
    assert first.voltage_pu < measured[-1][PV].voltage_pu
    assert summary(feeder)["curtailed_kwh"] == pytest.approx(3 * SILENT_TICKS / 60)


def test_a_battery_takes_what_the_export_limit_forbids_and_pv_gives_up_the_rest():
    feeder, _ = run(street(pv_kw=9, export_limit_kw=1), 6, {})
    assert feeder.battery_kva[:2] == pytest.approx([5, 0])
    assert summary(feeder)["curtailed_kwh"] == pytest.approx((9 - 1 - 1 - 5) / 10)


def test_a_battery_and_then_a_car_give_way_to_the_import_limit():
    _, measured = run(street(car=car(30, 8), import_limit_kw=1), 1, {EV: FOLLOWING})
    assert (measured[0]["b1"].p_kw, measured[0][EV].p_kw) == pytest.approx((-5, 5))


def test_a_car_is_unknown_until_it_comes_and_charges_at_once_with_no_trim_to_follow():
    feeder, measured = run(street(car=car(0.7, 1, after_s=150)), 10, {})
    assert [each[EV].HasField("car") for each in measured[:3]] == [False, False, True]
    assert [each[EV].p_kw for each in measured] == pytest.approx([0, 0, 3.5, *[7] * 5, 3.5, 0])
    assert measured[4]["b1"].home_kw == pytest.approx(8)
    assert feeder.readings[0].customers[0].p_kw == pytest.approx(1)


def test_the_meter_reports_a_car_that_nobody_controls():
    feeder, measured = run(street(car=car(9, 2, controlled=False)), 5, {})
    assert EV not in measured[0]
    assert feeder.readings[0].customers[0].p_kw == pytest.approx(8)


def test_a_dimmed_car_keeps_its_minimum_and_is_full_when_it_leaves():
    dimmed = {EV: pb.Power(max_kw=0, sample=pb.Sample())}
    feeder, measured = run(street(car=car(4, 1)), 60, dimmed)
    p_kw = np.array([each[EV].p_kw for each in measured])
    assert (p_kw.min(), p_kw.max(), p_kw.sum() / 60) == pytest.approx((1.4, 7, 4))
    assert summary(feeder)["ev_unserved_kwh"] == pytest.approx(0, abs=1e-9)


def test_a_car_waits_for_the_cheap_hour():
    prices = Series(START_S, 3600, np.array([0.4, 0.1, *[0.4] * 30]))
    scenario = replace(street(car=car(3.5, 3)), tariff=Tariff(prices, STREET.tariff.export_price))
    _, measured = run(scenario, 36, {EV: FOLLOWING}, speed=3000)
    by_hour_kwh = np.reshape([each[EV].p_kw for each in measured], (3, 12)).mean(axis=1)
    assert by_hour_kwh == pytest.approx([0, 3.5, 0])
