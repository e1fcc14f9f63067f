"""Figures of the settled steps: the grid, one battery, and the forecast."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from droopline.arrays import Floats
from droopline.times import HOUR_S
from droopline_simulator.study.comparison import Comparison
from droopline_simulator.study.measures import error_by_lead_kw
from droopline_simulator.study.plain_words import METHOD_NAMES, VoltageUnit
from droopline_simulator.study.report import chart
from droopline_simulator.study.report.chart import PALETTE, Figure, Json
from droopline_simulator.study.trace import Trace

_MAX_POINTS = 2016  # A week. Longer series are drawn in blocks, so that the file's size is bounded.
_ALL_STEPS = slice(0, None)


def against_limits(study: Comparison, steps: slice = _ALL_STEPS) -> list[Figure]:
    """The voltage envelope, the substation's load, and the worst loading if anything is rated."""
    case = study.case
    control, (unit, per_pu) = case.scenario.control, VoltageUnit.of(case.scenario)
    rating_kva, limits_pu = control.substation_kva, control.voltage_limits_pu
    lines = partial(_lines, study, steps=steps)
    envelope = Figure(
        "Voltage envelope",
        "The highest and the lowest voltage anywhere on the feeder. "
        f"Dashed: the {'limits' if limits_pu else 'band'}.",
        lines(lambda trace: per_pu * trace.max_voltage_pu, np.max)
        + lines(lambda trace: per_pu * trace.min_voltage_pu, np.min, showlegend=False),
        chart.axes(f"Voltage ({unit})", limits=[per_pu * pu for pu in limits_pu or case.band_pu]),
    )
    load = Figure(
        "Substation load",
        f"Whether imported or exported.{' Dashed: the rating.' if rating_kva else ''}",
        lines(lambda trace: np.abs(trace.source_kva), np.max),
        chart.axes("Apparent power (kVA)", limits=[rating_kva] if rating_kva else []),
    )
    loading = Figure(
        "Worst loading",
        "The current in the most loaded line or transformer, against its rating. "
        f"Dashed: the {'limit' if control.max_line_loading else 'rating'}.",
        lines(lambda trace: 100 * trace.max_loading, np.max),
        chart.axes("Loading (%)", limits=[100 * (control.max_line_loading or 1.0)]),
    )
    return [envelope, load, loading] if case.scenario.feeder.network.ratings else [envelope, load]


def powers(study: Comparison) -> list[Figure]:
    """The whole feeder's loss, curtailment and charging of cars, where there is any."""
    series: dict[str, Callable[[Trace], Floats]] = {
        "Line loss": lambda trace: trace.loss_kw,
        "Curtailed PV": lambda trace: trace.curtailed_kw,
        "Charging of cars": lambda trace: trace.ev_kw.sum(axis=1),
    }
    return [
        Figure(title, "", _lines(study, power_kw), chart.axes("Power (kW)"))
        for title, power_kw in series.items()
        if any(power_kw(trace).any() for trace in study.traces.values())
    ]


def battery(study: Comparison, index: int) -> list[Figure]:
    """One battery's real power, reactive power and charge."""
    chosen = study.case.scenario.controlled_batteries[index]
    return [
        Figure(
            f"Real power of battery {chosen.id}",
            "Positive while it charges.",
            _lines(study, lambda trace: trace.battery_kva.real[:, index]),
            chart.axes("Real power (kW)"),
        ),
        Figure(
            f"Reactive power of battery {chosen.id}",
            "Positive while it absorbs vars, which lowers the voltage.",
            _lines(study, lambda trace: trace.battery_kva.imag[:, index]),
            chart.axes("Reactive power (kvar)"),
        ),
        Figure(
            f"Charge of battery {chosen.id}",
            "Dashed: its floor and its capacity. At either, it can help with vars alone.",
            _lines(study, lambda trace: trace.charge_kwh[:, index]),
            chart.axes("Charge (kWh)", limits=(chosen.min_kwh, chosen.capacity_kwh)),
        ),
    ]


def forecast_error(study: Comparison) -> list[Figure]:
    """The forecast's error by lead time, which is the same for every method that plans."""
    kind = study.case.scenario.control.forecast
    for plans in (trace.plans for trace in study.traces.values()):
        ours_kw = error_by_lead_kw(plans, plans.forecast_kw)
        if not np.isfinite(ours_kw).any():
            continue
        middle_h = chart.numbers((plans.lead_s[:-1] + plans.lead_s[1:]) / 2 / HOUR_S)
        yesterday_kw = error_by_lead_kw(plans, plans.yesterday_kw)
        layout = chart.axes("Mean absolute error (kW)", "Hours ahead", rangemode="tozero")
        data = [
            chart.line(f"{kind} forecast", ours_kw, PALETTE[3], x=middle_h),
            chart.line("same time yesterday", yesterday_kw, PALETTE[0], "dash", x=middle_h),
        ]
        caption = (
            "The error in the whole feeder's net load. Later steps of the horizon are longer, "
            "which averages some of it away."
        )
        return [Figure("Forecast error", caption, data, layout)]
    return []


def _lines(
    study: Comparison,
    series: Callable[[Trace], Floats],
    reduce: Callable[..., Floats] = np.mean,
    steps: slice = _ALL_STEPS,
    **more: Any,
) -> list[Json]:
    lines = []
    for method, trace in study.traces.items():
        values = series(trace)[steps]
        size = math.ceil(len(values) / _MAX_POINTS)
        values = reduce(np.pad(values, (0, -len(values) % size), "edge").reshape(-1, size), axis=1)
        style = chart.time_axis(study.case, steps.start, size) | more
        lines.append(chart.line(METHOD_NAMES[method], values, chart.colour(method), **style))
    return lines
