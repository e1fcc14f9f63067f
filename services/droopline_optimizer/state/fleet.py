"""A feeder's agents: which of them plans reach, what each may be running, and which are at rest.

The loop's spectral radius grows with every gain. So a plan is safe while each agent either runs
that plan, or runs no more than the plan held for it. This module supplies those held gains.
"""

import math
from typing import Any

from droopline.law import Battery
from droopline.model.scenario import Scenario
from droopline_optimizer.settings import Patience
from droopline_optimizer.state.agent import AgentState, confirmed_stop
from droopline_optimizer.state.clock import HostClock
from droopline_optimizer.state.orders import STOP_PREFIX
from droopline_optimizer.state.presence import Presence
from droopline_optimizer.storage.records import PlanRecord
from droopline_proto import messages_pb2 as pb
from droopline_proto.convert import seconds

REMOVAL_ID = f"{STOP_PREFIX}removed"
"""The id of the stop that hands back a battery which has been taken out of the scenario."""
_SENDING_S_PER_BATTERY = 0.001
_MAX_WRITTEN_OFF = 100_000


class Fleet:
    """`agents` has the scenario's batteries by id. `resources` has those, and the PV inverters and
    chargers, which get no gains. `removed` has what the scenario no longer lists, until each
    confirms its hand-back. Agents should hold `plan` or `stop_id`; at most one is set.

    An agent that has never been seen is planned for like a released one, without the bands. It
    runs nothing, and whenever it starts it finds a retained schedule that has been certified.
    """

    def __init__(self, scenario: Scenario, clock: HostClock, patience: Patience) -> None:
        self.clock, self.patience = clock, patience
        batteries, capped = scenario.batteries, scenario.resources[len(scenario.batteries) :]
        sending_s = _SENDING_S_PER_BATTERY * len(batteries)
        self.resources = {
            one.id: AgentState(one, Presence(patience, sending_s)) for one in (*batteries, *capped)
        }
        self.agents = {one.id: self.resources[one.id] for one in batteries}
        for agent, at in zip(self.agents.values(), scenario.battery_node, strict=True):
            agent.node = scenario.feeder.nodes[at].name  # Remembered in case it is removed.
        self.removed: dict[str, AgentState] = {}
        self.run_id: str | None = None
        self.plan: PlanRecord | None = None
        self.stop_id: str | None = None
        self._written_off: set[str] = set()

    def begin(self, run_id: str, saved: dict[str, Any]) -> None:
        """Turn to a run, of which `saved()` may have been kept. Other runs' schedules are void."""
        self.run_id, self.plan, self.removed = run_id, None, {}
        for name, before in self.resources.items():
            agent = self.resources[name] = AgentState(before.battery, before.presence, before.node)
            agent.presence.begin_run()
            if before.status:
                agent.take_status(before.status, run_id, before.presence.status_s)
                agent.clock_error_s = before.clock_error_s
        self.agents = {name: self.resources[name] for name in self.agents}
        self.restore(saved)

    def saved(self) -> dict[str, Any]:
        """What a restart or the next leader must not forget, as JSON."""
        return {name: agent.saved() for name, agent in (self.resources | self.removed).items()}

    def restore(self, saved: dict[str, Any], superseded: str | None = None) -> None:
        """Add what `saved()` gave. It covers all that a holder of the `superseded` plan may run."""
        for name, kept in saved.items():
            if name not in self.resources and name not in self.removed:
                if name in self._written_off:
                    continue
                battery = Battery(name, kept.get("rating_kva", 0.0), kept.get("capacity_kwh", 0.0))
                node = kept.get("node", "")
                self.removed[name] = AgentState(battery, Presence(self.patience), node)
            agent = self.resources.get(name) or self.removed[name]
            if agent.online and agent.status and agent.status.plan_id == superseded:
                agent.ceiling = {}
            agent.restore(kept, self.run_id)

    def hear(
        self, battery: str, message: pb.Status | pb.Measurement | pb.Power, retained: bool = False
    ) -> bool:
        """Take in a message from one battery's topics. False if the battery is a stranger."""
        now_s = self.clock.monotonic()
        if not (agent := self.resources.get(battery)):
            is_known = battery in self.removed or battery in self._written_off
            if isinstance(message, pb.Status) and confirmed_stop(message) == REMOVAL_ID:
                self.write_off(battery)
                return True
            return is_known
        if isinstance(message, pb.Status):
            agent.presence.hear(message, now_s)
            agent.take_status(message, self.run_id, -math.inf if retained else now_s)
            if message.online and message.HasField("time") and not retained:
                agent.clock_error_s = seconds(message.time) - self.clock.time()
            self._review(agent)
        elif message.run_id not in ("", self.run_id):
            pass
        elif isinstance(message, pb.Power):
            agent.presence.hear_power(now_s)
            agent.take_power(message, now_s)
        elif not agent.presence.in_field:  # A simulator knows nothing of a real battery.
            agent.take_sensors(message, now_s)
            agent.take_charge(message.charge_kwh)
        return True

    def write_off(self, battery: str) -> None:
        """Count a removed battery as handed back from now on."""
        self.removed.pop(battery, None)
        if len(self._written_off) < _MAX_WRITTEN_OFF:
            self._written_off.add(battery)

    def lose_touch(self) -> None:
        """The broker is gone: every agent must show again that plans reach it, or that it rests."""
        for agent in self.resources.values():
            agent.presence.lose_touch()
            agent.confirmed_stop = ""
            self._review(agent)

    def expect(self, plan: PlanRecord) -> None:
        """Note a plan that is about to be sent. Each agent may run it, or what it had before."""
        self.plan, self.stop_id = plan, None
        for agent in self.resources.values():
            agent.confirmed_stop = ""
            ended_s = plan.start.timestamp() + min(agent.clock_error_s or 0.0, 0.0)
            agent.ceiling = {end: gains for end, gains in agent.ceiling.items() if end > ended_s}
        self.count_in(plan)

    def count_in(self, plan: PlanRecord) -> None:
        """Note that agents may hold this plan, whose batteries need not be today's."""
        for name, agent in (self.agents | self.removed).items():
            if name in plan.fallback:
                timed = {step.end.timestamp(): step.batteries[name] for step in plan.steps}
                agent.sent = {
                    end_s: (gains.alpha_kw_per_pu2, gains.beta_kvar_per_pu2)
                    for end_s, gains in (timed | {math.inf: plan.fallback[name]}).items()
                }
                agent.may_run(agent.sent)

    def review(self) -> None:
        """Bring every agent's flags up to date. Call it often: it times their answers."""
        for agent in self.resources.values():
            self._review(agent)

    def cut_off(self) -> set[str]:
        """The scenario's batteries that a new plan would not reach. It reviews them first."""
        self.review()
        return {name for name, agent in self.agents.items() if agent.cut_off}

    def confirmed(self) -> set[str]:
        """The resources that are at rest under the stop. One of two with one id proves nothing."""
        return {
            name
            for name, agent in self.resources.items()
            if agent.confirmed_stop == self.stop_id and not agent.presence.duplicate
        }

    def still_running(self) -> list[str]:
        """The removed batteries that may still run. One never heard has run nothing."""
        return sorted(name for name, agent in self.removed.items() if agent.presence.seen)

    def unavailable(self) -> set[str]:
        """The batteries that have no power to give."""
        return {name for name, agent in self.agents.items() if agent.offered_kva == 0}

    def with_bands(self) -> set[str]:
        """The batteries whose agents may be sent the meter band and the dead band."""
        now_s = self.clock.monotonic()
        return {name for name, one in self.agents.items() if one.capabilities.has_bands(now_s)}

    def with_trim(self) -> set[str]:
        """The batteries whose agents may be sent the corridor and trims."""
        return {name for name, one in self.agents.items() if one.capabilities.follows_trim}

    def samples(self) -> dict[str, pb.Sample]:
        """The fresh samples for the trim, by resource."""
        now_s, agents = self.clock.monotonic(), self.resources.items()
        return {name: got for name, one in agents if (got := one.trim_sample(now_s)) is not None}

    def sample_ticks(self) -> dict[str, int]:
        """The tick of each of those samples, from which its agent counts a trim's age."""
        return {name: self.resources[name].trim_power.tick for name in self.samples()}

    def trims(self) -> dict[str, pb.Trim]:
        """The trims that agents may hold, by resource."""
        now_s, agents = self.clock.monotonic(), self.resources.items()
        return {name: got for name, one in agents if (got := one.trim_held(now_s)) is not None}

    def _review(self, agent: AgentState) -> None:
        wanted = self.plan.plan_id if self.plan else self.stop_id
        holds = agent.presence.review(wanted, self.clock.monotonic())
        if not agent.online:
            agent.p_kw = agent.q_kvar = None
        elif holds and not agent.presence.duplicate:
            if self.plan:
                agent.ceiling = agent.sent
            elif agent.confirmed_stop == self.stop_id:
                agent.ceiling = {}
