"""The sums and means over a case's trace, from which its indices are made."""

import math

import numpy as np

from droopline.arrays import Flags, Floats
from droopline.powerflow.loading import rated_branches
from droopline.times import HOUR_S, STEP_S, STEPS_PER_DAY
from droopline_simulator.study.case import StudyCase
from droopline_simulator.study.trace import PlannerStats, Trace
from droopline_simulator.study_methods import LIMIT_KEYS


def energy_kwh(power_kw: Floats) -> float:
    """The energy of a power in each 5-minute step."""
    return float(power_kw.sum() * (STEP_S / HOUR_S))


def minutes(marks: Flags) -> int:
    """The time in the steps that have any mark, from (steps, anything)."""
    return int(np.count_nonzero(marks.any(axis=1))) * STEP_S // 60


def curtailed_share(case: StudyCase, trace: Trace) -> float:
    """Of the PV that was available; NaN if there was none."""
    span_s = case.start_s + STEP_S * np.array([0.0, len(trace.loss_kw)])
    available_kw = case.scenario.generation_kw(span_s).sum()
    return float(trace.curtailed_kw.mean() / available_kw) if available_kw > 0 else math.nan


def peak_kva(trace: Trace) -> float:
    """The substation's worst step, whether import or export."""
    return float(np.abs(trace.source_kva).max())


def off_plan(case: StudyCase, trace: Trace) -> Flags:
    """Where a battery rests more than half its rating from its plan, (steps, batteries or none)."""
    if not trace.planned_kva.size:
        return np.zeros(trace.planned_kva.shape, dtype=bool)
    rating_kva = np.array([battery.rating_kva for battery in case.scenario.batteries])
    is_far = np.abs(trace.battery_kva - trace.planned_kva) > rating_kva / 2
    return np.asarray(is_far & trace.settled[:, None])


def violation_minutes(case: StudyCase, trace: Trace, key: str | None = None) -> float:
    """The time in violation of any limit, or of one; NaN if that one is not set."""
    if key and key not in limit_excess(case, trace):
        return math.nan
    total = float(violation_s(case, trace, key).sum()) / 60
    return int(total) if total.is_integer() else total


def violation_s(case: StudyCase, trace: Trace, key: str | None = None) -> Floats:
    """Each step's seconds in violation of any limit, or of one.

    A step counts whole if its mean violates the limit, and otherwise for as long as trims took.
    """
    is_over = np.zeros(len(trace.loss_kw), dtype=bool)
    for name, excess in limit_excess(case, trace).items():
        is_over |= (excess > 0) & (key in (None, name))
    return np.where(is_over, STEP_S, trace.settling_s[:, LIMIT_KEYS.index(key) if key else -1])


def limit_excess(case: StudyCase, trace: Trace) -> dict[str, Floats]:
    """For each soft limit that is set, by its key, how far beyond it each step was, (steps,)."""
    control = case.scenario.control
    is_rated = trace.branch_max_loading.size > 0
    values = trace.min_voltage_pu, trace.max_voltage_pu, np.abs(trace.source_kva), trace.max_loading
    return {
        key: limit - value if key == "min_voltage_pu" else value - limit
        for key, value in zip(LIMIT_KEYS, values, strict=True)
        if (limit := getattr(control, key)) and (is_rated or key != "max_line_loading")
    }


def most_loaded(case: StudyCase, trace: Trace) -> str | None:
    """The line or transformer with the worst loading; None if none has a rating."""
    names = rated_branches(case.scenario.feeder.network)
    return names[int(np.argmax(trace.branch_max_loading))] if names else None


def error_by_lead_kw(plans: PlannerStats, guess_kw: Floats) -> Floats:
    """The mean absolute error at each step of the horizon, (horizon steps,).

    It leaves out whatever the data cannot give for both the day itself and the day before, so
    that the forecast and same-time-yesterday are judged on the same hours.
    """
    known = np.isfinite(plans.actual_kw + plans.yesterday_kw)
    total_kw = np.abs(guess_kw - plans.actual_kw).sum(axis=0, where=known)
    return np.asarray(total_kw / np.where(known.any(axis=0), known.sum(axis=0), np.nan))


def horizon_error_kw(plans: PlannerStats, guess_kw: Floats) -> float:
    """The mean absolute error over the whole horizon."""
    error_kw = error_by_lead_kw(plans, guess_kw)
    known = np.isfinite(error_kw)
    if not known.any():
        return math.nan
    return float(np.average(error_kw[known], weights=np.diff(plans.lead_s)[known]))


def mean_daily_peak(apparent_kva: Floats) -> float:
    """Days run from the study's start. A last part of a day counts only if there is no other."""
    days = max(len(apparent_kva) // STEPS_PER_DAY, 1)
    return float(apparent_kva[: days * STEPS_PER_DAY].reshape(days, -1).max(axis=1).mean())


def median(values: Floats) -> float:
    """NaN if there are no values."""
    return float(np.median(values)) if len(values) else math.nan
