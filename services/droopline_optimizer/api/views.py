"""What the reading routes answer with."""

from dataclasses import asdict
from typing import TYPE_CHECKING, Literal, Self

from pydantic import Field, create_model

from droopline.law import GAIN_FIELDS, Gains
from droopline.model.device_limits import DeviceLimits
from droopline_optimizer.state.agent import AgentState
from droopline_optimizer.state.feeder import ServedFeeder
from droopline_optimizer.storage.records import Document, PlanRecord, PlanSummary, Time
from droopline_optimizer.storage.store import AuditEntry


class FeederInfo(Document):
    """A feeder that is served."""

    name: str
    method: str
    timezone: str
    batteries: list[str]
    customers: list[str]
    plan_id: str | None

    @classmethod
    def of(cls, feeder: ServedFeeder) -> Self:
        return cls(
            name=feeder.name,
            method=feeder.scenario.control.method,
            timezone=str(feeder.scenario.timezone),
            batteries=list(feeder.fleet.agents),
            customers=list(feeder.scenario.customers.ids),
            plan_id=feeder.plan.plan_id if feeder.plan else None,
        )


class FeederList(Document):
    feeders: list[FeederInfo]


class _InForce(Document):
    plan_id: str
    method: str
    start: Time
    end: Time | None = Field(description="Null once the schedule has run out.")


class FeederGains(_InForce):
    """The gains in force: those of the present step, or after the last one, the fallback."""

    spectral_radius: float | None = Field(description="Null once the schedule has run out.")
    ac_spectral_radius: float | None
    batteries: dict[str, Gains]
    held: list[str] = Field(description="Cut-off batteries, which may still run older gains.")

    @classmethod
    def of(cls, plan: PlanRecord, time_s: float) -> Self:
        head = {"plan_id": plan.plan_id, "method": plan.method, "held": list(plan.inputs.held)}
        if step := plan.step_at(time_s):
            return cls.copied_from(step, **head)
        unknown = dict.fromkeys(("end", "spectral_radius", "ac_spectral_radius"))
        return cls.model_validate(head | unknown | {"start": plan.end, "batteries": plan.fallback})


if TYPE_CHECKING:

    class _Law(Document): ...

else:
    _Law = create_model(
        "_Law",
        __base__=Document,
        **{
            name: (field.type, Field(field.default, exclude_if=field.metadata.get("exclude_if")))
            for name, field in GAIN_FIELDS.items()
        },
    )


class BatteryStep(_Law):
    """One battery's gains from `start` up to `end`."""

    start: Time
    end: Time


class BatteryGains(_Law, _InForce):
    """One battery's gains in force, and the whole schedule that its agent was sent."""

    battery: str
    schedule: list[BatteryStep]
    fallback: Gains

    @classmethod
    def of(cls, plan: PlanRecord, battery: str, time_s: float) -> Self:
        now = FeederGains.of(plan, time_s)
        return cls.copied_from(
            now,
            **asdict(now.batteries[battery]),
            battery=battery,
            schedule=[
                BatteryStep(start=step.start, end=step.end, **asdict(step.batteries[battery]))
                for step in plan.steps
            ],
            fallback=plan.fallback[battery],
        )


class BatteryCapabilities(Document):
    """What an agent and its device can do. It is sent the bands only if it has all three."""

    meter_band: bool
    deadband: bool
    has_meter: bool


class BatteryStatus(Document):
    """What a battery's agent last reported; null where it has not."""

    online: bool
    mode: str = Field(description="scheduled, fallback, backed-off, idle or stopped.")
    plan_id: str | None = Field(description="The plan whose schedule the agent holds.")
    charge_kwh: float | None
    p_kw: float | None = Field(description="Positive when charging.")
    q_kvar: float | None = Field(description="Positive when absorbing.")
    voltage_pu: float | None
    available_kva: float | None
    cut_off: bool = Field(description="Plans do not reach it, so they are designed around it.")
    reason: str = Field(description="The agent's own account of its mode.")
    home_kw: float | None = Field(description="The owner's net load without the battery.")
    capabilities: BatteryCapabilities | None
    in_field: bool = Field(description="It drives a real device on a real feeder.")
    held_down: bool = Field(description="Its link flaps, so it is cut off until that is steady.")
    duplicate_id: bool = Field(description="More than one agent has lately used its id.")
    clock_error_s: float | None = Field(description="Its clock less the optimizer's.")
    limits: DeviceLimits = Field(description="The stricter of the scenario's and the agent's.")

    @classmethod
    def of(cls, agent: AgentState) -> Self:
        status = agent.status
        return cls.copied_from(
            agent,
            mode=(status and status.mode) or "idle",
            plan_id=(status and status.plan_id) or None,
            reason=status.reason if status else "",
            capabilities=agent.capabilities.saved(),
            in_field=agent.presence.in_field,
            held_down=agent.presence.held_down,
            duplicate_id=agent.presence.duplicate,
        )


