"""AC power flow of a three-phase network, on OpenDSS."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from droopline.arrays import Complexes
from droopline.model.network import Node, PowerFlow, no_loading
from droopline.powerflow.failure import no_solution
from droopline.powerflow.loading import RatedEnds
from droopline.powerflow.opendss.network import OpenDssNetwork

_TOLERANCE_PU = 1e-9
# A stiff switch or an unearthed winding puts a floor of rounding error under the iteration.
_ROUNDING_PU = 1e-6
_MAX_ITERATIONS = 300
_MAX_CONTROL_ROUNDS = 60  # Controls that hunt stop where they are.


class OpenDssEngine:
    """OpenDSS's own current-injection iteration, with the loads' currents worked out here.

    That holds every node to constant power at any voltage, where a Load element turns into an
    impedance, and it sets thousands of loads in one array operation.
    """

    def __init__(self, network: OpenDssNetwork, nodes: Sequence[Node]) -> None:
        passive, circuit = network.passive({}), network.circuit()
        number_of = {name: number for number, name in enumerate(passive.conductors)}
        number = np.array([*(number_of[name] for name in network.conductors), 0])  # 0 for GROUND.
        self._network, self._passive, self._number = network, passive, number[:-1]
        self._ends = RatedEnds.of(network, circuit) if network.ratings else None
        self._live, self._back = number[[port for node in nodes for port in node.ports]].T.copy()
        counts = np.array([len(node.ports) for node in nodes])
        self._owner = np.repeat(np.arange(len(nodes)), counts)
        self._share = 1 / counts[self._owner]
        self._base_v = np.array([node.base_v for node in nodes])[self._owner]
        self._source_a = passive.source_a / network.own_source_pu
        self._sources = [
            (number[element.conductors], circuit.source_a[element.conductors], element.admittance_s)
            for element in circuit.elements
            if element.kind == "source"
        ]
        self._no_load_v = passive.volts.copy()
        self._taps = passive.taps()

    def solve(self, power_kva: Complexes, source_pu: float, *, move_taps: bool = True) -> PowerFlow:
        passive, total_kva = self._passive, complex(power_kva.sum())
        port_va = 1e3 * self._share * power_kva[self._owner]
        source_a = source_pu * self._source_a
        solved = np.isfinite(total_kva + source_pu) and self._iterate(port_va, source_a)
        if solved and move_taps and self._taps:
            solved = self._regulate(port_va, source_a)
        if not solved:
            passive.volts[:] = self._no_load_v
            raise no_solution(total_kva)

        volts = passive.volts
        square_pu = (np.abs(volts[self._live] - volts[self._back]) / self._base_v) ** 2
        source_va = sum(
            np.vdot(source_pu * norton_a - admittance_s @ volts[at], volts[at])
            for at, norton_a, admittance_s in self._sources
        )
        source_kva = complex(source_va) / 1e3
        voltage_pu = np.sqrt(np.bincount(self._owner, self._share * square_pu))
        loading = partial(self._ends.loading, volts[self._number]) if self._ends else no_loading
        return PowerFlow(voltage_pu, source_kva, (source_kva - total_kva).real, self._taps, loading)

    def _regulate(self, port_va: Complexes, source_a: Complexes) -> bool:
        passive, solved = self._passive, True
        passive.dss.CtrlQueue.ClearQueue()
        for round_number in range(1, _MAX_CONTROL_ROUNDS):
            passive.dss.Solution.ControlIterations(round_number)
            if not (solved and passive.regulate()):
                break
            solved = self._iterate(port_va, source_a)
        if round_number > 1:
            before, self._taps = self._taps, passive.taps()
            moved = [name for name, tap in self._taps.items() if tap != before[name]]
            if self._ends and moved:
                self._ends = self._ends.changed(self._network.elements_of(passive, moved))
        return solved

    def _iterate(self, port_va: Complexes, source_a: Complexes) -> bool:
        """Solve from the last solution, and say whether that converged."""
        volts, amps, system = self._passive.volts, self._passive.amps, self._passive.dss.YMatrix
        loaded = np.flatnonzero(port_va)
        live, back, base_v = self._live[loaded], self._back[loaded], self._base_v[loaded]
        ends, port_va = np.concatenate([back, live]), port_va[loaded]
        port_v, change_pu = volts[live] - volts[back], np.inf
        for _ in range(_MAX_ITERATIONS):
            drawn_a = np.conj(port_va / port_v)
            amps[:] = source_a
            np.add.at(amps, ends, np.concatenate([drawn_a, -drawn_a]))
            system.SolveSystem()
            last_v, port_v = port_v, volts[live] - volts[back]
            last_pu, change_pu = change_pu, (np.abs(port_v - last_v) / base_v).max(initial=0.0)
            if change_pu < _TOLERANCE_PU or last_pu <= change_pu < _ROUNDING_PU:
                return True
        return False
