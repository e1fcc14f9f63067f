"""A small Droopline agent for a simulated battery, written from docs/connecting/protocol.md alone.

    pip install paho-mqtt protobuf grpcio-tools
    python -m grpc_tools.protoc -I../../../proto/droopline/v1 --python_out=. messages.proto
    python agent.py HOST PORT FEEDER BATTERY

For an account set MQTT_USERNAME and MQTT_PASSWORD, and for TLS set MQTT_CA_FILE.
It answers each measurement as it comes, which suits free-running and lockstep runs alike.
It leaves out what is optional: the priority, backing off, and PV inverters and chargers.
"""

import math
import os
import socket
import sys
from typing import Any

import messages_pb2 as pb
import paho.mqtt.client as mqtt

CORRIDOR_H = 5 / 60


def respond(gains: Any, measured: pb.Measurement, reserve: float) -> tuple[float, float]:
    """The planned power within the corridor, and then the droop. Positive is consumed."""
    p_kw = gains.p0_kw
    if measured.HasField("home_kw"):
        low_kw = gains.meter_low_kw if gains.HasField("meter_low_kw") else -math.inf
        high_kw = gains.meter_high_kw if gains.HasField("meter_high_kw") else math.inf
        p_kw += min(max(measured.home_kw, low_kw), high_kw) - measured.home_kw
    approach_kw = gains.approach_kw if gains.HasField("approach_kw") else math.inf
    if gains.HasField("ceiling_kwh"):
        p_kw = min(p_kw, max((gains.ceiling_kwh - measured.charge_kwh) / CORRIDOR_H, -approach_kw))
    if gains.HasField("floor_kwh"):
        p_kw = max(p_kw, min((gains.floor_kwh - measured.charge_kwh) / CORRIDOR_H, approach_kw))
    if gains.HasField("floor_kwh") or gains.HasField("ceiling_kwh"):
        p_kw, _ = limit(p_kw, 0.0, measured, reserve)

    bottom_pu = gains.reference_pu - gains.deadband_below_pu
    top_pu = gains.reference_pu + gains.deadband_above_pu
    excess = measured.voltage_pu**2 - min(max(measured.voltage_pu, bottom_pu), top_pu) ** 2
    p_kw += gains.alpha_kw_per_pu2 * excess
    return limit(p_kw, gains.q0_kvar + gains.beta_kvar_per_pu2 * excess, measured, reserve)


def limit(
    p_kw: float, q_kvar: float, measured: pb.Measurement, reserve: float
) -> tuple[float, float]:
    """The var and energy limits, then the kVA circle."""
    plate = measured.nameplate
    if plate.HasField("max_kvar"):
        q_kvar = min(max(q_kvar, -plate.max_kvar), plate.max_kvar)
    efficiency = math.sqrt(plate.efficiency or 1.0)
    hold_h = max(measured.hold_s, 1e-9) / 3600
    reserve_kwh = max(plate.min_kwh, reserve * plate.capacity_kwh)
    p_kw = min(p_kw, max(plate.capacity_kwh - measured.charge_kwh, 0) / efficiency / hold_h)
    p_kw = max(p_kw, -max(measured.charge_kwh - reserve_kwh, 0) * efficiency / hold_h)

    apparent_kva = math.hypot(p_kw, q_kvar)
    shrink = plate.rating_kva / apparent_kva if apparent_kva > plate.rating_kva else 1.0
    return p_kw * shrink, q_kvar * shrink


