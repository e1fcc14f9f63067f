"""The making of one plan: fresh reports, a snapshot of the fleet, a forecast, and a solve."""

import asyncio
import secrets
import threading
from concurrent.futures import Executor
from dataclasses import replace

from droopline.methods import DESIGNS
from droopline.model.plan import Plan, WarmStart
from droopline.model.scenario import Scenario
from droopline.planning.planner import make_plan
from droopline_optimizer.solving.jobs import OverdueError, PickledScenario, SolveJob, Solver
from droopline_optimizer.state import snapshot
from droopline_optimizer.state.feeder import ServedFeeder
from droopline_optimizer.storage.records import PlanRecord, Reason

POLL_S = 0.2
_REPORT_POLL_S = 0.05
_Begun = tuple[int, str | None]  # The feeder's revision and run when a plan was begun.


class SupersededError(Exception):
    """The plan under way is no longer the one that is wanted."""


class PlanMaker:
    """Makes one feeder's plans, one at a time."""

    def __init__(self, feeder: ServedFeeder, solver: Solver, threads: Executor) -> None:
        self._feeder, self._solver, self._threads = feeder, solver, threads
        self._model = PickledScenario.of(feeder.scenario)
        self._model_batteries = feeder.scenario.batteries
        self._discarded = False
        self._warm_start: WarmStart | None = None

    async def make(self, reason: Reason) -> PlanRecord:
        """Raises DrooplineError or SupersededError."""
        feeder, fleet = self._feeder, self._feeder.fleet
        begun = feeder.revision, fleet.run_id
        await self._gather_reports(begun)
        scenario, time_s, clock = feeder.scenario, feeder.clock.now_s, feeder.clock.heard
        if clock and clock.HasField("plan_request"):
            state = snapshot.requested_state(fleet, clock.plan_request)
        else:
            scenario = snapshot.with_removed(scenario, fleet)
            state = snapshot.reported_state(scenario, fleet, time_s, feeder.intake.taps)
        notes = snapshot.fleet_notes(scenario, fleet)
        forecast = await feeder.intake.forecast(scenario, time_s)
        if DESIGNS[scenario.control.method].idles:  # Zero gains need no solver.
            plan = await asyncio.to_thread(make_plan, scenario, forecast, state)
        else:
            # A lockstep run must repeat exactly, even if the optimizer restarts in the middle.
            warm = replace(state, warm_start=None if feeder.clock.lockstep else self._warm_start)
            plan = await self._solve(scenario, SolveJob(scenario.control, forecast, warm), begun)
            self._warm_start = plan.warm_start
        if feeder.clock.now_s >= plan.edges_s[-1]:
            raise OverdueError("the plan ran out before it was ready. Lower the speed")
        # One agent lost meanwhile is worth a second solve; a fleet that flaps must not starve.
        lost = not feeder.clock.lockstep and fleet.cut_off() - state.held.keys()
        self._discarded = bool(lost) and not self._discarded
        if self._discarded:
            raise SupersededError
        number = feeder.next_number()
        return await asyncio.to_thread(
            PlanRecord.of,
            *(scenario, forecast, state, plan),
            # The random part keeps an agent's old acknowledgement from matching in a new store.
            plan_id=f"{number}-{secrets.token_hex(3)}",
            number=number,
            run_id=begun[1],
            reason=reason,
            time=feeder.local(time_s),
            notes=[*notes, *plan.notes],
        )

    async def _gather_reports(self, begun: _Begun) -> None:
        all_have_answered = self._feeder.dispatcher.request_reports()
        fleet = self._feeder.fleet
        deadline_s = fleet.clock.monotonic() + fleet.patience.report_s
        while not all_have_answered() and fleet.clock.monotonic() < deadline_s:
            await asyncio.sleep(_REPORT_POLL_S)
            self._check(begun)

    async def _solve(self, scenario: Scenario, job: SolveJob, begun: _Begun) -> Plan:
        if scenario.batteries != self._model_batteries:
            self._model = await asyncio.to_thread(PickledScenario.of, scenario)
            self._model_batteries = scenario.batteries
        abandoned = threading.Event()
        solving = asyncio.get_running_loop().run_in_executor(
            self._threads, self._solver.solve, self._model, job, abandoned
        )
        try:
            while not solving.done():
                await asyncio.wait([solving], timeout=POLL_S)
                self._feeder.fleet.review()
                self._check(begun)
            return solving.result()
        finally:
            abandoned.set()
            solving.cancel()

    def _check(self, begun: _Begun) -> None:
        if (self._feeder.revision, self._feeder.clock.run_id) != begun:
            raise SupersededError
