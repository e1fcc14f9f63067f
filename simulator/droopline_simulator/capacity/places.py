"""Where and when a case violates its limits, and at which connections power would relieve that."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from droopline.arrays import Complexes, Floats
from droopline.model.network import PowerFlow
from droopline.model.scenario import Scenario
from droopline.powerflow.engines import engine_for
from droopline.powerflow.loading import rated_branches
from droopline.times import STEP_S, STEPS_PER_DAY
from droopline_simulator.study import measures
from droopline_simulator.study.case import StudyCase
from droopline_simulator.study.places import loaded_conductor, node_kva
from droopline_simulator.study.trace import Trace

_DAYS_FOR_EACH_LIMIT = 6
_PHASES = str.maketrans("123.", "abc+", "-")


@dataclass(frozen=True, eq=False)
class Violation:
    """A day's worst step for one limit, and the `seconds` for which that day violates it.

    `at` is a node for a voltage, and a rated branch for a loading. `power_kva` is by node.
    """

    limit: str
    time_s: float
    seconds: float
    at: int
    is_export: bool
    power_kva: Complexes


def worst_violations(case: StudyCase, trace: Trace) -> Iterator[Violation]:
    """The limit that is violated for longest comes first, and so does each limit's worst day."""
    excess = measures.limit_excess(case, trace)
    seconds = {limit: measures.violation_s(case, trace, limit) for limit in excess}
    places = {"min_voltage_pu": trace.lowest_node, "max_voltage_pu": trace.highest_node}
    firsts = np.arange(0, len(trace.source_kva), STEPS_PER_DAY)
    for limit in sorted(excess, key=lambda limit: -seconds[limit].sum()):
        day_s = np.add.reduceat(seconds[limit], firsts)
        over = np.where(seconds[limit] > 0, excess[limit], -np.inf)
        days = np.argsort(-day_s, kind="stable")[:_DAYS_FOR_EACH_LIMIT]
        for day in days[day_s[days] > 0]:
            step = firsts[day] + np.argmax(over[firsts[day] :][:STEPS_PER_DAY])
            at, time_s = places.get(limit, trace.worst_branch)[step], case.start_s + step * STEP_S
            is_export = bool(trace.source_kva[step].real < 0)
            is_export = limit == "max_voltage_pu" if limit in places else is_export
            yield Violation(limit, time_s, day_s[day], at, is_export, node_kva(case, trace, step))


def relief(scenario: Scenario, violations: Sequence[Violation]) -> Floats:
    """How much a battery's kW at each occupied node eases each violation: (violations, nodes).

    These are slopes of the AC power flow, and each row's largest is 1.
    """
    feeder, occupied = scenario.feeder, scenario.occupied
    engine = engine_for(feeder.network, [feeder.nodes[node] for node in occupied])

    def measured(violation: Violation, flow: PowerFlow) -> float:
        if violation.limit == "substation_kva":
            return abs(flow.source_kva)
        if violation.limit == "max_line_loading":
            return float(flow.loading()[violation.at])
        voltage_pu = float(flow.voltage_pu[np.searchsorted(occupied, violation.at)])
        return voltage_pu if violation.is_export else -voltage_pu

    eased = np.zeros((len(violations), len(occupied)))
    for row, violation in zip(eased, violations, strict=True):
        base_kva = violation.power_kva[occupied]
        before = measured(violation, engine.solve(base_kva, feeder.source_pu))
        for node in range(len(row)):
            power_kva = base_kva.copy()
            power_kva[node] += 0.1 if violation.is_export else -0.1
            flow = engine.solve(power_kva, feeder.source_pu, move_taps=False)
            row[node] = before - measured(violation, flow)
    return np.asarray(eased / np.abs(eased).max(axis=1, keepdims=True, initial=1e-12))


def place_and_phase(scenario: Scenario, violation: Violation) -> tuple[str, str | None]:
    """A bus, a branch or the substation. A branch's phase may be "neutral"."""
    if violation.limit == "substation_kva":
        return "the substation", None
    if violation.limit != "max_line_loading":
        return bus_and_phase(scenario, violation.at)
    conductor = loaded_conductor(scenario.feeder, violation.power_kva, violation.at)
    phase = conductor and conductor.split()[-1]
    return rated_branches(scenario.feeder.network)[violation.at], phase


def bus_and_phase(scenario: Scenario, index: int) -> tuple[str, str | None]:
    """A node as the table of batteries spells it. A balanced feeder has no phases."""
    node = scenario.feeder.nodes[index]
    bus = scenario.feeder.network.buses[node.bus]
    return bus, node.name[len(bus) + 1 :].translate(_PHASES) or None
