"""The optimizer without its web server: the feeders, and what they share."""

import asyncio
import logging
import os
import secrets
import time
from collections import Counter
from collections.abc import AsyncIterator, Awaitable, Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, asynccontextmanager, closing, nullcontext
from typing import Any

from droopline.errors import InputError, Problem
from droopline.model.scenario import Scenario
from droopline.powerflow.equations import equations_of
from droopline_optimizer.metrics import Metrics
from droopline_optimizer.settings import OptimizerSettings
from droopline_optimizer.solving.cluster import ClusterSolver
from droopline_optimizer.solving.jobs import Solver
from droopline_optimizer.solving.processes import LocalSolver
from droopline_optimizer.solving.scheduler import Scheduler
from droopline_optimizer.solving.trimming import TrimLoop
from droopline_optimizer.state.clock import HostClock
from droopline_optimizer.state.dispatch import FromOptimizer
from droopline_optimizer.state.feeder import ForTrim, Heard, ServedFeeder
from droopline_optimizer.storage.store import EVERY_RUN, Store
from droopline_proto import messages_pb2 as pb
from droopline_proto import topics
from droopline_runtime.lifecycle import HealthFile
from droopline_runtime.mqtt.connection import Connection, Delivery

log = logging.getLogger(__name__)

_WATCH_S = 0.05
_PAUSE_AFTER_FAULT_S = 1.0
_STORE_EVERY_S = 0.25
_EVERY_FEEDER, _METER_SESSION = "*", "meter-session"
_ESSENTIAL: tuple[topics.Topic[Any], ...] = (topics.CLOCK, topics.STATUS, topics.ROUND)
_TELEMETRY: tuple[topics.Topic[Any], ...] = (
    *(topics.GRID, topics.MEASUREMENT, topics.POWER),
    *(topics.SUBSTATION, topics.SUBSTATION_JSON),
)


class Optimizer:
    """Close it. It plans only inside `running()`."""

    def __init__(
        self,
        scenarios: Sequence[Scenario],
        settings: OptimizerSettings,
        solver: Solver | None = None,
        clock: HostClock = time,
    ) -> None:
        """Open the store and the solver, which is the settings' by default. Raises InputError."""
        _check(scenarios)
        self.settings, self.clock = settings, clock
        self._health = HealthFile(settings.health_file)
        with ExitStack() as opened:
            store = Store(settings.data_dir, settings.retention_days, clock.time)
            self.store = opened.enter_context(closing(store))
            # A feeder has a round of the trim, a solve, and for a moment one that it has abandoned.
            self._threads = opened.enter_context(ThreadPoolExecutor(3 * len(scenarios), "solve"))
            self._solver = opened.enter_context(closing(solver or _solver(settings)))
            self.connection = Connection(settings.broker, "optimizer", keepalive_s=5, resend=False)
            self.feeders = {
                one.name: ServedFeeder(one, settings, store, self.connection, clock)
                for one in scenarios
            }
            self._meters = _meter_connection(self.connection, store)
            self.metrics = Metrics(self.feeders, self.connection, self._meters, store)
            self.close = opened.pop_all().close

    @asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        """Listen and plan, for as long as this is entered."""
        loop = asyncio.get_running_loop()

        def hand_over(
            message: Heard | FromOptimizer | ForTrim, address: topics.Address, delivery: Delivery
        ) -> None:
            feeder = self.feeders[address.feeder]
            loop.call_soon_threadsafe(feeder.hear, message, address.battery, delivery.retained)

        def hand_over_readings(
            readings: pb.MeterReadings, address: topics.Address, delivery: Delivery
        ) -> None:
            feeder = self.feeders[address.feeder]
            loop.call_soon_threadsafe(feeder.hear_readings, readings, delivery.acknowledge)

        # The broker sends retained messages in this order, so no fleet's statuses delay a lease.
        telemetry = _TELEMETRY if self.settings.telemetry else ()
        heard: tuple[topics.Topic[Any], ...] = (*topics.BETWEEN_OPTIMIZERS, *_ESSENTIAL, *telemetry)
        for topic in heard:
            for name in self.feeders:
                self.connection.subscribe_deliveries(topic, hand_over, name)
        turns = [self._watch, self._store_news]
        for feeder in self.feeders.values():
            self._meters.subscribe_deliveries(topics.METERS, hand_over_readings, feeder.name)
            scheduler = Scheduler(feeder, self._solver, self._threads, self.metrics)
            trim_loop = TrimLoop(feeder, self._threads, self.settings.telemetry)
            turns += feeder.intake.digest, scheduler.turn, trim_loop.turn
        for feeder in self.feeders.values():  # Only now, since making the schedulers takes time.
            feeder.clock.listen_again()
        with nullcontext() if self._meters is self.connection else self._meters, self.connection:
            tasks = [asyncio.create_task(_for_ever(turn)) for turn in turns]
            try:
                yield
            finally:
                for task in tasks:
                    task.cancel()
                await asyncio.wait(tasks)
                for feeder in self.feeders.values():
                    feeder.dispatcher.resign()

    def unready(self) -> list[str]:
        """What keeps the service from steering every feeder; nothing when it is ready."""
        faults = []
        for name, feeder in self.feeders.items():
            if feeder.lease.rival:
                faults.append(f"another optimizer leads {name}, so this one stands by")
            elif not feeder.plan:
                faults.append(f"{name} has no plan yet")
            elif feeder.clock.now_s >= feeder.plan.steps[-1].end.timestamp():
                why = feeder.fault or "the next plan is not made yet"
                faults.append(f"the schedule of {name} has run out: {why}")
        if not self.connection.connected:
            faults.append(f"no broker at {self.settings.broker.url}: {self.connection.fault}")
        if self.store.fault:
            faults.append(f"the store cannot be written: {self.store.fault}")
        return faults

    async def _watch(self) -> None:
        for feeder in self.feeders.values():
            feeder.poll()
        if self.connection.connected:
            self._health.touch()
        await asyncio.sleep(_WATCH_S)

    async def _store_news(self) -> None:
        for feeder in self.feeders.values():
            await feeder.store_news()
        await asyncio.sleep(_STORE_EVERY_S)


