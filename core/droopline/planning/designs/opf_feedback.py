"""`opf-feedback`: it plans only the charge, and lets the trim decide the power.

docs/method/feedback.md has the method. The parts are in `planning.feedback`.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from droopline.arrays import Complexes, Flags, Floats
from droopline.errors import DesignError
from droopline.law import Battery, Gains, Limits, respond, within_corridor_kw
from droopline.model.gain_table import GainTable
from droopline.model.plan import SLOT_S, SLOTS, FleetState, Forecast
from droopline.model.scenario import Scenario
from droopline.model.tariff import FlatPrice, Tariff
from droopline.planning.feedback.corridor import Corridors
from droopline.planning.feedback.home_plan import (
    HomeLaw,
    HomePrices,
    home_plan,
    is_self_consumption,
)
from droopline.planning.feedback.limits import LimitModel, rows_at
from droopline.planning.feedback.projection import no_prices, offers, project
from droopline.planning.feedback.tuning import FEEDBACK
from droopline.planning.formulation.guard import down_to_the_limit, guarded_self_consumption
from droopline.planning.formulation.problem import Design, DesignProblem
from droopline.powerflow.placement import with_resources
from droopline.times import STEP_S

fallback = guarded_self_consumption

NO_READINGS_NOTE = "there is no whole day of readings yet, and so no corridor"
_NO_TARIFF = Tariff(FlatPrice(1.0), FlatPrice(0.0))  # It makes self-consumption the best.
_UNMET_NOTE = (
    "the trim cannot hold every limit with these batteries alone, if the forecast is right"
)


def design(problem: DesignProblem) -> Design:
    scenario, state, forecast = problem.scenario, problem.state, problem.forecast
    follows = problem.has_bands
    if state.follows_trim is not None:
        follows = follows & state.follows_trim[problem.position]
    batteries = [replace(each, rating_kva=0.0) for each in scenario.controlled_batteries]
    for at, battery, is_used in zip(problem.position, problem.batteries, follows, strict=True):
        batteries[at] = battery if is_used else batteries[at]
    model = LimitModel.of(scenario)
    corridors, edges_s = Corridors(model, batteries), forecast.edges_s
    days = [corridors.of_day(*day) for day in _days(model, forecast)]
    corridor_kwh = corridors.between(days, edges_s[1:])
    steps, home_kw = len(edges_s) - 1, forecast.home_kw
    law = home_law(scenario, batteries, state, edges_s, home_kw, corridor_kwh, steps)
    soon = np.diff(edges_s) <= STEP_S
    bounds_kwh = np.array([law.floor_kwh, law.ceiling_kwh])[:, soon]
    load_kva = model.ports.shares @ forecast.load_kva[0]
    approach_kw = corridors.approach_kw(bounds_kwh, state.charge_kwh, load_kva)
    fields = law._asdict() | {"approach_kw": np.where(soon[:, None], approach_kw, np.nan)}

    plain = fallback(problem).gains
    columns = {name: values[:, problem.position] for name, values in fields.items()}
    gains = plain.changed(**columns).where(follows, plain)
    power_kva = _expected_kva(problem, model, gains, follows)
    notes = [] if days or not problem.control.has_limits else [NO_READINGS_NOTE]
    if others := problem.names(~follows):
        notes.append(f"{others} cannot follow a corridor or trims, and hold no limit")
    return Design(
        gains,
        power_kva,
        keeps_margin=True,
        stress_kva=down_to_the_limit(problem, problem.solve_ac(power_kva).voltage_pu),
        notes=tuple(notes),
        notes_if_unmet=(_UNMET_NOTE,),
    )


def is_flat(scenario: Scenario, edges_s: Floats) -> bool:
    """Whether the home plan is the same whatever the forecast, for all this time."""
    return bool(is_self_consumption(_prices(scenario, edges_s), scenario.batteries).all())


def home_law(
    scenario: Scenario,
    batteries: Sequence[Battery],
    state: FleetState,
    edges_s: Floats,
    home_kw: Floats,
    corridor_kwh: tuple[Floats, Floats],
    steps: int,
) -> HomeLaw:
    """The home plan of every battery of the scenario."""
    if scenario.control.vars_only:
        return HomeLaw(*np.full((4, steps, len(batteries)), np.nan))
    given = edges_s, home_kw, _prices(scenario, edges_s), batteries, scenario.battery_site_limits_kw
    peak_kw = 0.0 if state.month_peak_kw is None else state.month_peak_kw
    return home_plan(*given, state.charge_kwh, *corridor_kwh, steps=steps, peak_kw=peak_kw)


def _prices(scenario: Scenario, edges_s: Floats) -> HomePrices:
    if scenario.tariff is None:
        return HomePrices.of(_NO_TARIFF, edges_s)
    return HomePrices.of(scenario.tariff, edges_s, scenario.control.wear_price)


def _days(model: LimitModel, forecast: Forecast) -> list[tuple[Complexes, Floats, Floats]]:
    """Each day's loads, for `Corridors.of_day`. A forecast that the user sent is one more day."""
    if (recent := forecast.recent) is None:
        raise DesignError("its forecast was made for another method. Plan again")
    if not model.scenario.control.has_limits:
        return []
    on_ports = model.ports.shares @ recent.homes
    days = []
    for demand_kva, pv_kw in zip(recent.demand_kva, recent.pv_kw, strict=True):
        home_kw = (demand_kva.real - pv_kw) @ recent.served.T
        days.append((demand_kva @ on_ports.T, pv_kw @ on_ports.T, home_kw))
    if recent.has_users_forecast:
        first = np.ceil(forecast.edges_s[0] / SLOT_S)
        middles_s = SLOT_S * (first + (np.arange(SLOTS) - first) % SLOTS + 0.5)
        step = np.searchsorted(forecast.edges_s[1:-1], middles_s)
        net_kva = (model.ports.shares @ forecast.load_kva[step].T).T
        export_kw = np.maximum(-net_kva.real, 0.0)
        days.append((net_kva + export_kw, export_kw, forecast.home_kw[step]))
    return days


