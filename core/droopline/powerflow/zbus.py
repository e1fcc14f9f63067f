"""The AC equations as the planner needs them: at fixed taps, many steps at once, with a Jacobian.

The plant is solved by power-grid-model or OpenDSS. Neither gives sensitivities, so the planner
works on their admittances here, and the tests hold the two together.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.linalg import lu_factor, lu_solve
from scipy.sparse.linalg import splu

from droopline.arrays import Complexes, Flags, Floats, Indices, Sparse
from droopline.model.network import GROUND, Circuit, Element, Node
from droopline.powerflow.failure import no_solution
from droopline.powerflow.sensitivity import VoltageSensitivity
from droopline.recent import recalled

_MAX_SWEEPS = 200
_HALVINGS = 8
_PORT_SETS_KEPT = 16
# Up to this many conductors, the overhead of a sparse product outweighs its saving.
_SMALL_CIRCUIT = 64
# Beyond this many ports, a sparse solve of the whole circuit is quicker than a dense product.
_MAX_DENSE_PORTS = 200
# Below this a load draws constant current, so a sweep past voltage collapse stays finite.
COLLAPSE_PU = 0.5


@dataclass(frozen=True, eq=False)
class AcState:
    """Solutions for several steps.

    `voltage_pu` is (steps, nodes) and `source_kva` is (steps,); the ports' are (steps, ports).
    """

    voltage_pu: Floats
    source_kva: Complexes
    port_v: Complexes
    port_va: Complexes


class ZBusPowerFlow:
    """Constant-power loads on a circuit, solved by the Z-bus iteration."""

    def __init__(self, circuit: Circuit, nodes: Sequence[Node], source_pu: float) -> None:
        size = len(circuit.source_a)
        admittance = summed(circuit.elements, size)
        self._factors = splu(admittance.tocsc())
        passive = summed((e for e in circuit.elements if e.kind != "source"), size)
        ends, share = port_ends(nodes, size)
        ends = ends.astype(complex)  # Or each product would convert it.
        self._admittance, self._passive, self._ends, self._across, self._share, self._mean = (
            matrix.toarray() if size <= _SMALL_CIRCUIT else matrix.tocsr()
            for matrix in (admittance, passive, ends, ends.T, share, share.T)
        )
        self._base_v = np.array([node.base_v for node in nodes for _ in node.ports])
        self._no_load_v = self._factors.solve(source_pu * circuit.source_a.astype(complex))
        self._port_no_load_v = self._across @ self._no_load_v
        self.no_load_pu: Floats = self._voltage_pu(self._port_no_load_v)
        self._impedances: dict[bytes, Complexes] = {}

        shunts = summed((e for e in circuit.elements if e.kind == "shunt"), size)
        by_conductor = self._no_load_v * np.conj(shunts @ self._no_load_v) / 1e3
        self.shunt_kva: Complexes = np.zeros(len(nodes), dtype=complex)
        for index, node in enumerate(nodes):  # Each phase's own node comes first, and takes it.
            self.shunt_kva[index] = by_conductor[node.ports[0][0]]
            by_conductor[node.ports[0][0]] = 0.0

    def solve(
        self, power_kva: Complexes, near: AcState | None = None, tolerance_pu: float = 1e-8
    ) -> AcState:
        """Solve for (steps, nodes) powers, starting from the state `near` if there is one.

        Raises PowerFlowError unless every step has converged.
        """
        state, solved = self.attempt(power_kva, near, tolerance_pu)
        if not solved.all():
            raise no_solution(complex(power_kva[np.argmin(solved)].sum()))
        return state

    def solve_towards(
        self,
        base_kva: Complexes,
        more_kva: Complexes,
        near: AcState | None = None,
        tolerance_pu: float = 1e-8,
    ) -> tuple[AcState, Floats]:
        """The solution with as much of `more_kva` as each step can carry, and that share, (steps,).

        Raises PowerFlowError if `base_kva` itself has no solution.
        """
        state, solved = self.attempt(base_kva + more_kva, near, tolerance_pu)
        share = solved.astype(float)
        if solved.all():
            return state, share
        for halving in range(1, _HALVINGS + 1):
            trial = np.where(solved, 1.0, share + 0.5**halving)
            _, carried = self.attempt(base_kva + trial[:, None] * more_kva, near, tolerance_pu)
            share = np.where(carried, trial, share)
        return self.solve(base_kva + share[:, None] * more_kva, near, tolerance_pu), share

    def attempt(
        self, power_kva: Complexes, near: AcState | None = None, tolerance_pu: float = 1e-8
    ) -> tuple[AcState, Flags]:
        """The last iterate, and the steps at which it is a solution, (steps,).

        A step that settles with a load's voltage collapsed is not one: that load draws too little.
        """
        port_va = 1e3 * (self._share @ power_kva.T).T
        ports, ohm = self._impedance_among(port_va.any(axis=0))
        at, fall_v = (slice(None), self._port_fall_v) if ohm is None else (ports, lambda a: a @ ohm)
        no_load_v, base_v, drawn_va = self._port_no_load_v[at], self._base_v[at], port_va[:, at]
        port_v = near.port_v[:, at] if near else no_load_v
        for _ in range(_MAX_SWEEPS):
            amps = np.conj(drawn_va / _above_collapse(port_v, base_v))
            last, port_v = port_v, no_load_v - fall_v(amps)
            change_pu = np.abs(port_v - last) / base_v
            if change_pu.max(initial=0.0) < tolerance_pu:
                break
        collapsed = (np.abs(port_v) < COLLAPSE_PU * np.abs(no_load_v)) & (drawn_va != 0)
        solved = ((change_pu < tolerance_pu) & ~collapsed).all(axis=1)
        port_a = np.zeros(port_va.shape, dtype=complex)
        port_a[:, at] = amps
        volts = self._no_load_v[:, None] - self._factors.solve(self._ends @ port_a.T)
        port_v = (self._across @ volts).T
        passive_va = np.sum(volts * np.conj(self._passive @ volts), axis=0)
        source_kva = power_kva.sum(axis=1) + passive_va / 1e3
        return AcState(self._voltage_pu(port_v), source_kva, port_v, port_va), solved

    def sensitivity(self, state: AcState, step: int, nodes: Indices) -> VoltageSensitivity:
        """The sensitivities among `nodes` at one step's solution, from the Jacobian."""
        mean = self._mean[nodes]
        is_asked = mean.sum(axis=0) != 0
        at, ohm = self._impedance_among((state.port_va[step] != 0) | is_asked)
        port_v = _above_collapse(state.port_v[step], self._base_v)
        slope = -np.conj(state.port_va[step] / port_v**2)
        if ohm is None:
            at = np.flatnonzero(is_asked)
        fall_v = self._loaded_fall_v(slope, at) if ohm is None else _dense_fall_v(slope[at], ohm)
        port_v, base_v, mean = port_v[at], self._base_v[at], mean[:, at]
        share = mean.T
        amps_per_kva, pu2_per_v = 1e3 / port_v.conj(), 2 * port_v.conj() / base_v**2

        def apply(p_kw: Floats, q_kvar: Floats) -> Floats:
            amps = ((share @ p_kw.T).T - 1j * (share @ q_kvar.T).T) * amps_per_kva
            return np.asarray((mean @ (fall_v(amps) * pu2_per_v).real.T).T)

        return apply

    def conductor_v(self, state: AcState | None = None) -> Complexes:
        """Every conductor's volts, (steps, conductors); with no state, one step with no load."""
        if state is None:
            return np.asarray(self._no_load_v[None])
        amps = np.conj(state.port_va / _above_collapse(state.port_v, self._base_v))
        return np.asarray(self._no_load_v - self._factors.solve(self._ends @ amps.T).T)

    def response(self, per_v: Sparse) -> Complexes:
        """For (rows, conductors) weights on the volts, what each row gains, (rows, nodes).

        That is for each unit of the conjugate of a node's kVA, at the no-load voltages.
        """
        by_conductor = self._factors.solve(per_v.T.toarray(), trans="T")
        amps_per_kva = 1e3 / _above_collapse(self._port_no_load_v, self._base_v).conj()
        return np.asarray(-(self._mean @ (amps_per_kva[:, None] * (self._across @ by_conductor))).T)

    def _impedance_among(self, is_used: Flags) -> tuple[Indices, Complexes | None]:
        """These ports, or all of a small circuit's, and their ohms unless they are too many.

        `ohm[i, j]` is what an amp at the i-th takes off the voltage at the j-th.
        """
        ports = np.flatnonzero(is_used | (len(is_used) <= _SMALL_CIRCUIT))
        if len(ports) > _MAX_DENSE_PORTS:
            return ports, None

        def build() -> Complexes:
            unit_a = np.zeros((len(ports), len(is_used)), dtype=complex)
            unit_a[np.arange(len(ports)), ports] = 1.0
            return self._port_fall_v(unit_a)[:, ports]

        return ports, recalled(self._impedances, ports.tobytes(), build, _PORT_SETS_KEPT)

    def _port_fall_v(self, amps: Complexes) -> Complexes:
        """What (steps, ports) currents take off the ports' voltages."""
        return np.asarray((self._across @ self._factors.solve(self._ends @ amps.T)).T)

    def _loaded_fall_v(self, slope: Complexes, at: Indices) -> Callable[[Complexes], Complexes]:
        """Among these ports, inverts dV -> Y dV + K conj(dV), where K is how the loads answer."""
        k = self._ends @ (slope[:, None] * self._across)
        plus, minus = (sparse.csr_array(self._admittance + sign * k) for sign in (1, -1))
        blocks = [[plus.real, -minus.imag], [plus.imag, minus.real]]
        # A tree has no large dense blocks, so SuperLU is quicker when it seeks none.
        factors = splu(sparse.block_array(blocks, format="csc"), relax=1, panel_size=1)
        across = sparse.block_diag([self._across[at].real] * 2, format="csr")

        def fall_v(amps: Complexes) -> Complexes:
            drawn = across.T @ np.concatenate([amps.real.T, amps.imag.T])
            fall = across @ factors.solve(drawn)
            return np.asarray((fall[: len(at)] + 1j * fall[len(at) :]).T)

        return fall_v

    def _voltage_pu(self, port_v: Complexes) -> Floats:
        return np.asarray(np.sqrt(self._mean @ (np.abs(port_v / self._base_v) ** 2).T).T)


