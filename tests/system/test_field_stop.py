"""The stop, from REST to the device: the real optimizer and field agents, on Mosquitto."""

import sqlite3
import time
from contextlib import closing
from dataclasses import replace

import pytest

from droopline.times import DAY_S
from droopline_agent.agent import Agent, CycleInputs
from droopline_optimizer.state.overrides import Overrides
from droopline_optimizer.storage.store import EVERY_RUN, FILE_NAME, Store
from droopline_proto import messages_pb2 as pb
from droopline_proto.convert import seconds, timestamp
from tests.support.agents import FakeDevice
from tests.support.brokers import Mosquitto
from tests.support.field import FEEDER, PAIR, confirmed, following, home, serving, status
from tests.support.links import Link
from tests.support.observer import Observer
from tests.support.optimizer import locked, optimizer_process
from tests.support.waiting import wait_until

STOP = f"{FEEDER}/stop"


@pytest.fixture
def broker():
    with Mosquitto() as running:
        yield running


def by_route(http):
    return http.post(STOP).raise_for_status().json()


def by_method(http):
    return http.put(f"{FEEDER}/control", json={"method": "none"}).raise_for_status().json()


@pytest.mark.parametrize("stop", [by_route, by_method])
def test_a_stop_releases_a_slow_clocks_battery_and_names_one_that_is_cut_off(
    broker, tmp_path, stop
):
    with (
        serving(broker, tmp_path, acknowledge_s=60) as service,
        Link(broker) as link,
        home(broker, "b1", wall_clock=lambda: time.time() - 600) as near,
        home(link, "b2") as far,
    ):
        http = service.http
        method = following(http, "b1", "b2")["method"]
        link.cut.set()
        status(http, lambda now: not now["batteries"]["b2"]["online"])
        answer = stop(http)
        assert (answer["confirmed"], answer["unconfirmed"]) == (["b1"], ["b2"])
        assert (near.power_kw is None, far.power_kw is None) == (True, False)
        assert 'droopline_stop_unconfirmed{feeder="lv8"} 1.0' in http.get("/metrics").text
        entry = wait_until(lambda: http.get(f"{FEEDER}/audit").json()["entries"])[0]
        assert (entry["before"], entry["after"]) == ({"method": method}, {"method": "none"})

        link.cut.clear()
        assert confirmed(http, "b1", "b2")["unconfirmed"] == []
        assert far.power_kw is None
        assert http.delete(STOP).json()["method"] == method
        following(http, "b1", "b2")
        assert None not in (near.power_kw, far.power_kw)


def test_an_agent_that_hears_no_more_hands_its_device_back_a_day_after_its_plan(broker, tmp_path):
    with serving(broker, tmp_path) as service:
        plan = service.mqtt.wait_for("b1/gains", pb.GainSchedule)
    agent = Agent("b1", device := FakeDevice())
    agent.cycle(CycleInputs(schedule=plan), 0.1)
    agent.cycle(CycleInputs(), seconds(plan.steps[-1].end) - time.time() + DAY_S - 60)
    assert (agent.status().mode, device.power_kw is None) == ("fallback", False)
    agent.cycle(CycleInputs(), 120)
    assert (agent.status().reason, device.power_kw) == ("the fallback has expired", None)


def test_a_simulators_retained_clock_moves_neither_the_plans_nor_the_stop(broker, tmp_path):
    with serving(broker, tmp_path, clock="auto") as service:
        service.tell_time()
        service.plan(lambda plan: plan["run_id"] == "run")
        with home(broker, "b1") as device:
            assert following(service.http, "b1")["simulator"] is None
            service.tell_time(run_id="another")
            assert by_route(service.http)["confirmed"] == ["b1"]
            assert device.power_kw is None
    with serving(broker, tmp_path, clock="auto") as service:  # No agent is there to remind it.
        service.http.delete(STOP)
        assert service.plan(lambda plan: plan["method"] != "none")["run_id"] == ""


def test_with_a_locked_store_a_stop_acts_says_so_and_is_stored_later(broker, tmp_path):
    with serving(broker, tmp_path) as service, home(broker, "b1") as device:
        following(service.http, "b1")
        with locked(tmp_path):
            answer = by_route(service.http)
            assert (answer["stored"], answer["confirmed"], device.power_kw) == (False, ["b1"], None)
        status(service.http, lambda now: now["stop"]["stored"])
    broker.restart()  # Now only the store knows of the stop.
    with serving(broker, tmp_path) as service, home(broker, "b1"):
        assert confirmed(service.http, "b1")["stop_id"] == answer["stop_id"]
        assert service.http.get(f"{FEEDER}/audit").json()["entries"][0]["action"] == "stop"


def test_after_a_damaged_last_plan_it_plans_and_stops_and_names_the_record(
    broker, tmp_path, caplog
):
    with serving(broker, tmp_path) as service:
        service.plan()
    with closing(sqlite3.connect(tmp_path / FILE_NAME)) as db, db:
        number, record = db.execute("SELECT max(number), record FROM plans").fetchone()
        damaged = record[:99] + bytes([record[99] ^ 0xFF]) + record[100:]
        db.execute("UPDATE plans SET record = ? WHERE number = ?", (damaged, number))
    with serving(broker, tmp_path) as service, home(broker, "b1"):
        following(service.http, "b1")
        assert by_route(service.http)["confirmed"] == ["b1"]
    assert f"plan {number} of lv8" in [getattr(one, "record", "") for one in caplog.records]


