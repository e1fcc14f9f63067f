"""The few days of a long study on which the feeder is hardest pressed."""

from dataclasses import dataclass
from datetime import datetime

import numpy as np

from droopline.times import STEPS_PER_DAY, iso
from droopline_simulator.study import measures
from droopline_simulator.study.case import StudyCase
from droopline_simulator.study.comparison import Comparison
from droopline_simulator.study.plain_words import VoltageUnit
from droopline_simulator.study.report.chart import Figure
from droopline_simulator.study.report.steady_state import against_limits
from droopline_simulator.study.trace import Trace

_FEWEST_DAYS = 4  # A shorter study's own charts show each of its days.
_MAX_SHOWN = 5


@dataclass(frozen=True)
class WorstDay:
    """`cells` has two lines for each method. `start` is what `--start` would take."""

    title: str
    start: str
    cells: list[tuple[str, str]]
    figures: list[Figure]


def worst_days(study: Comparison) -> list[WorstDay]:
    """Each method's worst day, then each one's next worst, and so on, in order of time.

    A day is worse for more minutes beyond limits, and then for a higher peak.
    """
    case, traces, first_steps = study.case, study.traces, _first_steps(study.case)
    if len(first_steps) < _FEWEST_DAYS:
        return []
    beyond_s = {method: measures.violation_s(case, trace) for method, trace in traces.items()}
    rankings = []
    for method, trace in reversed(traces.items()):
        daily_peak_kva = np.maximum.reduceat(np.abs(trace.source_kva), first_steps)
        daily_beyond_s = np.add.reduceat(beyond_s[method], first_steps)
        rankings.append(np.lexsort((-daily_peak_kva, -daily_beyond_s)))
    chosen = list(dict.fromkeys(np.transpose(rankings).ravel().tolist()))[:_MAX_SHOWN]
    edges = [*first_steps, case.steps]
    days = []
    for day in sorted(chosen):
        steps = slice(edges[day], edges[day + 1])
        start = iso(case.edges_s[steps.start], case.scenario.timezone)
        cells = [_cell(case, traces[m], steps, beyond_s[m][steps].sum() / 60) for m in traces]
        days.append(WorstDay(start[:10], start, cells, against_limits(study, steps)))
    return days


def _first_steps(case: StudyCase) -> list[int]:
    """Where each day begins. Days end at midnight, at the UTC offset of the study's start."""
    start = datetime.fromtimestamp(case.start_s, case.scenario.timezone)
    gone = (60 * start.hour + start.minute) * STEPS_PER_DAY // 1440
    return [0, *range(STEPS_PER_DAY - gone, case.steps, STEPS_PER_DAY)]


def _cell(case: StudyCase, trace: Trace, steps: slice, minutes: float) -> tuple[str, str]:
    peak = f"{np.abs(trace.source_kva[steps]).max():,.1f} kVA"
    extremes_pu = trace.min_voltage_pu[steps].min(), trace.max_voltage_pu[steps].max()
    band = VoltageUnit.of(case.scenario).text(*extremes_pu)
    if case.scenario.control.has_limits:
        return f"{round(minutes, 1):,g} min", f"{peak}, {band}"
    return peak, band
