"""One feeder's trim, live: fresh readings in, and trims that expire out."""

import asyncio
import logging
import math
from collections.abc import Mapping
from concurrent.futures import Executor
from functools import partial

from droopline.law import Trim
from droopline.methods import DESIGNS
from droopline.model.scenario import Scenario
from droopline.planning.feedback.trimmer import Sample, Trimmer
from droopline.powerflow.phases import phase_shares
from droopline.times import step_start_s
from droopline_optimizer.solving.planning import POLL_S
from droopline_optimizer.solving.scheduler import LOCKSTEP_READINGS_WAIT_S
from droopline_optimizer.state.agent import SAMPLE_FRESH_S
from droopline_optimizer.state.clock import until, within
from droopline_optimizer.state.feeder import ServedFeeder
from droopline_optimizer.state.trim import RoundRecord
from droopline_proto import messages_pb2 as pb
from droopline_proto.convert import seconds

log = logging.getLogger(__name__)

_RENEW_S = 5.0
"""An agent holds a trim for 15 s, so one renewal may be lost."""
_STREAM_S = 30.0
"""Agents report for this long and a period more. The request is renewed after half of it."""
_MIN_PERIOD_S = 0.3
"""In a fast simulation, a trim needs three ticks to show in the readings."""
_READINGS_POLL_S = 0.005
_NO_TELEMETRY = "the optimizer hears no samples. Start it without --no-telemetry"


class TrimLoop:
    """Works out a round in a thread each period, and leaves the sending to the dispatcher."""

    def __init__(self, feeder: ServedFeeder, threads: Executor, telemetry: bool) -> None:
        self._feeder, self._threads, self._telemetry = feeder, threads, telemetry
        self._trimmer: Trimmer | None = None
        self._made_for: tuple[Scenario | None, str | None] = None, None
        self._phases = 0
        self._wanted: dict[str, pb.Trim] = {}
        self._answer = pb.TrimRound()
        self._unmetered_step_s = -math.inf
        self._round_s = self._sent_s = self._streamed_s = self._woken_s = -math.inf

    async def turn(self) -> None:
        """Do what is due, or else wait a moment."""
        feeder, state, wait_s = self._feeder, self._feeder.trim, POLL_S
        state.asked.clear()
        request, state.request = state.request, None
        await self._prepare()
        if request and feeder.lease.leading:
            await self._answer_lockstep(request)
        elif feeder.dispatcher.may_trim and not feeder.clock.lockstep:
            await self._run_freely()
            wait_s = min(wait_s, self._round_s + self._period_s - feeder.clock.host.monotonic())
        await within(wait_s, state.asked.wait())

    @property
    def _period_s(self) -> float:
        """In wall time."""
        clock, period_s = self._feeder.clock.heard, self._feeder.scenario.control.trim_period_s
        return max(period_s / ((clock and clock.speed) or 1.0), _MIN_PERIOD_S)

    async def _prepare(self) -> None:
        """Have a trimmer ready, on a standby too: the first may take many seconds to compile."""
        feeder, state = self._feeder, self._feeder.trim
        scenario, run_id = wanted = feeder.scenario, feeder.fleet.run_id
        if wanted == self._made_for:
            return
        self._made_for, self._trimmer, self._wanted, state.fault = wanted, None, {}, ""
        state.rounds.clear()
        if run_id is not None and DESIGNS[scenario.control.method].uses_trim:
            state.fault = "the trim is starting"
            try:
                self._trimmer, self._phases = await asyncio.get_running_loop().run_in_executor(
                    self._threads, _compiled_trimmer, scenario, feeder.clock.now_s
                )
                state.fault = ""
            except Exception as error:
                self._fail(error)

    async def _run_freely(self) -> None:
        feeder, now_s = self._feeder, self._feeder.clock.host.monotonic()
        fleet, dispatcher, state = feeder.fleet, feeder.dispatcher, feeder.trim
        if not self._telemetry:
            state.fault = _NO_TELEMETRY
            self._round_s = now_s
        elif now_s - self._round_s >= self._period_s:
            self._round_s = self._sent_s = now_s
            ticks = fleet.sample_ticks()  # So that a round which is late expires the sooner.
            await self._work_out(feeder.clock.now_s, fleet.samples(), state.substation)
            if state.rounds and state.rounds[-1].is_near and not self._all_report(now_s):
                self._wanted = {}  # Or the first agent to speak would carry it all, unchecked.
            dispatcher.send_trims(self._wanted, ticks)
        elif now_s - self._sent_s >= _RENEW_S:
            self._sent_s = now_s
            dispatcher.send_trims(self._wanted, fleet.sample_ticks())

    def _all_report(self, now_s: float) -> bool:
        """Keep field agents reporting, and say whether they have had time to begin."""
        if not self._feeder.in_field:
            return True
        if now_s - self._streamed_s > _STREAM_S + self._period_s:
            self._woken_s = now_s
        if now_s - self._streamed_s > _STREAM_S / 2:
            self._streamed_s = now_s
            self._feeder.dispatcher.request_samples(_STREAM_S + self._period_s)
        return now_s - self._woken_s >= SAMPLE_FRESH_S

    async def _answer_lockstep(self, request: pb.TrimRound) -> None:
        """The run waits, so every round is answered, and one that is repeated is answered alike."""
        feeder, dispatcher = self._feeder, self._feeder.dispatcher
        answer = pb.TrimRound(run_id=request.run_id, tick=request.tick)
        if dispatcher.may_trim:
            if (self._answer.run_id, self._answer.tick) != (answer.run_id, answer.tick):
                await self._await_readings(step_start_s(seconds(request.time)))
                substation = request.substation if request.HasField("substation") else None
                await self._work_out(seconds(request.time), request.samples, substation)
                ticks = dict.fromkeys(request.samples.keys() & feeder.fleet.resources, request.tick)
                answer.MergeFrom(pb.TrimRound(trims=dispatcher.address_trims(self._wanted, ticks)))
                self._answer = answer
            answer = self._answer
        feeder.command(pb.SimulatorCommand(trim_round=answer))

    async def _await_readings(self, step_s: float) -> None:
        """Meter readings come by another connection, and no race may decide a lockstep run."""
        loads = self._feeder.intake.loads
        if not loads or step_s <= max(loads.start_s, self._unmetered_step_s):
            return
        patience = LOCKSTEP_READINGS_WAIT_S, self._feeder.clock.host, _READINGS_POLL_S
        if not await until(lambda: loads.readings_end_s >= step_s, *patience):
            self._unmetered_step_s = step_s

    async def _work_out(
        self, time_s: float, told: Mapping[str, pb.Sample], substation: pb.Substation | None
    ) -> None:
        """Set `_wanted`. It is empty if the round fails, or the orders change meanwhile."""
        feeder, state, self._wanted = self._feeder, self._feeder.trim, {}
        if not self._trimmer:
            return
        agents, loads, revision = feeder.fleet.resources, feeder.intake.loads, feeder.revision
        samples = {name: _sample(told[name]) for name in agents if name in told}
        devices = {name: agents[name].device for name in samples}
        phases_kva, notes = _monitored(substation, self._phases)
        readings_kva = loads.recent_kva(time_s) if loads else {}
        work = partial(self._trimmer.round, time_s, samples, readings_kva, phases_kva, devices)
        try:
            result = await asyncio.get_running_loop().run_in_executor(self._threads, work)
        except Exception as error:
            self._fail(error)
            return
        voltages_pu = [one.voltage_pu for one in samples.values()]
        moves_kva = [one.power_kva - one.untrimmed_kva for one in samples.values()]
        outcome = RoundRecord(
            time_s,
            abs(sum(phases_kva)) if phases_kva else None,
            min(voltages_pu, default=None),
            max(voltages_pu, default=None),
            sum((kva for kva in moves_kva if not math.isnan(kva.real)), 0j),
            bool(result.is_near),
            (*notes, *result.notes),
            tuple(result.doubted),
            tuple(result.silenced),
        )
        for note in set(outcome.notes).difference(state.rounds[-1].notes if state.rounds else ()):
            log.warning("a note of the trim", extra={"feeder": feeder.name, "note": note})
        state.rounds.append(outcome)
        state.fault = ""
        if revision == feeder.revision:
            self._wanted = {name: _message(trim) for name, trim in result.trims.items()}

    def _fail(self, error: Exception) -> None:
        """Whatever the fault, the agents return to their plan, and the status says why."""
        if (fault := f"the trim failed with {error!r}") != self._feeder.trim.fault:
            log.error("no trims", extra={"feeder": self._feeder.name, "fault": fault})
        self._feeder.trim.fault = fault


