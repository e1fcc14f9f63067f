"""Which schedule the agent holds, or which stop."""

import logging
import math
from dataclasses import dataclass
from datetime import UTC

from droopline.times import STEP_S, iso
from droopline_agent.clock import CLOCK_TOLERANCE_S, AgentClock, FieldClock
from droopline_agent.schedule import Schedule, issued_s
from droopline_proto import messages_pb2 as pb

log = logging.getLogger(__name__)


@dataclass(frozen=True, slots=True)
class Stop:
    """It ends with a schedule issued after `issued_s`, or if `until_lifted`, one that lifts it."""

    plan_id: str
    issued_s: float
    until_lifted: bool


class ScheduleKeeper:
    """Takes or refuses each schedule that is offered. `refusal` says why the last was refused.

    While `stop` is set, nothing is held. `term` is the latest leader's that it has heard.
    """

    def __init__(self, battery_id: str, clock: AgentClock | FieldClock) -> None:
        self.held: Schedule | None = None
        self.stop: Stop | None = None
        self.refusal = ""
        self.term = 0
        self._battery_id = battery_id
        self._clock = clock
        self._in_field = isinstance(clock, FieldClock)
        self._before: Schedule | None = None
        self._foreign: Schedule | None = None

    def offer(self, message: pb.GainSchedule, retained: bool) -> None:
        """`retained` marks the broker's stored copy, which may be of any age."""
        if message.stop:  # Before any check: nothing that is wrong with a stop may defeat it.
            self._obey(message.plan_id, issued_s(message), message.until_lifted)
            self.term = max(self.term, message.term)
            return
        try:
            schedule = Schedule.parse(message)
        except ValueError as error:
            self._refuse(message.plan_id, str(error))
        else:
            self._judge(schedule, retained)

    def begin_run(self) -> None:
        """Forget the last run's gains. The new run's may have come before its Clock did."""
        waiting = self._foreign or self.held
        self.held = self._before = self._foreign = None
        if waiting:
            self._judge(waiting, retained=False)

    def in_force(self) -> Schedule | None:
        """The schedule held, or until that begins the one before it, unless it has expired."""
        time_s = self._clock.time_s
        schedule = self._before if self.held and time_s < self.held.start_s else self.held
        over = self._clock.finished or (schedule and time_s >= schedule.expires_s)
        return None if over else schedule

    def why_none(self) -> str:
        """The reason that no schedule is in force."""
        if self.held is None:
            return "no schedule"
        if self._clock.finished:
            return "the run has finished"
        early = self._clock.time_s < self.held.start_s
        return "the schedule has not begun" if early else "the fallback has expired"

    def _obey(self, plan_id: str, sent_s: float | None, until_lifted: bool) -> None:
        marks_s = [sent_s, *(one.issued_s for one in (self.held, self.stop) if one)]
        latest_s = max((mark_s for mark_s in marks_s if mark_s is not None), default=-math.inf)
        self.stop, self.refusal = Stop(plan_id, latest_s, until_lifted), ""
        self.held = self._before = self._foreign = None

    def _judge(self, schedule: Schedule, retained: bool) -> None:
        clock, self._foreign = self._clock, None
        if schedule.run_id != clock.run_id:
            self._foreign = schedule
            runs = f"{schedule.run_id[:64]!r}, not {clock.run_id[:64]!r}"
            self._refuse(schedule.plan_id, f"it is from another run ({runs})")
            return
        if schedule.term < self.term:
            if schedule.asks_nothing and not (self.stop and self.stop.until_lifted):
                self._obey(schedule.plan_id, schedule.issued_s, until_lifted=False)
                return
            terms = f"term {schedule.term}, not {self.term}"
            self._refuse(schedule.plan_id, f"it is from an earlier leader ({terms})")
            return
        self.term = schedule.term
        if fault := self._stop_fault(schedule, retained):
            self._refuse(schedule.plan_id, fault)
            return
        if isinstance(clock, FieldClock):
            if schedule.issued_s is not None and not retained:
                clock.hear_issued(schedule.issued_s)
            elif schedule != self.held:
                clock.read_wall_clock()
        if schedule == self.held:  # Sent again, after a reconnect or with a fresh `issued`.
            self.refusal = ""
            if (schedule.issued_s or 0.0) >= (self.held.issued_s or 0.0):
                self.held = schedule
        elif fault := self._timing_fault(schedule):
            if self.held and clock.time_s >= max(self.held.end_s, schedule.end_s):
                # The fallback in force was superseded, perhaps by a plan that stopped the fleet.
                self.held = self._before = None
            self._refuse(schedule.plan_id, fault)
        else:
            self._before, self.held = self.in_force(), schedule
            self.stop, self.refusal = None, ""

    def _stop_fault(self, schedule: Schedule, retained: bool) -> str:
        """Why this schedule does not end the stop in force, if it does not."""
        stop, sent_s = self.stop, schedule.issued_s
        if stop is None:
            return ""
        if stop.until_lifted:  # An optimizer that has lost its store must not lift it unawares.
            return "" if stop.plan_id in schedule.lifted else "nobody has lifted the stop"
        if sent_s is None or stop.issued_s == -math.inf:
            stale = retained or stop.issued_s > -math.inf
        else:
            stale = sent_s <= stop.issued_s
        return "it was not issued after the stop" if stale else ""

    def _timing_fault(self, schedule: Schedule) -> str:
        """Why the agent would not really run this schedule, if it would not."""
        time_s, sent_s, held = self._clock.time_s, schedule.issued_s, self.held
        if self._clock.finished:
            return "its run has finished"
        if time_s >= schedule.end_s:
            return f"it expired at {iso(schedule.end_s, UTC)}"
        if not self._in_field:
            return ""
        latest_s = time_s + CLOCK_TOLERANCE_S
        if sent_s is None:
            slow = schedule.start_s > time_s + STEP_S
            return f"it begins at {iso(schedule.start_s, UTC)}, so the clock is slow" * slow
        if sent_s > latest_s:
            return f"it was issued at {iso(sent_s, UTC)}, so the clock is slow"
        if held and held.term == schedule.term and sent_s < (held.issued_s or 0.0) <= latest_s:
            return "it was issued before the plan that is held"
        return ""

    def _refuse(self, plan_id: str, why: str) -> None:
        refusal = f"refused plan {plan_id[:64]!r}: {why}"
        if refusal != self.refusal:
            log.warning("gains not used", extra={"battery": self._battery_id, "reason": refusal})
        self.refusal = refusal
