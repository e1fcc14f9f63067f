"""The connection on Mosquitto, with a thread of its own and on a multiplexer."""

import math
import socket
import time
from contextlib import contextmanager

import pytest

from droopline.errors import InputError
from droopline_cli.stack.broker.certificates import certify_broker
from droopline_proto import messages_pb2 as pb
from droopline_proto import topics
from droopline_runtime.mqtt.broker import Broker
from droopline_runtime.mqtt.connection import Connection
from droopline_runtime.mqtt.multiplexer import MqttMultiplexer
from tests.support.brokers import Mosquitto
from tests.support.observer import Observer
from tests.support.waiting import wait_until

MEASUREMENT = "droopline/v1/f/battery/b1/measurement"


@contextmanager
def on_own_thread(connection):
    with connection:
        yield wait_until


@contextmanager
def on_switchboard(connection):
    with MqttMultiplexer([connection]) as multiplexer:

        def met(condition):
            while multiplexer.poll(0.0):
                pass
            return condition()

        yield lambda condition: wait_until(lambda: met(condition))


@pytest.fixture(params=[on_own_thread, on_switchboard])
def carried(request):
    """Carries a connection, and gives the function with which to wait meanwhile."""
    return request.param


def listener(broker):
    connection, heard = Connection(broker, "b1"), []
    connection.subscribe(topics.MEASUREMENT, lambda message, _: heard.append(message), "f", "b1")
    connection.set_will(topics.STATUS, pb.Status(reason="gone"), "f", "b1")
    return connection, heard


def reason(observer):
    return (observer.latest("b1/status", pb.Status) or pb.Status()).reason


def test_a_late_or_restarted_broker_gets_the_subscriptions_and_the_latest_retained_message(carried):
    mosquitto = Mosquitto()
    connection, heard = listener(Broker.parse(mosquitto.url))
    with carried(connection) as wait:
        wait(lambda: "refused" in connection.fault)
        for turn in range(2):
            for text in ("stale", f"turn {turn}"):
                connection.publish(topics.STATUS, pb.Status(reason=text), "f", "b1")
            with mosquitto, Observer(mosquitto.port) as observer:
                wait(lambda: reason(observer))
                observer.publish(MEASUREMENT, pb.Measurement(tick=turn + 1))
                wait(lambda: heard)
                assert (reason(observer), heard.pop().tick) == (f"turn {turn}", turn + 1)
            wait(lambda: not connection.connected)


def test_the_will_follows_a_cut_and_a_clean_close_alike(carried):
    with Mosquitto() as mosquitto, Observer(mosquitto.port) as observer:
        connection, _ = listener(Broker.parse(mosquitto.url))

        def reasons():
            return [status.reason for status in observer.messages("status", pb.Status)]

        with carried(connection) as wait:
            connection.publish(topics.STATUS, pb.Status(reason="here"), "f", "b1")
            wait(lambda: reasons() and connection.delivered)
            connection.client.socket().shutdown(socket.SHUT_RDWR)
            wait(lambda: len(reasons()) == 3)
        wait_until(lambda: len(reasons()) == 4)
    assert reasons() == ["here", "gone", "here", "gone"]


@pytest.mark.parametrize("rounds", range(5))
def test_no_moment_of_closing_leaves_the_broker_without_the_will(rounds):
    with Mosquitto() as mosquitto, Observer(mosquitto.port) as observer:
        connection, _ = listener(Broker.parse(mosquitto.url))
        connection.publish(topics.STATUS, pb.Status(reason="here"), "f", "b1")
        with MqttMultiplexer([connection]) as multiplexer:
            for _ in range(rounds):
                multiplexer.poll(0.1)
            connection.send_will()
            while not connection.connected:
                multiplexer.poll(0.1)
        observer.publish(MEASUREMENT, pb.Measurement())
        observer.wait_for("measurement", pb.Measurement)
        assert wait_until(lambda: reason(observer)) == "gone"


