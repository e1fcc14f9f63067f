"""The few kinds of Plotly trace that the report draws, as plain data."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from html import escape
from typing import Any

import numpy as np

from droopline.arrays import Floats
from droopline.times import STEP_S
from droopline_simulator.study.case import StudyCase
from droopline_simulator.study_methods import STUDY_METHODS

Json = dict[str, Any]

# Okabe and Ito's colours, then Tol's, which colour-blind readers can tell apart.
PALETTE = (
    "#8a8f98", "#e69f00", "#56b4e9", "#0072b2", "#cc79a7",
    "#44aa99", "#332288", "#009e73", "#d55e00", "#999933", "#1b1f24",
    "#882255", "#aa4499", "#117733",
)  # fmt: skip


@dataclass(frozen=True)
class Figure:
    """One chart. `caption` says how to read it."""

    title: str
    caption: str
    data: Sequence[Json]
    layout: Json


def colour(method: str) -> str:
    """A method's colour, the same in every figure and every report."""
    return PALETTE[STUDY_METHODS.index(method) % len(PALETTE)]


def numbers(values: Floats | Sequence[float]) -> list[float | None]:
    """Rounded to what a chart can show, five digits of the largest; NaN leaves a gap."""
    array = np.asarray(values, dtype=float)
    largest = np.max(np.abs(array), initial=1e-3, where=np.isfinite(array))
    rounded = array.round(4 - math.floor(math.log10(largest))).tolist()
    return [value if math.isfinite(value) else None for value in rounded]


def line(name: str, values: Floats, shade: str, dash: str = "solid", **more: Any) -> Json:
    """A line. Lines with one name share a legend entry, and are hidden together."""
    style = {"color": shade, "width": 1.6, "dash": dash}
    label = escape(name)  # Plotly reads tags in labels.
    trace = {"mode": "lines", "name": label, "legendgroup": label, "line": style}
    return trace | {"y": numbers(values)} | more


def clock(case: StudyCase, step: int) -> str:
    """A step's start at the UTC offset of the study's, so daylight saving folds no time axis."""
    start = datetime.fromtimestamp(case.start_s, case.scenario.timezone)
    return f"{start + timedelta(seconds=step * STEP_S):%Y-%m-%d %H:%M}"


def time_axis(case: StudyCase, first_step: int, stride: int) -> Json:
    """For a line with a point at every `stride`th step."""
    return {"x0": clock(case, first_step), "dx": stride * STEP_S * 1000}


def axes(y_title: str, x_title: str = "", limits: Sequence[float] = (), **y_axis: str) -> Json:
    """A layout, with a dashed line across at each of `limits`. With no `x_title`, x is time."""
    dashed = {"color": "#b3261e", "width": 1, "dash": "dash"}
    return {
        "xaxis": {"title": {"text": x_title}} if x_title else {"type": "date"},
        "yaxis": {"title": {"text": y_title}} | y_axis,
        "shapes": [
            {"type": "line", "xref": "paper", "x0": 0, "x1": 1, "y0": y, "y1": y, "line": dashed}
            for y in limits
        ],
    }
