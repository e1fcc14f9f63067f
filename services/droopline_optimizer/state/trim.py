"""What is known of one feeder's trim: the monitor's reading, and the latest rounds."""

import asyncio
import math
from collections import deque
from dataclasses import dataclass

from droopline_optimizer.state.agent import SAMPLE_FRESH_S
from droopline_optimizer.state.clock import HostClock
from droopline_proto import messages_pb2 as pb

_ROUNDS_KEPT = 120


@dataclass(frozen=True, slots=True)
class RoundRecord:
    """What one round measured, in scenario time, and what it found.

    `moved_kva` is what the resources took beyond what they would have taken with no trim.
    `doubted` are the resources whose recorded phase looks wrong, and `ignored` those whose
    sensors are not believed.
    """

    time_s: float
    substation_kva: float | None
    min_voltage_pu: float | None
    max_voltage_pu: float | None
    moved_kva: complex
    is_near: bool
    notes: tuple[str, ...]
    doubted: tuple[str, ...]
    ignored: tuple[str, ...]


class TrimState:
    """`request` is a lockstep run's latest call for a round, and `asked` is set when one comes.

    `fault` says why the last round failed.
    """

    def __init__(self, clock: HostClock) -> None:
        self.rounds: deque[RoundRecord] = deque(maxlen=_ROUNDS_KEPT)
        self.request: pb.TrimRound | None = None
        self.asked = asyncio.Event()
        self.fault = ""
        self._monotonic = clock.monotonic
        self._substation: pb.Substation | None = None
        self._substation_s = -math.inf

    @property
    def substation(self) -> pb.Substation | None:
        """The monitor's reading, while it is fresh."""
        return self._substation if self._monotonic() - self._substation_s < SAMPLE_FRESH_S else None

    @property
    def monitor_is_silent(self) -> bool:
        """Whether there was a monitor, and it has stopped."""
        return self._substation is not None and self.substation is None

    def hear(self, message: pb.Substation | pb.TrimRound) -> None:
        if isinstance(message, pb.TrimRound):
            self.request = message
            self.asked.set()
            if not message.HasField("substation"):
                return
            message = message.substation
        self._substation, self._substation_s = message, self._monotonic()
