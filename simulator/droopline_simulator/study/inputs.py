"""A case as the arrays that its steps run on."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from droopline.arrays import Floats, Indices
from droopline.compiled import as_records, records
from droopline.law import GAIN_FIELDS
from droopline.model.resource import Kind, Resource
from droopline.model.scenario import Scenario
from droopline.model.sessions import DIMMING_ALLOWANCE
from droopline.powerflow.placement import placed
from droopline.powerflow.ports import PortMap
from droopline.times import STEP_S, STEPS_PER_DAY
from droopline_simulator.plant import cars_at
from droopline_simulator.study.case import StudyCase
from droopline_simulator.study.curves import STANDARDS
from droopline_simulator.study.resources.battery import PRIORITIES, VARS_FIRST
from droopline_simulator.study.resources.fleet import NO_CAR, DayInputs, FleetArrays
from droopline_simulator.study.step_loop import WatchedLimits, limit_exports

_PRICED_STEPS = 3 * STEPS_PER_DAY  # A car looks at least two days ahead.
_STATE = ("min_kw", "max_kw", "dimmed_kw", "cap_kw", "charge_kwh", "home_kw", "voltage_pu")
_SITE = ("load_kw", "home_kw", "grid_kw", "limited_homes", "own_export_limit_kw")
_CAR = ("plug_in_s", "plug_out_s", "charger_kw", "min_kw")


def fleet_of(case: StudyCase, ports: PortMap, export_limit_kw: float | None) -> FleetArrays:
    """At the case's start. With no common export limit for a home, each step finds its own."""
    scenario, standard = case.scenario, STANDARDS.get(case.method)
    rows, meters, cars = scenario.all_resources, scenario.meters, scenario.sessions
    resource = as_records(rows, Resource, site=int, priority=int, share=float, curve_unit=float)
    resource.site, batteries = scenario.resource_site, resource[: len(scenario.batteries)]
    resource.priority = PRIORITIES.index("p")
    batteries.priority = PRIORITIES.index(scenario.control.priority)
    batteries.share = scenario.battery_share
    if standard:
        resource.priority = VARS_FIRST
        resource.max_kvar[resource.kind == Kind.PV] = np.inf
        resource.curve_unit = [standard.unit(scenario.feeder.nodes[each.node]) for each in rows]
    state = records(len(rows), wish_kva=complex, trim_kva=complex, **dict.fromkeys(_STATE, float))
    state.charge_kwh, state.cap_kw = resource.initial_kwh, np.inf

    limits = dict.fromkeys(("export_limit_kw", "import_limit_kw", *_SITE), float)
    site = records(len(meters.names), **limits)
    site.export_limit_kw = site.own_export_limit_kw = meters.export_limit_kw
    site.import_limit_kw = meters.import_limit_kw
    # A static limit is a condition of connection, but a flexible one needs a link to the site.
    limited = (resource.kind == Kind.PV) & (resource.controlled | (case.method == "static-export"))
    homes = scenario.customers.count[resource.customer[limited]]
    np.add.at(site.limited_homes, resource.site[limited], homes)
    limit_exports(site, np.inf if export_limit_kw is None else float(export_limit_kw))

    car = records(len(cars), wanted_kwh=float, controlled=bool, **dict.fromkeys(_CAR, float))
    for name in (*_CAR, "controlled"):
        car[name] = getattr(cars, name)
    car.wanted_kwh = cars_at(scenario, case.start_s)[1]
    return FleetArrays(
        resource,
        state,
        placed(ports, resource.node),
        site,
        car,
        standard.points if standard else np.zeros((0, 0)),
        DIMMING_ALLOWANCE if scenario.control.has_limits else 1.0,
        case.traits.idles,
        export_limit_kw is None,
    )


def watched_limits(case: StudyCase, ports: PortMap) -> WatchedLimits:
    control = case.scenario.control
    upper = control.max_voltage_pu, control.substation_kva, control.max_line_loading
    high_pu, kva, loading = (float(each or np.inf) for each in upper)
    return WatchedLimits((control.min_voltage_pu or 0.0, high_pu, kva, loading), ports.watched)


def days_of(case: StudyCase, ports: PortMap, fleet: FleetArrays) -> Iterator[DayInputs]:
    """A day at a time, so that a long study of a large feeder never holds all its loads at once."""
    scenario, resource = case.scenario, fleet.resource
    on_ports = ports.shares[:, scenario.customers.node].tocsr()
    is_pv, charger = resource.kind == Kind.PV, cars_at(scenario, case.start_s)[0]
    gain_fields = dict.fromkeys(GAIN_FIELDS, float)
    for first in range(0, case.steps, STEPS_PER_DAY):
        edges_s = case.part(first, min(STEPS_PER_DAY, case.steps - first)).edges_s
        spans_s, row = _distinct_steps(scenario, edges_s)
        demand_kva, generation_kw = scenario.demand_kva(spans_s), scenario.generation_kw(spans_s)
        available_kw = np.zeros((len(demand_kva), len(resource)))
        available_kw[:, is_pv] = generation_kw[:, resource.customer[is_pv]]
        yield DayInputs(
            float(edges_s[0]),
            scenario.source_pu_at(edges_s[:-1]),
            (on_ports @ demand_kva.T).T.copy()[row],
            (scenario.meters.shares @ (demand_kva.real - generation_kw).T).T.copy()[row],
            available_kw[row],
            _cars(scenario, charger, edges_s),
            _car_prices(case, edges_s[0]),
            records((len(row), len(scenario.batteries)), **gain_fields),
        )


def _distinct_steps(scenario: Scenario, edges_s: Floats) -> tuple[Floats, Indices]:
    """The edges at which the data change, and the span between those that each step is in."""
    data = scenario.profiles.load_kw
    is_aligned = not (data.step_s % STEP_S or data.start_s % STEP_S)
    changes = (edges_s - data.start_s) % (data.step_s if is_aligned else 1) < 1
    changes[[0, -1]] = True
    return edges_s[changes], np.cumsum(changes[:-1]) - 1


def _cars(scenario: Scenario, charger: Indices, edges_s: Floats) -> Indices:
    cars = scenario.sessions
    table = np.full((len(edges_s) - 1, len(scenario.all_resources)), NO_CAR)
    for at in np.flatnonzero((cars.plug_in_s < edges_s[-1]) & (cars.plug_out_s > edges_s[0])):
        is_in = (edges_s[1:] > cars.plug_in_s[at]) & (edges_s[:-1] < cars.plug_out_s[at])
        table[is_in, charger[at]] = at
    return table


def _car_prices(case: StudyCase, start_s: float) -> Floats:
    tariff = case.scenario.tariff
    if not (len(case.scenario.sessions) and case.traits.uses_trim):
        return np.zeros(0)
    edges_s = replace(case, start_s=start_s, steps=_PRICED_STEPS).edges_s
    return tariff.import_price.mean(edges_s) if tariff else np.zeros(_PRICED_STEPS)
