"""One simulation of a grown feeder, and the judgement of whether it holds."""

import math
from dataclasses import dataclass, field, replace
from itertools import compress

import numpy as np
from pydantic import with_config

from droopline.errors import PowerFlowError
from droopline.times import iso
from droopline_simulator.capacity.places import place_and_phase, worst_violations
from droopline_simulator.capacity.question import Question
from droopline_simulator.study import bills, measures
from droopline_simulator.study.case import StudyCase
from droopline_simulator.study.simulate import simulate
from droopline_simulator.study.trace import CaseResult, Trace

_ROUNDING = 1e-9


@with_config(ser_json_inf_nan="constants")
@dataclass(frozen=True)
class Trial:
    """`limit` is None if it holds. Otherwise it is a key of `[control]`, a ceiling or no_solution.

    `strain` is the largest share that it uses of the tolerance or a ceiling, so over 1 it fails.
    `shares` has what each ceiling bounds, by the ceiling's key. `owed` is what each site must be
    paid to be as well off as under self-consumption.
    """

    limit: str | None
    strain: float = math.inf
    minutes: float = math.inf
    shares: dict[str, float] = field(default_factory=dict)
    is_by_export: bool = False
    place: str | None = None
    phase: str | None = None
    time: str | None = None
    error: str = ""
    owed: dict[str, float] | None = None


def judged(
    case: StudyCase, question: Question, *, stop_early: bool = False
) -> tuple[Trial, Trace | None]:
    """A trial that stops early tells that it fails, and only roughly by how much."""
    tolerated_s = 60 * question.tolerated_minutes(case)
    try:
        trace = simulate(case, stop_after_s=tolerated_s if stop_early else math.inf)
    except PowerFlowError as error:
        return Trial("no_solution", error=str(error)), None
    violation_s = float(measures.violation_s(case, trace).sum())
    shares = {
        "max_curtailed_share": float(np.nan_to_num(measures.curtailed_share(case, trace))),
        "max_unserved_share": trace.ev_unserved_kwh / (trace.ev_possible_kwh or math.inf),
    }
    used = {key: share / (getattr(question, key) + _ROUNDING) for key, share in shares.items()}
    period_s = violation_s * (case.steps / len(trace.source_kva))
    figures = max(period_s / (tolerated_s + _ROUNDING), *used.values()), violation_s / 60, shares
    if violation_s <= tolerated_s + _ROUNDING:
        limit = next((key for key in used if used[key] > 1), None)
        return Trial(limit, *figures, is_by_export=limit == "max_curtailed_share"), trace
    worst = next(worst_violations(case, trace))
    where = *place_and_phase(case.scenario, worst), iso(worst.time_s, case.scenario.timezone)
    return Trial(worst.limit, *figures, worst.is_export, *where), trace


def with_compensation(trial: Trial, case: StudyCase, trace: Trace | None) -> Trial:
    """With no `trace`, the case is simulated again. With no tariff, the trial stays as it is."""
    if not case.scenario.tariff:
        return trial
    usual = replace(case, method="self-consumption")
    if case.method == usual.method:
        return replace(trial, owed={})
    result = CaseResult(case, trace or simulate(case), self_consumption=simulate(usual))
    names = compress(case.scenario.meters.names, bills.is_billed(result))
    return replace(trial, owed=dict(zip(names, bills.compensation(result).tolist(), strict=True)))
