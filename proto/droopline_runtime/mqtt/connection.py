"""The one MQTT connection class."""

import logging
import secrets
import socket
import sys
import threading
import time
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Self

from paho.mqtt.client import Client, MQTTMessage, MQTTMessageInfo
from paho.mqtt.enums import CallbackAPIVersion, MQTTErrorCode
from paho.mqtt.reasoncodes import ReasonCode

from droopline_proto.decoding import PayloadError, decode
from droopline_proto.topics import ANY, Address, M, Topic
from droopline_runtime.mqtt import reconnection
from droopline_runtime.mqtt.broker import Broker

log = logging.getLogger(__name__)

MAX_QUEUED = 50_000
"""Unacknowledged QoS 1 messages: room for one plan of 25,000 batteries, in both encodings."""
CLOSE_WITHIN_S = 2.0
FIELD_KEEPALIVE_S = 60
"""paho allows this long from dialling to the broker's answer: up to four round trips with TLS."""
FIELD_DIAL_TIMEOUT_S = 15.0


@dataclass(frozen=True)
class Delivery:
    """How a message came. `retained` marks the broker's stored copy, which may be of any age.

    In a persistent session the broker keeps the message until `acknowledge` is called, from any
    thread, and otherwise sends it again after the next connect. Elsewhere the call does nothing.
    """

    retained: bool
    acknowledge: Callable[[], None]


