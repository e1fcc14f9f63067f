"""What is known of one battery and its agent: its readings, and what it may be running."""

import math
from dataclasses import asdict, dataclass, field, replace
from typing import Any

from droopline.law import Battery, Gains
from droopline.model.device_limits import DeviceLimits
from droopline_optimizer.state.capabilities import ClaimedCapabilities
from droopline_optimizer.state.presence import Presence
from droopline_optimizer.state.report_gate import gate_charge, gate_limits, without_taper
from droopline_optimizer.storage.records import limits_in_effect
from droopline_proto import messages_pb2 as pb
from droopline_proto.convert import limits_from

WRONG_CLOCK_S = 30.0
"""A clock that is further from the optimizer's, the link's delay included, is named in plans."""

SAMPLE_FRESH_S = 4.0
"""An agent sends a sample each second while it is asked to, so this allows for three lost ones."""
TRIM_LIFE_S = 20.0
"""An agent has let a trim fade to nothing by then."""
_RESERVE_SHARE = 0.02  # Of the capacity. A smaller change of a reserve waits for the period's plan.
_REPLAN_SHARE = 0.1  # Of the rating. So does a smaller change of a limit.
NO_LIMITS = DeviceLimits()

Sample = tuple[float | None, complex | None]
"""One battery's voltage in pu and power in kVA, each None where it is unknown."""
Ceiling = dict[float, tuple[float, float]]
"""The largest (alpha, beta) that may be in force, by the time they end.

A fallback counts as never ending, since an older agent does not let it expire.
"""


def confirmed_stop(status: pb.Status) -> str:
    """The id under which this agent is at rest, if that is a stop's.

    An agent that does not know of stops rests by holding the stop's zero gains, unless its device
    has failed: it then offers no rating, and the device may be on an older set-point.
    """
    knows_stops = status.capabilities.stop or status.in_field
    offers_nothing = status.HasField("available_kva") and not status.available_kva
    has_failed = status.mode == "idle" and offers_nothing
    rests = status.mode == "stopped" or not (knows_stops or has_failed)
    return status.plan_id if status.online and rests else ""


