"""The simulator service: one run of one scenario, from connecting to the summary."""

import logging
import threading
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

from droopline.errors import DrooplineError, InputError, Problem
from droopline.model.scenario import Scenario
from droopline_runtime.lifecycle import HealthFile
from droopline_runtime.mqtt.broker import Broker
from droopline_runtime.mqtt.connection import Connection
from droopline_runtime.ticker import TICK_S, Ticker
from droopline_simulator.live.lockstep import Lockstep
from droopline_simulator.live.reports import grid_state, summary
from droopline_simulator.live.run import LiveRun
from droopline_simulator.live.simulated_feeder import SimulatedFeeder
from droopline_simulator.live.timeline import timeline_for

log = logging.getLogger(__name__)

_SETTLING_TICKS = 10


@dataclass(frozen=True)
class SimulatorSettings:
    """How to run; docs/operating/running.md describes each. Raises InputError."""

    speed: float
    hours: float | None
    lockstep: bool
    agent_timeout_s: float
    plan_wait_s: float
    measurement_loss: float
    seed: int
    has_monitor: bool = True

    def __post_init__(self) -> None:
        ranges = [
            ("--agent-timeout", self.agent_timeout_s, TICK_S, 86400),
            ("--plan-wait", self.plan_wait_s, 0, 86400),
            ("--measurement-loss", self.measurement_loss, 0, 1),
            ("--seed", self.seed, 0, 2**32),
        ]
        if problems := [
            Problem("", flag, f"{value} is refused", f"Give a number from {least} to {most}")
            for flag, value, least, most in ranges
            if not least <= value <= most
        ]:
            raise InputError(*problems)


def simulate(
    scenario: Scenario,
    settings: SimulatorSettings,
    broker: Broker,
    stop: threading.Event,
    health: HealthFile,
) -> dict[str, Any]:
    """Run until the end or `stop`, under a new run id, and give the summary."""
    timeline = timeline_for(scenario, settings.speed, settings.hours)
    simulated = SimulatedFeeder(
        scenario, timeline, settings.seed, settings.measurement_loss, settings.has_monitor
    )
    connection = Connection(broker, "simulator")
    describe = partial(grid_state, simulated)
    live_run = LiveRun(simulated, describe, connection, stop, health, lockstep=settings.lockstep)
    run_to_end(live_run, connection, settings)
    return summary(simulated)


def run_to_end(live_run: LiveRun, connection: Connection, settings: SimulatorSettings) -> None:
    """Connect, pace the run, and say that it is over, even if the plant has failed."""
    plant, stop = live_run.plant, live_run.stop
    with connection:
        while not (connection.wait_connected(TICK_S) or stop.is_set()):
            pass
        log.info("a run begins", extra={"feeder": plant.scenario.name, "run_id": plant.run_id})
        try:
            if settings.lockstep:
                Lockstep(live_run, settings.agent_timeout_s).run()
            else:
                run_free(live_run, Ticker(), settings.plan_wait_s)
        except DrooplineError:
            stop.set()
            live_run.send_clock()
            raise
        live_run.send_grid()
        live_run.send_clock()


def run_free(live_run: LiveRun, ticker: Ticker, plan_wait_s: float = 0.0) -> None:
    """Run to the end by the wall clock: a tick every 100 ms, whoever has answered.

    With `plan_wait_s`, time stands still until an agent has a plan or that long has passed, and
    for a moment more, in which the loop settles.
    """
    plant = live_run.plant

    def tick_while(condition: Callable[[], bool]) -> None:
        live_run.send_clock()
        while live_run.running and condition():
            live_run.send(plant.measure())
            live_run.send_grid()
            live_run.advance(ticker.wait())

    def waiting_for_plan() -> bool:
        return plant.tick * TICK_S < plan_wait_s and not any(
            status.mode == "scheduled" and status.run_id in ("", plant.run_id)
            for status in live_run.inbox.statuses.values()
        )

    if plan_wait_s:
        plant.timeline.paused = True
        tick_while(waiting_for_plan)
        settled_tick = plant.tick + _SETTLING_TICKS
        tick_while(lambda: plant.tick < settled_tick)
        plant.timeline.paused = False
    tick_while(lambda: True)
