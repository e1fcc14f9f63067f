"""What the simulator has been sent, held for its loop to take at the start of a tick."""

import threading
from collections import deque
from collections.abc import Callable, Collection

from droopline_proto import messages_pb2 as pb
from droopline_proto import topics
from droopline_proto.topics import Address
from droopline_runtime.mqtt.connection import Connection


class Inbox:
    """The connection's thread fills it. Read its attributes freely; the dicts are by battery.

    Messages of another run, or for a battery that the scenario lacks, are left out.
    """

    def __init__(self, run_id: str, battery_ids: Collection[str]) -> None:
        self.answers: dict[str, pb.Power] = {}
        self.statuses = {name: pb.Status() for name in battery_ids}
        self.plan_ready = pb.PlanReady()
        self.trim_round: pb.TrimRound | None = None
        self._commands: deque[pb.SimulatorCommand] = deque(maxlen=1000)
        self._run_ids = ("", run_id)
        self._changed = threading.Condition()

    def listen(self, connection: Connection, feeder: str) -> None:
        connection.subscribe(topics.COMMAND, self._on_command, feeder)
        connection.subscribe(topics.POWER, self._on_power, feeder)
        # By name, as the embedded broker gives a wildcard only 100 retained messages.
        for name in self.statuses:
            connection.subscribe(topics.STATUS, self._on_status, feeder, name)

    def take_answers(self) -> dict[str, pb.Power]:
        """Each agent's latest Power since the last call."""
        with self._changed:
            answers, self.answers = self.answers, {}
        return answers

    def take_commands(self) -> list[pb.SimulatorCommand]:
        return [self._commands.popleft() for _ in range(len(self._commands))]

    def wait_for(self, condition: Callable[[], object], timeout_s: float) -> bool:
        """Wait until messages make the condition true, and say whether they did."""
        with self._changed:
            return bool(self._changed.wait_for(condition, timeout_s))

    def _on_power(self, power: pb.Power, address: Address) -> None:
        if address.battery in self.statuses and power.run_id in self._run_ids:
            with self._changed:
                self.answers[address.battery] = power
                self._changed.notify()

    def _on_status(self, status: pb.Status, address: Address) -> None:
        with self._changed:
            self.statuses[address.battery] = status
            self._changed.notify()

    def _on_command(self, command: pb.SimulatorCommand, _: Address) -> None:
        if command.run_id not in self._run_ids:
            return
        with self._changed:
            if command.HasField("plan_ready") and command.plan_ready.run_id in self._run_ids:
                self.plan_ready = command.plan_ready
            if not command.HasField("trim_round"):
                self._commands.append(command)
            elif command.trim_round.run_id in self._run_ids:
                self.trim_round = command.trim_round
            self._changed.notify()
