"""A plan as it is stored, served and published: plain numbers under the user's own names."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import UTC, datetime
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import AwareDatetime, BaseModel, ConfigDict, Field, PlainSerializer, WithJsonSchema

from droopline.arrays import Flags, Floats
from droopline.law import Battery, Gains
from droopline.methods import DESIGNS
from droopline.model.device_limits import DeviceLimits
from droopline.model.plan import FleetState, Forecast, Plan
from droopline.model.scenario import Scenario
from droopline.planning.feedback.trimmer import NEAR_PU
from droopline_proto import messages_pb2 as pb
from droopline_proto.convert import gains_message, step_message

Time = Annotated[
    AwareDatetime,
    PlainSerializer(datetime.isoformat, when_used="json"),  # Pydantic would write Z for +00:00.
    WithJsonSchema({"type": "string", "format": "date-time"}),
]
Reason = Literal["start", "period", "fleet", "control", "forecast", "request"]
STOP_END_S = datetime(9000, 1, 1, tzinfo=UTC).timestamp()
"""The end of a stop's one step, which no clock reaches."""


class Document(BaseModel):
    """Base of what the service answers with."""

    model_config = ConfigDict(frozen=True, json_schema_serialization_defaults_required=True)

    @classmethod
    def copied_from(cls, source: object, **given: Any) -> Self:
        """Each field that is not given is the source's attribute of that name."""
        copied = {name: getattr(source, name) for name in cls.model_fields if name not in given}
        return cls(**copied, **given)


class Step(Document):
    """Every battery's gains from `start` up to `end`."""

    start: Time
    end: Time
    spectral_radius: float = Field(description="Of the loop on the linear model.")
    ac_spectral_radius: float = Field(description="On the AC equations. Stable below 1.")
    batteries: dict[str, Gains]


class Outlook(Document):
    """What the planner expects. Each list has a value for each step between `edges`."""

    edges: list[Time]
    p_kw: dict[str, list[float]] = Field(description="By battery; positive when charging.")
    q_kvar: dict[str, list[float]]
    charge_kwh: dict[str, list[float]] = Field(description="At the end of each step.")
    forecast_substation_kw: list[float] = Field(description="With idle batteries.")
    forecast_substation_kvar: list[float]
    planned_substation_kw: list[float]
    planned_substation_kvar: list[float]


class Inputs(Document):
    """What the plan was made from. The forecast's steps are the outlook's."""

    control: dict[str, Any]
    charge_kwh: dict[str, float]
    available_kva: dict[str, float]
    held: dict[str, Gains] = Field(
        description="The batteries that were cut off, with the largest gains that each may run."
    )
    taps: dict[str, float]
    forecast_kw: dict[str, list[float]] = Field(description="Net load, by node that has any.")
    forecast_kvar: dict[str, list[float]]
    has_bands: list[str] = Field(
        default=[], description="The batteries that were planned with the meter and dead bands."
    )
    follows_trim: list[str] = Field(
        default=[], description="The batteries that were planned with the corridor and the trim."
    )
    voltage_pu: dict[str, float] = Field(
        default={}, description="The fresh voltages that agents had measured, by battery."
    )
    limits: dict[str, DeviceLimits] = Field(
        default={},
        description="Of each device that has any: the stricter of the scenario's and its agent's.",
    )


class PlanSummary(Document):
    """A plan in brief. The radii are the largest of its steps'."""

    plan_id: str
    number: int = Field(description="Counts the feeder's plans from 1, across runs.")
    run_id: str = Field(description="The simulator's run; empty on the wall clock.")
    reason: Reason = Field(description="What called for the plan.")
    method: str
    time: Time = Field(description="The scenario time at which it was called for.")
    created: Time = Field(description="The wall time at which it was ready.")
    start: Time
    end: Time
    spectral_radius: float
    ac_spectral_radius: float
    objective_kwh: float = Field(description="The horizon's line loss in the linear model.")
    design_seconds: float
    notes: list[str] = Field(description="What was substituted, scaled down or not met.")


