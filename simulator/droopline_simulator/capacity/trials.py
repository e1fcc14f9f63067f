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
    `owed` is what each site must be paid to be as well off as under self-consumption.
    """

    limit: str | None
    strain: float = math.inf
    minutes: float = math.inf
    curtailed_share: float = 0.0
    ev_unserved_share: float = 0.0
    is_by_export: bool = False
    place: str | None = None
    phase: str | None = None
    time: str | None = None
    error: str = ""
    owed: dict[str, float] | None = field(default=None, repr=False)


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
    curtailed = float(np.nan_to_num(measures.curtailed_share(case, trace)))
    unserved = trace.ev_unserved_kwh / (trace.ev_possible_kwh or math.inf)
    ceilings = {
        "max_curtailed_share": curtailed / (question.max_curtailed_share + _ROUNDING),
        "max_unserved_share": unserved / (question.max_unserved_share + _ROUNDING),
    }
    period_s = violation_s * (case.steps / len(trace.source_kva))
    strain = max(period_s / (tolerated_s + _ROUNDING), *ceilings.values())
    limit = next((key for key, share in ceilings.items() if share > 1), None)
    is_by_export = limit == "max_curtailed_share"
    trial = Trial(limit, strain, violation_s / 60, curtailed, unserved, is_by_export)
    if violation_s > tolerated_s + _ROUNDING:
        worst = worst_violations(case, trace)[0]
        place, phase = place_and_phase(case.scenario, worst)
        trial = replace(trial, limit=worst.limit, is_by_export=worst.is_export)
        time = iso(worst.time_s, case.scenario.timezone)
        trial = replace(trial, place=place, phase=phase, time=time)
    return trial, trace


def with_compensation(trial: Trial, case: StudyCase, trace: Trace | None) -> Trial:
    """It is left as it is if there is no tariff."""
    if not (case.scenario.tariff and trace):
        return trial
    usual = replace(case, method="self-consumption")
    if case.method == usual.method:
        return replace(trial, owed={})
    result = CaseResult(case, trace, self_consumption=simulate(usual))
    names = compress(case.scenario.meters.names, bills.is_billed(result))
    return replace(trial, owed=dict(zip(names, bills.compensation(result).tolist(), strict=True)))
