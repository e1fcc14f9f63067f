"""What a study's planner is given in place of the truth: a wrong network, and late readings."""

import math
from dataclasses import replace

import numpy as np
from scipy import sparse

from droopline.arrays import Flags, Floats, Indices, Sparse
from droopline.model.records import other_phases, with_home_moved, with_impedances
from droopline.model.scenario import Profiles, Scenario
from droopline.model.sessions import Sessions
from droopline.planning.forecasts.past import HISTORY_DAYS, Past
from droopline.series import Series
from droopline.times import DAY_S, HOUR_S, STEP_S, step_start_s
from droopline_simulator.study.case import StudyCase

_HORIZON_S = 7 * DAY_S


def as_modelled(case: StudyCase) -> Scenario:
    """The case's scenario with the network and the phases that its planner believes in."""
    scenario, flaws = with_cars_as_load(case), case.imperfections
    others, nodes = other_phases(scenario), scenario.customers.node
    random = np.random.default_rng(flaws.seed)
    movable = random.permutation([at for at, node in enumerate(nodes) if others[node]])
    owner, battery_node = scenario.owners.shares.tocsc(), scenario.battery_node
    for at in movable[: round(flaws.wrong_phase_share * len(nodes))]:
        its = owner[:, [at]].nonzero()[0]
        batteries, to = its[battery_node[its] == nodes[at]], random.choice(others[nodes[at]])
        scenario = with_home_moved(scenario, np.array([at]), batteries, int(to))
    return with_impedances(scenario, 1 + flaws.impedance_error)


def with_cars_as_load(case: StudyCase) -> Scenario:
    """The scenario as its meters read it around this case, with cars that charge at once.

    A design that controls the cars gets the scenario as it is.
    """
    scenario = case.scenario
    if not len(scenario.sessions) or case.traits.uses_trim:
        return scenario
    customers, profiles, data = scenario.customers, scenario.profiles, scenario.profiles.load_kw
    first_s = max(case.start_s - HISTORY_DAYS * DAY_S, step_start_s(data.start_s))
    edges_s = np.arange(first_s, min(case.end_s + _HORIZON_S, data.end_s) + 1, STEP_S)
    cars_kw = scenario.sessions.at_once_kw(edges_s, len(customers.ids))
    load_kw, load_kvar, pv_kw = (
        Series(first_s, STEP_S, each.mean(edges_s)[:, customers.profile])
        for each in (profiles.load_kw, profiles.load_kvar, profiles.pv_kw)
    )
    load_kw.values[:] += cars_kw / np.maximum(customers.count, 1e-9)
    return replace(
        scenario,
        profiles=Profiles(customers.ids, load_kw, load_kvar, pv_kw),
        customers=replace(customers, profile=np.arange(len(customers.ids))),
        sessions=Sessions.none(),
    )


def unserved(scenario: Scenario) -> Flags:
    """The customers whom no battery serves, so that no agent reads their meter."""
    return np.asarray(scenario.owners.shares.sum(axis=0) == 0)


class LateReadings:
    """The scenario's profiles, without the last hours of the customers whom no battery serves.

    A profile that both kinds of customer use becomes two columns, one of them late.
    """

    def __init__(self, scenario: Scenario, late_h: float) -> None:
        customers = scenario.customers
        self._late_steps = math.ceil(round(late_h * HOUR_S / STEP_S, 6))
        kinds, column = np.unique(2 * customers.profile + unserved(scenario), return_inverse=True)
        self._profile, self._is_late = kinds // 2, kinds % 2 == 1

        def counted_in(rows: Indices, size: int) -> Sparse:
            return sparse.csr_array((customers.count, (rows, column)), (size, len(kinds)))

        self._homes = counted_in(customers.node, len(scenario.feeder.nodes))
        self._served = scenario.owners.shares @ counted_in(np.arange(len(column)), len(column))

    def past(self, scenario: Scenario, now_s: float, days: int = HISTORY_DAYS) -> Past:
        whole = Past.of_profiles(scenario, now_s, days)

        def arrived(by_profile: Floats) -> Floats:
            values = by_profile[:, self._profile]
            values[len(values) - self._late_steps :, self._is_late] = np.nan
            return values

        return replace(
            whole,
            names=tuple(whole.names[profile] for profile in self._profile),
            homes=self._homes,
            served=self._served,
            demand_kw=arrived(whole.demand_kw),
            demand_kvar=arrived(whole.demand_kvar),
            pv_kw=arrived(whole.pv_kw),
        )
