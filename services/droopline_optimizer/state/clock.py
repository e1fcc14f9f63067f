"""The machine's time, waits on it, and a feeder's time: a simulator's, or else the wall clock."""

import asyncio
from collections.abc import Awaitable, Callable
from contextlib import suppress
from typing import Protocol, TypeVar

from droopline.times import STEP_S, step_start_s
from droopline_optimizer.settings import ClockSource
from droopline_proto import messages_pb2 as pb
from droopline_proto.convert import seconds

WALL_RUN = ""
LISTEN_S = 2.0
"""How long to listen for a simulator before concluding that there is none."""
_T = TypeVar("_T")


class HostClock(Protocol):
    """Where the optimizer reads the time, in seconds: the `time` module, or a test's own clock."""

    def monotonic(self) -> float: ...

    def time(self) -> float: ...


class FeederClock:
    """`heard` is the simulator's latest Clock, or None while there is no simulator."""

    def __init__(self, source: ClockSource, host: HostClock) -> None:
        self.heard: pb.Clock | None = None
        self.host = host
        self._source = source
        self._heard_s = host.monotonic()
        self._on_wall = source is ClockSource.WALL

    def hear(self, clock: pb.Clock) -> None:
        """Take a Clock in. One with no time says that the simulator has gone."""
        if self._source is ClockSource.WALL or not (self.heard or clock.HasField("time")):
            return
        self.heard = clock if clock.HasField("time") else None
        self._heard_s = self.host.monotonic()
        self._on_wall = False

    def keep_to_wall(self) -> None:
        """Follow no simulator from now on, since real batteries are on this feeder."""
        self._source, self.heard, self._on_wall = ClockSource.WALL, None, True

    def listen_again(self) -> None:
        """Give a retained Clock time to arrive over a new connection."""
        if not self.heard:
            self._heard_s = self.host.monotonic()

    @property
    def run_id(self) -> str | None:
        """The run to follow, or None while it is too soon to tell."""
        if self.heard:
            return self.heard.run_id
        if self._source is ClockSource.AUTO and self.host.monotonic() - self._heard_s >= LISTEN_S:
            self._on_wall = True
        return WALL_RUN if self._on_wall else None

    @property
    def lockstep(self) -> bool:
        return bool(self.heard and self.heard.lockstep)

    @property
    def now_s(self) -> float:
        clock = self.heard
        if not clock:
            return self.host.time()
        told_s = seconds(clock.time)
        if clock.paused or clock.lockstep or clock.finished:
            return told_s
        # The simulator announces every step, so one that has stalled is never overtaken.
        left_s = step_start_s(told_s) + STEP_S - 1 - told_s
        return told_s + max(min(clock.speed * (self.host.monotonic() - self._heard_s), left_s), 0.0)


async def within(wait_s: float, awaited: Awaitable[_T]) -> _T | None:
    """Its result, or None after this many real seconds."""
    with suppress(TimeoutError):
        async with asyncio.timeout(wait_s):
            return await awaited
    return None


async def until(is_so: Callable[[], bool], wait_s: float, clock: HostClock, poll_s: float) -> bool:
    """Whether it came to be so within this many of the clock's seconds."""
    deadline_s = clock.monotonic() + wait_s
    while not (answer := is_so()) and clock.monotonic() < deadline_s:
        await asyncio.sleep(poll_s)
    return answer