class PlanRecord(PlanSummary):
    """A plan in full. `steps` and `fallback` are exactly what the agents were sent."""

    steps: list[Step]
    fallback: dict[str, Gains] = Field(description="In force after the last step.")
    outlook: Outlook
    inputs: Inputs
    source_pu: float | None = Field(
        default=None, description="The source voltage at the start, if the design estimates it."
    )
    solver: str | None = Field(
        default=None, description="tree, cvxpy or none. Absent from plans of store version 1."
    )

    @classmethod
    def of(
        cls, scenario: Scenario, forecast: Forecast, state: FleetState, plan: Plan, **head: Any
    ) -> Self:
        """`head` gives plan_id, number, run_id, reason, time and notes."""
        document = plan.to_json(scenario.timezone)
        fallback = dict(zip(plan.battery_ids, plan.fallback, strict=True))
        safe = {name: _within(fallback[name], held) for name, held in state.held.items()}
        steps = [step | {"batteries": step["batteries"] | safe} for step in document["steps"]]
        return cls.copied_from(
            plan,
            created=datetime.now(UTC),
            start=steps[0]["start"],
            end=steps[-1]["end"],
            spectral_radius=plan.spectral_radius.max(),
            ac_spectral_radius=plan.ac_spectral_radius.max(),
            steps=steps,
            fallback=fallback | safe,
            outlook=_outlook(scenario, plan),
            inputs=_inputs(scenario, forecast, state),
            **head,
        )

    @classmethod
    def of_stop(cls, scenario: Scenario, time: datetime, **head: Any) -> Self:
        """A stop, which has no forecast and so no outlook. `head` gives plan_id, number, run_id."""
        idle = {battery.id: Gains() for battery in scenario.batteries}
        end = datetime.fromtimestamp(STOP_END_S, UTC)
        span: dict[str, Any] = {"start": time, "end": end}
        span |= {"spectral_radius": 0.0, "ac_spectral_radius": 0.0}
        inputs = _empty(Inputs) | {"control": scenario.control.model_dump(mode="json")}
        return cls(
            reason="control",
            method="none",
            time=time,
            created=datetime.now(UTC),
            objective_kwh=0.0,
            design_seconds=0.0,
            notes=["the fleet is stopped, so there is no forecast"],
            steps=[Step(batteries=idle, **span)],
            fallback=idle,
            outlook=Outlook(**_empty(Outlook)),
            inputs=Inputs.model_validate(inputs),
            **span,
            **head,
        )

    @property
    def watch(self) -> pb.Watch | None:
        """The voltages outside which agents report for the trim. None if the design has no trim."""
        if not DESIGNS[self.method].uses_trim:
            return None
        low_pu, high_pu = (self.inputs.control[f"{side}_voltage_pu"] for side in ("min", "max"))
        return pb.Watch(
            min_voltage_pu=low_pu and low_pu + NEAR_PU,
            max_voltage_pu=high_pu and high_pu - NEAR_PU,
            period_s=1.0,
        )

    def step_at(self, time_s: float) -> Step | None:
        """The step in force, or None once the schedule has run out."""
        return next((step for step in self.steps if time_s < step.end.timestamp()), None)

    def schedule(self, battery: str) -> pb.GainSchedule:
        """One resource's share, as its agent gets it. PV and chargers get zero gains."""
        is_trimmed = battery not in self.fallback or battery in self.inputs.follows_trim
        return pb.GainSchedule(
            run_id=self.run_id,
            plan_id=self.plan_id,
            method=self.method,
            steps=[
                step_message(step.start.timestamp(), step.end.timestamp(), gains)
                for step in self.steps
                for gains in [step.batteries.get(battery, Gains())]
            ],
            fallback=gains_message(self.fallback.get(battery, Gains())),
            watch=self.watch if is_trimmed else None,
            reserve=self.inputs.control["reserve"],
            priority=self.inputs.control["priority"],
        )


