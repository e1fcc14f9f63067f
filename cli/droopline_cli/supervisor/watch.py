"""The supervisor's view of the running system, from the broker like anyone else's."""

from collections.abc import Iterable

from droopline_proto import messages_pb2 as pb
from droopline_proto import topics
from droopline_proto.topics import Address
from droopline_runtime.mqtt.broker import Broker
from droopline_runtime.mqtt.connection import Connection


class Watch:
    """The latest of each message. Start and close `connection` yourself."""

    def __init__(self, broker: Broker, feeder: str, agent_ids: Iterable[str]) -> None:
        self.clock = pb.Clock()
        self.grid = pb.GridState()
        self.statuses = {name: pb.Status() for name in agent_ids}
        self.connection = Connection(broker, "up")
        self.connection.subscribe(topics.CLOCK, self._on_clock, feeder)
        self.connection.subscribe(topics.GRID, self._on_grid, feeder)
        self.connection.subscribe(topics.STATUS, self._on_status, feeder)

    def _on_clock(self, clock: pb.Clock, _: Address) -> None:
        self.clock = clock

    def _on_grid(self, grid: pb.GridState, _: Address) -> None:
        self.grid = grid

    def _on_status(self, status: pb.Status, address: Address) -> None:
        if address.battery in self.statuses:
            self.statuses[address.battery] = status