def test_a_removed_battery_is_certified_and_named_until_it_confirms_its_release(broker, tmp_path):
    alone = replace(PAIR, batteries=PAIR.batteries[:1], battery_node=PAIR.battery_node[:1])
    with Link(broker) as link, home(link, "b2") as removed:
        with serving(broker, tmp_path) as service:
            following(service.http, "b2")
            link.cut.set()
            service.plan(lambda plan: "b2" in plan["inputs"]["held"])
        with serving(broker, tmp_path, alone) as service:
            plan = service.plan(lambda plan: "until handed back: b2" in str(plan["notes"]))
            assert "b2" in plan["inputs"]["held"]
            assert service.http.get(STOP).json()["removed"] == ["b2"]
            assert removed.power_kw is not None
            link.cut.clear()
            status(service.http, lambda now: not now["stop"]["unconfirmed"])
            assert removed.power_kw is None
            service.plan(lambda plan: "b2" not in plan["fallback"])


def test_a_stop_given_with_no_broker_is_sent_in_place_of_the_old_plan(broker, tmp_path):
    with serving(broker, tmp_path) as service, home(broker, "b1") as device:
        following(service.http, "b1")
        broker.kill()
        status(service.http, lambda now: now["role"] == "connecting")
        answer = by_route(service.http)
        assert (answer["sent"], answer["unconfirmed"]) == (False, ["b1", "b2"])
        broker.start()
        with Observer(broker.port) as mqtt:
            confirmed(service.http, "b1")
            mqtt.wait_for("b1/gains", pb.GainSchedule)
            assert all(one.stop for one in mqtt.messages("/gains", pb.GainSchedule))
        assert device.power_kw is None


def test_a_stop_that_went_into_a_dead_link_is_not_called_sent(broker, tmp_path):
    with Link(broker) as link, serving(link, tmp_path) as service:
        status(service.http, lambda now: now["role"] == "leader")
        link.silent.set()
        assert not service.http.post(STOP, params={"wait_s": 0}).json()["sent"]
        link.cut.set()
        status(service.http, lambda now: now["role"] == "connecting")
        link.silent.clear()
        link.cut.clear()
        status(service.http, lambda now: now["stop"]["sent"])
        with Observer(broker.port) as mqtt:
            mqtt.wait_for("b1/gains", pb.GainSchedule, lambda one: one.stop)


@pytest.mark.parametrize("damaged", ['{"stops": ["stop-1"\x00}', '{"stopz": ["stop-1"]}'])
def test_stored_orders_that_are_damaged_stop_the_fleet(tmp_path, damaged):
    with closing(Store(tmp_path, 30)) as store:
        store.save("lv8", EVERY_RUN, "orders", {"stops": ["stop-1"]})
        with closing(sqlite3.connect(store.path)) as db, db:
            db.execute("UPDATE state SET value = ?", (damaged,))
        assert Overrides(PAIR, store).orders.stop_id
        assert store.damaged == ["the value 'orders' of lv8"]


def test_other_damaged_values_and_readings_are_skipped_and_plans_go_on(broker, tmp_path):
    end_s = time.time() + 400 * DAY_S
    readings = pb.MeterReadings(start=timestamp(time.time()), end=timestamp(end_s))
    with closing(Store(tmp_path, 30)) as store:
        store.save("lv8", "", "forecast", {"stbrt": "2026-06-01T17:00:00Z"})
        store.save("lv8", "", "fleet", {"b1": {"ceilimg": {}}})
        store.add_readings("lv8", "", [readings])
    with serving(broker, tmp_path) as service:
        assert "profiles stand in" not in str(service.plan()["notes"])
        metrics = service.http.get("/metrics").text
    assert "droopline_store_damaged_records 2.0" in metrics
    assert 'reason="bad-times"} 1.0' in metrics


def test_one_invalid_stored_change_drops_neither_the_stop_nor_the_others(broker, tmp_path):
    own = PAIR.control.model_dump(mode="json")
    changes = {"method": "none", "stability_margin": 7, "solve_timeout_s": 77}
    with closing(Store(tmp_path, 30)) as store:  # As the first release stored them.
        store.save("lv8", EVERY_RUN, "control", {k: [own[k], to] for k, to in changes.items()})
    with serving(broker, tmp_path) as service, home(broker, "b1"):
        confirmed(service.http, "b1")
        control = service.http.get(f"{FEEDER}/control").json()
    assert control == own | {"method": "none", "solve_timeout_s": 77}


def test_a_standby_says_so_and_takes_over_from_a_killed_leader_with_its_stop(broker, tmp_path):
    flags = "--lease-s=3", "--workers=1"
    with (
        home(broker, "b1") as device,
        Link(broker) as link,
        home(link, "b2") as far,
        optimizer_process(broker, tmp_path / "a", *flags) as (leader, first),
        optimizer_process(broker, tmp_path / "b", *flags, until="standing by") as (_, second),
    ):
        following(first, "b1", "b2")
        assert "another optimizer leads lv8" in second.get("/readyz").text
        assert second.post(f"{FEEDER}/plans").status_code == 409
        sent = first.get(f"{FEEDER}/batteries/b2/gains").json()["fallback"]
        link.cut.set()
        status(first, lambda now: not now["batteries"]["b2"]["online"])
        stop_id = by_route(first)["stop_id"]
        leader.process.kill()

        wait_until(lambda: second.get("/readyz").is_success, "the standby to lead")
        stop = confirmed(second, "b1")
        assert (stop["stop_id"], device.power_kw) == (stop_id, None)
        assert "b2" in stop["unconfirmed"]
        assert far.power_kw is not None

        second.delete(STOP).raise_for_status()
        following(second, "b1")
        held = second.get(f"{FEEDER}/plans/latest").json()["inputs"]["held"]["b2"]
        assert held["alpha_kw_per_pu2"] >= sent["alpha_kw_per_pu2"] > 0
