"""The trim in real time: the optimizer, Mosquitto, and field agents on an AC power flow."""

import time

import pytest

from droopline_proto import messages_pb2 as pb
from tests.support.brokers import Mosquitto
from tests.support.field import FEEDER, status
from tests.support.street import NAMES, OVERLOAD_KW, RATING_KVA, running_street, trimming
from tests.support.waiting import wait_until


@pytest.fixture
def broker():
    with Mosquitto() as running:
        yield running


def watched(street, for_s, from_s=None):
    """The times, the substation's kVA and the batteries' total, once this long is on record."""
    from_s = from_s or time.monotonic()
    wait_until(lambda: street.record[-1][0] >= from_s + for_s, "the record")
    time_s, substation_kva, batteries_kva = street.since(from_s)
    return time_s - from_s, substation_kva, batteries_kva


def overload(street):
    """How long it takes to bring a sudden overload under the rating."""
    street.bus_kw, began_s = OVERLOAD_KW, time.monotonic()
    wait_until(lambda: street.record[-1][1] > 1.1 * RATING_KVA, "the overload")
    wait_until(lambda: street.record[-1][1] < RATING_KVA, "its end")
    return time.monotonic() - began_s


def test_a_quiet_link_wakes_shows_its_trims_and_a_stop_ends_them(broker, tmp_path):
    with running_street(broker) as street, trimming(broker, tmp_path, trim_period_s=1) as service:
        http, mqtt = service.http, service.mqtt
        status(http, lambda now: now["trim"]["substation"] and not now["trim"]["near"])
        mqtt.clear()
        watched(street, 3)
        assert {one.topic.split("/")[-1] for one in mqtt.seen()} <= {"lease", "substation.json"}

        overload(street)
        trim = status(http)["trim"]
        assert (trim["near"], trim["followers"], list(trim["trims"])) == (True, NAMES, NAMES)
        assert 'droopline_trims{feeder="lv8"} 7.0' in http.get("/metrics").text

        assert http.post(f"{FEEDER}/stop").json()["confirmed"] == NAMES
        mqtt.wait_for("b7/gains", pb.GainSchedule, lambda one: one.stop)
        mqtt.clear()
        assert not watched(street, 2)[2][2:].any()
        assert (mqtt.seen("/trim"), status(http)["trim"]) == ([], None)


def test_a_stuck_voltage_and_a_monitor_in_watts_are_named_and_bring_no_trim(broker, tmp_path):
    with running_street(broker) as street, trimming(broker, tmp_path, trim_period_s=1) as service:
        street.misread = lambda kva: 1000 * kva
        status(service.http, lambda now: "the monitor look stuck" in str(now["trim"]["notes"]))
        street.batteries["b7"].misread = lambda _: 0.88
        status(service.http, lambda now: "b7, the monitor look" in str(now["trim"]["notes"]))
        street.misread, street.batteries["b3"].misread = lambda _: None, lambda _: None
        status(service.http, lambda now: now["batteries"]["b3"]["mode"] == "idle")
        status(service.http, lambda now: not now["trim"]["substation"])
        lines = {
            f'droopline_{name}{{feeder="lv8"}} 1.0'
            for name in ("sensors_ignored", "monitor_silent")
        }
        wait_until(lambda: lines <= set(service.http.get("/metrics").text.splitlines()), "metrics")
        assert not service.mqtt.seen("/trim")
