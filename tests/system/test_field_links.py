"""Slow links, wrong clocks and doubtful reports: the optimizer and field agents, on Mosquitto."""

import time
from dataclasses import replace

import pytest

from droopline.law import Gains, Limits, respond
from droopline_proto import messages_pb2 as pb
from tests.support.agents import FakeDevice
from tests.support.brokers import Mosquitto
from tests.support.field import FEEDER, following, home, serving, status
from tests.support.links import Link
from tests.support.waiting import wait_until


@pytest.fixture
def broker():
    with Mosquitto() as running:
        yield running


def replans(http):
    """How many plans a change of the fleet has called for."""
    plans = http.get(f"{FEEDER}/plans", params={"limit": 100}).json()["plans"]
    return sum(plan["reason"] == "fleet" for plan in plans)


def notes(service):
    return " ".join(service.http.post(f"{FEEDER}/plans").json()["notes"])


def test_two_agents_with_round_trips_of_seconds_follow_one_plan(broker, tmp_path):
    with (
        serving(broker, tmp_path) as service,
        Link(broker) as one,
        Link(broker) as other,
        home(one, "b1"),
        home(other, "b2"),
    ):
        following(service.http, "b1", "b2")
        before = replans(service.http)
        one.round_trip_s, other.round_trip_s = 2.5, 2.8
        service.http.post(f"{FEEDER}/plans").raise_for_status()
        following(service.http, "b1", "b2")
        assert (replans(service.http), service.plan()["inputs"]["held"]) == (before, {})


def test_a_link_that_flaps_is_held_down_and_calls_for_few_plans(broker, tmp_path):
    with serving(broker, tmp_path) as service, Link(broker) as link, home(link, "b2"):

        def settle(online):
            def is_planned_for(now):
                b2, held = now["batteries"]["b2"], service.plan()["inputs"]["held"]
                return (b2["online"], b2["cut_off"]) == (online, bool(held))

            return status(service.http, is_planned_for)["batteries"]["b2"]

        following(service.http, "b2")
        before = replans(service.http)
        for _ in range(3):
            link.cut.set()
            settle(online=False)
            link.cut.clear()
            settle(online=True)
            following(service.http, "b2")
        assert settle(online=True)["held_down"]
        assert replans(service.http) - before <= 3
        assert "held down until their links are steady: b2" in notes(service)


@pytest.mark.parametrize("error_s", [600, -600, -time.time()], ids=["fast", "slow", "1970"])
def test_an_agent_with_a_wrong_clock_is_sent_the_time_and_runs_the_right_step(
    broker, tmp_path, error_s
):
    with serving(broker, tmp_path, acknowledge_s=3) as service:
        service.mqtt.wait_for("b1/gains", pb.GainSchedule)
        with home(broker, "b1", wall_clock=lambda: time.time() + error_s) as device:

            def runs_the_step_in_force():
                gains = service.http.get(f"{FEEDER}/gains").json()["batteries"]["b1"]
                law_kw, _ = respond(Gains(**gains), 1.05, Limits(5))
                return device.power_kw == pytest.approx(law_kw, abs=1e-9)

            wait_until(lambda: len(service.mqtt.seen("b1/gains")) > 1, "a live copy", 30)
            wait_until(runs_the_step_in_force)
            assert "the clock is wrong at b1" in notes(service)


def test_two_agents_with_one_id_are_named_and_confirm_no_stop(broker, tmp_path):
    with serving(broker, tmp_path) as service, home(broker, "b1"), home(broker, "b1"):
        wait_until(lambda: "more than one agent uses the id of b1" in notes(service))
        assert status(service.http)["batteries"]["b1"]["duplicate_id"]
        service.http.post(f"{FEEDER}/stop", params={"wait_s": 0})
        now = status(service.http, lambda now: now["batteries"]["b1"]["mode"] == "stopped")
        assert "b1" in now["stop"]["unconfirmed"]


class Gauge(FakeDevice):
    """It believes itself larger than the scenario's 10 kWh."""

    def __init__(self, charge_kwh):
        super().__init__()
        self._charge_kwh = charge_kwh

    def read(self):
        return replace(super().read(), charge_kwh=self._charge_kwh, capacity_kwh=self._charge_kwh)


def test_charges_that_the_batteries_cannot_hold_are_named_and_not_planned_from(broker, tmp_path):
    with (
        serving(broker, tmp_path) as service,
        home(broker, "b1", Gauge(19)),
        home(broker, "b2", Gauge(5000)),
    ):
        following(service.http, "b1", "b2")
        said = notes(service)
        assert "19 kWh that b1 reported was set aside" in said
        assert "5,000 kWh that b2 reported was set aside" in said
        assert max(service.plan()["inputs"]["charge_kwh"].values()) <= 10
