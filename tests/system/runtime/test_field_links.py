"""The connection on Mosquitto, behind links that are slow or drop."""

import random

import pytest

from droopline_cli.stack.broker.certificates import certify_broker
from droopline_proto import messages_pb2 as pb
from droopline_proto import topics
from droopline_runtime.mqtt import reconnection
from droopline_runtime.mqtt.broker import Broker
from droopline_runtime.mqtt.connection import Connection
from tests.support.brokers import Mosquitto
from tests.support.links import Link
from tests.support.observer import Observer
from tests.support.waiting import wait_until
from tests.system.runtime.test_connection import carried  # noqa: F401


@pytest.fixture(scope="module", autouse=True)
def slow_dial(tmp_path_factory):
    """A connection that is made while the other tests run, since it only waits."""
    folder = tmp_path_factory.mktemp("tls")
    pair = certify_broker(folder, folder / "ca.pem", ["127.0.0.1"])
    settings = f"allow_anonymous true\ncertfile {pair}\nkeyfile {pair}"
    with Mosquitto(settings) as mosquitto, Link(mosquitto, round_trip_s=5) as link:
        broker = Broker.parse(f"mqtts://127.0.0.1:{link.port}", ca_file=folder / "ca.pem")
        with Connection(broker, "slow", in_field=True) as connection:
            yield connection, link


def test_a_refused_account_waits_longer_each_time(carried):  # noqa: F811
    with Mosquitto("allow_anonymous false") as mosquitto, Link(mosquitto) as link:
        connection = Connection(link.broker, "b1")
        with carried(connection) as wait:
            wait(lambda: len(link.dials) == 3)
    first, second, third = link.dials
    assert second - first >= 1  # Lower bounds, which a busy machine cannot break.
    assert third - second >= 2


def test_waits_are_spread_and_bounded_however_long_the_outage():
    random.seed(15)
    for backoff, longest_s in ((reconnection.LOCAL, 1), (reconnection.FIELD, 30)):
        waits_s = {backoff.wait_s(failures) for failures in range(10, 5000, 10)}
        assert longest_s / 2 <= min(waits_s) < 0.6 * longest_s < max(waits_s) <= longest_s
    assert reconnection.LOCAL.wait_s(0) <= 0.1


def test_two_clients_on_one_account_both_report_it(carried, caplog):  # noqa: F811
    with Mosquitto("allow_anonymous true\nuse_username_as_clientid true") as mosquitto:
        account = Broker(mosquitto.host, mosquitto.port, username="b1")
        with Connection(account, "first") as first:
            second = Connection(account, "second")
            with carried(second) as wait:
                wait(lambda: first.contested and second.contested)
    assert min(first.takeovers.count, second.takeovers.count) >= 3
    assert "another client may be using this account" in caplog.text


def test_an_outage_is_no_takeover():
    with (
        Mosquitto() as mosquitto,
        Link(mosquitto) as link,
        Connection(link.broker, "b1") as connection,
    ):
        wait_until(lambda: connection.connected)
        link.cut.set()
        wait_until(lambda: len(link.dials) > 2)
        link.cut.clear()
        wait_until(lambda: connection.connects == 2)
    assert connection.takeovers.count == 0


def test_takeovers_are_reported_only_while_they_are_recent():
    takeovers = reconnection.Takeovers()
    for now_s in (0, 100, 110):
        takeovers.add(now_s)
        assert not takeovers.repeated(now_s)
    takeovers.add(120)
    assert (takeovers.repeated(120), takeovers.repeated(161), takeovers.count) == (True, False, 4)


def test_a_handler_can_tell_the_brokers_stored_copy_from_a_live_message():
    seen = []
    with Mosquitto() as mosquitto, Observer(mosquitto.port) as sender:
        name = topics.GAINS.name("f", "b1")
        sender.publish(name, pb.GainSchedule(plan_id="old"), retain=True).wait_for_publish()
        connection = Connection(Broker.parse(mosquitto.url), "b1")
        connection.subscribe_deliveries(
            topics.GAINS, lambda gains, _, how: seen.append((gains.plan_id, how.retained)), "f"
        )
        with connection:
            wait_until(lambda: seen)
            sender.publish(name, pb.GainSchedule(plan_id="new"), retain=True)
            wait_until(lambda: len(seen) == 2)
    assert seen == [("old", True), ("new", False)]


def test_a_session_gets_again_just_what_it_did_not_acknowledge():
    seen = []

    def store(readings, _, delivery):
        if readings.run_id != "unstored":
            delivery.acknowledge()
        seen.append(readings.run_id)

    def session():
        connection = Connection(Broker.parse(mosquitto.url), "readings", session="readings")
        connection.subscribe_deliveries(topics.METERS, store, "f")
        return connection

    def send(run_id):
        meters.publish(topics.METERS.name("f"), pb.MeterReadings(run_id=run_id)).wait_for_publish()

    with Mosquitto() as mosquitto, Observer(mosquitto.port) as meters:
        with session() as connection:
            wait_until(lambda: connection.connected)
            for _ in range(30):  # More than Mosquitto keeps in flight.
                meters.publish(topics.METERS.name("f"), b"\xff\xff\xff")
            send("stored")
            send("unstored")
            wait_until(lambda: len(seen) == 2)
        send("while away")
        with session():
            wait_until(lambda: "while away" in seen)
    assert seen == ["stored", "unstored", "unstored", "while away"]


@pytest.mark.parametrize("resend", [True, False])
def test_what_was_published_into_a_dead_link_is_sent_later_only_with_resend(resend):
    def publish(battery):
        connection.publish(topics.GAINS, pb.GainSchedule(plan_id=battery), "f", battery)

    with Mosquitto() as mosquitto, Observer(mosquitto.port) as observer, Link(mosquitto) as link:
        with Connection(link.broker, "leader", resend=resend) as connection:
            wait_until(lambda: connection.connected)
            link.silent.set()
            before = link.bytes
            publish("in flight")
            wait_until(lambda: link.bytes > before)
            link.cut.set()
            wait_until(lambda: not connection.connected)
            publish("offline")
            link.silent.clear()
            link.cut.clear()
            wait_until(lambda: connection.connected)
            publish("fresh")
            observer.wait_for("fresh/gains", pb.GainSchedule)
        arrived = {each.plan_id for each in observer.messages("gains", pb.GainSchedule)}
    assert arrived == ({"in flight", "offline", "fresh"} if resend else {"fresh"})


def test_tls_connects_at_the_first_try_with_round_trips_of_five_seconds(slow_dial):
    connection, link = slow_dial
    wait_until(lambda: connection.connected)
    assert len(link.dials) == 1
