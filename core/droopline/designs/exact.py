"""`opf-pc-exact`: the paper's law, with gains that give the planned power in closed loop.

Optimise p and q themselves, against the deviation's sign s = sign(E~), subject to

    |R| |p| + |X| |q| <= (1 - margin) |E|,    E = E~ + R p + X q.

That is the certificate with weights |E|, and it is linear. Then alpha = -p / E and beta = -q / E.
A first solve uses LinDistFlow; a second takes E and the sensitivities from the AC equations at
the first one's answer.
"""

import cvxpy as cp
import numpy as np

from droopline.arrays import Complexes, Floats
from droopline.certificate import Loop
from droopline.designs.case import Case, Design, Size
from droopline.designs.opf import Opf
from droopline.designs.program import Flows, Program
from droopline.grid.ac import AcState
from droopline.grid.coupling import linear_coupling

LOOKS_AHEAD = True

# A battery whose deviation is this small beside the others' is left out of the step: its row of
# the certificate would otherwise hold them all back.
_LEFT_OUT_BELOW = 0.2
_NEAR_ZERO_PU2 = 1e-5
_LEFTOVER = 1e-5


def design(case: Case) -> Design:
    model = case.feeder.linear
    signed = linear_coupling(model, case.node, model.signed)
    idle_pu2 = _deviation_pu2(case, case.idle_ac)
    sign = _signs(case, idle_pu2)
    loop = Loop(case.feeder, case.node, case.held)
    limit = 1 - case.control.stability_margin
    room = max(limit - _held_radius(case, loop), 0.0)

    power_kva, _ = _solve(case, sign, idle_pu2, np.full(case.shape, room))
    state = case.solve_ac(power_kva, case.idle_ac)
    offset_pu2 = _deviation_pu2(case, state) - signed(power_kva.real, power_kva.imag)
    sign = np.where(sign * offset_pu2 > 0, sign, 0.0)
    power_kva, size = _solve(
        case, sign, offset_pu2, room / _ac_excess(case, loop, state, power_kva)
    )

    deviation_pu2 = _deviation_pu2(case, case.solve_ac(power_kva, state))
    usable = sign * deviation_pu2 > _NEAR_ZERO_PU2 / 10
    power_kva = np.where(usable, power_kva, 0.0)
    gain = -power_kva / np.where(usable, deviation_pu2, 1.0)
    gains = case.droop(np.abs(gain.real), np.abs(gain.imag))
    return Design(gains, power_kva, radius_limit=limit, radius_target=limit, size=size)


def _solve(case: Case, sign: Floats, idle_pu2: Floats, room: Floats) -> tuple[Complexes, Size]:
    program = Program(case)
    model = case.feeder.linear
    p_size, q_size = (cp.Variable(case.shape, bounds=[0, 2]) for _ in "pq")
    p_sign = 0 * sign if case.control.vars_only else sign
    p, q = cp.multiply(-p_sign, p_size), cp.multiply(-sign, q_size)
    opf = Opf(program, p, q, sign < 0, sure=True)

    deviation_pu2 = idle_pu2 + opf.flows.fall_pu2(case.node, model.signed)
    sizes = cp.multiply(np.abs(p_sign), p_size), cp.multiply(np.abs(sign), q_size)
    echo_pu2 = Flows(program, case.node, case.rating_kva, *sizes).fall_pu2(
        case.node, model.absolute
    )
    weight = np.abs(sign) / np.maximum(np.abs(idle_pu2), _NEAR_ZERO_PU2)
    program.constraints.append(
        cp.multiply(weight, echo_pu2 - cp.multiply(room * sign, deviation_pu2)) <= (sign == 0)
    )
    power_kva = opf.solve()
    kept = [
        np.where(np.abs(part) > _LEFTOVER * case.rating_kva, part, 0.0)
        for part in (power_kva.real, power_kva.imag)
    ]
    return kept[0] + 1j * kept[1], program.size


def _deviation_pu2(case: Case, state: AcState) -> Floats:
    return case.node_reference_pu[case.node] ** 2 - state.voltage_pu[:, case.node] ** 2


def _signs(case: Case, idle_pu2: Floats) -> Floats:
    """The sign of each battery's deviation in each step, or zero where it is left out."""
    model = case.feeder.linear
    reach_pu2 = linear_coupling(model, case.node, model.absolute)(case.rating_kva, case.rating_kva)
    size = np.abs(idle_pu2)
    # Near the source every deviation is small, and so is what the other batteries can do to it.
    relative = np.where(size > _NEAR_ZERO_PU2, size / np.maximum(reach_pu2, _NEAR_ZERO_PU2), 0.0)
    kept = relative > _LEFT_OUT_BELOW * relative.max(axis=1, keepdims=True)
    return np.where(kept, np.sign(idle_pu2), 0.0)


def _held_radius(case: Case, loop: Loop) -> float:
    nothing = np.zeros(len(case.batteries))
    return loop.radius(loop.ac(case.idle_ac, 0), nothing, nothing) if len(case.held.node) else 0.0


def _ac_excess(case: Case, loop: Loop, state: AcState, power_kva: Complexes) -> Floats:
    """How far each row of the certificate on AC exceeds the linear one, at these powers.

    Steps that will not be published only share out the energy, and keep the linear rows.
    """
    model = case.feeder.linear
    linear = linear_coupling(model, loop.nodes, model.absolute)
    excess = np.ones(case.shape)
    for step in range(case.published):
        least = 1e-3 * case.rating_kva
        sizes = [
            loop.by_node(np.abs(part[step]) + least) for part in (power_kva.real, power_kva.imag)
        ]
        ratio = loop.ac(state, step)(*sizes) / np.maximum(linear(*sizes), 1e-15)
        excess[step] = np.maximum(ratio[loop.place], 0.1)
    return excess
