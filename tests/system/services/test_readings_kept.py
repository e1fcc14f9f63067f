"""Readings through restarts and faults of the store: the real optimizer, on Mosquitto."""

import sqlite3
import time
from contextlib import closing
from datetime import UTC, datetime

from droopline.times import STEP_S, step_start_s
from droopline_optimizer.storage.store import FILE_NAME, Store
from droopline_proto import messages_pb2 as pb
from droopline_proto.convert import timestamp
from tests.support.brokers import Mosquitto
from tests.support.observer import Observer
from tests.support.optimizer import locked, optimizer_process, served
from tests.support.scenarios import LV8
from tests.support.waiting import TIMEOUT_S, wait_until

FEEDER, HOME = "/v1/feeders/lv8", LV8.customers.ids[-1]
END_S = step_start_s(time.time())


def message(kw, end_s=END_S):
    return pb.MeterReadings(
        start=timestamp(end_s - STEP_S),
        end=timestamp(end_s),
        customers=[pb.CustomerReading(customer=HOME, p_kw=kw)],
    )


def body(kw, end_s=END_S):
    start, end = (datetime.fromtimestamp(s, UTC).isoformat() for s in (end_s - STEP_S, end_s))
    return {"start": start, "end": end, "customers": {HOME: {"p_kw": kw}}}


def send(mqtt, kw):
    mqtt.publish("droopline/v1/lv8/meters", message(kw)).wait_for_publish(TIMEOUT_S)


def stored_kw(folder):
    with closing(sqlite3.connect(folder / FILE_NAME)) as db:
        rows = db.execute("SELECT message FROM readings").fetchall()
    return {pb.MeterReadings.FromString(row).customers[0].p_kw for (row,) in rows}


def test_no_reading_is_lost_to_a_locked_store_a_kill_or_a_restart(tmp_path):
    with Mosquitto() as broker, Observer(broker.port) as mqtt:
        with optimizer_process(broker, tmp_path) as (command, http):
            with locked(tmp_path):
                send(mqtt, 1)
                assert http.post(f"{FEEDER}/readings", json=body(9)).status_code == 503
            wait_until(lambda: stored_kw(tmp_path) == {1}, "the reading to be stored after all")
            with locked(tmp_path):
                send(mqtt, 2)
                assert http.post(f"{FEEDER}/readings", json=body(9)).status_code == 503
                command.process.kill()
                command.wait()
        for kw in range(3, 8):
            send(mqtt, kw)
        # It takes up its stored plan, and so makes none until the next period.
        with optimizer_process(broker, tmp_path, until="following the wall clock"):
            wait_until(lambda: stored_kw(tmp_path) == set(range(1, 8)), "every reading")


def test_absurd_readings_are_named_and_an_overload_leaves_the_last_schedule(tmp_path):
    end_s = LV8.start_s + STEP_S
    with closing(Store(tmp_path, 30)) as store:  # As a release, which had no gate, left it.
        store.add_readings("lv8", "run", [message(4_294_967, end_s)])
    with Mosquitto() as broker, served(broker, tmp_path) as service:
        http = service.http
        service.tell_time(400)
        assert any(f"set aside 1 reading of {HOME}" in note for note in service.plan()["notes"])

        answer = http.post(f"{FEEDER}/readings", json=[body(1500, end_s), body(11, end_s)]).json()
        assert answer["readings"] == 1
        assert [one["customer"] for one in answer["set_aside"]] == [HOME]
        assert 'reason="implausible-reading"} 1.0' in http.get("/metrics").text
        http.post(f"{FEEDER}/plans")
        plan = service.plan(lambda plan: "set aside 2 readings" in str(plan["notes"]))
        assert max(plan["outlook"]["forecast_substation_kw"]) < 100

        absurd = {"start": body(0, end_s)["end"], "step_minutes": 60}
        answer = http.put(
            f"{FEEDER}/forecast", json=absurd | {"customers": {HOME: {"p_kw": [1500.0]}}}
        )
        assert "more than the feeder can carry" in answer.text
        assert service.plan()["plan_id"] == plan["plan_id"]