class Connection:
    """An MQTT 3.1.1 client that keeps trying, and after each connect restores what it had set up.

    Subscribe and set the will, then `start()` or enter it. Handlers run one at a time on the
    connection's own thread, so they must not block. Any thread may publish. The broker sends the
    will after 1.5 times `keepalive_s` of silence. A `MqttMultiplexer` carries many without threads.

    `dropped` counts messages by reason: "oversized", "malformed" and "non-finite" payloads,
    "unhandled" ones whose handler raised, and "unsent" ones that found the queue full.
    `fault` says why there is no connection, and `connects` counts those that were made.

    `in_field` suits a mobile network: a long keep-alive, patient dialling and a slower back-off.
    `session` is the client id of a persistent session, for which the broker queues QoS 1 messages.
    Without `resend`, nothing published outlives its connection: the owner, who may have lost the
    right to speak meanwhile, watches `connects` and publishes again.
    """

    def __init__(
        self,
        broker: Broker,
        name: str,
        *,
        keepalive_s: int | None = None,
        in_field: bool = False,
        session: str | None = None,
        resend: bool = True,
    ) -> None:
        self.broker = broker
        self.dropped: Counter[str] = Counter()
        self.fault = "no answer yet"
        self.connects = 0
        self._name = name
        self._resend = resend
        self._backoff = reconnection.FIELD if in_field else reconnection.LOCAL
        self.takeovers = reconnection.Takeovers()
        self._dials = 0
        self._failures = 0
        self._refused = False
        self._hung_up = False
        self._ready = threading.Event()
        self._lock = threading.Lock()
        self._filters: dict[str, int] = {}
        self._retained: dict[str, bytes] = {}
        self._will: tuple[str, bytes] | None = None
        self._last_sent: MQTTMessageInfo | None = None
        self._closing = False

        # A random id, so that two clients of one name never throw each other off the broker.
        client = self.client = Client(
            CallbackAPIVersion.VERSION2,
            session or f"droopline-{secrets.token_hex(6)}",
            clean_session=not session,
            manual_ack=bool(session),
        )
        username = (session and broker.session_username) or broker.username
        client.username_pw_set(username, broker.password)
        if broker.tls:
            client.tls_set_context(broker.tls)
        client.connect_timeout = FIELD_DIAL_TIMEOUT_S if in_field else 2.0
        client.max_inflight_messages = 0
        client.max_queued_messages = MAX_QUEUED
        client.on_socket_open = _send_without_delay
        client.on_pre_connect = self._on_dial
        client.on_message = _acknowledge_stray
        client.on_connect = self._on_connect
        client.on_connect_fail = lambda *_: self._on_fault(str(sys.exception()))
        client.on_subscribe = self._on_subscribe
        client.on_disconnect = self._on_disconnect
        if keepalive_s is None:
            keepalive_s = FIELD_KEEPALIVE_S if in_field else 10
        client.connect_async(broker.host, broker.port, keepalive_s)

    @property
    def connected(self) -> bool:
        """Whether the broker has accepted the connection and answered its subscriptions."""
        return self._ready.is_set()

    @property
    def contested(self) -> bool:
        """Whether takeovers have come repeatedly of late."""
        return self.takeovers.repeated(time.monotonic())

    def backoff_s(self) -> float:
        """How long to wait before dialling again."""
        return (reconnection.REFUSED if self._refused else self._backoff).wait_s(self._failures)

    def wait_connected(self, timeout_s: float) -> bool:
        return self._ready.wait(timeout_s)

    def subscribe(
        self,
        topic: Topic[M],
        handler: Callable[[M, Address], object],
        feeder: str,
        battery: str = ANY,
    ) -> None:
        """Call `handler` with each sound message. A filter has one handler."""

        def handle(message: M, address: Address, delivery: Delivery) -> None:
            handler(message, address)
            delivery.acknowledge()

        self.subscribe_deliveries(topic, handle, feeder, battery)

    def subscribe_deliveries(
        self,
        topic: Topic[M],
        handler: Callable[[M, Address, Delivery], object],
        feeder: str,
        battery: str = ANY,
    ) -> None:
        """As `subscribe`, for a handler that needs the retain flag or acknowledges by itself.

        A message that is dropped, also because its handler raised, is acknowledged for it.
        """

        def on_message(client: Client, _userdata: None, received: MQTTMessage) -> None:
            dial = self._dials

            def acknowledge() -> None:
                if dial == self._dials:  # On a later connection the id may be another message's.
                    client.ack(received.mid, received.qos)

            try:
                message = decode(topic, bytes(received.payload))
                delivery = Delivery(bool(received.retain), acknowledge)
                handler(message, topic.address(received.topic), delivery)
            except PayloadError as error:
                self._drop(str(error), received.topic)
                acknowledge()
            except Exception:  # Left alone, it would end the thread and with it the connection.
                self._drop("unhandled", received.topic)
                acknowledge()

        name = topic.name(feeder, battery)
        self.client.message_callback_add(name, on_message)
        self._filters[name] = topic.qos
        if self.client.is_connected():
            self.client.subscribe(name, topic.qos)

    def set_will(self, topic: Topic[M], message: M, feeder: str, battery: str = "") -> None:
        """Have this retained message published when the connection ends, cleanly or not."""
        self._will = (topic.name(feeder, battery), topic.encode(message))
        self.client.will_set(*self._will, qos=1, retain=True)

    def publish(self, topic: Topic[M], message: M, feeder: str, battery: str = "") -> None:
        """Send without blocking.

        With no connection QoS 0 is lost, QoS 1 is queued, and of a retained topic only the
        latest is kept, to be sent after this and every later connect.
        """
        name, payload = topic.name(feeder, battery), topic.encode(message)
        with self._lock:
            if not (self._resend or self.connected):
                return
            if topic.retained:
                self._retained[name] = payload
            if self.connected or (topic.qos and not topic.retained):
                self._send(name, payload, topic.qos, topic.retained)

    def clear(self, topic: Topic[M], feeder: str, battery: str = "") -> None:
        """Remove a retained message from the broker. Subscribers get an empty message."""
        name = topic.name(feeder, battery)
        with self._lock:
            self._retained.pop(name, None)
            if self._resend or self.connected:
                self._send(name, b"", 1, retain=True)

    def forget(self) -> None:
        """Never send again what has been published so far. The broker keeps what it has."""
        # paho has no public way to empty its queue of unacknowledged messages.
        with self._lock, self.client._out_message_mutex:
            self.client._out_messages.clear()
            self._retained = dict([self._will]) if self._closing and self._will else {}
            self._last_sent = None

    def start(self) -> None:
        """Begin connecting in the background."""
        self.client.loop_start()

    def connect(self) -> bool:
        """Try once to reach the broker, for a `MqttMultiplexer`. It blocks."""
        try:
            self.client.reconnect()
        except OSError as error:
            self._on_fault(str(error))
            return False
        return True

    def send_will(self) -> None:
        """Begin to close. The broker drops the will of a client that disconnects cleanly."""
        self._closing = True
        if self._will:
            with self._lock:
                self._retained[self._will[0]] = self._will[1]  # For a connect that is under way.
                if self.connected:
                    self._send(*self._will, 1, retain=True)

    @property
    def delivered(self) -> bool:
        """Whether there is no acknowledgement left to wait for."""
        with suppress(RuntimeError, ValueError):  # paho's word for a message that failed.
            return not (self.connected and self._last_sent) or self._last_sent.is_published()
        return True

    def close(self) -> None:
        """Send the will, give the broker a moment to acknowledge everything, and disconnect."""
        self.send_will()
        if self._last_sent and not self.delivered:
            with suppress(RuntimeError, ValueError):
                self._last_sent.wait_for_publish(CLOSE_WITHIN_S)
        self.client.disconnect()
        # paho joins with no timeout, and its thread may be stuck on a broker that has frozen.
        stopper = threading.Thread(target=self.client.loop_stop, daemon=True)
        stopper.start()
        stopper.join(CLOSE_WITHIN_S)
        self._ready.clear()

    def __enter__(self) -> Self:
        self.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _send(self, name: str, payload: bytes, qos: int, retain: bool) -> None:
        sent = self.client.publish(name, payload, qos, retain)
        if sent.rc == MQTTErrorCode.MQTT_ERR_QUEUE_SIZE:
            self._drop("unsent", name)
        elif qos:
            self._last_sent = sent

    def _on_dial(self, *_: object) -> None:
        self._ready.clear()
        self._dials += 1
        self._failures += 1  # Until the broker accepts.
        self._refused = False
        if not self._resend:
            self.forget()

    def _on_connect(
        self, client: Client, _userdata: None, _flags: object, reason: ReasonCode, _: object
    ) -> None:
        if reason.is_failure:
            self._refused = True
            self._on_fault(f"refused: {reason}. Check --username and the password")
            return
        if self._hung_up and self._failures == 1:
            self.takeovers.add(time.monotonic())
            if self.contested:
                log.error(
                    "the broker keeps hanging up: another client may be using this account or id",
                    extra={"client": self._name, "takeovers": self.takeovers.count},
                )
        self._failures = 0
        if self._filters:
            client.subscribe(list(self._filters.items()))
        else:
            self._on_ready()

    def _on_subscribe(
        self, _client: Client, _userdata: None, _mid: int, reasons: list[ReasonCode], _: object
    ) -> None:
        if any(reason.is_failure for reason in reasons):
            log.error("the broker refused a subscription", extra={"client": self._name})
        # Not sooner: after on_connect paho sends its unacknowledged messages again, and an old
        # retained one would replace the latest.
        if not self.connected:
            self._on_ready()

    def _on_ready(self) -> None:
        log.info("connected", extra={"client": self._name, "broker": self.broker.url})
        with self._lock:
            for name, payload in self._retained.items():
                self._send(name, payload, 1, retain=True)
            self.fault = ""
            self.connects += 1
            self._ready.set()

    def _on_disconnect(
        self, _client: Client, _userdata: None, _flags: object, reason: ReasonCode, _: object
    ) -> None:
        self._ready.clear()
        self._hung_up = reason != "Keep alive timeout"
        if not self._closing and not self._refused:
            self._on_fault("the connection was lost")

    def _on_fault(self, fault: str) -> None:
        wait_s = self.backoff_s()
        self.client.reconnect_delay_set(wait_s, wait_s)  # type: ignore[arg-type]  # Only slept on.
        if fault != self.fault:
            context = {"client": self._name, "broker": self.broker.url, "fault": fault}
            log.warning("no connection to the broker; trying again", extra=context)
        self.fault = fault

    def _drop(self, reason: str, name: str) -> None:
        self.dropped[reason] += 1
        count = self.dropped[reason]
        if count.bit_count() == 1:  # The 1st, 2nd, 4th...: a flood cannot fill the log.
            context = {"reason": reason, "topic": name, "count": count}
            log.warning("dropped a message", extra=context, exc_info=reason == "unhandled")


def _acknowledge_stray(client: Client, _userdata: None, message: MQTTMessage) -> None:
    # A session may hold subscriptions of an earlier run, whose messages would block the rest.
    client.ack(message.mid, message.qos)


def _send_without_delay(_client: Client, _userdata: None, sock: Any) -> None:
    # Nagle's algorithm and delayed acknowledgements would hold a small message for 40 ms.
    sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
