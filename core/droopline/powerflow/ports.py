"""The network reduced to the ports that draw power or are watched, for compiled loops.

With v the ports' complex voltages in pu and s their kVA, a power flow is the fixed point of
v = v0 - Z conj(s / v). Branch currents and the source's are linear in the same conj(s / v).
Below COLLAPSE_PU a load is a constant impedance, so a step past voltage collapse has a solution.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from droopline.arrays import Complexes, Floats, Indices, Sparse
from droopline.compiled import compilable, compiled
from droopline.model.feeder import Feeder
from droopline.model.network import Network, Node, PowerFlow
from droopline.powerflow.failure import no_solution
from droopline.powerflow.loading import RatedEnds
from droopline.powerflow.zbus import COLLAPSE_PU, port_ends, summed

_PLAIN_SWEEPS, _MAX_SWEEPS = 30, 3000  # The later ones are damped.
_SAME_CURRENT_DECIMALS = 5


class Ports(NamedTuple):
    """The reduced equations. Each matrix has a row for each port, weighted by its conj(s / v).

    `no_load_pu` and `fall` give the ports' voltages. `no_load_outputs` and `outputs` give the
    source's kV, then its amps, on `source_conductors` each, and then each distinct current in
    the rated branches as a share of its rating. The no-load values are at a source of 1 pu.
    """

    no_load_pu: Complexes
    fall: Complexes
    no_load_outputs: Complexes
    outputs: Complexes
    source_conductors: int


@dataclass(frozen=True, eq=False)
class ReducedNetwork:
    """`ports`, and which branches its currents are in.

    Ends that carry the same current share one output, scaled to the lowest rating among them.
    `end_share` is (rated branches, currents), and `branch` has each current's lowest rated.
    """

    ports: Ports
    end_share: Sparse
    branch: Indices

    @classmethod
    def of(cls, network: Network, nodes: Sequence[Node]) -> Self:
        """Each node has one port. The taps are as the file leaves them."""
        circuit = network.circuit()
        size, base_v = len(circuit.source_a), np.array([node.base_v for node in nodes])
        factors = splu(summed(circuit.elements, size).tocsc())
        across = port_ends(nodes, size)[0]
        drawn_a = np.column_stack([np.zeros(size), across.toarray() * 1e3 / base_v])
        volts = factors.solve(np.column_stack([circuit.source_a + 0j, -drawn_a[:, 1:]]))
        source = np.unique(
            [c for e in circuit.elements if e.kind == "source" for c in e.conductors]
        )
        passive = summed((e for e in circuit.elements if e.kind != "source"), size).tocsr()
        ends = RatedEnds.of(network, circuit)
        amps = ends.rated_a[:, None] * (ends.per_v @ volts)
        lowest, which = _distinct(amps / np.append(ends.rated_a.min(initial=1), 1e3 / base_v), ends)
        outputs = np.vstack(
            [
                volts[source] / 1e3,
                passive[source] @ volts + drawn_a[source],
                amps[lowest] / ends.rated_a[lowest, None],
            ]
        )
        port_pu = (across.T @ volts) / base_v[:, None]
        ports = Ports(
            port_pu[:, 0].copy(),
            -port_pu[:, 1:].T.copy(),
            outputs[:, 0].copy(),
            outputs[:, 1:].T.copy(),
            len(source),
        )
        end_share = np.zeros((len(ends.branches), len(lowest)))
        np.maximum.at(end_share, (ends.branch, which), ends.rated_a[lowest][which] / ends.rated_a)
        return cls(ports, sparse.csr_array(end_share), ends.branch[lowest])

    def by_branch(self, loading: Floats) -> Floats:
        """From the loading of each distinct current to that of each rated branch."""
        if not loading.size:
            return np.zeros(self.end_share.shape[0])
        return np.ravel(self.end_share.multiply(loading).max(axis=1).toarray())


def _distinct(amps: Complexes, ends: RatedEnds) -> tuple[Indices, Indices]:
    """The lowest rated end of each set with one current, and the set that each end is in."""
    order = np.argsort(ends.rated_a, kind="stable")
    rows = amps[order].round(_SAME_CURRENT_DECIMALS).view(float)
    lead = rows[np.arange(len(rows)), np.abs(rows).argmax(axis=1)]
    rows = rows * np.sign(lead)[:, None] + 0.0  # A branch's two ends differ in sign.
    sets: dict[bytes, int] = {}
    which = np.array([sets.setdefault(row.tobytes(), len(sets)) for row in rows], dtype=np.intp)
    return order[np.unique(which, return_index=True)[1]], which[np.argsort(order)]


@compilable
def _product(matrix: Complexes, power_kva: Complexes, v: Complexes) -> Complexes:
    drawn = np.empty_like(v)
    for port in range(len(v)):
        square = max(v[port].real ** 2 + v[port].imag ** 2, COLLAPSE_PU**2)
        drawn[port] = power_kva[port].conjugate() * v[port] * (1 / square)
    return drawn @ matrix


@compiled
def sweep_pu(ports: Ports, power_kva: Complexes, source_pu: float, v: Complexes) -> Complexes:
    """How far one sweep of the fixed point would move each of `v`."""
    move = _product(ports.fall, power_kva, v)
    for port in range(len(v)):
        move[port] = source_pu * ports.no_load_pu[port] - move[port] - v[port]
    return move


@compiled
def solve(
    ports: Ports, power_kva: Complexes, source_pu: float, v: Complexes, tolerance_pu: float = 1e-9
) -> bool:
    """Move `v` to the power flow's solution, or to no load if there is none. Says which."""
    for sweep in range(_MAX_SWEEPS):
        move, size = sweep_pu(ports, power_kva, source_pu, v), 0.0
        for port in range(len(v)):
            v[port] += move[port] if sweep < _PLAIN_SWEEPS else move[port] / 2
            size += move[port].real ** 2 + move[port].imag ** 2
        if size < len(v) * tolerance_pu**2:
            return True
        if not size < 1e6:
            break
    for port in range(len(v)):
        v[port] = ports.no_load_pu[port]
    return False