async def _for_ever(turn: Callable[[], Awaitable[None]]) -> None:
    """Repeat a turn until cancelled. A fault in one feeder's turn ends nothing."""
    while True:
        try:
            await turn()
        except Exception:
            log.exception("an unforeseen fault; carrying on")
            await asyncio.sleep(_PAUSE_AFTER_FAULT_S)


def _solver(settings: OptimizerSettings) -> Solver:
    if settings.scheduler:
        return ClusterSolver(settings.scheduler)
    return LocalSolver(settings.workers or os.cpu_count() or 1)


def _meter_connection(main: Connection, store: Store) -> Connection:
    """The persistent session in which the broker keeps readings until they are stored.

    With only one account it is `main`, since a broker may throw an account's first connection off
    when a second comes.
    """
    if main.broker.username and not main.broker.session_username:
        cure = "Set DROOPLINE_SESSION_USERNAME"
        log.warning(f"readings sent by MQTT while the optimizer is down will be lost. {cure}")
        return main
    # One id for each store, so that a restart finds its session and a standby has its own.
    if not (client_id := store.saved(_EVERY_FEEDER, EVERY_RUN).get(_METER_SESSION)):
        client_id = f"droopline-{secrets.token_hex(6)}"
        store.save_eventually(_EVERY_FEEDER, EVERY_RUN, _METER_SESSION, client_id)
    return Connection(main.broker, "optimizer's meter session", session=str(client_id))


def _check(scenarios: Sequence[Scenario]) -> None:
    names = Counter(scenario.name for scenario in scenarios)
    problems = [
        Problem(one.file, "name", f"another feeder is also {one.name!r}", "Give each its own name")
        for one in scenarios
        if names[one.name] > 1
    ]
    if problems:
        raise InputError(*problems)
    for scenario in scenarios:
        equations_of(scenario.feeder).linear  # noqa: B018 - a mesh is refused now, not at every solve
