"""The two engines of a study, and which of them a case gets."""

from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from droopline.arrays import Complexes, Floats, Indices
from droopline.compiled import records
from droopline.model.network import Engine, PowerFlow, Taps
from droopline.model.scenario import Scenario
from droopline.powerflow.engines import engine_for
from droopline.powerflow.loading import rated_branches
from droopline.powerflow.placement import seen_pu, with_resources
from droopline.powerflow.ports import PortEngine, PortMap, ReducedNetwork
from droopline.times import STEP_S
from droopline_simulator.study.case import StudyCase
from droopline_simulator.study.closed_loop import ClosedLoopStep, Rule, Tick, kick_pu, mean
from droopline_simulator.study.curves import STANDARDS
from droopline_simulator.study.port_loop import PortGrid, Seen
from droopline_simulator.study.resources.fleet import DayInputs, FleetArrays, answer
from droopline_simulator.study.slow_loop import SlowLoop, momentary
from droopline_simulator.study_methods import is_run_by_agents

MAX_COMPILED_PORTS = 600
"""Beyond about this many, a sparse solve of the whole circuit is quicker than a dense product."""

EngineName = Literal["compiled", "general"]


def engine_of(case: StudyCase) -> EngineName:
    """The compiled loop, unless the feeder is large, its taps move, or devices are slow."""
    is_general = case.general_engine or _is_slow(case) or not _reduces(case.scenario)
    return "general" if is_general else "compiled"


def _reduces(scenario: Scenario) -> bool:
    is_small = len(scenario.occupied) + len(scenario.feeder.watched) <= 2 * MAX_COMPILED_PORTS
    return is_small and not scenario.feeder.network.has_moving_taps


def _is_slow(case: StudyCase) -> bool:
    return is_run_by_agents(case.method) and SlowLoop(case.scenario).is_needed


class GeneralGrid:
    """The fast loop in Python, on any engine. `taps` are the regulators' present positions.

    With slow devices, `momentary` gathers each step's figures from within it.
    """

    def __init__(self, case: StudyCase, engine: Engine, rule: Rule, bias_pu: Floats) -> None:
        self._scenario, self._engine, self._rule = case.scenario, engine, rule
        self._bias_pu, self._slow = bias_pu, SlowLoop(case.scenario) if _is_slow(case) else None
        self._last: Tick | None = None
        self.taps: Taps = {}
        self.momentary: dict[float, list[tuple[float, float, float, float]]] = {}

    def start(self, load_kva: Complexes, source_pu: float) -> None:
        """Let the regulators find the load of the first step."""
        self.taps = self._engine.solve(load_kva, source_pu, move_taps=True).taps

    def hold(
        self, fleet: FleetArrays, day: DayInputs, step: int, seconds: float, seen: Seen
    ) -> None:
        """As `step_loop.hold`."""
        demand_kva, source_pu = day.demand_kva[step], float(day.source_pu[step])

        def solve(power_kva: Complexes, move_taps: bool) -> PowerFlow:
            port_kva = with_resources(fleet.port, power_kva, demand_kva)
            flow = self._engine.solve(port_kva, source_pu, move_taps=move_taps)
            sensed_pu = seen_pu(fleet.port, flow.voltage_pu.astype(complex))
            return replace(flow, voltage_pu=np.concatenate([flow.voltage_pu, sensed_pu]))

        def respond(voltage_pu: Floats) -> Complexes:
            fleet.state["voltage_pu"] = voltage_pu + self._bias_pu
            return answer(fleet, day.gains[step])

        loop, moving = ClosedLoopStep(solve, replace(self._rule, answer=respond)), False
        if self._slow:
            course, settled, moving = self._slow.run(loop, fleet.state, seconds)
            self._last, held = course.ticks[-1], course.mean
            ticks = [held] if settled else course.ticks
            figures = momentary(self._scenario.control, course, len(demand_kva))
            self.momentary.setdefault(day.start_s + step * STEP_S, []).append(figures)
        else:
            ticks = loop.settle(self._last)
            self._last, held = ticks[-1], mean(ticks)
        self.taps = self._last.flow.taps
        loop.answer(held)
        voltage_pu = np.array([tick.flow.voltage_pu[: len(demand_kva)] for tick in ticks])
        seen.power_kva[:] = held.power_kva
        seen.port_kva[:] = with_resources(fleet.port, held.power_kva, demand_kva)
        seen.voltage_pu[:] = held.flow.voltage_pu[: len(demand_kva)]
        seen.low_pu[:], seen.high_pu[:] = voltage_pu.min(axis=0), voltage_pu.max(axis=0)
        seen.loading[:] = np.max([tick.flow.loading() for tick in ticks], axis=0)
        seen.total[0] = held.flow.source_kva, source_pu, held.flow.loss_kw, len(ticks) == 1, moving


@dataclass(frozen=True, eq=False)
class Grid:
    """A case's engine, what it sees, and the rated branch that each of its loadings is worst in."""

    loop: Any
    seen: Seen
    branch: Indices
    reduced: ReducedNetwork | None

    @classmethod
    def of(cls, case: StudyCase, ports: PortMap) -> "Grid":
        scenario, feeder = case.scenario, case.scenario.feeder
        resources = scenario.all_resources
        has_agent = np.arange(len(resources)) < len(scenario.batteries)
        bias_pu = np.where(has_agent, case.imperfections.voltage_bias_pu, 0.0)
        lag = STANDARDS[case.method].tick_share if case.method in STANDARDS else (1.0, 1.0)
        reduced = ports.reduced(feeder) if _reduces(scenario) and not case.general_engine else None
        if reduced and not _is_slow(case):
            v, kick = reduced.ports.no_load_pu.copy(), kick_pu(len(resources))
            loop: Any = PortGrid(reduced.ports, v, bias_pu, kick, lag)
            branch = reduced.branch
        else:
            nodes = [feeder.nodes[each] for each in ports.node]
            engine = PortEngine(reduced) if reduced else engine_for(feeder.network, nodes)
            rule = Rule(len(nodes) + np.arange(len(resources)), np.asarray, lag)
            loop, reduced = GeneralGrid(case, engine, rule, bias_pu), None
            branch = np.arange(len(rated_branches(feeder.network)))
        total = records(
            1, source_kva=complex, source_pu=float, loss_kw=float, settled=bool, moving=bool
        )
        seen = Seen(
            np.zeros(len(resources), dtype=complex),
            np.zeros(len(ports.node), dtype=complex),
            np.zeros(len(ports.node)),
            np.zeros(len(ports.node)),
            np.zeros(len(ports.node)),
            np.zeros(len(branch)),
            total,
        )
        return cls(loop, seen, branch, reduced)

    def by_branch(self, loading: Floats) -> Floats:
        return self.reduced.by_branch(loading) if self.reduced else loading
