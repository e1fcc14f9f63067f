"""What the live loop needs of a plant, be it our own simulated feeder or a lab's simulator."""

from collections.abc import Collection, Mapping
from typing import Protocol

from droopline.model.scenario import Scenario
from droopline_proto import messages_pb2 as pb
from droopline_simulator.live.power_requests import PowerRequests
from droopline_simulator.live.timeline import Timeline


class LivePlant(Protocol):
    """Each tick is `measure`, then `advance`. The loop does all the MQTT and the pacing."""

    scenario: Scenario
    timeline: Timeline
    run_id: str
    tick: int
    requests: PowerRequests

    def measure(self, *, lockstep: bool = False) -> dict[str, pb.Measurement]:
        """This tick's measurements, for the batteries that they reach."""

    def substation(self) -> pb.Substation | None:
        """What a monitor at the substation reads, if there is one."""

    def advance(self, answers: Mapping[str, pb.Power], ticks: int = 1) -> list[pb.MeterReadings]:
        """Hold the answers for `ticks`, and give any readings that fell due."""

    def obey(self, command: pb.SimulatorCommand) -> None:
        """Do what it can of the command, and log what it refuses."""

    def plan_request(self, stalled: Collection[str]) -> pb.PlanRequest:
        """The state to plan from, without the batteries that are stalled or cannot be reached."""