def _compiled_trimmer(scenario: Scenario, time_s: float) -> tuple[Trimmer, int]:
    """A trimmer that has seen nothing and is quick at once, and the number of its phases."""
    Trimmer(scenario).round(time_s, {}, {}, None)
    return Trimmer(scenario), phase_shares(scenario.feeder).shape[0]


def _monitored(
    reading: pb.Substation | None, phases: int
) -> tuple[list[complex] | None, list[str]]:
    """The power on each phase, or else a note if the reading does not fit."""
    if reading is None:
        return None, []
    counts = len(reading.p_kw), len(reading.q_kvar)
    if counts in ((phases, phases), (3, 3)):  # The trimmer adds up a balanced feeder's three.
        return list(map(complex, reading.p_kw, reading.q_kvar)), []
    note = "the monitor is not used: it sends {} p_kw and {} q_kvar, and must send {} of each"
    return None, [note.format(*counts, phases)]


def _sample(told: pb.Sample) -> Sample:
    untrimmed_kw = told.untrimmed_kw if told.HasField("untrimmed_kw") else math.nan
    return Sample(
        voltage_pu=told.voltage_pu,
        power_kva=complex(told.p_kw, told.q_kvar),
        untrimmed_kva=complex(untrimmed_kw, told.untrimmed_kvar),
        charge_kwh=told.charge_kwh,
        home_kw=told.home_kw if told.HasField("home_kw") else None,
        min_kw=told.car.min_kw,
    )


def _message(trim: Trim) -> pb.Trim:
    max_kw = trim.cap_kw if math.isfinite(trim.cap_kw) else None
    return pb.Trim(p_kw=trim.p_kw, q_kvar=trim.q_kvar, max_kw=max_kw)
