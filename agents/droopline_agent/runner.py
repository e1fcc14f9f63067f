"""An agent on the broker and on its timer."""

import logging
import math
import threading
import time
from collections import deque

from droopline_agent.agent import Agent, Inputs
from droopline_agent.mailbox import Mailbox
from droopline_proto import messages_pb2 as pb
from droopline_proto import topics
from droopline_proto.broker import Broker
from droopline_proto.connection import Connection
from droopline_proto.ticker import TICK_S, Ticker

log = logging.getLogger(__name__)

KEEPALIVE_S = 3
"""Short, because the optimizer learns of a cut from the last will."""
_STATUS_EVERY_S = 1.0
_STALLED_S = 5.0
_GRACE_S = 0.06  # How long a tick waits for a measurement that is a little late.
_OUT_OF_PHASE_S = 0.02


class Runner:
    """Each battery has its own connection, and so its own last will."""

    def __init__(self, agent: Agent, broker: Broker, feeder: str) -> None:
        self._agent = agent
        self._address = address = (feeder, agent.battery_id)
        self._mailbox = box = Mailbox()
        self._ticker: Ticker | None = None
        self._ages_s: deque[float] = deque(maxlen=5)
        self._missed_ticks = 0
        self._cycled_s = self._reported_s = -math.inf
        self._reported = pb.Status()

        link = self._connection = Connection(broker, agent.battery_id, keepalive_s=KEEPALIVE_S)
        link.set_will(topics.STATUS, pb.Status(online=False, mode="idle"), *address)
        link.subscribe(topics.CLOCK, lambda message, _: box.put(clock=message), feeder)
        link.subscribe(topics.GAINS, lambda message, _: box.put(schedule=message), *address)
        if not agent.in_field:
            link.subscribe(
                topics.MEASUREMENT, lambda message, _: box.put(measurement=message), *address
            )

    @property
    def healthy(self) -> bool:
        return self._connection.connected and time.monotonic() - self._cycled_s < _STALLED_S

    def run(self, stop: threading.Event) -> None:
        """Cycle until `stop` is set. However it ends, the battery is left idle."""
        with self._connection:
            try:
                while not stop.is_set():
                    self._publish(self._agent.cycle(*self._next_inputs()))
                    self._cycled_s = time.monotonic()
                    self._report()
            finally:
                last = self._agent.close()
                if not self._agent.lockstep:  # There it would be a second answer to one tick.
                    self._publish(last)

    def _next_inputs(self) -> tuple[Inputs, float]:
        """Wait for the next cycle. Returns its inputs and the wall time that it stands for."""
        if self._agent.lockstep:
            self._ticker = None
            return self._mailbox.take(TICK_S, anything=True), 0.0
        ticker = self._ticker = self._ticker or Ticker()
        periods = ticker.wait()
        self._missed_ticks += periods - 1
        # A timer that fell just before the simulator's would answer every measurement too late.
        self._ages_s.append(self._mailbox.measurement_age_s())
        if len(self._ages_s) == self._ages_s.maxlen and min(self._ages_s) > _OUT_OF_PHASE_S:
            ticker.shift(-min(*self._ages_s, TICK_S))
            self._ages_s.clear()
        return self._mailbox.take(0.0 if self._agent.in_field else _GRACE_S), periods * TICK_S

    def _publish(self, power: pb.Power | None) -> None:
        if power is not None:
            self._connection.publish(topics.POWER, power, *self._address)

    def _report(self) -> None:
        """Publish the status at once when it has news, and otherwise once a second."""
        status, before = self._agent.status(), self._reported
        if (status.mode, status.reason) != (before.mode, before.reason):
            context = {"battery": self._address[1], "mode": status.mode, "reason": status.reason}
            log.info("mode", extra=context)
        if _news(status) != _news(before) or self._cycled_s - self._reported_s >= _STATUS_EVERY_S:
            status.missed_ticks = self._missed_ticks
            status.dropped_messages = self._connection.dropped.total()
            self._connection.publish(topics.STATUS, status, *self._address)
            self._reported, self._reported_s = status, self._cycled_s


def _news(status: pb.Status) -> tuple[object, ...]:
    return status.mode, status.reason, status.run_id, status.plan_id, status.available_kva
