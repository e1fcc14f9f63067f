"""A device's limits, from its driver's reading to the planner."""

import json
import math
from dataclasses import replace

import pytest

from droopline.model.device_limits import DeviceLimits
from droopline.planning.forecasts import forecast
from droopline.planning.planner import make_plan
from droopline.times import HOUR_S
from droopline_agent.agent import Agent, CycleInputs
from droopline_agent.telemetry import FieldTelemetry
from droopline_optimizer.settings import Patience
from droopline_optimizer.state.fleet import Fleet
from droopline_optimizer.state.snapshot import fleet_notes, reported_state
from droopline_proto import messages_pb2 as pb
from tests.support.agents import FakeDevice
from tests.support.clocks import StillClock
from tests.support.scenarios import LV8

SAID = {
    "max_charge_kw": 2.5,
    "max_discharge_kw": 4.0,
    "max_kvar": 0.0,
    "response_s": 3.0,
    "write_interval_s": 5.0,
}


def status_of(**reading):
    device = FakeDevice()
    read = replace(device.read(), **reading)
    device.read = lambda: read
    agent = Agent("b1", device)
    agent.cycle(CycleInputs(), 0.1)
    return agent.status()


def fleet_after(*statuses, saved=None):
    fleet = Fleet(LV8, StillClock(), Patience())
    fleet.begin("", saved or {})
    for status in statuses:
        fleet.hear("b1", status)
    return fleet


def planned(fleet):
    return reported_state(LV8, fleet, 0, {}).limits


def test_all_five_reach_the_planner_in_few_bytes_and_an_ideal_device_says_nothing():
    status = status_of(**SAID)
    assert planned(fleet_after(status)) == {"b1": DeviceLimits(**SAID)}
    assert status.limits.ByteSize() == 45
    assert not status_of(max_charge_kw=5, response_s=math.nan).HasField("limits")


def test_a_devices_reserve_outlasts_a_restart_calls_for_a_plan_and_is_kept_by_it():
    fleet = fleet_after(status_of(min_kwh=4.5), pb.Status(online=True, limits={"min_kwh": 99}))
    assert "min_kwh = 99 that b1" in fleet_notes(LV8, fleet)[-1]
    fleet = fleet_after(pb.Status(online=True), saved=json.loads(json.dumps(fleet.saved())))
    agent, state = fleet.agents["b1"], reported_state(LV8, fleet, 0, {})
    assert (agent.has_left(None), agent.has_left(agent.limits)) == (True, False)
    ahead = forecast(LV8, LV8.start_s + 18 * HOUR_S)
    free, kept = (make_plan(LV8, ahead, one) for one in (replace(state, limits={}), state))
    assert free.charge_kwh[:, 0].min() < 4.5 - 1e-3 < kept.charge_kwh[:, 0].min()


def test_only_a_material_change_is_sent_before_the_heartbeat():
    telemetry, limits_kw = FieldTelemetry(), enumerate((2.5, 2.45, 2.6, 1.0, 0.1, 0.0))
    sent = [telemetry.due(status_of(max_charge_kw=kw), at_s)[0] for at_s, kw in limits_kw]
    assert sent == [True, False, False, True, True, True]


def test_they_outlast_a_last_will_and_restarts_but_not_a_released_agent_in_its_place():
    fleet = fleet_after(status_of(**SAID), pb.Status(online=False))
    restarted = fleet_after(pb.Status(online=True), saved=json.loads(json.dumps(fleet.saved())))
    assert planned(restarted) == {"b1": DeviceLimits(**SAID)}
    restarted.hear("b1", pb.Status(online=True, charge_kwh=5))
    assert planned(restarted) == {}


def test_the_agents_word_stands_over_what_was_saved():
    fleet = fleet_after(status_of(max_kvar=1))
    fleet.restore(fleet_after(status_of(**SAID)).saved())
    assert planned(fleet) == {"b1": DeviceLimits(max_kvar=1)}


def test_what_cannot_be_true_is_set_aside_and_named():
    wrong = pb.Status(online=True, limits=SAID | {"max_charge_kw": -2, "response_s": 5e3})
    fleet = fleet_after(status_of(**SAID), wrong)
    assert planned(fleet) == {"b1": DeviceLimits(**SAID)}
    assert "max_charge_kw = -2, response_s = 5,000 that b1" in fleet_notes(LV8, fleet)[-1]


@pytest.mark.parametrize(("name", "end_kwh"), [("max_charge_kw", 9.8), ("max_discharge_kw", 0.2)])
def test_the_taper_of_a_full_or_empty_battery_is_no_limit_for_the_day(name, end_kwh):
    fleet = fleet_after(status_of(**{name: 3}), status_of(charge_kwh=end_kwh, **{name: 0}))
    assert planned(fleet) == {"b1": DeviceLimits(**{name: 3})}
    fleet.hear("b1", status_of(**{name: 0}))
    assert planned(fleet) == {"b1": DeviceLimits(**{name: 0})}


@pytest.mark.parametrize(("kw", "replans"), [(2.1, False), (1.9, True), (math.inf, True)])
def test_a_tenth_of_the_rating_calls_for_a_plan(kw, replans):
    agent = fleet_after(status_of(max_charge_kw=kw)).agents["b1"]
    assert agent.has_left(DeviceLimits(max_charge_kw=2.5)) == replans
