"""Every MQTT topic, with its message and its delivery."""

import json
from dataclasses import dataclass
from typing import Generic, NamedTuple, TypeVar

from google.protobuf import json_format
from google.protobuf.message import Message

from droopline_proto import messages_pb2 as pb

PREFIX = "droopline/v1"
ANY = "+"
"""In a subscription, stands for every feeder or every battery."""

MAX_FEEDER_BYTES = 4 * 1024 * 1024
MAX_BATTERY_BYTES = 256 * 1024

_DEAD_BAND = ("deadband_below_pu", "deadband_above_pu")

M = TypeVar("M", bound=Message)


class Address(NamedTuple):
    """Whose topic it is. `battery` is empty for a topic of the whole feeder."""

    feeder: str
    battery: str = ""


@dataclass(frozen=True)
class Topic(Generic[M]):
    """One kind of topic. `path` follows `droopline/v1/<feeder>/`."""

    path: str
    message: type[M]
    sender: str
    qos: int = 0
    retained: bool = False

    @property
    def per_battery(self) -> bool:
        return "{battery}" in self.path

    @property
    def is_json(self) -> bool:
        return self.path.endswith(".json")

    @property
    def max_bytes(self) -> int:
        return MAX_BATTERY_BYTES if self.per_battery else MAX_FEEDER_BYTES

    def name(self, feeder: str, battery: str = ANY) -> str:
        """The topic's name, or with ANY for an id, a filter."""
        return f"{PREFIX}/{feeder}/{self.path.format(battery=battery)}"

    def address(self, name: str) -> Address:
        """The ids in one of this kind's names."""
        levels = name.split("/")
        return Address(levels[2], levels[4] if self.per_battery else "")

    def encode(self, message: M) -> bytes:
        if not self.is_json:
            return message.SerializeToString(deterministic=True)
        fields = json_format.MessageToDict(
            message, always_print_fields_with_no_presence=True, preserving_proto_field_name=True
        )
        if isinstance(message, pb.GainSchedule):
            for gains in (*fields["steps"], fields.get("fallback", {})):
                _drop_unused_dead_band(gains)
        return json.dumps(fields, separators=(",", ":")).encode()


def _drop_unused_dead_band(gains: dict[str, object]) -> None:
    """An agent that is planned without the bands may be one that refuses unknown keys."""
    if not any(gains.get(name) for name in _DEAD_BAND):
        for name in _DEAD_BAND:
            gains.pop(name, None)


CLOCK = Topic("clock", pb.Clock, "simulator", qos=1, retained=True)
METERS = Topic("meters", pb.MeterReadings, "simulator", qos=1)
GRID = Topic("grid", pb.GridState, "simulator")
COMMAND = Topic("command", pb.SimulatorCommand, "optimizer", qos=1)
GAINS = Topic("battery/{battery}/gains", pb.GainSchedule, "optimizer", qos=1, retained=True)
GAINS_JSON = Topic(
    "battery/{battery}/gains.json", pb.GainSchedule, "optimizer", qos=1, retained=True
)
MEASUREMENT = Topic("battery/{battery}/measurement", pb.Measurement, "simulator")
POWER = Topic("battery/{battery}/power", pb.Power, "agent")
STATUS = Topic("battery/{battery}/status", pb.Status, "agent", qos=1, retained=True)
REPORT = Topic("report", pb.ReportRequest, "optimizer", qos=1)
TRIM = Topic("battery/{battery}/trim", pb.Trim, "optimizer")
SUBSTATION = Topic("substation", pb.Substation, "monitor")
SUBSTATION_JSON = Topic("substation.json", pb.Substation, "monitor")
ROUND = Topic("round", pb.TrimRound, "simulator")
LEASE = Topic("lease", pb.Lease, "optimizer", qos=1, retained=True)
ORDERS = Topic("orders", pb.OperatorOrders, "optimizer", qos=1, retained=True)
HANDOVER = Topic("handover", pb.Handover, "optimizer", qos=1, retained=True)

BETWEEN_OPTIMIZERS = (LEASE, ORDERS, HANDOVER)
"""The topics that optimizers both write and read, and that nobody else needs."""
ALL = (
    *(CLOCK, METERS, GRID, COMMAND, REPORT, GAINS, GAINS_JSON, MEASUREMENT, POWER, STATUS),
    *(TRIM, SUBSTATION, SUBSTATION_JSON, ROUND),
    *BETWEEN_OPTIMIZERS,
)
