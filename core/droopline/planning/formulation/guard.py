"""The guard droop, which is silent until the voltage nears a limit, and where it is certified."""

import numpy as np

from droopline.arrays import Complexes, Floats
from droopline.errors import DesignError
from droopline.model.gain_table import GainTable
from droopline.model.plan import ForecastRisk
from droopline.planning.formulation.headroom import fall_pu_per_kw
from droopline.planning.formulation.problem import Design, DesignProblem
from droopline.planning.formulation.uniform_droop import oversized_droop
from droopline.planning.tuning import OWNER

_NO_LIMIT_PU = 0.5  # A dead band this wide is never left.


def droop(problem: DesignProblem) -> GainTable:
    """A droop whose dead band ends a little inside the voltage limits. With no limit, none."""
    low_pu, high_pu = problem.control.min_voltage_pu, problem.control.max_voltage_pu
    inside_pu = min(OWNER.guard_inside_pu, (high_pu - low_pu) / 4 if low_pu and high_pu else np.inf)
    bottom_pu = low_pu + inside_pu if low_pu else _NO_LIMIT_PU
    top_pu = high_pu - inside_pu if high_pu else 1 + _NO_LIMIT_PU
    reference_pu = min(max(1.0, bottom_pu), top_pu)
    oversized = oversized_droop(problem, OWNER.guard_vars_share)
    return (oversized if low_pu or high_pu else problem.droop()).changed(
        reference_pu=reference_pu,
        deadband_below_pu=max(reference_pu - bottom_pu, 0.0),
        deadband_above_pu=max(top_pu - reference_pu, 0.0),
    )


def guarded_self_consumption(problem: DesignProblem) -> Design:
    """Self-consumption and the guard. An agent without the bands can do neither, and idles."""
    band_kw = np.nan if problem.control.vars_only else 0.0
    gains = droop(problem).changed(meter_low_kw=band_kw, meter_high_kw=band_kw)
    return Design(
        gains.where(problem.has_bands, problem.droop()),
        problem.idle_kva,
        stress_kva=down_to_the_limit(problem, problem.idle_ac.voltage_pu),
    )


def down_to_the_limit(problem: DesignProblem, voltage_pu: Floats) -> Complexes | None:
    """The load that takes each step to the lower limit, where the guard acts and is least stable.

    It is no more than the horizon's peak again: on a stiffer feeder only the source gets there.
    """
    if not (low_pu := problem.control.min_voltage_pu):
        return None
    risk = risk_in(problem)
    room_pu = voltage_pu[:, problem.occupied].min(axis=1) - low_pu
    more_kw = low_pu**2 * room_pu / max(fall_pu_per_kw(problem, risk), 1e-30)
    more_kw = np.clip(more_kw, 0.0, np.abs(problem.idle_ac.source_kva).max())
    return np.outer(more_kw, risk.spread).astype(complex)


def risk_in(problem: DesignProblem) -> ForecastRisk:
    if problem.forecast.risk is None:
        raise DesignError("its forecast was made for another method. Plan again")
    return problem.forecast.risk
