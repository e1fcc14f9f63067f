"""When one feeder is planned."""

import logging
import math
from concurrent.futures import Executor

from droopline.errors import DrooplineError
from droopline.methods import DESIGNS
from droopline.model.control import Control
from droopline.times import step_start_s
from droopline_optimizer.metrics import Metrics
from droopline_optimizer.solving.jobs import NO_MEMORY, OverdueError, Solver
from droopline_optimizer.solving.planning import POLL_S, PlanMaker, SupersededError
from droopline_optimizer.state.clock import within
from droopline_optimizer.state.feeder import PlanCall, ServedFeeder
from droopline_optimizer.state.snapshot import placed_removed
from droopline_optimizer.storage.records import PlanRecord, Reason
from droopline_proto import messages_pb2 as pb
from droopline_proto.convert import seconds

log = logging.getLogger(__name__)

_DEFAULT_CONTROL = Control().model_dump(mode="json")

DEBOUNCE_S = 0.3
"""Agents that drop or return within this time of each other share one plan."""
BANDS_GAP_S = 5.0
"""The least time between plans for which only a change of capabilities or limits has called."""
READINGS_WAIT_S = 2.0
LOCKSTEP_READINGS_WAIT_S = 10.0
"""How long a period's plan waits for the readings that end as the period begins."""
FIRST_RETRY_S, LAST_RETRY_S = 0.5, 30.0


