"""The agent under trims: what it applies, when it lets go, and what it reports."""

import math
import random
from dataclasses import replace

import pytest

from droopline.law import Gains
from droopline_agent import Reading
from droopline_agent.agent import Agent, CycleInputs
from droopline_agent.telemetry import FieldTelemetry
from droopline_proto import messages_pb2 as pb
from tests.support.agents import (
    START_S,
    FakeDevice,
    Loop,
    field_schedule,
    measurement,
    schedule,
    stop,
)

WATCH = pb.Watch(min_voltage_pu=0.95, max_voltage_pu=1.08, period_s=2)


class Home:
    """A field agent of term 3, whose plan is 1 kW."""

    def __init__(self, device=None, watch=WATCH):
        self.device = device or FakeDevice()
        self.agent = Agent("b1", self.device, wall_clock=lambda: START_S)
        self.run(schedule=field_schedule(START_S, 1.0, term=3, watch=watch))

    def run(self, ticks=1, elapsed_s=0.1, **inputs):
        for _ in range(ticks):
            self.power, inputs = self.agent.cycle(CycleInputs(**inputs), elapsed_s), {}
        return self.device.power_kw

    def trim(self, **fields):
        return self.run(trims=(pb.Trim(**{"term": 3, "tick": self.power.tick} | fields),))


class Inverter(FakeDevice):
    """4 kW of sun on an inverter of 5 kW."""

    def read(self):
        p_kw = max(-4.0, -math.inf if self.power_kw is None else self.power_kw)
        limits = {"rating_kva": 5, "capacity_kwh": 0, "max_charge_kw": 0, "max_discharge_kw": 5}
        return Reading(voltage_pu=1.05, charge_kwh=0, p_kw=p_kw, kind="pv", **limits)


def test_a_trim_holds_for_15_s_and_is_gone_at_20_s():
    home = Home()
    assert home.trim(p_kw=-3) == -2
    assert (home.power.sample.untrimmed_kw, home.power.sample.voltage_pu) == (1, 1.05)
    assert home.run(149) == -2
    assert home.run(25) == pytest.approx(-0.5)
    assert home.run(25) == 1


def test_ticks_that_a_slow_device_made_it_miss_age_a_trim():
    home = Home()
    home.trim(p_kw=-3)
    assert home.run(5, elapsed_s=5.0) == 1


def test_a_trim_that_was_held_up_on_its_way_is_over_when_it_comes():
    home = Home()
    tick = home.power.tick
    home.run(300)
    assert home.trim(p_kw=-3, tick=tick) == 1


@pytest.mark.parametrize(
    "fields",
    [{"term": 2}, {"term": 4}, {"run_id": "a"}, {"tick": 99}, {"tick": 0}, {"q_kvar": 1.7e308}],
)
def test_a_trim_of_another_leader_run_or_moment_leaves_the_one_in_force(fields):
    home = Home()
    home.trim(p_kw=-3)
    assert home.trim(p_kw=2, **fields) == -2


def test_a_new_leader_or_a_plan_with_no_watch_ends_the_trim():
    for fields in ({"term": 4, "watch": WATCH}, {"term": 3}):
        home = Home()
        home.trim(p_kw=-3)
        assert home.run(schedule=field_schedule(START_S + 1, 1.0, **fields)) == 1


def test_a_stop_ends_the_trim_and_no_trim_moves_a_stopped_device():
    home = Home()
    home.trim(p_kw=-3)
    assert home.run(schedule=stop(START_S + 1)) is None
    assert home.trim(p_kw=-3) is None
    assert not home.power.HasField("sample")
    assert home.run(schedule=field_schedule(START_S + 2, 1.0, term=3, watch=WATCH)) == 1


def test_a_trim_spends_charge_under_the_floor_and_never_the_reserve():
    def answer_kw(charge_kwh, trim_kw):
        plan = schedule(Gains(p0_kw=-2, floor_kwh=charge_kwh), reserve=0.2, watch=WATCH)
        sent = measurement(1.0, charge_kwh=charge_kwh, trim=pb.Trim(run_id="run", p_kw=trim_kw))
        return Agent("b1").cycle(CycleInputs(schedule=plan, measurement=sent), 0.1).p_kw

    assert [answer_kw(5, 0), answer_kw(5, -3), answer_kw(5, -9), answer_kw(2, -3)] == [0, -3, -5, 0]


