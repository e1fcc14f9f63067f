"""An outside MQTT client: plain paho, with none of Droopline's connection code."""

import socket
import threading
import time
from dataclasses import dataclass

import paho.mqtt.client as mqtt

from tests.support.waiting import TIMEOUT_S, wait_until


@dataclass(frozen=True)
class Seen:
    topic: str
    payload: bytes
    retained: bool
    monotonic_s: float


class Observer:
    """Records what is published under `filters`, and publishes. It reconnects by itself."""

    def __init__(self, port, *filters, qos=0, account=None):
        self._seen = []
        self._subscribed = threading.Event()
        self._filters = [(topic, qos) for topic in filters or ["droopline/#"]]
        self.client = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2)
        self.client.username_pw_set(*account or [None])
        self.client.reconnect_delay_set(0.1, 0.2)
        self.client.on_connect = self._on_connect
        self.client.on_subscribe = lambda *_: self._subscribed.set()
        self.client.on_message = self._on_message
        self.client.connect_async("127.0.0.1", port)

    def __enter__(self):
        self.client.loop_start()
        assert self._subscribed.wait(TIMEOUT_S), "the observer could not subscribe"
        return self

    def __exit__(self, *_):
        self.client.disconnect()
        self.client.loop_stop()

    def seen(self, ending=""):
        """Everything so far whose topic ends like this, such as "b1/power"."""
        return [each for each in list(self._seen) if each.topic.endswith(ending)]

    def messages(self, ending, kind):
        """The same, parsed as the protobuf class `kind`."""
        return [kind.FromString(each.payload) for each in self.seen(ending)]

    def latest(self, ending, kind):
        """The last such message, or None."""
        for each in reversed(list(self._seen)):
            if each.topic.endswith(ending):
                return kind.FromString(each.payload)
        return None

    def wait_for(self, ending, kind, condition=lambda message: True, timeout_s=TIMEOUT_S):
        """The first such message since the last `clear` that meets the condition."""

        def matches():
            return [message for message in self.messages(ending, kind) if condition(message)]

        return wait_until(matches, f"a matching message on ...{ending}", timeout_s)[0]

    def clear(self):
        self._seen.clear()

    def publish(self, topic, message, qos=1, retain=False):
        """Publish bytes or a protobuf message."""
        payload = message if isinstance(message, bytes) else message.SerializeToString()
        return self.client.publish(topic, payload, qos, retain)

    def _on_connect(self, client, *_):
        client.socket().setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        client.subscribe(self._filters)

    def _on_message(self, _client, _userdata, message):
        self._seen.append(Seen(message.topic, message.payload, message.retain, time.monotonic()))
