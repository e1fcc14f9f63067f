"""How one feeder's readings come in, are stored, and become forecasts."""

import asyncio
import logging
import math
from collections import Counter
from collections.abc import Awaitable, Callable, Sequence
from contextlib import suppress

from droopline.errors import DesignError
from droopline.model.plan import Forecast
from droopline.model.scenario import Scenario
from droopline.planning.forecasts.past import DAYS_KEPT
from droopline.times import DAY_S
from droopline_optimizer.state.clock import WALL_RUN, FeederClock
from droopline_optimizer.state.loads import Loads, UserForecast, readings_fault
from droopline_optimizer.state.reading_gate import SetAside
from droopline_optimizer.storage.store import Store, StoreError
from droopline_proto import messages_pb2 as pb
from droopline_proto.convert import seconds

log = logging.getLogger(__name__)

_READINGS_QUEUED = 2**16  # More than MQTT can have unacknowledged on one connection.
_BATCH = 512
_RETRY_S = 0.5
_CLOCK_POLL_S = 0.05


class LoadIntake:
    """Use it only on the event loop. `loads` is None until a run has begun.

    It counts what it cannot use in `dropped`, and sets `wake` when readings have come. `follow`
    turns the feeder to the clock's run.
    """

    def __init__(
        self,
        scenario: Scenario,
        clock: FeederClock,
        store: Store,
        dropped: Counter[str],
        wake: asyncio.Event,
        follow: Callable[[], Awaitable[None]],
    ) -> None:
        self.loads: Loads | None = None
        self.taps: dict[str, float] = {}
        self._scenario, self._clock, self._store = scenario, clock, store
        self._dropped, self._wake, self._follow = dropped, wake, follow
        self._run_id = WALL_RUN
        self._heard: list[tuple[pb.MeterReadings, Callable[[], None]]] = []
        self._has_heard = asyncio.Event()
        self._lock = asyncio.Lock()
        self._storing = asyncio.Lock()

    async def begin(self, run_id: str, saved_forecast: object) -> None:
        """Turn to a run, with what the store has of it."""
        async with self._lock:
            loads = await asyncio.to_thread(self._restore, run_id, self._clock.heard)
            if saved_forecast:
                with self._store.decoding(self._scenario.name, "forecast"):
                    loads.user_forecast = UserForecast.model_validate(saved_forecast)
            self.loads, self.taps, self._run_id = loads, {}, run_id

    def hear(self, readings: pb.MeterReadings, acknowledge: Callable[[], None]) -> None:
        """`acknowledge` is called once they are stored, or found to be of no use."""
        if len(self._heard) < _READINGS_QUEUED:
            self._heard.append((readings, acknowledge))
            self._has_heard.set()
        else:
            self._dropped["backlog"] += 1

    async def digest(self) -> None:
        """Wait for readings from the broker, and take them in. A store that fails is waited for."""
        await self._has_heard.wait()
        while self._clock.run_id is None:  # Readings that the broker kept come before any Clock.
            await asyncio.sleep(_CLOCK_POLL_S)
        await self._follow()
        heard, self._heard = self._heard[:_BATCH], self._heard[_BATCH:]
        if not self._heard:
            self._has_heard.clear()
        if batch := [readings for readings, _ in heard if self._usable(readings)]:
            self.taps = dict(batch[-1].taps) or self.taps
            await self._add_patiently(batch)
        for _, acknowledge in heard:
            acknowledge()

    async def add(self, batch: Sequence[pb.MeterReadings]) -> list[SetAside]:
        """Store readings of this run, and let later forecasts use those that pass the gate.

        It gives the others. Raises StoreError, and has then taken none.
        """
        loads, run_id = self._known_loads(), self._run_id
        # Outside the lock that forecasts take, so that a locked store delays no plan.
        async with self._storing:
            await asyncio.to_thread(self._store.add_readings, self._scenario.name, run_id, batch)
            async with self._lock:
                set_aside = await asyncio.to_thread(loads.add, batch, self._clock.now_s)
        if set_aside:
            self._dropped["implausible-reading"] += len(set_aside)
            first = set_aside[0]
            context = {"feeder": self._scenario.name, "count": len(set_aside)}
            context |= {"customer": first.customer, "reason": first.reason}
            log.warning("set readings aside", extra=context)
        self._wake.set()
        return set_aside

    async def set_forecast(self, forecast: UserForecast | None) -> None:
        """Raises StoreError, and has then changed nothing."""
        loads, run_id = self._known_loads(), self._run_id
        kept, name = forecast and forecast.model_dump(mode="json"), self._scenario.name
        async with self._storing:
            await asyncio.to_thread(self._store.save, name, run_id, "forecast", kept)
            async with self._lock:
                loads.user_forecast = forecast

    async def forecast(self, scenario: Scenario, time_s: float) -> Forecast:
        async with self._lock:
            return await asyncio.to_thread(self._known_loads().forecast, scenario, time_s)

    async def _add_patiently(self, batch: Sequence[pb.MeterReadings]) -> None:
        loads = self.loads
        while self.loads is loads:
            with suppress(StoreError):
                await self.add(batch)
                return
            await asyncio.sleep(_RETRY_S)
        self._dropped["other-run"] += len(batch)

    def _known_loads(self) -> Loads:
        if self.loads is None:
            name = self._scenario.name
            raise DesignError(f"{name} has no clock yet. Start the simulator, or wait")
        return self.loads

    def _usable(self, readings: pb.MeterReadings) -> bool:
        following = self.loads is not None and self._run_id == self._clock.run_id
        if not following or readings.run_id not in ("", self._run_id):
            self._dropped["other-run"] += 1
            return False
        # A fast simulator's readings can overtake its Clock, which is on another topic.
        lead_s = DAY_S if readings.run_id else 0
        if readings_fault(readings, self._clock.now_s + lead_s):
            self._dropped["bad-times"] += 1
            return False
        names = {one.customer for one in readings.customers}
        if unknown := names.difference(self._scenario.customers.ids):
            self._dropped["unknown-customer"] += len(unknown)
        return not unknown or unknown != names

    def _restore(self, run_id: str, clock: pb.Clock | None) -> Loads:
        start_s = now_s = self._clock.now_s
        if clock:
            told = clock.HasField("start")
            start_s = seconds(clock.start) if told else min(now_s, self._scenario.start_s)
        loads = Loads(self._scenario, start_s, on_wall_clock=clock is None)
        since_s = now_s - DAYS_KEPT * DAY_S
        for readings in self._store.readings(self._scenario.name, run_id, since_s):
            if readings_fault(readings, math.inf):  # One damaged time could overwrite the log.
                self._dropped["bad-times"] += 1
            else:
                loads.add([readings])
        return loads