class Agent:
    def __init__(self, feeder: str, battery: str) -> None:
        self.prefix = f"droopline/v1/{feeder}/battery/{battery}/"
        self.schedule = pb.GainSchedule()
        self.trim = pb.Trim()
        self.used_plan_id: str | None = None
        can = pb.Capabilities(meter_band=True, deadband=True, has_meter=True, stop=True)
        can.corridor = can.trim = True
        self.status = pb.Status(online=True, mode="idle", capabilities=can)
        self.client = client = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2)
        client.username_pw_set(os.getenv("MQTT_USERNAME"), os.getenv("MQTT_PASSWORD"))
        if ca_file := os.getenv("MQTT_CA_FILE"):
            client.tls_set(ca_file)
        will = pb.Status(online=False, mode="idle")
        client.will_set(self.prefix + "status", will.SerializeToString(), qos=1, retain=True)
        client.reconnect_delay_set(1, 2)
        client.on_connect = self.on_connect
        client.message_callback_add(self.prefix + "gains", self.on_gains)
        client.message_callback_add(self.prefix + "measurement", self.on_measurement)
        client.message_callback_add(self.prefix + "trim", self.on_trim)
        client.suppress_exceptions = True  # A payload that does not parse is dropped.

    def on_connect(self, client: mqtt.Client, *_: object) -> None:
        client.socket().setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        for ending, qos in (("gains", 1), ("measurement", 0), ("trim", 0)):
            client.subscribe(self.prefix + ending, qos)
        self.report()

    def on_gains(self, _client: mqtt.Client, _userdata: None, message: mqtt.MQTTMessage) -> None:
        new, held = pb.GainSchedule.FromString(message.payload), self.schedule
        stale = held.stop and new.issued.ToNanoseconds() <= held.issued.ToNanoseconds()
        if self.status.stop_id:
            stale = self.status.stop_id not in new.lifted
        if not new.stop and (stale or new.term < self.status.term or not new.steps):
            return
        if new.stop or (new.run_id, new.term) != (held.run_id, held.term):
            self.trim = pb.Trim()
        self.schedule = new
        self.status.stop_id = new.plan_id if new.stop and new.until_lifted else ""
        self.status.plan_id, self.status.term = new.plan_id, max(new.term, self.status.term)
        if new.stop:  # A real device must have been handed back before this is sent.
            self.status.mode = "stopped"
        elif held.stop:
            self.status.mode = "idle"
        self.report()

    def on_trim(self, _client: mqtt.Client, _userdata: None, message: mqtt.MQTTMessage) -> None:
        self.take_trim(pb.Trim.FromString(message.payload))

    def take_trim(self, trim: pb.Trim) -> None:
        ours = (trim.run_id, trim.term) == (self.schedule.run_id, self.status.term)
        if ours and not self.schedule.stop and math.isfinite(trim.p_kw + trim.q_kvar):
            self.trim = trim

    def trim_left(self, tick: int) -> complex:
        """It holds for 150 ticks, and fades in 50 more."""
        age = tick - self.trim.tick
        share = min((200 - age) / 50, 1) if 0 <= age < 200 else 0
        return share * complex(self.trim.p_kw, self.trim.q_kvar)

    def choose_gains(self, measured: pb.Measurement) -> tuple[str, Any]:
        """The mode, and the gains in force."""
        schedule, now = self.schedule, measured.time.ToNanoseconds()
        if schedule.stop:
            return "stopped", pb.Gains()
        if schedule.run_id != measured.run_id:
            return "idle", pb.Gains()
        for step in schedule.steps:
            if step.start.ToNanoseconds() <= now < step.end.ToNanoseconds():
                self.used_plan_id = schedule.plan_id
                return "scheduled", step
        if schedule.plan_id != self.used_plan_id:  # It had expired when it came.
            return "idle", pb.Gains()
        fallback_s = schedule.fallback_s if schedule.HasField("fallback_s") else 86400
        if now >= schedule.steps[-1].end.ToNanoseconds() + fallback_s * 1e9:
            return "idle", pb.Gains()
        return "fallback", schedule.fallback

    def on_measurement(self, client: mqtt.Client, _: None, message: mqtt.MQTTMessage) -> None:
        measured = pb.Measurement.FromString(message.payload)
        mode, gains = self.choose_gains(measured)
        if measured.HasField("trim"):
            self.take_trim(measured.trim)
        power, reserve = pb.Power(tick=measured.tick), self.schedule.reserve
        power.p_kw, power.q_kvar = respond(gains, measured, reserve)
        if self.schedule.HasField("watch") and mode in ("scheduled", "fallback"):
            sample, trim = power.sample, self.trim_left(measured.tick)
            sample.voltage_pu, sample.charge_kwh = measured.voltage_pu, measured.charge_kwh
            sample.p_kw, sample.q_kvar = measured.p_kw, measured.q_kvar
            sample.untrimmed_kw, sample.untrimmed_kvar = power.p_kw, power.q_kvar
            if measured.HasField("home_kw"):
                sample.home_kw = measured.home_kw
            p_kw, q_kvar = power.p_kw + trim.real, power.q_kvar + trim.imag
            power.p_kw, power.q_kvar = limit(p_kw, q_kvar, measured, reserve)
        client.publish(self.prefix + "power", power.SerializeToString())
        can, has_meter = self.status.capabilities, measured.HasField("home_kw")
        if (mode, has_meter) != (self.status.mode, can.has_meter) or measured.tick % 10 == 0:
            self.status.mode, can.has_meter = mode, has_meter
            self.status.charge_kwh = measured.charge_kwh
            self.status.available_kva = measured.nameplate.rating_kva
            self.report()

    def report(self) -> None:
        payload = self.status.SerializeToString()
        self.client.publish(self.prefix + "status", payload, qos=1, retain=True)


if __name__ == "__main__":
    if len(sys.argv) != 5:
        sys.exit("usage: python agent.py HOST PORT FEEDER BATTERY")
    agent = Agent(sys.argv[3], sys.argv[4])
    agent.client.connect_async(sys.argv[1], int(sys.argv[2]), keepalive=3)
    agent.client.loop_forever(retry_first_connection=True)
