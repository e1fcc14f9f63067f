"""A plant on a broker: what it publishes and when. The pacing is left to the caller."""

import math
import threading
import time
from collections.abc import Callable, Collection, Mapping

from droopline_proto import messages_pb2 as pb
from droopline_proto import topics
from droopline_proto.convert import timestamp
from droopline_runtime.lifecycle import HealthFile
from droopline_runtime.mqtt.connection import Connection
from droopline_simulator.live.inbox import Inbox
from droopline_simulator.live.live_plant import LivePlant

_CLOCK_PERIOD_S = 1.0


class LiveRun:
    """One run's traffic. `grid_state` describes the plant, and `stop` ends the run early."""

    def __init__(
        self,
        plant: LivePlant,
        grid_state: Callable[[], pb.GridState],
        connection: Connection,
        stop: threading.Event,
        health: HealthFile,
        *,
        lockstep: bool,
    ) -> None:
        self.plant = plant
        self.stop = stop
        self.inbox = Inbox(plant.run_id, plant.requests.index)
        self._grid_state = grid_state
        self._connection = connection
        self._health = health
        self._lockstep = lockstep
        self._feeder = plant.scenario.name
        self._plan_request: pb.PlanRequest | None = None
        self._clock_sent_s = -math.inf
        self.inbox.listen(connection, self._feeder)

    @property
    def running(self) -> bool:
        return not (self.stop.is_set() or self.plant.timeline.finished)

    def send(self, measurements: Mapping[str, pb.Measurement]) -> None:
        for battery, measurement in measurements.items():
            self._connection.publish(topics.MEASUREMENT, measurement, self._feeder, battery)

    def advance(self, ticks: int = 1) -> None:
        """Apply the answers that have come, then any commands, and publish what fell due."""
        readings = self.plant.advance(self.inbox.take_answers(), ticks)
        for each in readings:
            self._connection.publish(topics.METERS, each, self._feeder)
        commands = self.inbox.take_commands()
        for command in commands:
            self.plant.obey(command)
        if readings or commands:
            self.send_clock()
        self.show_life()

    def send_grid(self, stalled: Collection[str] = ()) -> None:
        state = self._grid_state()
        state.stalled.extend(sorted(stalled))
        self._connection.publish(topics.GRID, state, self._feeder)
        if substation := self.plant.substation():
            self._connection.publish(topics.SUBSTATION, substation, self._feeder)

    def ask_for_trims(self, request: pb.TrimRound) -> None:
        self._connection.publish(topics.ROUND, request, self._feeder)

    def ask_for_plan(self, request: pb.PlanRequest | None) -> None:
        """Put this request in every Clock from now on; None withdraws it."""
        self._plan_request = request
        self.send_clock()

    def show_life(self) -> None:
        """Call this at least once a second, also while waiting."""
        if time.monotonic() - self._clock_sent_s >= _CLOCK_PERIOD_S:
            self.send_clock()
        if self._connection.connected:
            self._health.touch()

    def send_clock(self) -> None:
        timeline = self.plant.timeline
        clock = pb.Clock(
            run_id=self.plant.run_id,
            time=timestamp(timeline.now_s),
            speed=timeline.speed,
            paused=timeline.paused,
            lockstep=self._lockstep,
            start=timestamp(timeline.start_s),
            finished=not self.running,
            plan_request=self._plan_request,
        )
        self._connection.publish(topics.CLOCK, clock, self._feeder)
        self._clock_sent_s = time.monotonic()
