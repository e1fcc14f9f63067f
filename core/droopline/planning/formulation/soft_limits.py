"""A voltage band and ratings, as costs, so that they never make a plan infeasible."""

import cvxpy as cp
import numpy as np

from droopline.arrays import Complexes, Floats
from droopline.planning.formulation.flows import Flows
from droopline.planning.formulation.limits import currents_within, substation_within
from droopline.planning.formulation.line_limits import LineLimits
from droopline.planning.formulation.program import Program
from droopline.planning.tuning import LEAST_LOSS


def add_soft_limits(
    program: Program, flows: Flows, p: cp.Expression, q: cp.Expression, typical_kwh: float
) -> None:
    """Cost each step's worst excess."""
    problem, control = program.problem, program.problem.control
    price_kwh = LEAST_LOSS.limit_weight * typical_kwh * problem.hours
    if control.min_voltage_pu or control.max_voltage_pu:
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
        allowed = control.substation_kva / base_kva + _excess(program, price_kwh)
        idle, weight = np.array([idle_kva.real, idle_kva.imag]), problem.rating_kva / base_kva
        program.constraints.append(substation_within(allowed, idle / base_kva, weight, p, q))


def add_line_limits(
    program: Program,
    lines: LineLimits,
    idle: Complexes,
    p: cp.Expression,
    q: cp.Expression,
    typical_kwh: float,
) -> None:
    """Cost every kept end's excess, so that one beyond help does not hide the others."""
    problem, limit = program.problem, lines.limit[lines.kept]
    unit = 1 / np.maximum(limit, np.abs(idle[:, lines.kept]).max(axis=0) / 2)
    price_kwh = np.repeat(LEAST_LOSS.limit_weight * typical_kwh * problem.hours, len(limit))
    allowed = np.tile(unit * limit, len(problem.hours)) + _excess(program, price_kwh)
    weight = np.outer(unit, problem.rating_kva)
    program.constraints.append(
        currents_within(allowed, lines.stacked(unit, idle), lines, weight, p, q)
    )


def _excess(program: Program, price_kwh: Floats) -> cp.Variable:
    excess = cp.Variable(len(price_kwh), nonneg=True)
    program.costs.append(price_kwh @ excess)
    return excess
