"""A voltage band and ratings, as costs, so that they never make a plan infeasible.

`price_kwh` is (steps,), and is for an excess as large as the limit.
"""

import cvxpy as cp
import numpy as np

from droopline.arrays import Complexes, Floats
from droopline.planning.formulation.flows import Flows
from droopline.planning.formulation.limits import currents_within, parts, substation_within
from droopline.planning.formulation.line_limits import LineLimits


def add_soft_limits(flows: Flows, price_kwh: Floats) -> None:
    """Cost each step's worst excess."""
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


def add_line_limits(flows: Flows, lines: LineLimits, current: Complexes, price_kwh: Floats) -> None:
    """Cost every kept end's excess, so that one beyond help does not hide the others."""
    program, limit = flows.program, lines.limit[lines.kept]
    unit = 1 / np.maximum(limit, np.abs(current[:, lines.kept]).max(axis=0) / 2)
    allowed = np.tile(unit * limit, len(price_kwh)) + _excess(flows, price_kwh.repeat(len(limit)))
    idle, weight = parts(lines.turned(unit, current)), np.outer(unit, program.problem.rating_kva)
    program.constraints.append(currents_within(allowed, idle, lines, weight, flows.p, flows.q))


def _excess(flows: Flows, price_kwh: Floats) -> cp.Variable:
    excess = cp.Variable(len(price_kwh), nonneg=True)
    flows.program.costs.append(price_kwh @ excess)
    return excess
