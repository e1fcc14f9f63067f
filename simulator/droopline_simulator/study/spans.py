"""A long case as spans of time that can run side by side, and their traces joined again.

Only the batteries' charge carries from one day to the next, and it soon forgets where it began. So
each span finds its first charge by a run-in over the day before. How far that is from where the
span before really ended is the error of the split, and the joined trace states it.
"""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import fields, replace
from itertools import pairwise
from typing import Any

import numpy as np

from droopline.errors import InputError, Problem
from droopline.model.gain_table import GainTable
from droopline.times import STEPS_PER_DAY
from droopline_simulator.study.case import StudyCase
from droopline_simulator.study.grids import engine_of
from droopline_simulator.study.recorder import joined_steps
from droopline_simulator.study.simulate import simulate
from droopline_simulator.study.trace import PlannerStats, Trace, counted_notes
from droopline_simulator.study_methods import DEFAULT_SPAN_DAYS

_RUN_IN_STEPS = STEPS_PER_DAY
_WHOLE_METHODS = ("bound", "static-export")  # Each is one problem over the whole study.


def is_quick(case: StudyCase) -> bool:
    """Whether it is compiled from end to end, so that a year takes seconds."""
    has_solver = case.method == "bound" or (case.is_planned and not case.traits.uses_trim)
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
    tariff = case.scenario.tariff
    follows_month_peak = case.traits.uses_trim and tariff and tariff.demand_charge
    if count <= 1 or case.method in _WHOLE_METHODS or is_needless or follows_month_peak:
        return [case]
    firsts = [index * length for index in range(count)]
    return [case.part(first, end - first) for first, end in pairwise([*firsts, case.steps])]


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
    whole = {field.name: _joined_field(field.name, traces) for field in fields(Trace)}
    whole["span_gap_kwh"] = sum(
        float(np.abs(after.run_in_kwh - before.charge_kwh[-1]).sum())
        for before, after in pairwise(traces)
    )
    return Trace(**whole)


def _joined_field(name: str, traces: Sequence[Trace]) -> Any:
    """Totals add up, a node's or a branch's extreme is the worst of all, and steps follow on."""
    values = [getattr(trace, name) for trace in traces]
    if name == "gains":
        return GainTable.joined(values)
    if name == "plans":
        return _joined_plans(values)
    if name == "run_in_kwh":
        return values[0]
    if name == "node_outside_share":
        return np.average(values, axis=0, weights=[len(trace.loss_kw) for trace in traces])
    if name.startswith(("node_", "branch_")):
        return (np.fmin if "_min_" in name else np.fmax).reduce(values)
    return joined_steps(name, values) if isinstance(values[0], np.ndarray) else sum(values)


def _joined_plans(parts: list[PlannerStats]) -> PlannerStats:
    notes = ([note] for part in parts for note in Counter(part.notes).elements())
    by_plan = "design_seconds", "forecast_kw", "actual_kw", "yesterday_kw"
    return replace(
        parts[0],
        failures=sum(part.failures for part in parts),
        lost=sum(part.lost for part in parts),
        notes=counted_notes(notes),
        **{name: np.concatenate([getattr(part, name) for part in parts]) for name in by_plan},
    )
