"""Pacing by the agents: time moves when all have answered, so that a run repeats exactly."""

import logging
import math
import time
from collections.abc import Callable, Collection

from droopline.times import step_start_s
from droopline_proto import messages_pb2 as pb
from droopline_proto.convert import timestamp
from droopline_runtime.ticker import TICK_S
from droopline_simulator.live.run import LiveRun

log = logging.getLogger(__name__)

_RETRY_S = 1.0
_MAX_ROUND_TICKS = 50  # However slow the run, a trim is renewed before it fades.


class Lockstep:
    """An agent that takes over `timeout_s` is named and left behind, until it answers again."""

    def __init__(self, live_run: LiveRun, timeout_s: float) -> None:
        self._live_run = live_run
        self._plant = live_run.plant
        self._inbox = live_run.inbox
        self._timeout_s = timeout_s
        self._stalled: set[str] = set()
        self._trims: dict[str, pb.Trim] = {}
        self._round_s, self._round_tick = -math.inf, 0

    def run(self) -> None:
        """Run to the end. It starts only when every agent is online, however long that takes."""
        timeline, statuses = self._plant.timeline, self._inbox.statuses
        period_s = 60 * self._plant.scenario.control.period_minutes
        plan_due_s = step_start_s(timeline.start_s)
        self._live_run.send_clock()
        self._await(lambda: [name for name, status in statuses.items() if not status.online])
        while self._live_run.running:
            if timeline.now_s >= plan_due_s:
                self._get_plan()
                plan_due_s += period_s
            self._tick()

    def _get_plan(self) -> None:
        inbox, now = self._inbox, timestamp(self._plant.timeline.now_s)
        request = self._plant.plan_request(self._stalled)
        names = [name for name in inbox.statuses if name in request.charge_kwh]
        for name in names:
            request.capabilities[name].CopyFrom(inbox.statuses[name].capabilities)
        self._live_run.ask_for_plan(request)
        self._await(lambda: [] if inbox.plan_ready.time == now else ["the optimizer"])
        self._live_run.ask_for_plan(None)
        if plan_id := inbox.plan_ready.plan_id:
            self._await_agents(names, lambda name: inbox.statuses[name].plan_id == plan_id)

    def _tick(self) -> None:
        live_run, inbox, tick = self._live_run, self._inbox, self._plant.tick
        measurements = self._plant.measure(lockstep=True)
        for name in self._trims.keys() & measurements.keys():
            measurements[name].trim.CopyFrom(self._trims.pop(name))
        live_run.send(measurements)
        live_run.send_grid(self._stalled)
        self._await_agents(
            measurements,
            lambda name: name in inbox.answers and inbox.answers[name].tick == tick,
            # Measurements go at QoS 0, so a broker's restart may have lost one.
            remind=lambda late: live_run.send({name: measurements[name] for name in late}),
        )
        if self._plant.timeline.paused or len(self._stalled) == len(inbox.statuses) > 0:
            live_run.stop.wait(TICK_S)  # Nothing else would pace the loop.
        if self._stalled and (back := self._stalled & set(inbox.answers)):
            log.info("agents have rejoined", extra={"batteries": sorted(back), "tick": tick})
            self._stalled -= back
        if self._round_is_due():
            self._get_trims()
        if not live_run.stop.is_set():
            live_run.advance()

    def _round_is_due(self) -> bool:
        period_s, timeline = self._inbox.plan_ready.trim_period_s, self._plant.timeline
        if not period_s or timeline.paused:
            return False
        overdue = self._plant.tick - self._round_tick >= _MAX_ROUND_TICKS
        return overdue or timeline.now_s - self._round_s >= period_s - timeline.tick_s / 2

    def _get_trims(self) -> None:
        """The samples go together, and the trims with the next tick, so no race decides either."""
        inbox, plant = self._inbox, self._plant
        self._round_s, self._round_tick = plant.timeline.now_s, plant.tick
        request = pb.TrimRound(
            run_id=plant.run_id,
            tick=plant.tick,
            time=timestamp(plant.timeline.now_s),
            samples={
                name: power.sample
                for name, power in dict(inbox.answers).items()
                if power.tick == plant.tick and power.HasField("sample")
            },
            substation=plant.substation(),
        )

        def missing() -> list[str]:
            answered = inbox.trim_round and inbox.trim_round.tick == plant.tick
            return [] if answered else ["the optimizer's trims"]

        self._live_run.ask_for_trims(request)
        self._await(missing, remind=lambda _: self._live_run.ask_for_trims(request))
        self._trims = dict(inbox.trim_round.trims) if inbox.trim_round else {}

    def _await_agents(
        self,
        names: Collection[str],
        has_answered: Callable[[str], bool],
        remind: Callable[[list[str]], None] | None = None,
    ) -> None:
        awaited = [name for name in names if name not in self._stalled]
        if late := self._await(
            lambda: [name for name in awaited if not has_answered(name)], self._timeout_s, remind
        ):
            context = {
                "batteries": late,
                "tick": self._plant.tick,
                "timeout_s": self._timeout_s,
            }
            log.warning("agents have stalled; going on without them", extra=context)
            self._stalled.update(late)

    def _await(
        self,
        missing: Callable[[], list[str]],
        timeout_s: float = math.inf,
        remind: Callable[[list[str]], None] | None = None,
    ) -> list[str]:
        """Wait until nobody is missing or the run is stopped; give those missing at the timeout."""
        began_s = named_s = time.monotonic()
        while not self._inbox.wait_for(lambda: not missing(), min(_RETRY_S, timeout_s)):
            now_s, late = time.monotonic(), missing()
            if self._live_run.stop.is_set():
                break
            if now_s - began_s >= timeout_s:
                return late
            if now_s - named_s >= self._timeout_s:
                log.warning("still waiting", extra={"for": late})
                named_s = now_s
            if remind:
                remind(late)
            self._live_run.show_life()
        return []
