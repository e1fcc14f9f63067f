"""`opf-pc-anchored`: scheduled set-points, with droop on whatever the forecast missed.

The set-points come from the optimal power flow with free p and q. Each battery's reference is the
voltage that the AC equations give it under that plan, so the droop is silent while the forecast
holds.
"""

from dataclasses import replace

import numpy as np

from droopline.arrays import Complexes, Flags, Floats
from droopline.planning.formulation.line_limits import currents
from droopline.planning.formulation.problem import Design, DesignProblem
from droopline.planning.formulation.setpoints import best_setpoints
from droopline.planning.formulation.uniform_droop import oversized_droop
from droopline.planning.tuning import ANCHORED, LEAST_LOSS
from droopline.powerflow.zbus import AcState


def design(problem: DesignProblem) -> Design:
    is_hedged = problem.control.forecast != "perfect" and problem.final_charge_kwh is None
    best = best_setpoints(problem, _hedged_range_kwh(problem) if is_hedged else None)
    power_kva = best.power_kva
    state = problem.solve_ac(power_kva)
    if problem.control.max_voltage_pu is None:
        leaning_kva = _lean_against_rise(problem, power_kva, state.voltage_pu[:, problem.node])
        power_kva = np.where(_overloads(problem, state, leaning_kva), power_kva, leaning_kva)
    reference_pu = problem.solve_ac(power_kva, state).voltage_pu[:, problem.node]
    droop = oversized_droop(problem, vars_share=0.0)
    gains = droop.changed(p0_kw=power_kva.real, q0_kvar=power_kva.imag, reference_pu=reference_pu)
    return replace(best, gains=gains, power_kva=power_kva, keeps_margin=True)


def _hedged_range_kwh(problem: DesignProblem) -> tuple[Floats, Floats]:
    """The range of charge, narrowed with lead time so that it is used up only as it proves safe.

    A battery that is outside the narrower range may stay there, so idle batteries still solve it.
    """
    share = 1 - np.exp(-np.cumsum(problem.hours) / ANCHORED.kept_within_h)
    range_kwh = np.outer(share, problem.ceiling_kwh - problem.floor_kwh)
    room_kwh = ANCHORED.kept_room * range_kwh * (problem.idle_ac.source_kva.real < 0)[:, None]
    return (
        np.minimum(problem.floor_kwh + ANCHORED.kept_charge * range_kwh, problem.charge_kwh),
        np.maximum(problem.ceiling_kwh - room_kwh, problem.charge_kwh),
    )


def _overloads(problem: DesignProblem, planned: AcState, power_kva: Complexes) -> Flags:
    """The steps, (steps, 1), in which this power worsens a violation of a branch's limit."""
    if not (limit := problem.control.max_line_loading):
        return np.zeros((len(power_kva), 1), dtype=bool)
    allowed = np.maximum(np.abs(currents(problem, planned)), limit * (1 - LEAST_LOSS.line_back_off))
    loading = np.abs(currents(problem, problem.solve_ac(power_kva, planned)))
    return np.asarray((loading > allowed + 1e-3 * limit).any(axis=1, keepdims=True))


def _lean_against_rise(
    problem: DesignProblem, power_kva: Complexes, voltage_pu: Floats
) -> Complexes:
    """Absorb vars where the plan leaves a high voltage, as when the batteries are full.

    The least loss would supply the homes' vars, and lift it further.
    """
    rating_kva, no_load_pu = problem.rating_kva, problem.feeder.ac.no_load_pu[problem.node]
    worst_pu = (problem.idle_ac.voltage_pu[:, problem.node] - no_load_pu).max()
    allowed_pu = no_load_pu + max(ANCHORED.rise_share * worst_pu, ANCHORED.harmless_rise_pu)
    full_kvar = np.minimum(rating_kva, problem.max_kvar)
    reach_pu = problem.reach_pu2(0 * full_kvar, full_kvar) / 2
    reach_pu = np.maximum(reach_pu, 1 / ANCHORED.max_vars_per_pu)
    share = np.maximum(voltage_pu - allowed_pu, 0.0) / reach_pu
    circle_kvar = np.sqrt(np.maximum(rating_kva**2 - power_kva.real**2, 0.0))
    spare_kvar = np.maximum(np.minimum(circle_kvar, full_kvar) - power_kva.imag, 0.0)
    return np.asarray(power_kva + 1j * np.minimum(share * full_kvar, spare_kvar))
