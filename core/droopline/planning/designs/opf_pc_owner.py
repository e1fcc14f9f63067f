"""`opf-pc-owner`: the owners' bills first, within the feeder's limits.

The plan's grid power becomes a meter band, so each battery follows its own home and not the
forecast of it. A guard droop stays silent until the voltage nears a limit.
"""

import numpy as np

from droopline.arrays import Complexes, Floats
from droopline.model.gain_table import GainTable
from droopline.planning.designs.owner_schedule import owner_power_kva
from droopline.planning.estimation.voltages import voltage_offset_pu
from droopline.planning.formulation import guard
from droopline.planning.formulation.prices import Prices
from droopline.planning.formulation.problem import Design, DesignProblem
from droopline.planning.tuning import OWNER

fallback = guard.guarded_self_consumption

_ZERO_SHARE = 2e-3  # Of the rating. A smaller power is the solver's leftover.
_UNMET_NOTE = (
    "the plan cannot hold every limit. It keeps the excess small rather than short, so that may "
    "last longer than under self-consumption. Holding them takes more storage, more vars or wider "
    "limits"
)


def design(problem: DesignProblem) -> Design:
    risk, prices = guard.risk_in(problem), Prices.of(problem)
    offset_pu, source_offset_pu = voltage_offset_pu(problem, risk)
    power_kva, size, notes = owner_power_kva(problem, risk, prices, offset_pu)
    voltage_pu = problem.solve_ac(power_kva, problem.idle_ac).voltage_pu

    low_kw, high_kw = _meter_band_kw(problem, power_kva.real)
    banded = guard.droop(problem).changed(
        q0_kvar=power_kva.imag, meter_low_kw=low_kw, meter_high_kw=high_kw
    )
    plain = _without_bands(banded, power_kva, (voltage_pu + offset_pu)[:, problem.node])
    without = problem.names(~problem.has_bands)
    note = f"{without} reported no meter, or no use of one, and so got set-points"
    return Design(
        banded.where(problem.has_bands, plain),
        power_kva,
        solver="cvxpy",
        size=size,
        keeps_margin=True,
        stress_kva=guard.down_to_the_limit(problem, voltage_pu),
        voltage_offset_pu=offset_pu,
        source_pu=problem.feeder.source_pu + source_offset_pu,
        notes=(*prices.notes, *notes, *([note] if without else [])),
        notes_if_unmet=(_UNMET_NOTE,),
    )


def _meter_band_kw(problem: DesignProblem, p_kw: Floats) -> tuple[Floats, Floats]:
    """From zero to the planned grid power; just that power where the battery is its cause."""
    if problem.control.vars_only:
        return np.full((2, *problem.shape), np.nan)  # type: ignore[return-value]
    small_kw = _ZERO_SHARE * problem.rating_kva
    grid_kw = problem.home_kw + p_kw
    grid_kw = np.where(np.abs(grid_kw) > small_kw, grid_kw, 0.0)
    other_kw = np.where(np.sign(grid_kw) * p_kw > small_kw, grid_kw, 0.0)
    return np.minimum(grid_kw, other_kw), np.maximum(grid_kw, other_kw)


def _without_bands(banded: GainTable, power_kva: Complexes, voltage_pu: Floats) -> GainTable:
    """Set-points, with droop about the planned voltage only in the steps that are near a limit."""
    from_reference_pu = voltage_pu - banded.reference_pu
    is_near = (from_reference_pu < OWNER.guard_inside_pu - banded.deadband_below_pu) | (
        from_reference_pu > banded.deadband_above_pu - OWNER.guard_inside_pu
    )
    return GainTable.at(power_kva).changed(
        alpha_kw_per_pu2=banded.alpha_kw_per_pu2 * is_near,
        beta_kvar_per_pu2=banded.beta_kvar_per_pu2 * is_near,
        reference_pu=np.clip(voltage_pu, 0.5, 1.5),
    )
