"""Between messages and the core's own values."""

import math
from collections.abc import Iterable
from typing import Any

from google.protobuf.message import Message
from google.protobuf.timestamp_pb2 import Timestamp

from droopline.law import GAIN_FIELDS, Battery, Gains
from droopline.model.device_limits import LIMIT_FIELDS, DeviceLimits
from droopline_proto import messages_pb2 as pb


def timestamp(time_s: float) -> Timestamp:
    """POSIX seconds as a Timestamp, to the microsecond: a double holds little more."""
    whole_s, micros = divmod(round(time_s * 1e6), 10**6)
    return Timestamp(seconds=whole_s, nanos=micros * 1000)


def seconds(stamp: Timestamp) -> float:
    """A Timestamp as POSIX seconds."""
    return stamp.seconds + stamp.nanos / 1e9


def present(message: Message, names: Iterable[str]) -> dict[str, Any]:
    """Those of these optional fields that the message has."""
    return {name: getattr(message, name) for name in names if message.HasField(name)}


def gains_message(gains: Gains) -> pb.Gains:
    return pb.Gains(**gains.present())


def step_message(start_s: float, end_s: float, gains: Gains) -> pb.GainStep:
    return pb.GainStep(start=timestamp(start_s), end=timestamp(end_s), **gains.present())


def gains_from(message: pb.Gains | pb.GainStep) -> Gains:
    fields = message.DESCRIPTOR.fields_by_name
    names = [
        name for name in GAIN_FIELDS if not fields[name].has_presence or message.HasField(name)
    ]
    return Gains(**{name: getattr(message, name) for name in names})


def nameplate_message(battery: Battery) -> pb.Nameplate:
    return pb.Nameplate(
        rating_kva=battery.rating_kva,
        capacity_kwh=battery.capacity_kwh,
        min_kwh=battery.min_kwh,
        efficiency=battery.efficiency,
        **DeviceLimits.of(battery).present()
        | ({"max_kvar": battery.max_kvar} if math.isfinite(battery.max_kvar) else {}),
    )


def limits_from(message: pb.DeviceLimits | pb.Nameplate) -> DeviceLimits:
    return DeviceLimits(**present(message, LIMIT_FIELDS), min_kwh=message.min_kwh or None)


def has_bands(capabilities: pb.Capabilities) -> bool:
    """Whether an agent that says this of itself may be sent the meter band and the dead band."""
    return capabilities.meter_band and capabilities.deadband and capabilities.has_meter


def news(status: pb.Status) -> tuple[object, ...]:
    """The part of a Status whose change is sent at once."""
    offer_kva = status.available_kva if status.HasField("available_kva") else None
    can = status.capabilities.SerializeToString()
    doing = status.online, status.mode, status.reason, status.run_id, status.plan_id
    return *doing, status.stop_id, offer_kva, can, status.limits.SerializeToString()
