"""The multi-period optimal power flow that the planning designs share.

    minimise    sum over steps and lines of r (P^2 + Q^2) dt
    subject to  the balance of flows, each battery's kVA limit, and its stored energy.

A design says what p and q may be, and adds its own constraints.
"""

import cvxpy as cp
import numpy as np

from droopline.arrays import Complexes, Flags, Floats
from droopline.planning.formulation.flows import Flows
from droopline.planning.formulation.inverter_limits import add_inverter_limits
from droopline.planning.formulation.line_limits import LineLimits, currents, solve_within_lines
from droopline.planning.formulation.line_loss import added_loss_kwh, loss_form, loss_slope
from droopline.planning.formulation.program import Program
from droopline.planning.formulation.soft_limits import add_line_limits, add_soft_limits
from droopline.planning.formulation.storage import add_storage
from droopline.planning.tuning import LEAST_LOSS


class Opf:
    """`p` and `q` are (steps, batteries), as shares of each battery's rating.

    `charging` marks where p is, or is expected to be, positive; `sign_known` says that it is. See
    `add_storage`.
    """

    def __init__(
        self,
        program: Program,
        p: cp.Expression,
        q: cp.Expression,
        charging: Flags,
        range_kwh: tuple[Floats, Floats] | None = None,
        *,
        sign_known: bool,
    ) -> None:
        problem = program.problem
        self._program, self._p, self._q = program, p, q
        self.flows = Flows(program, problem.node, problem.rating_kva, p, q)
        form, (slope, idle_kwh) = loss_form(problem, self.flows), loss_slope(problem, self.flows)
        program.costs.append(added_loss_kwh(self.flows, form, slope))
        self.typical_kwh = max(idle_kwh, 1e-6 * float(form.sum()), 1e-12)
        add_inverter_limits(program, p, q)
        add_storage(program, p, charging, range_kwh, sign_known=sign_known)
        add_soft_limits(program, self.flows, p, q, self.typical_kwh)

    def solve(self) -> Complexes:
        """The batteries' power, (steps, batteries). Raises DesignError."""
        problem = self._program.problem
        idle, costs = currents(problem, problem.idle_ac), self._program.costs
        limit = (problem.control.max_line_loading or 0) * (1 - LEAST_LOSS.line_back_off)
        lines = LineLimits.of(problem, np.full(idle.shape[1], limit)).with_violated(problem, idle)
        constraints = self._program.constraints

        def solved(lines: LineLimits, idle: Complexes) -> Complexes:
            if lines.kept.size:
                self._program.costs, self._program.constraints = [*costs], [*constraints]
                add_line_limits(self._program, lines, idle, self._p, self._q, self.typical_kwh)
            return self._solved()

        return solve_within_lines(problem, lines, idle, solved)

    def _solved(self) -> Complexes:
        self._program.solve(self.typical_kwh)
        share = np.asarray(self._p.value) + 1j * np.asarray(self._q.value)
        return np.asarray(share * self._program.problem.rating_kva)