def planned_with_bands(scenario: Scenario, state: FleetState) -> list[str]:
    """The batteries that a plan from this state gives the bands to."""
    uses_bands = DESIGNS[scenario.control.method].uses_bands
    return _flagged(scenario, state.has_bands) if uses_bands else []


def limits_in_effect(listed: Battery, limited: Battery) -> DeviceLimits:
    """Those of a battery within its agent's reports, with a reserve if that is the higher."""
    min_kwh = limited.min_kwh if limited.min_kwh > listed.min_kwh else None
    return replace(DeviceLimits.of(limited), min_kwh=min_kwh)


def _empty(document: type[Document]) -> dict[str, Any]:
    """An empty value for each field, where all are lists or mappings."""
    return {name: kind() for name, kind in document.__annotations__.items()}


def _flagged(scenario: Scenario, flags: Flags | None) -> list[str]:
    return [one.id for at, one in enumerate(scenario.batteries) if flags is None or flags[at]]


def _within(fallback: Gains, held: Gains) -> Gains:
    """What a cut-off agent may find on its return: its bands, and only the gains kept room for."""
    return replace(
        fallback,
        alpha_kw_per_pu2=min(fallback.alpha_kw_per_pu2, held.alpha_kw_per_pu2),
        beta_kvar_per_pu2=min(fallback.beta_kvar_per_pu2, held.beta_kvar_per_pu2),
    )


def _by_name(names: Sequence[str], values: Floats) -> dict[str, Any]:
    """The last axis of `values`, by name."""
    return dict(zip(names, values.T.tolist(), strict=True))


def _outlook(scenario: Scenario, plan: Plan) -> Outlook:
    return Outlook(
        edges=[datetime.fromtimestamp(edge, scenario.timezone) for edge in plan.horizon_edges_s],
        p_kw=_by_name(plan.battery_ids, plan.p_kw),
        q_kvar=_by_name(plan.battery_ids, plan.q_kvar),
        charge_kwh=_by_name(plan.battery_ids, plan.charge_kwh),
        forecast_substation_kw=plan.forecast_substation_kva.real.tolist(),
        forecast_substation_kvar=plan.forecast_substation_kva.imag.tolist(),
        planned_substation_kw=plan.planned_substation_kva.real.tolist(),
        planned_substation_kvar=plan.planned_substation_kva.imag.tolist(),
    )


def _inputs(scenario: Scenario, forecast: Forecast, state: FleetState) -> Inputs:
    batteries = [battery.id for battery in scenario.batteries]
    available_kva = state.available_kva
    if available_kva is None:
        available_kva = np.array([battery.rating_kva for battery in scenario.batteries])
    loaded = np.flatnonzero(forecast.load_kva.any(axis=0))
    nodes = [scenario.feeder.nodes[index].name for index in loaded]
    measured = {} if state.voltage_pu is None else _by_name(batteries, state.voltage_pu)
    limits = {one.id: limits_in_effect(one, state.limited(one)) for one in scenario.batteries}
    uses_trim = DESIGNS[scenario.control.method].uses_trim
    return Inputs(
        control=scenario.control.model_dump(mode="json"),
        charge_kwh=_by_name(batteries, state.charge_kwh),
        available_kva=_by_name(batteries, available_kva),
        held=dict(state.held),
        taps=dict(state.taps or {}),
        forecast_kw=_by_name(nodes, forecast.load_kva.real[:, loaded]),
        forecast_kvar=_by_name(nodes, forecast.load_kva.imag[:, loaded]),
        has_bands=planned_with_bands(scenario, state),
        follows_trim=_flagged(scenario, state.follows_trim) if uses_trim else [],
        voltage_pu={name: pu for name, pu in measured.items() if np.isfinite(pu)},
        limits={name: each for name, each in limits.items() if each != DeviceLimits()},
    )
