"""The problem of `opf`, in the tree solver's terms, where that solver covers it."""

from dataclasses import replace

import numpy as np

from droopline.arrays import Flags, Floats
from droopline.model.gain_table import GainTable
from droopline.model.plan import WarmStart
from droopline.planning.forecasts.horizon import overlaps_s
from droopline.planning.formulation.bounded_gains import GainUnits
from droopline.planning.formulation.problem import Design, DesignProblem, Size
from droopline.planning.solvers.tree.admm import Admm
from droopline.planning.solvers.tree.gain_bound import FrobeniusBound, GainLimits
from droopline.planning.solvers.tree.inverters import InverterLimits, UnequalInverters
from droopline.planning.solvers.tree.loss import LineLoss
from droopline.planning.solvers.tree.storage import StoredEnergy

GAP = 8e-4
"""A plan's loss is proved to be within this share of the least."""

_MAX_STEPS = 300  # Its work grows with their square.


def tree_gains(problem: DesignProblem) -> Design | None:
    """The paper's gains, as `BoundedGains` states them. None if CVXPY is needed."""
    if not _is_covered(problem) or problem.control.norm != "frobenius":
        return None
    units = GainUnits(problem)
    held, place = np.hypot(*units.held), problem.loop.place
    if held[place].any():
        return None
    is_allowed = units.unit > 0
    per_kw = np.divide(-1.0, units.idle_pu2, out=np.zeros(problem.shape), where=is_allowed)
    bound = FrobeniusBound(
        np.abs(per_kw) * units.row_length[place],
        np.sign(per_kw),
        units.frobenius_room(1 - problem.control.stability_margin) ** 2 - float(held @ held),
        place,
    )
    best = tree_power(problem, per_kw > 0, None, problem.state.warm_start, bound)
    if best is None:
        return None
    alpha, beta = np.abs(per_kw * [best.power_kva.real, best.power_kva.imag])
    return replace(best, gains=problem.droop(alpha, beta))


def tree_power(
    problem: DesignProblem,
    charging: Flags,
    range_kwh: tuple[Floats, Floats] | None,
    start: WarmStart | None,
    bound: FrobeniusBound | None = None,
) -> Design | None:
    """Set-points at `least_loss_kva`. None if it is not covered, or if the gap was not proved.

    With a `bound` the power comes from gains, so its sign is known.
    """
    if not _is_covered(problem):
        return None
    rating_kva, efficiency, control = problem.rating_kva, problem.efficiency, problem.control
    floor, ceiling = (
        np.broadcast_to((kwh - problem.charge_kwh) / rating_kva, problem.shape).copy()
        for kwh in range_kwh or (problem.floor_kwh, problem.ceiling_kwh)
    )
    is_exact = bound is not None or bool((efficiency == 1).all())
    stored_share = np.where(charging, efficiency, 1 / efficiency)
    max_p = np.array([problem.max_charge_kw, problem.max_discharge_kw]) / rating_kva
    storage = StoredEnergy(
        problem.hours, floor, ceiling, stored_share, efficiency, is_exact, *max_p
    )
    max_q = problem.max_kvar / rating_kva
    up, down = (np.array([each, max_q])[:, None] for each in max_p * (not control.vars_only))
    inverters = InverterLimits(up)
    if bound:
        inverters = GainLimits(np.where(bound.sign > 0, up, down), bound, rating_kva)
    elif (up != down).any():
        inverters = UnequalInverters(up, down)
    load_kva = problem.forecast.load_kva
    loss = LineLoss(problem.feeder.linear, problem.node, rating_kva, problem.hours, load_kva)
    solution = Admm(loss, inverters, storage).solve(
        _moved(start, problem), GAP, control.solve_timeout_s / 2
    )
    if not solution.gap <= GAP:
        return None
    p, q = solution.power
    power_kva, size = (p + 1j * q) * rating_kva, Size(2 * p.size, 3 * p.size)
    end = WarmStart(control.method, problem.forecast.edges_s, problem.position, solution.iterate)
    return Design(GainTable.at(power_kva), power_kva, "tree", size, warm_start=end)


def _is_covered(problem: DesignProblem) -> bool:
    """Whether the cost is the line loss alone, and the user has not asked for CVXPY."""
    control = problem.control
    costs = (control.conversion_loss_weight, control.wear_weight, control.has_limits)
    is_plain = control.kva_limit == "circle" and control.final_charge is None and not any(costs)
    return control.solver == "auto" and is_plain and len(problem.hours) <= _MAX_STEPS


def _moved(start: WarmStart | None, problem: DesignProblem) -> Floats | None:
    """An earlier iterate, as its mean over each of this problem's steps, for these batteries."""
    if start is None or start.method != problem.control.method:
        return None
    overlap_s = overlaps_s(problem.forecast.edges_s, start.edges_s)
    weight = overlap_s / np.maximum(overlap_s.sum(axis=1, keepdims=True), 1.0)
    everyone = np.zeros((*start.iterate.shape[:2], len(problem.scenario.battery_node)))
    everyone[..., start.position] = start.iterate
    return np.ascontiguousarray(weight @ everyone[..., problem.position])