@compiled
def flows(
    ports: Ports, power_kva: Complexes, source_pu: float, v: Complexes
) -> tuple[complex, Complexes]:
    """At a solution: the source's kVA, and each distinct current as a share of its rating."""
    outputs, count = _product(ports.outputs, power_kva, v), ports.source_conductors
    for row in range(len(outputs)):
        outputs[row] += source_pu * ports.no_load_outputs[row]
    source_kva = 0j
    for row in range(count):
        source_kva += outputs[row] * outputs[count + row].conjugate()
    return source_kva, outputs[2 * count :]


class PortEngine:
    """The reduced network as an `Engine`, for a network whose taps do not move."""

    def __init__(self, reduced: ReducedNetwork) -> None:
        self._reduced, self._v = reduced, reduced.ports.no_load_pu.copy()

    def solve(self, power_kva: Complexes, source_pu: float, *, move_taps: bool = True) -> PowerFlow:
        reduced, total_kva = self._reduced, complex(power_kva.sum())
        if not solve(reduced.ports, power_kva, source_pu, self._v):
            raise no_solution(total_kva)
        source_kva, current = flows(reduced.ports, power_kva, source_pu, self._v)
        loss_kw = (source_kva - total_kva).real
        return PowerFlow(
            np.abs(self._v), source_kva, loss_kw, {}, lambda: reduced.by_branch(np.abs(current))
        )


@dataclass(frozen=True, eq=False)
class PortMap:
    """The ports of some of a feeder's nodes, and of those that it watches.

    `node` is each port's index among the feeder's nodes. `shares` is (ports, feeder's nodes): the
    part of a node's power that each port draws. `watched` indexes the ports.
    """

    node: Indices
    shares: Sparse
    watched: Indices

    @classmethod
    def of(cls, feeder: Feeder, used: Indices) -> Self:
        used = np.union1d(used, feeder.watched)
        parts = [feeder.nodes[each].each_port for each in used]
        counts = np.array([len(each) for each in parts])
        node, port = np.unique(
            feeder.indices(part for each in parts for part in each), return_inverse=True
        )
        shares = sparse.csc_array(
            (np.repeat(1 / counts, counts), (port, np.repeat(used, counts))),
            (len(node), len(feeder.nodes)),
        )
        return cls(node, shares, np.searchsorted(node, feeder.watched))

    def reduced(self, feeder: Feeder) -> ReducedNetwork:
        return ReducedNetwork.of(feeder.network, [feeder.nodes[each] for each in self.node])
