"""An agent on the broker."""

import logging
import math
import time
from collections import deque
from collections.abc import Callable
from dataclasses import replace

from droopline_agent.agent import Agent, CycleInputs
from droopline_agent.identity import TWIN, Identity
from droopline_agent.telemetry import HEARTBEAT_S, FieldTelemetry, LoopTelemetry
from droopline_proto import messages_pb2 as pb
from droopline_proto import topics
from droopline_runtime.mqtt.broker import Broker
from droopline_runtime.mqtt.connection import Connection, Delivery
from droopline_runtime.ticker import TICK_S

log = logging.getLogger(__name__)

KEEPALIVE_S = 3
"""In a simulated loop. Short, because the optimizer learns of a cut from the last will."""
_STALLED_S, _STALLED_IN_FIELD_S = 5.0, 30.0  # Some devices allow only a request a second.
_MAX_SCHEDULES = 4
_MAX_TRIMS = 4  # More than one, so that a deposed leader's cannot crowd out the leader's.
_OWN_STATUS = replace(topics.STATUS, qos=0)  # Acknowledging it would only cost data.


class Runner:
    """Each battery has its own connection, and so its own last will.

    It keeps only the latest messages, so a flood takes no memory and builds no backlog.
    `on_message` is told of each. `measured_s` is when the waiting measurement came, if one has.
    `heartbeat_s` and `stream` apply in the field.
    """

    def __init__(
        self,
        agent: Agent,
        broker: Broker,
        feeder: str,
        heartbeat_s: float = HEARTBEAT_S,
        stream: bool = False,
    ) -> None:
        self.agent = agent
        self.on_message: Callable[[Runner], object] = lambda _: None
        self.measured_s: float | None = None
        self._address = address = (feeder, agent.battery_id)
        self._clock: pb.Clock | None = None
        self._schedules: list[tuple[pb.GainSchedule, bool]] = []
        self._measurement: pb.Measurement | None = None
        self._trims: deque[pb.Trim] = deque(maxlen=_MAX_TRIMS)
        self._missed_ticks = self._connects = 0
        self._cycled_s = -math.inf
        self._logged_mode, self._fault = ("", ""), ""
        self._identity = Identity()
        self._telemetry = FieldTelemetry(heartbeat_s, stream) if agent.in_field else LoopTelemetry()

        keepalive_s = None if agent.in_field else KEEPALIVE_S
        # A Status that was sent again after a reconnect would give an old time and an old mode.
        link = self.connection = Connection(
            broker, agent.battery_id, keepalive_s=keepalive_s, in_field=agent.in_field, resend=False
        )
        will = pb.Status(online=False, mode="idle", in_field=agent.in_field)
        link.set_will(topics.STATUS, will, *address)
        link.subscribe_deliveries(topics.GAINS, self._hear_schedule, *address)
        link.subscribe_deliveries(_OWN_STATUS, self._hear_status, *address)
        link.subscribe(topics.TRIM, lambda trim, _: self._trims.append(trim), *address)
        if agent.in_field:
            link.subscribe(topics.REPORT, self._hear_request, feeder)
        else:
            link.subscribe(topics.CLOCK, self._hear, feeder)
            link.subscribe(topics.MEASUREMENT, self._hear, *address)

    @property
    def healthy(self) -> bool:
        stalled_s = _STALLED_IN_FIELD_S if self.agent.in_field else _STALLED_S
        cycling = time.monotonic() - self._cycled_s < stalled_s
        return self.connection.connected and cycling and self._identity.heard and not self._fault

    def cycle(self, ticks: int) -> None:
        """Act on what has come, this many ticks after the last cycle, and publish the outcome."""
        schedule, retained = self._schedules.pop() if self._schedules else (None, False)
        earlier, self._schedules = tuple(self._schedules), []
        trims = tuple(self._trims)
        inputs = CycleInputs(self._clock, schedule, self._measurement, retained, earlier, trims)
        self._trims.clear()
        self._clock = self._measurement = self.measured_s = None
        if not self.agent.lockstep:
            self._missed_ticks += ticks - 1
        power = self.agent.cycle(inputs, ticks * TICK_S)
        self._cycled_s = time.monotonic()
        self._report(power)

    def close(self) -> None:
        """Hand the battery back."""
        last = self.agent.close()
        # In lockstep it would be a second answer to one tick, and in the field no measured power.
        if last is not None and not (self.agent.lockstep or self.agent.in_field):
            self.connection.publish(topics.POWER, last, *self._address)

    def _hear(self, message: pb.Clock | pb.Measurement, _: object) -> None:
        if isinstance(message, pb.Measurement):
            self._measurement, self.measured_s = message, time.monotonic()
            self._note_connect()
            self._identity.hear_other()
        else:
            self._clock = message
        self.on_message(self)

    def _hear_schedule(self, schedule: pb.GainSchedule, _: object, delivery: Delivery) -> None:
        if schedule.stop:
            self._schedules.clear()
        elif len(self._schedules) == _MAX_SCHEDULES:
            del self._schedules[1]  # Never the first, which is where a stop would be.
        self._schedules.append((schedule, delivery.retained))
        self._note_connect()
        self._identity.hear_other()
        self._telemetry.hear(schedule)
        if self.agent.in_field and not delivery.retained:  # A plan sent again is answered again.
            self._telemetry.request(time.monotonic())
        self.on_message(self)

    def _hear_status(self, status: pb.Status, _: object, delivery: Delivery) -> None:
        now_s = time.monotonic()
        self._identity.hear_status(status, delivery.retained, now_s)
        if not status.online:  # The will of a connection before this one may come minutes late.
            self._telemetry.request(now_s)

    def _hear_request(self, request: pb.ReportRequest, _: object) -> None:
        self._telemetry.request(time.monotonic(), request.stream_s)

    def _note_connect(self) -> None:
        if self._connects != self.connection.connects:
            self._connects, now_s = self.connection.connects, time.monotonic()
            self._identity.connected(now_s)
            self._telemetry.request(now_s)

    def _report(self, power: pb.Power | None) -> None:
        link, status = self.connection, self.agent.status()
        self._note_connect()
        fault = self._identity.fault(self._cycled_s) if link.connected else ""
        fault = TWIN if link.contested else fault
        if fault and fault != self._fault:
            log.error("unhealthy", extra={"battery": self._address[1], "reason": fault})
        self._fault = fault
        if self._logged_mode != (status.mode, status.reason):
            self._logged_mode = status.mode, status.reason
            context = {"battery": self._address[1], "mode": status.mode, "reason": status.reason}
            log.info("mode", extra=context)
        if not link.connected:
            return
        if self._fault == TWIN:
            status.reason = "; ".join(filter(None, (status.reason, TWIN)))
        period_s = self.agent.report_period_s
        send_status, send_power = self._telemetry.due(status, self._cycled_s, period_s)
        if send_power and power is not None:
            link.publish(topics.POWER, power, *self._address)
        if send_status:
            status.instance = self._identity.instance
            status.missed_ticks = self._missed_ticks
            status.dropped_messages = link.dropped.total()
            if self._telemetry.heartbeat_s is not None:
                status.heartbeat_s = self._telemetry.heartbeat_s
            link.publish(topics.STATUS, status, *self._address)
