"""One simulation of a grown feeder, and the judgement of whether it holds."""

import math
from dataclasses import dataclass, replace

import numpy as np

from droopline.errors import PowerFlowError
from droopline_simulator.capacity.places import Violation, worst_violations
from droopline_simulator.capacity.question import Question
from droopline_simulator.study import measures
from droopline_simulator.study.case import StudyCase
from droopline_simulator.study.simulate import simulate

_ROUNDING_SHARE = 1e-9


@dataclass(frozen=True)
class Trial:
    """`limit` is None if it holds. Otherwise it is a key of `[control]`, a ceiling or no_solution.

    `violations` has the worst step of each of the worst days, with that of `limit` first.
    """

    limit: str | None
    minutes: float = math.inf
    curtailed_share: float = 0.0
    ev_unserved_share: float = 0.0
    violations: tuple[Violation, ...] = ()
    error: str = ""

    @property
    def is_by_export(self) -> bool:
        worst_is_export = bool(self.violations) and self.violations[0].is_export
        return worst_is_export or self.limit == "max_curtailed_share"


def judged(case: StudyCase, question: Question, *, stop_early: bool = False) -> Trial:
    """A trial that stops early tells that it fails, but not by how much."""
    tolerated_s = 60 * question.tolerated_minutes(case)
    try:
        trace = simulate(case, stop_after_s=tolerated_s if stop_early else math.inf)
    except PowerFlowError as error:
        return Trial("no_solution", error=str(error))
    violation_s = float(measures.violation_s(case, trace).sum())
    curtailed = float(np.nan_to_num(measures.curtailed_share(case, trace)))
    unserved = trace.ev_unserved_kwh / (trace.ev_possible_kwh or math.inf)
    trial = Trial(None, violation_s / 60, curtailed, unserved)
    if violation_s > tolerated_s:
        violations = worst_violations(case, trace)
        return replace(trial, limit=violations[0].limit, violations=violations)
    if curtailed > question.max_curtailed_share + _ROUNDING_SHARE:
        return replace(trial, limit="max_curtailed_share")
    if unserved > question.max_unserved_share + _ROUNDING_SHARE:
        return replace(trial, limit="max_unserved_share")
    return trial
