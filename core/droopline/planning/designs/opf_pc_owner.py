"""`opf-pc-owner`: the owners' bills first, within the feeder's limits.

The plan's grid power becomes a meter band, so each battery follows its own home and not the
forecast of it. A guard droop stays silent until the voltage nears a limit.
"""

import numpy as np

from droopline.arrays import Complexes, Floats
from droopline.errors import DesignError, some_names
from droopline.model.gain_table import GainTable
from droopline.model.plan import ForecastRisk
from droopline.planning.designs.owner_schedule import owner_power_kva
from droopline.planning.estimation.voltages import voltage_offset_pu
from droopline.planning.formulation.headroom import fall_pu_per_kw
from droopline.planning.formulation.prices import Prices
from droopline.planning.formulation.problem import Design, DesignProblem
from droopline.planning.formulation.uniform_droop import oversized_droop
from droopline.planning.tuning import OWNER

_NO_LIMIT_PU = 0.5  # A dead band this wide is never left.
_ZERO_SHARE = 2e-3  # Of the rating. A smaller power is the solver's leftover.
_UNMET_NOTE = (
    "the plan cannot hold every limit. It keeps the excess small rather than short, so that may "
    "last longer than under self-consumption. Holding them takes more storage, more vars or wider "
    "limits"
)


def design(problem: DesignProblem) -> Design:
    risk, prices = _risk(problem), Prices.of(problem)
    offset_pu, source_offset_pu = voltage_offset_pu(problem, risk)
    power_kva, size, notes = owner_power_kva(problem, risk, prices, offset_pu)
    voltage_pu = problem.solve_ac(power_kva, problem.idle_ac).voltage_pu

    low_kw, high_kw = _meter_band_kw(problem, power_kva.real)
    banded = _guard(problem).changed(
        q0_kvar=power_kva.imag, meter_low_kw=low_kw, meter_high_kw=high_kw
    )
    plain = _without_bands(banded, power_kva, (voltage_pu + offset_pu)[:, problem.node])
    without = [
        each.id for each, has in zip(problem.batteries, problem.has_bands, strict=True) if not has
    ]
    note = f"{some_names(without)} reported no meter, or no use of one, and so got set-points"
    limit = 1 - problem.control.stability_margin
    return Design(
        banded.where(problem.has_bands, plain),
        power_kva,
        solver="cvxpy",
        radius_limit=limit,
        radius_target=limit,
        size=size,
        stress_kva=_down_to_the_limit(problem, voltage_pu),
        voltage_offset_pu=offset_pu,
        source_pu=problem.feeder.source_pu + source_offset_pu,
        notes=(*prices.notes, *notes, *([note] if without else [])),
        notes_if_unmet=(_UNMET_NOTE,),
    )


def fallback(problem: DesignProblem) -> Design:
    """Self-consumption and the guard. An agent without the bands can do neither, and idles."""
    zero = np.zeros(problem.shape)
    low_kw, high_kw = _meter_band_kw(problem, -problem.home_kw)
    gains = _guard(problem).changed(meter_low_kw=low_kw, meter_high_kw=high_kw)
    return Design(
        gains.where(problem.has_bands, problem.droop(zero, zero)),
        zero.astype(complex),
        solver="none",
        stress_kva=_down_to_the_limit(problem, problem.idle_ac.voltage_pu),
    )


def _risk(problem: DesignProblem) -> ForecastRisk:
    if problem.forecast.risk is None:
        raise DesignError("its forecast was made for another method. Plan again")
    return problem.forecast.risk


def _meter_band_kw(problem: DesignProblem, p_kw: Floats) -> tuple[Floats, Floats]:
    """From zero to the planned grid power; just that power where the battery is its cause."""
    if problem.control.vars_only:
        return np.full((2, *problem.shape), np.nan)  # type: ignore[return-value]
    small_kw = _ZERO_SHARE * problem.rating_kva
    grid_kw = problem.home_kw + p_kw
    grid_kw = np.where(np.abs(grid_kw) > small_kw, grid_kw, 0.0)
    other_kw = np.where(np.sign(grid_kw) * p_kw > small_kw, grid_kw, 0.0)
    return np.minimum(grid_kw, other_kw), np.maximum(grid_kw, other_kw)


def _guard(problem: DesignProblem) -> GainTable:
    """A droop whose dead band ends a little inside the voltage limits. With no limit, none."""
    low_pu, high_pu = problem.control.min_voltage_pu, problem.control.max_voltage_pu
    inside_pu = min(OWNER.guard_inside_pu, (high_pu - low_pu) / 4 if low_pu and high_pu else np.inf)
    bottom_pu = low_pu + inside_pu if low_pu else _NO_LIMIT_PU
    top_pu = high_pu - inside_pu if high_pu else 1 + _NO_LIMIT_PU
    reference_pu = min(max(1.0, bottom_pu), top_pu)
    alpha, beta = oversized_droop(problem, OWNER.guard_vars_share)
    return GainTable(
        alpha_kw_per_pu2=alpha * bool(low_pu or high_pu),
        beta_kvar_per_pu2=beta * bool(low_pu or high_pu),
        reference_pu=reference_pu,
        deadband_below_pu=max(reference_pu - bottom_pu, 0.0),
        deadband_above_pu=max(top_pu - reference_pu, 0.0),
    )


def _without_bands(banded: GainTable, power_kva: Complexes, voltage_pu: Floats) -> GainTable:
    """Set-points, with droop about the planned voltage only in the steps that are near a limit."""
    from_reference_pu = voltage_pu - banded.reference_pu
    is_near = (from_reference_pu < OWNER.guard_inside_pu - banded.deadband_below_pu) | (
        from_reference_pu > banded.deadband_above_pu - OWNER.guard_inside_pu
    )
    return GainTable(
        alpha_kw_per_pu2=banded.alpha_kw_per_pu2 * is_near,
        beta_kvar_per_pu2=banded.beta_kvar_per_pu2 * is_near,
        p0_kw=power_kva.real,
        q0_kvar=power_kva.imag,
        reference_pu=np.clip(voltage_pu, 0.5, 1.5),
    )


def _down_to_the_limit(problem: DesignProblem, voltage_pu: Floats) -> Complexes | None:
    """The load that takes each step to the lower limit, where the guard acts and is least stable.

    It is no more than the horizon's peak again: on a stiffer feeder only the source gets there.
    """
    if not (low_pu := problem.control.min_voltage_pu):
        return None
    risk = _risk(problem)
    room_pu = voltage_pu[:, problem.occupied].min(axis=1) - low_pu
    more_kw = low_pu**2 * room_pu / max(fall_pu_per_kw(problem, risk), 1e-30)
    more_kw = np.clip(more_kw, 0.0, np.abs(problem.idle_ac.source_kva).max())
    return np.outer(more_kw, risk.spread).astype(complex)
