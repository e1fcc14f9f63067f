"""Putting the report together."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from plotly.offline import get_plotlyjs

from droopline.methods import DESIGNS
from droopline_simulator.study.comparison import Comparison
from droopline_simulator.study.dynamics import worst_disturbance
from droopline_simulator.study.indices import Index
from droopline_simulator.study.plain_words import in_sentence, listed, minutes_in_words
from droopline_simulator.study.report import drawing, stability, steady_state, words
from droopline_simulator.study.report.chart import Figure
from droopline_simulator.study.report.frame import render_page
from droopline_simulator.study.report.worst_days import worst_days
from droopline_simulator.study.verdict import verdict

_COMPARED = ("line_loss_kwh", "total_loss_kwh", "peak_substation_kva", "mean_daily_peak_kva")

_Rows = list[tuple[str, list[tuple[str, str]]]]
"""Each row's heading, and for each method a value with a smaller one below it."""


def render_report(comparisons: Sequence[Comparison], battery: str | None) -> str:
    """The whole page. It charts `battery` in each scenario that has one of that name."""
    return render_page(
        __package__,
        "report.html",
        scenarios=[_scenario(each, battery) for each in comparisons],
        methods={m: words.DESCRIPTIONS[m] for each in comparisons for m in each.results},
        plotly=get_plotlyjs(),
    )


def _scenario(study: Comparison, battery: str | None) -> dict[str, Any]:
    case, limits = study.case, study.limits
    leading, other = study.leading_and_other()
    caption, payments = study.payments()
    return {
        "name": case.scenario.name,
        "period": words.period(case),
        "verdict": verdict(study),
        "limits": listed(limits.values()) if limits else "",
        "bars": _bars(study, "unmet_limit_minutes" if limits else "peak_substation_kva"),
        "methods": list(study.results),
        "reference": in_sentence(study.reference),
        "leading_rows": _rows(study, leading),
        "owner_rows": [
            (owner, [(f"{owed:,.2f}", f"({bill:z,.2f})") for owed, bill in cells])
            for owner, cells in payments.items()
        ],
        "owners_caption": caption,
        "rows": _rows(study, other),
        "drawings": drawing.drawings(study),
        "worst_days": worst_days(study),
        "notes": [(method, note) for method, notes in study.notes.items() for note in notes],
        "assumptions": words.assumptions(case, study.engines()),
        "sections": [section for section in _sections(study, battery) if section[2]],
    }


def _bars(study: Comparison, key: str) -> list[tuple[str, float, str]]:
    """Each method, its share of the longest bar, and its label."""
    longest = max(row[key] for row in study.figures.values()) or 1
    bars = []
    for method, row in study.figures.items():
        label = f"{row[key]:,.1f} kVA"
        if key == "unmet_limit_minutes":
            label = minutes_in_words(row[key]) if row[key] else "Holds"
        if row["owner_compensation"] >= 0.005:
            label += f"; owners are owed {row['owner_compensation']:,.2f}"
        bars.append((method, row[key] / longest, label))
    return bars


def _rows(study: Comparison, shown: Sequence[Index]) -> _Rows:
    """Each index, with its change against the feeder as it is."""

    def cell(index: Index, method: str) -> tuple[str, str]:
        value, usual = (study.figures[each][index.key] for each in (method, study.reference))
        is_compared = index.key in _COMPARED and method != study.reference and usual > 1e-6
        return index.text(value), f"{value / usual - 1:+z.0%}" if is_compared else ""

    return [(index.heading, [cell(index, m) for m in study.results]) for index in shown]


def _sections(study: Comparison, battery: str | None) -> list[tuple[str, str, list[Figure]]]:
    """Each section's heading, the width of its figures, and the figures."""
    case, traces = study.case, study.traces
    grid = steady_state.against_limits(study) + steady_state.powers(study)
    sections = [("The grid", "wide", grid)]
    if ids := [each.id for each in case.scenario.batteries]:
        swing_pu = np.ptp(next(iter(traces.values())).battery_voltage_pu, axis=0)
        chosen = ids.index(battery) if battery in ids else int(np.argmax(swing_pu))
        sections.append(("One battery", "wide", steady_state.battery(study, chosen)))
    # The test of a disturbance runs the law alone, so it would say nothing true of a trim.
    if droops := {m: t for m, t in traces.items() if t.has_droop and not DESIGNS[m].uses_trim}:
        at = worst_disturbance(case)
        radii = [stability.radius_and_norms(case, *each, at) for each in droops.items()]
        sections.append(("Settling", "half", stability.transients(case, droops, at)))
        sections.append(("Stability", "half", radii))
    return [*sections, ("The forecast", "wide", steady_state.forecast_error(study))]
