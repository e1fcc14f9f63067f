"""From a forecast and the batteries' state to certified gains, live and in studies alike."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from importlib import import_module

import numpy as np

from droopline.arrays import Floats
from droopline.errors import DesignError, PowerFlowError
from droopline.methods import DESIGNS, METHODS
from droopline.model.gain_table import GainTable
from droopline.model.plan import SCHEDULE_PERIODS, FleetState, Forecast, Plan
from droopline.model.scenario import Scenario
from droopline.planning.certification import certify
from droopline.planning.designs import none
from droopline.planning.estimation.voltages import with_unread_load
from droopline.planning.fallback import certified_fallback
from droopline.planning.formulation.problem import DesignProblem
from droopline.planning.shortfalls import shortfalls
from droopline.times import iso


def make_plan(
    scenario: Scenario,
    forecast: Forecast,
    state: FleetState,
    *,
    whole_horizon: bool = False,
    periods: int = SCHEDULE_PERIODS,
    fallback: bool = True,
) -> Plan:
    """Design gains by `scenario.control`, and certify them for `periods` or the whole horizon.

    Without `fallback`, the plan's fallback gains are zero. Raises DesignError, also if a power
    flow that the gains rest on has no solution.
    """
    control = scenario.control
    traits, method = DESIGNS[control.method], import_module(METHODS[control.method])
    started_s = time.perf_counter()
    published = forecast.steps_within(np.inf if whole_horizon else periods * control.period_minutes)
    whole = DesignProblem.of(scenario, forecast, state, published)
    whole = _cut_to_what_is_carried(whole) if traits.idles else with_unread_load(whole)
    problem = whole if traits.looks_ahead else replace(whole, forecast=forecast.part(0, published))
    with _withholding(scenario, forecast):
        _require_carried(problem)
        design = method.design(problem) if problem.batteries else none.design(problem)
        planned = problem.solve_ac(design.power_kva)
        stressed, stress_notes = problem.stressed_ac(design, planned)
        certified = certify(problem, design, stressed, published)
        last_resort = certified_fallback(whole, wanted=fallback)
    notes = (
        *whole.forecast.notes,
        *design.notes,
        *stress_notes,
        *certified.notes,
        *shortfalls(problem, design, planned),
    )
    p_kw = _spread(problem, design.power_kva.real)
    stored_kwh = _spread(problem, problem.stored_kwh(design.power_kva.real))
    return Plan(
        method=control.method,
        battery_ids=tuple(battery.id for battery in scenario.batteries),
        edges_s=forecast.edges_s[: published + 1],
        gains=_for_everyone(problem, certified.gains),
        spectral_radius=certified.spectral_radius,
        ac_spectral_radius=certified.ac_spectral_radius,
        fallback=tuple(_for_everyone(whole, last_resort.gains).step(0)),
        horizon_edges_s=problem.forecast.edges_s,
        p_kw=p_kw,
        q_kvar=_spread(problem, design.power_kva.imag),
        charge_kwh=state.charge_kwh + stored_kwh,
        forecast_substation_kva=problem.idle_ac.source_kva,
        planned_substation_kva=planned.source_kva,
        objective_kwh=float(
            problem.hours @ problem.feeder.linear.loss_kw(problem.total_kva(design.power_kva))
        ),
        variables=design.size.variables,
        constraints=design.size.constraints,
        notes=notes,
        source_pu=design.source_pu,
        solver=design.solver,
        warm_start=design.warm_start,
        design_seconds=time.perf_counter() - started_s,
    )


def fallback_plan(scenario: Scenario, forecast: Forecast, state: FleetState) -> Plan:
    """What a fleet runs with no schedule, as a plan for one period. It needs no solver.

    Raises DesignError if the feeder cannot carry the forecast.
    """
    idle = make_plan(scenario.with_control(method="none"), forecast, state, periods=1)
    problem = DesignProblem.of(scenario, forecast, state, published=1)
    with _withholding(scenario, forecast):
        one, every_step = certified_fallback(problem), [0] * len(idle.spectral_radius)
    return replace(
        idle,
        gains=_for_everyone(problem, one.gains)[every_step],
        spectral_radius=one.spectral_radius[every_step],
        ac_spectral_radius=one.ac_spectral_radius[every_step],
    )


@contextmanager
def _withholding(scenario: Scenario, forecast: Forecast) -> Iterator[None]:
    """Turn a failure to design or to solve into a DesignError that names the plan."""
    try:
        yield
    except (DesignError, PowerFlowError, MemoryError) as error:
        moment, fault = iso(forecast.edges_s[0], scenario.timezone), str(error).rstrip(".")
        if isinstance(error, MemoryError):
            fault = (
                "there is too little memory. Allow more, run fewer workers or shorten the horizon"
            )
        raise DesignError(
            f"{scenario.name}: no {scenario.control.method} plan at {moment}: {fault}."
        ) from error


def _require_carried(problem: DesignProblem) -> None:
    try:
        problem.idle_ac  # noqa: B018 - solved before the design, which then finds it kept
    except PowerFlowError:
        forecast, scenario = problem.forecast, problem.scenario
        step = np.argmin(problem.feeder.ac.attempt(forecast.load_kva)[1])
        raise DesignError(
            f"the forecast load of {forecast.load_kva[step].real.sum():,.0f} kW at "
            f"{iso(forecast.edges_s[step], scenario.timezone)} is more than the feeder can carry, "
            "as its power flow does not converge. Check the units of the loads and the lines"
        ) from None


def _cut_to_what_is_carried(problem: DesignProblem) -> DesignProblem:
    """Idle batteries rest on no power flow, so no forecast may keep that plan from being made."""
    try:
        problem.idle_ac  # noqa: B018
    except PowerFlowError:
        forecast, load_kva = problem.forecast, np.nan_to_num(problem.forecast.load_kva)
        _, share = problem.feeder.ac.solve_towards(0 * load_kva, load_kva)
        note = "the forecast load is more than the feeder can carry, so the outlook shows less"
        cut = replace(forecast, load_kva=share[:, None] * load_kva, notes=(*forecast.notes, note))
        return replace(problem, forecast=cut)
    return problem


def _for_everyone(problem: DesignProblem, gains: GainTable) -> GainTable:
    """The table for all of the scenario's batteries; those that the design left out idle."""
    idle = GainTable(reference_pu=problem.node_reference_pu[problem.scenario.battery_node]).columns
    return GainTable(
        **{name: _spread(problem, values, idle[name]) for name, values in gains.columns.items()}
    )


def _spread(problem: DesignProblem, values: Floats, rest: Floats | float = 0.0) -> Floats:
    everyone = np.full((len(values), len(problem.scenario.battery_node)), rest)
    everyone[:, problem.position] = values
    return everyone