class Scheduler:
    """Plans a feeder each period, when its fleet changes and on request: one plan at a time."""

    def __init__(
        self, feeder: ServedFeeder, solver: Solver, threads: Executor, metrics: Metrics
    ) -> None:
        self._feeder, self._monotonic = feeder, feeder.clock.host.monotonic
        self._maker = PlanMaker(feeder, solver, threads)
        self._metrics = metrics
        self._wanted: tuple[Reason, float] | None = None
        self._retry_at_s = -math.inf
        self._retry_wait_s = FIRST_RETRY_S
        self._attempted: tuple[str | None, float] | None = None
        self._answered: pb.Clock | None = None
        self._agents_saved: list[object] = []
        self._bands_due_s = -math.inf

    async def turn(self) -> None:
        """Make a plan if one is due, or else wait a moment for news."""
        feeder = self._feeder
        feeder.wake.clear()
        if feeder.stop_id:
            self._answer(list(feeder.requests), feeder.plan)
        await feeder.follow()
        if feeder.following:
            await self._remember_agents()
            if reason := self._reason_now():
                await self._plan(reason)
                return
            self._answer_lockstep()
        await within(POLL_S, feeder.wake.wait())

    def _reason_now(self) -> Reason | None:
        feeder, now_s = self._feeder, self._monotonic()
        if not feeder.connection.connected and feeder.fleet.cut_off():
            return None  # Agents that no plan can reach all stay on the last, which is certified.
        if feeder.stop_id or feeder.lease.rival:
            self._wanted = None
            feeder.fleet.review()
            return None
        if feeder.requests:
            return feeder.requests[-1].reason if feeder.dispatcher.may_plan else None
        due = self._due_in_lockstep() if feeder.clock.lockstep else self._due()
        if not due:
            self._wanted = None
            return None
        reason, wait_s = due
        since_s = self._wanted[1] if self._wanted and self._wanted[0] == reason else now_s
        self._wanted = reason, since_s
        ready_s = since_s + wait_s
        if not feeder.clock.lockstep:
            ready_s = max(ready_s, self._retry_at_s)
        return reason if now_s >= ready_s and feeder.dispatcher.may_plan else None

    def _due(self) -> tuple[Reason, float] | None:
        """Why a plan is wanted, and for how long that must have been so."""
        feeder = self._feeder
        plan, now_s = feeder.fleet.plan, feeder.clock.now_s
        cut_off = feeder.fleet.cut_off() | placed_removed(feeder.scenario, feeder.fleet).keys()
        if feeder.clock.heard and feeder.clock.heard.finished:
            return None
        if not plan:
            return "start", DEBOUNCE_S
        period_s = 60 * feeder.scenario.control.period_minutes
        boundary_s = now_s // period_s * period_s
        if not boundary_s <= plan.start.timestamp() <= now_s:
            metered = -math.inf < self._readings_end_s < boundary_s
            return "period", READINGS_WAIT_S if metered else DEBOUNCE_S if cut_off else 0.0
        planned_without = {name for name, kva in plan.inputs.available_kva.items() if kva == 0}
        planned_without &= feeder.fleet.agents.keys()
        if (cut_off, feeder.fleet.unavailable()) != (set(plan.inputs.held), planned_without):
            return "fleet", DEBOUNCE_S
        # A stored plan may be from a release that had fewer keys.
        planned_control = _DEFAULT_CONTROL | plan.inputs.control
        if planned_control != feeder.scenario.control.model_dump(mode="json"):
            return "control", 0.0
        if self._monotonic() >= self._bands_due_s and self._abilities_differ():
            return "fleet", DEBOUNCE_S
        return None

    def _abilities_differ(self) -> bool:
        """Whether the plan was made for other capabilities or limits than the agents have now."""
        plan, fleet = self._feeder.fleet.plan, self._feeder.fleet
        if not plan:
            return False
        traits = DESIGNS[plan.method]
        if traits.uses_bands and fleet.with_bands() != set(plan.inputs.has_bands):
            return True
        if traits.uses_trim and fleet.with_trim() != set(plan.inputs.follows_trim):
            return True
        return any(
            agent.has_left(plan.inputs.limits.get(name)) for name, agent in fleet.agents.items()
        )

    def _due_in_lockstep(self) -> tuple[Reason, float] | None:
        feeder = self._feeder
        feeder.fleet.review()  # Keeps the agents' status current; lockstep holds nobody.
        clock = feeder.clock.heard
        if not clock or not clock.HasField("plan_request") or self._has_tried(clock):
            return None
        time_s = seconds(clock.time)
        if clock.time == clock.start:
            return "start", 0.0
        complete = self._readings_end_s >= step_start_s(time_s)
        return "period", 0.0 if complete else LOCKSTEP_READINGS_WAIT_S

    def _has_tried(self, clock: pb.Clock) -> bool:
        time_s, plan = seconds(clock.time), self._feeder.fleet.plan
        planned = plan is not None and plan.time.timestamp() == time_s
        return planned or self._attempted == (clock.run_id, time_s)

    def _answer_lockstep(self) -> None:
        """Answer each Clock that asks for a plan, repeats too, once that plan has been tried."""
        clock, plan = self._feeder.clock.heard, self._feeder.plan
        if clock is self._answered or not (clock and clock.HasField("plan_request")):
            return
        stop_id = self._feeder.stop_id
        if self._feeder.lease.leading and (stop_id or self._has_tried(clock)):
            plan_id = plan.plan_id if plan and plan.time.timestamp() == seconds(clock.time) else ""
            plan_id = stop_id or plan_id
            ready = pb.PlanReady(run_id=clock.run_id, time=clock.time, plan_id=plan_id)
            if self._feeder.dispatcher.may_trim:
                ready.trim_period_s = self._feeder.scenario.control.trim_period_s
            self._feeder.command(pb.SimulatorCommand(plan_ready=ready))
            self._answered = clock

    @property
    def _readings_end_s(self) -> float:
        return self._feeder.intake.loads.readings_end_s if self._feeder.intake.loads else -math.inf

    async def _remember_agents(self) -> None:
        """An agent that a restart forgot would be planned as if it ran nothing and had no bands."""
        fleet = self._feeder.fleet
        seen: list[object] = [
            (name, agent.capabilities.saved(), agent.capabilities.follows_trim)
            for name, agent in (fleet.resources | fleet.removed).items()
            if agent.presence.seen
        ]
        before, self._agents_saved = self._agents_saved, seen
        if seen != before:
            await self._feeder.store_fleet()

    async def _plan(self, reason: Reason) -> None:
        feeder, plan = self._feeder, None
        requests = list(feeder.requests)
        for request in requests:
            request.begun = True
        began_s, attempt = self._monotonic(), (feeder.fleet.run_id, feeder.clock.now_s)
        for_bands = reason == "fleet" and self._abilities_differ()
        revision = feeder.revision
        try:
            made = await self._maker.make(reason)
            if not await feeder.adopt(made, revision):
                return
        except SupersededError:
            return
        except (DrooplineError, MemoryError) as error:
            feeder.fault = NO_MEMORY if isinstance(error, MemoryError) else str(error)
            self._retry_at_s = self._monotonic() + self._retry_wait_s
            self._retry_wait_s = min(2 * self._retry_wait_s, LAST_RETRY_S)
            outcome = "timeout" if isinstance(error, OverdueError) else "failed"
            context = {"feeder": feeder.name, "fault": feeder.fault}
            log.error("no plan; the last schedule stands", extra=context)
        else:
            plan, feeder.fault, outcome = made, "", "published"
            self._retry_at_s, self._retry_wait_s = -math.inf, FIRST_RETRY_S
            if for_bands:
                self._bands_due_s = self._monotonic() + BANDS_GAP_S
            _log_plan(feeder.name, plan)
        self._metrics.solved(feeder.name, outcome, self._monotonic() - began_s)
        self._attempted, self._wanted, self._answered = attempt, None, None
        self._answer(requests, plan)

    def _answer(self, requests: list[PlanCall], plan: PlanRecord | None) -> None:
        feeder = self._feeder
        for request in requests:
            feeder.requests.remove(request)
            request.plan, request.fault = plan, feeder.fault
            request.stored = feeder.orders_stored if feeder.stop_id else feeder.plan_stored
            request.done.set()


def _log_plan(feeder: str, plan: PlanRecord) -> None:
    fields = plan.model_dump(mode="json", include={"plan_id", "reason", "method", "time", "notes"})
    figures = {
        "design_seconds": round(plan.design_seconds, 3),
        "ac_spectral_radius": round(plan.ac_spectral_radius, 3),
        "held": len(plan.inputs.held),
    }
    fields["scenario_time"] = fields.pop("time")
    log.info("published a plan", extra={"feeder": feeder} | fields | figures)