def test_a_pv_inverter_is_its_owners_until_it_is_capped_and_the_cap_fades_upwards():
    home = Home(Inverter())
    assert (home.device.power_kw, home.power.sample.untrimmed_kw) == (None, -4)
    assert home.trim(max_kw=1) == -1
    assert home.run(174) == pytest.approx(-3)
    assert not home.power.sample.HasField("untrimmed_kw")
    assert home.run(50) is None
    assert home.agent.status().mode == "scheduled"


def test_a_simulated_charger_passes_on_its_cap_and_its_car():
    agent, car = Agent("ev"), pb.Car(wanted_kwh=9, max_kw=7)
    sent = measurement(1.0, uncapped_kw=7, p_kw=7, car=car)
    power = agent.cycle(CycleInputs(schedule=schedule(Gains(), watch=WATCH), measurement=sent), 0.1)
    assert (power.p_kw, power.HasField("max_kw"), power.sample.car) == (7, False, car)
    power = agent.cycle(
        CycleInputs(measurement=sent, trims=(pb.Trim(run_id="run", max_kw=2),)), 0.1
    )
    assert (power.p_kw, power.max_kw, power.sample.untrimmed_kw) == (2, 2, 7)


def test_the_link_is_quiet_until_the_voltage_leaves_the_watch_or_a_trim_is_held():
    def powers_in_10_s(home):
        telemetry, sent = FieldTelemetry(), 0
        telemetry.hear(field_schedule(START_S, 1.0))
        for tick in range(100):
            home.run()
            sent += telemetry.due(home.agent.status(), tick / 10, home.agent.report_period_s)[1]
        return sent

    trimmed = Home()
    trimmed.trim(q_kvar=1)
    near = Home(watch=pb.Watch(max_voltage_pu=1.04, period_s=2))
    assert [powers_in_10_s(home) for home in (Home(), near, trimmed)] == [0, 5, 5]


def test_the_devices_own_reserve_is_reported():
    device = FakeDevice()
    device.read = lambda: replace(FakeDevice().read(), min_kwh=1.5)
    assert Home(device).agent.status().limits.min_kwh == 1.5


def trimmed_loop(gains, trims_kw):
    """The loop's modes after a new trim every 2 s."""
    loop = Loop()
    loop.publish(gains, watch=WATCH)
    for p_kw in trims_kw:
        loop.trim(p_kw)
        loop.run(20)
    return loop.modes


def test_trims_that_go_back_and_forth_are_not_taken_for_hunting():
    assert trimmed_loop(Gains(0.1), [2, -2] * 25) == {"scheduled"}


def test_a_droop_that_hunts_is_still_noticed_under_trims():
    noise = random.Random(0)
    assert trimmed_loop(Gains(200), [noise.uniform(0.5, 1) for _ in range(5)]) == {"backed-off"}


def test_an_order_to_rest_is_obeyed_whatever_its_term():
    """The first release has no terms and no stop. It stops a fleet with a plan of zero gains."""
    home = Home()
    assert home.run(schedule=schedule(Gains(p0_kw=2), run_id="")) == 1
    assert home.run(schedule=schedule(Gains(), run_id="", plan_id="none")) is None
    assert (home.agent.status().mode, home.agent.status().plan_id) == ("stopped", "none")
    assert home.run(schedule=field_schedule(START_S + 1, 1.0, term=3)) == 1


def test_a_held_stop_ends_only_with_a_plan_that_lifts_it():
    home = Home()
    home.device.failing.add("release")
    home.run(schedule=stop(START_S + 1, until_lifted=True))
    assert (home.agent.status().mode, home.agent.status().stop_id) == ("idle", "stop")
    home.device.failing.clear()
    home.run(schedule=schedule(Gains(), run_id="", plan_id="none"))
    assert home.run(schedule=field_schedule(START_S + 2, 2.0, term=9, lifted=["other"])) is None
    assert (home.agent.status().mode, home.agent.status().stop_id) == ("stopped", "stop")
    assert home.run(schedule=field_schedule(START_S + 3, 2.0, term=9, lifted=["stop"])) == 2
    assert not home.agent.status().stop_id