@dataclass
class AgentState:
    """One battery and its agent. A reading is None until it has been reported in this run.

    `node` names its place on the feeder. `charge_note` says why its last charge was set aside.
    `reported` are the limits that have passed the gate, and `limits_note` names any that did not.
    `trim_power` is its latest Power, which has the sample for the trim. `trim` was last sent to it.
    """

    battery: Battery
    presence: Presence
    node: str = ""
    charge_kwh: float | None = None
    charge_note: str = ""
    available_kva: float | None = None
    p_kw: float | None = None
    q_kvar: float | None = None
    voltage_pu: float | None = None
    home_kw: float | None = None
    voltage_s: float = -math.inf
    power_s: float = -math.inf
    trim_power: pb.Power = field(default_factory=pb.Power)
    trim: pb.Trim | None = None
    trim_s: float = -math.inf
    clock_error_s: float | None = None
    confirmed_stop: str = ""
    capabilities: ClaimedCapabilities = field(default_factory=ClaimedCapabilities)
    reported: DeviceLimits = NO_LIMITS
    limits_note: str = ""
    sent: Ceiling = field(default_factory=dict)
    ceiling: Ceiling = field(default_factory=dict)

    @property
    def status(self) -> pb.Status | None:
        return self.presence.status

    @property
    def online(self) -> bool:
        return self.presence.online

    @property
    def cut_off(self) -> bool:
        return self.presence.cut_off

    @property
    def has_wrong_clock(self) -> bool:
        return abs(self.clock_error_s or 0.0) > WRONG_CLOCK_S

    @property
    def offered_kva(self) -> float:
        return self.battery.rating_kva if self.available_kva is None else self.available_kva

    @property
    def limits(self) -> DeviceLimits:
        """The stricter of the scenario's and the agent's."""
        return limits_in_effect(self.battery, self.reported.applied_to(self.battery))

    @property
    def device(self) -> Battery:
        """The resource within what its agent reports."""
        return replace(self.reported.applied_to(self.battery), rating_kva=self.offered_kva)

    def has_left(self, planned: DeviceLimits | None) -> bool:
        """Whether its limits are far enough from a plan's, if that had any, to call for another."""
        if planned is None and self.reported == NO_LIMITS:
            return False
        battery, ours, theirs = self.battery, self.limits, planned or NO_LIMITS
        moved_kwh = abs((ours.min_kwh or battery.min_kwh) - (theirs.min_kwh or battery.min_kwh))
        if moved_kwh > _RESERVE_SHARE * battery.capacity_kwh:
            return True
        return ours.differs_in_power(theirs, battery.rating_kva, _REPLAN_SHARE)

    def held(self, time_s: float, fallback: Gains) -> Gains:
        """The largest gains among the schedules that it may hold, from `time_s` on."""
        # A slow clock may keep a step in force for that much longer.
        own_s = time_s + min(self.clock_error_s or 0.0, 0.0)
        live = [gains for end_s, gains in self.ceiling.items() if end_s > own_s]
        alpha, beta = map(max, zip((0.0, 0.0), *live, strict=True))
        return Gains(
            alpha_kw_per_pu2=alpha, beta_kvar_per_pu2=beta, reference_pu=fallback.reference_pu
        )

    def may_run(self, gains: Ceiling) -> None:
        """Raise the ceiling to cover these too."""
        ceiling = dict(self.ceiling)
        for end_s, (alpha, beta) in gains.items():
            old_alpha, old_beta = ceiling.get(end_s, (0.0, 0.0))
            ceiling[end_s] = max(alpha, old_alpha), max(beta, old_beta)
        self.ceiling = ceiling

    def sample(self, since_s: float) -> Sample:
        """Its voltage and power, if it is online and they came after this monotonic time."""
        if not self.online:
            return None, None
        power_kva = None if self.p_kw is None else complex(self.p_kw, self.q_kvar or 0.0)
        return (
            self.voltage_pu if self.voltage_s > since_s else None,
            power_kva if self.power_s > since_s else None,
        )

    def trim_sample(self, now_s: float) -> pb.Sample | None:
        """Its sample, if that is fresh and a trim would reach it alone."""
        is_fresh = now_s - self.power_s < SAMPLE_FRESH_S and self.trim_power.HasField("sample")
        is_usable = self.online and self.capabilities.follows_trim and not self.presence.duplicate
        return self.trim_power.sample if is_fresh and is_usable else None

    def trim_held(self, now_s: float) -> pb.Trim | None:
        """The last trim, for as long as any of it may be left."""
        return self.trim if now_s - self.trim_s < TRIM_LIFE_S else None

    def take_status(self, status: pb.Status, run_id: str | None, now_s: float) -> None:
        self.capabilities.hear(status, now_s)
        if not status.online:
            return
        self.confirmed_stop = confirmed_stop(status)
        if status.run_id in ("", run_id):
            if status.HasField("power"):
                self.take_power(status.power, now_s)
            if status.HasField("charge_kwh"):
                self.take_charge(status.charge_kwh)
            self._take_limits(status)
            self.available_kva = None
            if status.HasField("available_kva"):
                self.available_kva = min(max(status.available_kva, 0.0), self.battery.rating_kva)

    def take_power(self, power: pb.Power, now_s: float) -> None:
        self.p_kw, self.q_kvar, self.power_s = power.p_kw, power.q_kvar, now_s
        self.trim_power = power
        if power.HasField("voltage_pu"):
            self.take_sensors(power, now_s)
        if power.HasField("charge_kwh"):
            self.take_charge(power.charge_kwh)

    def take_sensors(self, message: pb.Measurement | pb.Power, now_s: float) -> None:
        self.voltage_pu, self.voltage_s = message.voltage_pu, now_s
        self.home_kw = message.home_kw if message.HasField("home_kw") else None

    def take_charge(self, charge_kwh: float) -> None:
        self.charge_note = gate_charge(self.battery, charge_kwh)
        if not self.charge_note:
            self.charge_kwh = charge_kwh

    def saved(self) -> dict[str, Any]:
        """What a restart or the next leader must not forget, as JSON."""
        return {
            "seen": self.presence.seen,
            "charge_kwh": self.charge_kwh,
            "ceiling": {str(end_s): gains for end_s, gains in self.ceiling.items()},
            "capabilities": self.capabilities.saved(),
            "follows_trim": self.capabilities.follows_trim,
            "limits": asdict(self.reported),
            "node": self.node,
            "rating_kva": self.battery.rating_kva,
            "capacity_kwh": self.battery.capacity_kwh,
        }

    def restore(self, saved: dict[str, Any], run_id: str | None) -> None:
        """Add what `saved()` gave. The agent's own word since then stands."""
        self.may_run({float(end): (float(a), float(b)) for end, (a, b) in saved["ceiling"].items()})
        if saved["seen"]:
            self.presence.remember()
        if not self.online:
            said, trims = saved.get("capabilities"), saved.get("follows_trim", False)
            self.capabilities = ClaimedCapabilities(said, trims)
        limits = saved.get("limits", {})
        self.reported = DeviceLimits(**{name: limits.get(name) for name in asdict(NO_LIMITS)})
        if self.online and self.status and self.status.run_id in ("", run_id):
            self._take_limits(self.status)
        if self.charge_kwh is None and saved["charge_kwh"] is not None:
            self.take_charge(saved["charge_kwh"])

    def _take_limits(self, status: pb.Status) -> None:
        if not (status.HasField("limits") or status.HasField("charge_kwh")):
            return  # The agent has not read its device yet.
        battery, before = self.battery, self.reported
        self.reported, self.limits_note = gate_limits(battery, limits_from(status.limits), before)
        if status.HasField("charge_kwh"):
            self.reported = without_taper(battery, self.reported, before, status.charge_kwh)
