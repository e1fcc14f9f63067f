"""Figures of the fast loop: its answer to a disturbance, and its spectral radius and norms."""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from droopline.errors import DrooplineError
from droopline.planning.norms import norms
from droopline.times import STEPS_PER_DAY
from droopline_simulator.study import dynamics
from droopline_simulator.study.case import StudyCase
from droopline_simulator.study.dynamics import Disturbance, Transient
from droopline_simulator.study.plain_words import METHOD_NAMES, VoltageUnit, in_sentence
from droopline_simulator.study.report import chart
from droopline_simulator.study.report.chart import PALETTE, Figure
from droopline_simulator.study.trace import Trace

_TICKS_SHOWN = 60
_NORM_WORK = 2e7  # Batteries x nodes x steps: past this, the dense norms skip steps.
_NORMS = {
    "frobenius": ("Frobenius norm", PALETTE[5]),
    "2": ("2-norm", PALETTE[2]),
    "1": ("1-norm", PALETTE[1]),
    "inf": ("Infinity norm", PALETTE[4]),
}


def transients(case: StudyCase, traces: Mapping[str, Trace], at: Disturbance) -> list[Figure]:
    """Voltage against control step, with the batteries as installed and unrestricted."""
    installed, unrestricted, left_out = {}, {}, ""
    for method, trace in traces.items():
        try:
            installed[method] = dynamics.as_installed(case, trace, at)
            unrestricted[method] = dynamics.unrestricted(replace(case, method=method), at)
        except DrooplineError as error:
            left_out += f" Left out, {method}: {error}"
    place = f"Battery {case.scenario.batteries[at.battery].id} at {chart.clock(case, at.step)}"
    unit, per_pu = VoltageUnit.of(case.scenario)

    def figure(kind: str, runs: Mapping[str, tuple[Transient, Transient]], caption: str) -> Figure:
        idle = np.full(_TICKS_SHOWN + 1, per_pu * at.idle_pu)
        data, counts = [chart.line("Idle", idle, chart.colour("none"))], []
        for method, (cold, warm) in runs.items():
            name, shade = METHOD_NAMES[method], chart.colour(method)
            first, second = (per_pu * run.voltage_pu[: _TICKS_SHOWN + 1] for run in (cold, warm))
            data.append(chart.line(name, first, shade))
            data.append(chart.line(name, second, shade, "dot", showlegend=False))
            counts.append(f"{in_sentence(method)} {_ticks(cold)} and {_ticks(warm)}")
        caption += (
            f" Steps to come within {dynamics.SETTLED_WITHIN_PU:g} pu, cold and warm: "
            f"{'; '.join(counts)}."
        )
        layout = chart.axes(f"Voltage ({unit})", "Control step (100 ms)")
        return Figure(f"After a disturbance, {kind}", caption, data, layout)

    return [
        figure(
            "batteries as installed",
            installed,
            f"{place}, the study's hardest moment. Solid: a cold start, from idle batteries. "
            "Dotted: a warm start, from where the step before settled.",
        ),
        figure(
            "unrestricted batteries",
            unrestricted,
            "The same moment, with gains designed for batteries so large that only stability "
            f"limits them.{left_out}",
        ),
    ]


def _ticks(transient: Transient) -> str:
    ticks = transient.settling_ticks
    return f"over {dynamics.TICKS}" if ticks is None else str(ticks)


def radius_and_norms(case: StudyCase, method: str, trace: Trace, at: Disturbance) -> Figure:
    """Both spectral radii and the four norms of G H, over the day of the disturbance."""
    scenario = case.scenario
    first = at.step - at.step % STEPS_PER_DAY
    work = len(scenario.batteries) * len(scenario.feeder.nodes) * STEPS_PER_DAY
    stride = min(math.ceil(work / _NORM_WORK), STEPS_PER_DAY // 12)
    steps = list(range(first, min(first + STEPS_PER_DAY, case.steps), stride))
    found = [norms(scenario, trace.gains, step) for step in steps]
    series = [
        (name, np.array([each[key] for each in found], dtype=float), shade, "solid")
        for key, (name, shade) in _NORMS.items()
    ]
    series.append(("Spectral radius", trace.spectral_radius[steps], PALETTE[0], "solid"))
    series.append(("AC spectral radius", trace.ac_spectral_radius[steps], PALETTE[8], "dot"))
    return Figure(
        f"Spectral radius and norms, {in_sentence(method)}",
        "The loop is stable while the AC spectral radius stays under the dashed line. "
        "Each norm is an upper bound on the linear model's radius.",
        [chart.line(*each, **chart.time_axis(case, first, stride)) for each in series],
        chart.axes("Gain of the loop", limits=[1.0], rangemode="tozero"),
    )