class Simulation(Document):
    """The simulator's run."""

    run_id: str
    speed: float
    paused: bool
    lockstep: bool
    finished: bool


class StopStatus(Document):
    """Whether the fleet is stopped, and which batteries are known to be at rest."""

    stopped: bool
    stop_id: str | None = Field(description="The `plan_id` by which agents confirm the stop.")
    sent: bool = Field(description="Whether the stop is known to have reached the broker.")
    stored: bool = Field(description="Whether the latest order is on this optimizer's disk.")
    confirmed: list[str] = Field(description="The batteries that are at rest under the stop.")
    unconfirmed: list[str] = Field(description="All others that were told to rest, and may run.")
    removed: list[str] = Field(description="Those of `unconfirmed` that have left the scenario.")

    @classmethod
    def of(cls, feeder: ServedFeeder, stored: bool = True) -> Self:
        confirmed, unconfirmed = feeder.dispatcher.confirmations()
        return cls(
            stopped=feeder.stop_id is not None,
            stop_id=feeder.stop_id,
            sent=feeder.dispatcher.stop_is_sent,
            stored=stored and feeder.orders_stored,
            confirmed=confirmed,
            unconfirmed=unconfirmed,
            removed=feeder.fleet.still_running(),
        )


class SubstationReading(Document):
    """The monitor's reading, by phase. Power is positive into the feeder."""

    p_kw: list[float]
    q_kvar: list[float]


class ResourceTrim(Document):
    """The last trim that an agent was sent."""

    p_kw: float = Field(description="Added to a battery's power.")
    q_kvar: float
    max_kw: float | None = Field(description="The cap on a PV inverter or a charger.")


class TrimStatus(Document):
    """The trim's latest round."""

    near: bool = Field(description="Whether any limit is near.")
    substation: SubstationReading | None = Field(description="Null with no fresh reading.")
    followers: list[str] = Field(description="The resources whose agents apply trims.")
    trims: dict[str, ResourceTrim] = Field(description="By resource, for those that hold one.")
    notes: list[str] = Field(description="What the trim assumes or distrusts.")
    fault: str | None = Field(description="Why the trim does not run, if it does not.")

    @classmethod
    def of(cls, feeder: ServedFeeder) -> Self:
        latest, told, agents = feeder.latest_round, feeder.trim.substation, feeder.fleet.resources
        return cls(
            near=bool(latest and latest.is_near),
            substation=SubstationReading.copied_from(told) if told else None,
            followers=[name for name, one in agents.items() if one.capabilities.follows_trim],
            trims={
                name: ResourceTrim(p_kw=one.p_kw, q_kvar=one.q_kvar, max_kw=max_kw)
                for name, one in feeder.fleet.trims().items()
                for max_kw in [one.max_kw if one.HasField("max_kw") else None]
            },
            notes=list(latest.notes) if latest else [],
            fault=feeder.trim.fault or None,
        )


class FeederStatus(Document):
    """The feeder now."""

    time: Time = Field(description="Scenario time.")
    simulator: Simulation | None = Field(description="Null on the wall clock.")
    method: str
    plan_id: str | None
    fault: str | None = Field(description="Why the last solve failed, until one succeeds.")
    batteries: dict[str, BatteryStatus]
    role: Literal["leader", "standby", "connecting"]
    term: int = Field(description="The leader's term, as far as this optimizer knows.")
    stop: StopStatus
    other_resources: dict[str, BatteryStatus] = Field(description="PV inverters and chargers.")
    trim: TrimStatus | None = Field(description="Null unless this optimizer runs the trim.")
    base_voltage_v: float | None = Field(description="Volts to neutral of 1 pu, at low voltage.")

    @classmethod
    def of(cls, feeder: ServedFeeder) -> Self:
        clock, lease = feeder.clock.heard, feeder.lease
        feeder.fleet.review()
        return cls(
            time=feeder.local(feeder.clock.now_s),
            simulator=Simulation.copied_from(clock) if clock else None,
            method=feeder.scenario.control.method,
            plan_id=feeder.plan.plan_id if feeder.plan else None,
            fault=feeder.fault or None,
            batteries={name: BatteryStatus.of(one) for name, one in feeder.fleet.agents.items()},
            role="leader" if lease.leading else "standby" if lease.rival else "connecting",
            term=(lease.rival or lease).term,
            stop=StopStatus.of(feeder),
            other_resources={
                name: BatteryStatus.of(one)
                for name, one in feeder.fleet.resources.items()
                if name not in feeder.fleet.agents
            },
            trim=TrimStatus.of(feeder) if feeder.dispatcher.may_trim else None,
            base_voltage_v=feeder.base_voltage_v,
        )


class PlanPage(Document):
    """Plans, newest first."""

    plans: list[PlanSummary]
    next: str | None = Field(description="The path of the page after this, if there is one.")


class AuditPage(Document):
    """Some of a feeder's audit record."""

    entries: list[AuditEntry]
    next: str | None = Field(description="The path of the following page, or null on the last.")
