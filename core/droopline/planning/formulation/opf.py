"""The multi-period optimal power flow that the planning designs share.

    minimise    sum over steps and lines of r (P^2 + Q^2) dt
    subject to  the balance of flows, each battery's kVA limit, and its stored energy.

A design says what p and q may be, and adds its own constraints. The voltage band and the feeder's
ratings are costs, so that they never make a plan infeasible.
"""

import cvxpy as cp
import numpy as np

from droopline.arrays import Complexes, Flags, Floats
from droopline.planning.formulation import line_loss
from droopline.planning.formulation.flows import Flows
from droopline.planning.formulation.limits import currents_within, parts, substation_within
from droopline.planning.formulation.line_limits import LineLimits, currents, solve_within_lines
from droopline.planning.formulation.storage import add_inverter_limits, add_storage
from droopline.planning.tuning import LEAST_LOSS


def least_loss_kva(
    flows: Flows,
    charging: Flags,
    range_kwh: tuple[Floats, Floats] | None = None,
    *,
    sign_known: bool,
) -> Complexes:
    """The best power, (steps, batteries), in the program of these flows. Raises DesignError.

    `charging` marks where p is, or is expected to be, positive; `sign_known` says that it is. See
    `add_storage`.
    """
    program, problem, p, q = flows.program, flows.program.problem, flows.p, flows.q
    form, (slope, idle_kwh) = line_loss.form(problem, flows), line_loss.slope(problem, flows)
    program.costs.append(line_loss.added_kwh(flows, form, slope))
    typical_kwh = max(idle_kwh, 1e-6 * float(form.sum()), 1e-12)
    price_kwh = LEAST_LOSS.limit_weight * typical_kwh * problem.hours
    add_inverter_limits(program, p, q)
    add_storage(program, p, charging, range_kwh, sign_known=sign_known)
    _add_soft_limits(flows, price_kwh)
    costs, constraints = program.costs, program.constraints

    def solve(lines: LineLimits, idle: Complexes) -> Complexes:
        if lines.kept.size:
            program.costs, program.constraints = [*costs], [*constraints]
            _add_line_limits(flows, lines, idle, price_kwh)
        program.solve(typical_kwh)
        return np.asarray((np.asarray(p.value) + 1j * np.asarray(q.value)) * problem.rating_kva)

    idle = currents(problem, problem.idle_ac)
    limit = (problem.control.max_line_loading or 0) * (1 - LEAST_LOSS.line_back_off)
    lines = LineLimits.of(problem, np.full(idle.shape[1], limit)).with_violated(problem, idle)
    return solve_within_lines(problem, lines, idle, solve)


def _add_soft_limits(flows: Flows, price_kwh: Floats) -> None:
    """Cost each step's worst excess. `price_kwh`, (steps,), is for one as large as the limit."""
    program, problem, control = flows.program, flows.program.problem, flows.program.problem.control
    if control.voltage_limits_pu:
        idle_pu2 = problem.idle_ac.voltage_pu[:, problem.occupied] ** 2
        voltage_pu2 = idle_pu2 - flows.fall_pu2(problem.occupied, problem.feeder.linear.signed)
        for limit_pu, side in (control.min_voltage_pu, -1), (control.max_voltage_pu, 1):
            if limit_pu:
                excess_pu = cp.max(side * (voltage_pu2 - limit_pu**2), axis=1) / (2 * limit_pu)
                program.costs.append(price_kwh @ cp.pos(excess_pu))
    if control.substation_kva:
        idle_kva = problem.idle_ac.source_kva
        # A rating far below the load would otherwise spoil the problem's scale.
        base_kva = max(control.substation_kva, float(np.abs(idle_kva).max()) / 2)
        allowed = control.substation_kva / base_kva + _excess(flows, price_kwh)
        idle, weight = parts(idle_kva) / base_kva, problem.rating_kva / base_kva
        program.constraints.append(substation_within(allowed, idle, weight, flows.p, flows.q))


def _add_line_limits(flows: Flows, lines: LineLimits, idle: Complexes, price_kwh: Floats) -> None:
    """Cost every kept end's excess, so that one beyond help does not hide the others."""
    program, limit = flows.program, lines.limit[lines.kept]
    unit = 1 / np.maximum(limit, np.abs(idle[:, lines.kept]).max(axis=0) / 2)
    allowed = np.tile(unit * limit, len(price_kwh)) + _excess(flows, price_kwh.repeat(len(limit)))
    turned, weight = parts(lines.turned(unit, idle)), np.outer(unit, program.problem.rating_kva)
    program.constraints.append(currents_within(allowed, turned, lines, weight, flows.p, flows.q))


def _excess(flows: Flows, price_kwh: Floats) -> cp.Variable:
    excess = cp.Variable(len(price_kwh), nonneg=True)
    flows.program.costs.append(price_kwh @ excess)
    return excess
