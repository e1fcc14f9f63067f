"""A long case as spans of time that can run side by side, and their traces joined again.

Only the batteries' charge carries from one day to the next, and it soon forgets where it began. So
each span finds its first charge by a run-in over the day before. How far that is from where the
span before really ended is the error of the split, and the joined trace states it.
"""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import fields, replace
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from droopline.errors import InputError, Problem
from droopline.methods import DESIGNS
from droopline.model.gain_table import GainTable
from droopline.times import STEPS_PER_DAY
from droopline_simulator.study.case import StudyCase
from droopline_simulator.study.grids import engine_of
from droopline_simulator.study.planning import kind_of
from droopline_simulator.study.recorder import joined_steps
from droopline_simulator.study.simulate import simulate
from droopline_simulator.study.trace import PlannerStats, Trace
from droopline_simulator.study_methods import DEFAULT_SPAN_DAYS

_RUN_IN_STEPS = STEPS_PER_DAY
_WHOLE_METHODS = ("bound", "static-export")  # Each is one problem over the whole study.


def is_quick(case: StudyCase) -> bool:
    """Whether it is compiled from end to end, so that a year takes seconds."""
    traits = DESIGNS.get(case.method)
    has_solver = not (traits.idles or traits.uses_trim) if traits else case.method == "bound"
    return not has_solver and engine_of(case) == "compiled"


def spans_of(case: StudyCase, span_days: int) -> list[StudyCase]:
    """The case in spans of about this many days; whole if that is 0. Raises InputError.

    By default a quick case stays whole too.
    """
    if not (isinstance(span_days, int) and span_days >= 0):
        fault = f"{span_days!r} is not a number of days"
        raise InputError(Problem("", "span_days", fault, "Give a whole number, or 0 for one span"))
    length = span_days * STEPS_PER_DAY
    count = round(case.steps / length) if length else 1
    is_needless = span_days == DEFAULT_SPAN_DAYS and is_quick(case)
    if count <= 1 or case.method in _WHOLE_METHODS or is_needless:
        return [case]
    firsts = [index * length for index in range(count)]
    return [
        case.part(first, end - first)
        for first, end in zip(firsts, [*firsts[1:], case.steps], strict=True)
    ]


def simulate_span(span: StudyCase, on_step: Callable[[int], None]) -> Trace:
    """Run one span, after its run-in if it is not the first."""
    if not span.steps_before:
        return simulate(span, on_step)
    charge_kwh = simulate(span.part(-_RUN_IN_STEPS, _RUN_IN_STEPS)).charge_kwh[-1]
    batteries = tuple(
        replace(each, initial_kwh=min(max(kwh, 0.0), each.capacity_kwh))
        for each, kwh in zip(span.scenario.batteries, charge_kwh.tolist(), strict=True)
    )
    charged = replace(span, scenario=replace(span.scenario, batteries=batteries))
    return replace(simulate(charged, on_step), run_in_kwh=charge_kwh)


def joined(traces: Sequence[Trace]) -> Trace:
    """Consecutive spans' traces as one."""
    if len(traces) == 1:
        return traces[0]
    steps = [len(trace.loss_kw) for trace in traces]
    rules: dict[str, Callable[[list[Any]], Any]] = {
        "gains": GainTable.joined,
        "plans": _joined_plans,
        "node_outside_share": lambda shares: np.average(shares, axis=0, weights=steps),
        "run_in_kwh": lambda charges: charges[0],
    }
    whole = {}
    for field in fields(Trace):
        values = [getattr(trace, field.name) for trace in traces]
        whole[field.name] = rules.get(field.name, _rule_by_name(field.name, values[0]))(values)
    whole["span_gap_kwh"] = sum(
        float(np.abs(after.run_in_kwh - before.charge_kwh[-1]).sum())
        for before, after in pairwise(traces)
    )
    return Trace(**whole)


def _rule_by_name(name: str, value: object) -> Callable[[list[Any]], Any]:
    """Totals add up, a node's or a branch's extreme is the worst of all, and steps follow on."""
    if not isinstance(value, np.ndarray):
        return sum
    if re.match("node_|branch_", name):
        return np.fmin.reduce if "_min_" in name else np.fmax.reduce
    return partial(joined_steps, absent=np.nan if name == "planned_kva" else 0.0)


def _joined_plans(parts: list[PlannerStats]) -> PlannerStats:
    counts: Counter[str] = Counter()
    wording: dict[str, str] = {}
    for part in parts:
        for note, count in part.notes.items():
            counts[wording.setdefault(kind_of(note), note)] += count
    size = max((part.variables, part.constraints) for part in parts)
    return replace(
        parts[0],
        variables=size[0],
        constraints=size[1],
        failures=sum(part.failures for part in parts),
        lost=sum(part.lost for part in parts),
        notes=dict(counts.most_common()),
        **{
            name: np.concatenate([getattr(part, name) for part in parts])
            for name in ("design_seconds", "forecast_kw", "actual_kw", "yesterday_kw")
        },
    )
