"""`opf-pc-exact`: the paper's law, with gains that give the planned power in closed loop.

Optimise p and q themselves, against the sign of the deviation E = E~ + R p + X q, subject to

    |R| (c |p|) + |X| (c |q|) <= (1 - margin) c |E|.

Then alpha = -p / E and beta = -q / E. For any fixed c > 0 that is the certificate with weights
c |E|, and it is linear. It wastes none of the margin where those weights are the loop's slowest
mode. A first solve guesses the mode from the network. A second takes the mode, E and the
sensitivities from the AC equations at the first one's answer.
"""

import cvxpy as cp
import numpy as np

from droopline.arrays import Complexes, Floats
from droopline.planning.formulation.flows import Flows
from droopline.planning.formulation.opf import least_loss_kva
from droopline.planning.formulation.problem import Design, DesignProblem, Size
from droopline.planning.formulation.program import Program
from droopline.planning.tuning import EXACT
from droopline.powerflow.lindistflow.model import linear_sensitivity
from droopline.powerflow.zbus import AcState

_NEAR_ZERO_PU2 = 1e-5
_LEFTOVER = 1e-5


def design(problem: DesignProblem) -> Design:
    model = problem.feeder.linear
    signed = linear_sensitivity(model, problem.node, model.signed)
    limit, loop = 1 - problem.control.stability_margin, problem.loop
    if loop.has_held:
        limit -= loop.radius(loop.ac(problem.idle_ac, 0), np.zeros((3, len(problem.batteries))))
    room = np.full(problem.shape, max(limit, 0.0))

    idle_pu2 = _deviation_pu2(problem, problem.idle_ac)
    mode = np.maximum(problem.reach_pu2(problem.rating_kva, problem.rating_kva), _NEAR_ZERO_PU2)
    sign = _signs(problem, idle_pu2, EXACT.left_out_at_first)
    power_kva, _ = _solve(problem, sign, idle_pu2, room, _weights(mode, sign, idle_pu2))

    state = problem.solve_ac(power_kva, problem.idle_ac)
    deviation_pu2 = _deviation_pu2(problem, state)
    offset_pu2 = deviation_pu2 - signed(power_kva.real, power_kva.imag)
    gain = _gains(power_kva, sign, deviation_pu2)
    # One step of a power iteration.
    mode = problem.reach_pu2(gain.real * mode, gain.imag * mode) + EXACT.guess_share * mode
    sign = _signs(problem, deviation_pu2, EXACT.left_out)
    sign = np.where(sign * offset_pu2 > 0, sign, 0.0)  # So that idle batteries solve it.
    c = _weights(mode, sign, deviation_pu2)
    room /= _ac_excess(problem, state, c * power_kva)
    power_kva, size = _solve(problem, sign, offset_pu2, room, c)

    deviation_pu2 = _deviation_pu2(problem, problem.solve_ac(power_kva, state))
    gain = _gains(power_kva, sign, deviation_pu2)
    gains = problem.droop(gain.real, gain.imag)
    return Design(gains, -gain * deviation_pu2, "cvxpy", size, keeps_margin=True)


def _solve(
    problem: DesignProblem, sign: Floats, idle_pu2: Floats, room: Floats, c: Floats
) -> tuple[Complexes, Size]:
    program = Program(problem)
    model = problem.feeder.linear
    p_size, q_size = (cp.Variable(problem.shape, bounds=[0, 2]) for _ in "pq")
    p_sign = 0 * sign if problem.control.vars_only else sign
    flows = Flows(program, cp.multiply(-p_sign, p_size), cp.multiply(-sign, q_size))
    deviation_pu2 = idle_pu2 + flows.fall_pu2(problem.node, model.signed)
    sizes = Flows(program, cp.multiply(c * np.abs(p_sign), p_size), cp.multiply(c, q_size))
    echo_pu2 = sizes.fall_pu2(problem.node, model.absolute)
    scale = np.abs(sign) / np.maximum(c * np.abs(idle_pu2), _NEAR_ZERO_PU2)
    program.constraints.append(
        cp.multiply(scale, echo_pu2 - cp.multiply(room * c * sign, deviation_pu2)) <= (sign == 0)
    )
    power_kva = least_loss_kva(flows, sign < 0, sign_known=True)
    parts = np.array([power_kva.real, power_kva.imag])
    p_kw, q_kvar = np.where(np.abs(parts) > _LEFTOVER * problem.rating_kva, parts, 0.0)
    return p_kw + 1j * q_kvar, program.size


def _deviation_pu2(problem: DesignProblem, state: AcState) -> Floats:
    return problem.node_reference_pu[problem.node] ** 2 - state.voltage_pu[:, problem.node] ** 2


def _gains(power_kva: Complexes, sign: Floats, deviation_pu2: Floats) -> Complexes:
    """alpha + j beta, and zero where the deviation has not kept its sign."""
    usable = sign * deviation_pu2 > _NEAR_ZERO_PU2 / 10
    gain = np.where(usable, power_kva, 0.0) / np.where(usable, deviation_pu2, 1.0)
    return np.asarray(np.abs(gain.real) + 1j * np.abs(gain.imag))


def _signs(problem: DesignProblem, deviation_pu2: Floats, floor: float) -> Floats:
    """The sign of each deviation, or zero where it is under `floor` of the neighbours'."""
    rating_kva, size_pu2 = problem.rating_kva, np.abs(deviation_pu2)
    # Near the source every deviation is small, and so is what the other batteries can do to it.
    reach_pu2 = np.maximum(problem.reach_pu2(rating_kva, rating_kva), _NEAR_ZERO_PU2)
    relative = np.where(size_pu2 > _NEAR_ZERO_PU2, size_pu2 / reach_pu2, 0.0)
    weighted = rating_kva * relative**2
    neighbours = np.sqrt(np.maximum(problem.reach_pu2(weighted, weighted), 0.0) / reach_pu2)
    return np.where(relative > floor * neighbours, np.sign(deviation_pu2), 0.0)


def _weights(mode: Floats, sign: Floats, deviation_pu2: Floats) -> Floats:
    """The c for which c |E| is the mode, with a mean of 1 in each step; zero where left out."""
    c = np.abs(sign) * mode / np.maximum(np.abs(deviation_pu2), _NEAR_ZERO_PU2)
    total, count = (values.sum(axis=1, keepdims=True) for values in (c, np.abs(sign)))
    return np.asarray(c * count / np.where(total > 0, total, 1.0))


def _ac_excess(problem: DesignProblem, state: AcState, power_kva: Complexes) -> Floats:
    """How far each row of the certificate on AC exceeds the linear one, at these powers.

    Steps that will not be published only share out the energy, and keep the linear rows.
    """
    model, loop = problem.feeder.linear, problem.loop
    linear = linear_sensitivity(model, loop.nodes, model.absolute)
    sizes_kva = np.abs([power_kva.real, power_kva.imag]) + 1e-3 * problem.rating_kva
    excess = np.ones(problem.shape)
    for step in range(problem.published):
        sizes = [loop.by_node(part) for part in sizes_kva[:, step]]
        ratio = loop.ac(state, step).absolute(*sizes) / np.maximum(linear(*sizes), 1e-15)
        excess[step] = np.maximum(ratio[loop.place], 0.1)
    return excess