def test_a_broker_that_refuses_the_protocol_and_goes_away_ends_nothing():
    listening = socket.create_server(("127.0.0.1", 0))
    connection = Connection(Broker(*listening.getsockname()), "b1")
    with listening, on_switchboard(connection) as wait, listening.accept()[0] as accepted:
        listening.close()
        accepted.sendall(bytes([0x20, 2, 0, 1]))  # CONNACK: unacceptable protocol version.
        wait(lambda: "refused" in connection.fault)


def test_an_idle_connection_outlasts_its_keep_alive(carried):
    with Mosquitto() as mosquitto:
        connection = Connection(Broker.parse(mosquitto.url), "idle", keepalive_s=2)
        began_s = {}

        def has_lasted():
            """A stalled machine may lose one connection. Without pings, none would last."""
            now_s = time.monotonic()
            age_s = now_s - began_s.setdefault(connection.connects, now_s)
            return connection.connected and age_s > 5

        with carried(connection) as wait:
            wait(has_lasted)


def test_what_cannot_be_computed_with_is_counted_and_the_rest_gets_through(carried):
    with Mosquitto() as mosquitto, Observer(mosquitto.port, "unused") as observer:
        connection, heard = listener(Broker.parse(mosquitto.url))
        connection.subscribe(topics.CLOCK, lambda *_: 1 / 0, "f")
        with carried(connection) as wait:
            wait(lambda: connection.connected)
            observer.publish("droopline/v1/f/clock", pb.Clock(speed=1))
            for payload in (
                b"\xff\xff\xff",
                pb.Measurement(time={"seconds": 2**60}),
                bytes(topics.MAX_BATTERY_BYTES + 1),
                pb.Measurement(voltage_pu=math.nan),
                pb.Measurement(nameplate={"rating_kva": math.inf}),
                pb.Measurement(tick=7),
            ):
                observer.publish(MEASUREMENT, payload)
            wait(lambda: heard)
    assert heard == [pb.Measurement(tick=7)]
    assert connection.dropped == {"unhandled": 1, "malformed": 2, "oversized": 1, "non-finite": 2}


@pytest.mark.parametrize("host", ["127.0.0.1", "another.invalid"])
def test_tls_carries_a_burst_and_only_to_the_broker_that_is_named(carried, host, tmp_path):
    pair = certify_broker(tmp_path, tmp_path / "ca.pem", [host])
    with Mosquitto(f"allow_anonymous true\ncertfile {pair}\nkeyfile {pair}") as mosquitto:
        url = f"mqtts://127.0.0.1:{mosquitto.port}"
        connection, heard = listener(Broker.parse(url, ca_file=tmp_path / "ca.pem"))
        with carried(connection) as wait:
            if host != "127.0.0.1":
                wait(lambda: connection.fault != "no answer yet")
                assert "mismatch" in connection.fault
                return
            wait(lambda: connection.connected)
            for tick in range(500):
                connection.publish(topics.MEASUREMENT, pb.Measurement(tick=tick), "f", "b1")
            wait(lambda: len(heard) == 500)
    assert [each.tick for each in heard] == list(range(500))


def test_a_refused_account_is_said_to_be(carried):
    with Mosquitto("allow_anonymous false") as mosquitto:
        connection, _ = listener(Broker.parse(mosquitto.url))
        with carried(connection) as wait:
            wait(lambda: connection.fault != "no answer yet")
            assert "Check --username" in connection.fault


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        (["http://127.0.0.1"], "Write mqtt://HOST:PORT"),
        (["mqtt://127.0.0.1:70000"], "Write mqtt://HOST:PORT"),
        (["mqtt://name:secret@127.0.0.1"], "holds credentials"),
        (["mqtt://127.0.0.1", None, None, "ca.pem"], "Use mqtts://"),
        (["mqtts://127.0.0.1", None, None, "missing.pem"], "missing.pem"),
    ],
)
def test_a_bad_address_is_refused_with_the_cure_and_without_its_secret(settings, words):
    with pytest.raises(InputError, match=words) as refused:
        Broker.parse(*settings)
    assert "secret" not in str(refused.value)