def _dense_fall_v(slope: Complexes, ohm: Complexes) -> Callable[[Complexes], Complexes]:
    """The fall across `ohm`, once each load has answered with `slope` times its conjugate rise."""
    answer, one = (slope[:, None] * ohm).T, np.eye(len(ohm))
    blocks = [[one + answer.real, answer.imag], [answer.imag, one - answer.real]]
    factors = lu_factor(np.block(blocks), check_finite=False)

    def fall_v(amps: Complexes) -> Complexes:
        first = (amps @ ohm).T
        both = lu_solve(factors, np.concatenate([first.real, first.imag]), check_finite=False)
        return np.asarray((both[: len(ohm)] + 1j * both[len(ohm) :]).T)

    return fall_v


def _above_collapse(port_v: Complexes, base_v: Floats) -> Complexes:
    floor_v = COLLAPSE_PU * base_v
    low = np.abs(port_v) < floor_v
    return np.where(low, floor_v * np.exp(1j * np.angle(port_v)), port_v) if low.any() else port_v


def summed(elements: Iterable[Element], size: int) -> Sparse:
    """The elements' admittance matrix, (size, size)."""
    # The slight earthing of every conductor keeps one that nothing feeds from being singular.
    rows, columns, values = [np.arange(size)], [np.arange(size)], [np.full(size, 1e-12 + 0j)]
    for element in elements:
        at = element.conductors
        rows.append(np.repeat(at, len(at)))
        columns.append(np.tile(at, len(at)))
        values.append(element.admittance_s.ravel())
    entries = np.concatenate(values), (np.concatenate(rows), np.concatenate(columns))
    return sparse.csr_array(entries, (size, size)).tocoo()


def port_ends(nodes: Sequence[Node], size: int) -> tuple[Sparse, Sparse]:
    """Each port's ends, (conductors, ports), and its share of its node's power, (ports, nodes)."""
    live, back = np.array([port for node in nodes for port in node.ports]).T
    counts = np.array([len(node.ports) for node in nodes])
    ports, owner = np.arange(len(live)), np.repeat(np.arange(len(nodes)), counts)
    wired = back != GROUND
    signs = np.concatenate([np.ones(len(live)), -np.ones(wired.sum())])
    at = np.concatenate([live, back[wired]]), np.concatenate([ports, ports[wired]])
    return (
        sparse.csr_array((signs, at), (size, len(ports))),
        sparse.csr_array((1 / counts[owner], (ports, owner)), (len(ports), len(nodes))),
    )
