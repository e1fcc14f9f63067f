"""The multi-period optimal power flow that the planning designs share.

    minimise    sum over steps and lines of r (P^2 + Q^2) dt
    subject to  the balance of flows, each battery's kVA limit, and its stored energy.

A design says what p and q may be, and adds its own constraints.
"""

import numpy as np

from droopline.arrays import Complexes, Flags, Floats
from droopline.planning.formulation import line_loss
from droopline.planning.formulation.flows import Flows
from droopline.planning.formulation.inverter_limits import add_inverter_limits
from droopline.planning.formulation.line_limits import LineLimits, currents, solve_within_lines
from droopline.planning.formulation.soft_limits import add_line_limits, add_soft_limits
from droopline.planning.formulation.storage import add_storage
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
    add_soft_limits(flows, price_kwh)
    costs, constraints = program.costs, program.constraints

    def solve(lines: LineLimits, idle: Complexes) -> Complexes:
        if lines.kept.size:
            program.costs, program.constraints = [*costs], [*constraints]
            add_line_limits(flows, lines, idle, price_kwh)
        program.solve(typical_kwh)
        return np.asarray((np.asarray(p.value) + 1j * np.asarray(q.value)) * problem.rating_kva)

    idle = currents(problem, problem.idle_ac)
    limit = (problem.control.max_line_loading or 0) * (1 - LEAST_LOSS.line_back_off)
    lines = LineLimits.of(problem, np.full(idle.shape[1], limit)).with_violated(problem, idle)
    return solve_within_lines(problem, lines, idle, solve)
