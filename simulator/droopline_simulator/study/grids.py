"""The two engines of a study, and which of them a case gets."""

from dataclasses import replace
from typing import Literal

import numpy as np

from droopline.arrays import Complexes, Floats
from droopline.compiled import records
from droopline.model.network import Engine, PowerFlow, Taps
from droopline.powerflow.engines import engine_for
from droopline.powerflow.loading import rated_branches
from droopline.powerflow.placement import seen_pu, with_resources
from droopline.powerflow.ports import PortEngine, PortMap
from droopline_simulator.slow_devices import SlowDevices
from droopline_simulator.study.case import StudyCase
from droopline_simulator.study.closed_loop import ClosedLoopStep, Tick, kick_pu, mean
from droopline_simulator.study.curves import STANDARDS, TICK_SHARE
from droopline_simulator.study.port_loop import PortGrid, Seen
from droopline_simulator.study.resources.fleet import DayInputs, FleetArrays, answer
from droopline_simulator.study.slow_loop import SlowLoop

MAX_COMPILED_PORTS = 600
"""Beyond about this many, a sparse solve of the whole circuit is quicker than a dense product."""


def engine_of(case: StudyCase) -> Literal["compiled", "general"]:
    """The compiled loop, unless the feeder is large, its taps move, or devices are slow."""
    return "compiled" if _reduces(case) and not _is_slow(case) else "general"


def _reduces(case: StudyCase) -> bool:
    feeder = case.scenario.feeder
    is_small = len(case.scenario.occupied) + len(feeder.watched) <= 2 * MAX_COMPILED_PORTS
    return is_small and not (case.general_engine or feeder.network.has_moving_taps)


def _is_slow(case: StudyCase) -> bool:
    return case.is_planned and bool(SlowDevices(case.scenario.batteries).is_slow.any())


class GeneralGrid:
    """The fast loop in Python, on any engine. `taps` are the regulators' present positions.

    With slow devices, `momentary` gathers the figures from within each of a day's steps.
    """

    def __init__(
        self, case: StudyCase, engine: Engine, bias_pu: Floats, tick_share: tuple[float, float]
    ) -> None:
        self._control, self._engine, self._tick_share = case.scenario.control, engine, tick_share
        self._bias_pu, self._slow = bias_pu, SlowLoop(case.scenario) if _is_slow(case) else None
        self._last: Tick | None = None
        self.taps: Taps = {}
        self.momentary: dict[int, list[tuple[float, ...]]] = {}

    def start(self, fleet: FleetArrays, day: DayInputs) -> None:
        """Let the regulators find the load of the first step."""
        load_kva = with_resources(fleet.port, -day.available_kw[0] + 0j, day.demand_kva[0])
        self.taps = self._engine.solve(load_kva, day.source_pu[0], move_taps=True).taps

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

        ports, moving = len(demand_kva), False
        loop = ClosedLoopStep(solve, respond, ports + np.arange(len(fleet.port)), self._tick_share)
        if self._slow:
            course = self._slow.run(loop, fleet.state, seconds)
            self._last, held = course.ticks[-1], mean(course.ticks, course.seconds)
            ticks, moving = [held] if course.settles else course.ticks, course.moving
            self.momentary.setdefault(step, []).append(course.momentary(self._control, ports))
        else:
            ticks = loop.settle(self._last)
            self._last, held = ticks[-1], mean(ticks)
        self.taps = self._last.flow.taps
        loop.answer(held)
        voltage_pu = np.array([tick.flow.voltage_pu[:ports] for tick in ticks])
        seen.power_kva[:] = held.power_kva
        seen.port_kva[:] = with_resources(fleet.port, held.power_kva, demand_kva)
        seen.voltage_pu[:] = held.flow.voltage_pu[:ports]
        seen.low_pu[:], seen.high_pu[:] = voltage_pu.min(axis=0), voltage_pu.max(axis=0)
        seen.loading[:] = np.max([tick.flow.loading() for tick in ticks], axis=0)
        seen.total[0] = held.flow.source_kva, source_pu, held.flow.loss_kw, len(ticks) == 1, moving


class Grid:
    """A case's engine, what it sees, and the rated branch that each of its loadings is worst in."""

    def __init__(self, case: StudyCase, ports: PortMap) -> None:
        feeder, resources = case.scenario.feeder, len(case.scenario.all_resources)
        has_agent = np.arange(resources) < len(case.scenario.batteries)
        bias_pu = np.where(has_agent, case.imperfections.voltage_bias_pu, 0.0)
        lag = TICK_SHARE if case.method in STANDARDS else (1.0, 1.0)
        reduced = ports.reduced(feeder) if _reduces(case) else None
        self.loop: PortGrid | GeneralGrid
        if reduced and not _is_slow(case):
            v = reduced.ports.no_load_pu.copy()
            self.loop = PortGrid(reduced.ports, v, bias_pu, kick_pu(resources), lag)
            self.branch, self.by_branch = reduced.branch, reduced.by_branch
        else:
            nodes = [feeder.nodes[each] for each in ports.node]
            engine = PortEngine(reduced) if reduced else engine_for(feeder.network, nodes)
            self.loop = GeneralGrid(case, engine, bias_pu, lag)
            self.branch = np.arange(len(rated_branches(feeder.network)))
            self.by_branch = lambda loading: loading
        total = records(
            1, source_kva=complex, source_pu=float, loss_kw=float, settled=bool, moving=bool
        )
        self.seen = Seen(
            np.zeros(resources, dtype=complex),
            np.zeros(len(ports.node), dtype=complex),
            np.zeros(len(ports.node)),
            np.zeros(len(ports.node)),
            np.zeros(len(ports.node)),
            np.zeros(len(self.branch)),
            total,
        )