def _expected_kva(
    problem: DesignProblem, model: LimitModel, gains: GainTable, follows: Flags
) -> Complexes:
    """The batteries' power if the forecast comes true: the law, and then the settled trim."""
    limits, batteries, at = model.limits, problem.batteries, problem.position
    offer, priced, v = offers(len(limits.port)), no_prices(), limits.ports.no_load_pu.copy()
    offer.rating_kva[at], offer.max_kvar[at] = problem.rating_kva, problem.max_kvar
    offer.kw_per_price[at] = problem.rating_kva * follows * (not problem.control.vars_only)
    offer.kvar_per_price[at] = problem.rating_kva * follows * FEEDBACK.vars_per_watt
    power_kva, charge_kwh = problem.idle_kva, problem.charge_kwh.tolist()
    port_kva = np.ascontiguousarray((model.ports.shares @ problem.forecast.load_kva.T).T)
    for step, hours in enumerate(problem.hours.tolist()):
        can = [each.limits(kwh, hours) for each, kwh in zip(batteries, charge_kwh, strict=True)]
        rows = zip(gains.step(step), can, problem.home_kw[step].tolist(), charge_kwh, strict=True)
        offer.wish_kva[at] = [_held_kw(*row, hours) for row in rows]
        offer.min_kw[at] = [-each.max_discharge_kw for each in can]
        offer.max_kw[at] = [each.max_charge_kw for each in can]
        wished_kva = with_resources(limits.port, offer.wish_kva.copy(), port_kva[step])
        project(limits, rows_at(limits, wished_kva, v)[0], limits.aim, offer, priced)
        power_kva[step] = offer.answer_kva[at]
        for index, p_kw in enumerate(power_kva[step].real.tolist()):
            charge_kwh[index] += hours * batteries[index].stored_kw(p_kw)
    return power_kva


def _held_kw(gains: Gains, can: Limits, home_kw: float, charge_kwh: float, hours: float) -> float:
    """The law's mean power over a step, in which it stops at the corridor."""
    p_kw = respond(gains, gains.reference_pu, can, home_kw)[0]
    return within_corridor_kw(p_kw, gains, can, charge_kwh, hours)
