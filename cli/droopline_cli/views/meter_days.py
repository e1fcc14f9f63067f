"""The charts of `check --plot`: each series' days, as plain Plotly data."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from droopline.arrays import Floats, Indices
from droopline.io.meters.model import Meter
from droopline.times import DAY_S

Json = dict[str, Any]

MAX_SERIES = 24
MAX_ROWS = 366
_MAX_BINS = 96
_MAX_POINTS = 672
_FIRST_DAYS = 7

# Okabe and Ito's colours, which colour-blind readers can tell apart.
_COLOURS = {
    **{"import": "#d55e00", "export": "#0072b2", "pv": "#e69f00", "demand": "#cc79a7"},
    **{"load": "#009e73", "var_import": "#8a8f98", "var_export": "#56b4e9", "net": "#1b1f24"},
}
_HOURS = {"title": {"text": "Hour of the day"}, "range": [0, 24], "dtick": 3}


def shown(meters: Sequence[Meter]) -> list[Meter]:
    """All of them; or else the first, and those whose size is most unlike the others'."""
    if len(meters) <= MAX_SERIES:
        return list(meters)
    by_size = np.argsort([np.abs(meter.net_kw).mean() for meter in meters], kind="stable")
    quarter = MAX_SERIES // 4
    order = dict.fromkeys([*by_size[::-1][:quarter], *by_size[:quarter], *range(MAX_SERIES)])
    return [meters[at] for at in list(order)[:MAX_SERIES]]


def figures(meter: Meter) -> list[Json]:
    """Its first days, its mean day, and all its days, by its own clock. Gaps are left blank."""
    times_s = meter.start_s + meter.step_s * np.arange(len(meter.net_kw))
    local = pd.DatetimeIndex(times_s.astype("datetime64[s]"), tz="UTC").tz_convert(meter.zone)
    local_s = local.tz_localize(None).as_unit("s").asi8
    known = np.ones(len(times_s))
    for start_s, end_s in meter.gaps:
        known[np.searchsorted(times_s, start_s) : np.searchsorted(times_s, end_s)] = np.nan
    lines = {name: known * kw for name, kw in [*meter.power.items(), ("net", meter.net_kw)]}
    bins = min(_MAX_BINS, round(DAY_S / meter.step_s))
    of_day = (local_s % DAY_S * bins // DAY_S).astype(np.intp)
    return [
        _first_days(lines, int(local_s[0]), meter.step_s),
        _mean_day(lines, of_day, bins),
        _every_day(lines["net"], (local_s // DAY_S).astype(np.intp), of_day, bins),
    ]


def _first_days(lines: dict[str, Floats], start_s: int, step_s: float) -> Json:
    count = min(len(lines["net"]), round(_FIRST_DAYS * DAY_S / step_s))
    size = math.ceil(count / _MAX_POINTS)
    block = np.arange(count) // size
    axis = {"x0": str(np.datetime64(start_s, "s")), "dx": 1000 * size * step_s}
    data = [_line(name, _means(kw[:count], block, block[-1] + 1)) for name, kw in lines.items()]
    return _figure("The first days", [each | axis for each in data], {"type": "date"}, legend=True)


def _mean_day(lines: dict[str, Floats], of_day: Indices, bins: int) -> Json:
    axis = {"x0": 0, "dx": 24 / bins}
    data = [_line(name, _means(kw, of_day, bins)) | axis for name, kw in lines.items()]
    return _figure("The mean day", data, _HOURS)


def _every_day(net_kw: Floats, day: Indices, of_day: Indices, bins: int) -> Json:
    days = math.ceil((np.ptp(day) + 1) / MAX_ROWS)
    row = (day - day.min()) // days
    cells = _means(net_kw, row * bins + of_day, (row.max() + 1) * bins).reshape(-1, bins)
    sizes = np.abs(cells[np.isfinite(cells)])
    max_kw = (float(np.quantile(sizes, 0.99)) if len(sizes) else 0.0) or 1.0
    heatmap = {
        "type": "heatmap",
        "z": [_numbers(each) for each in cells],
        "x0": 12 / bins,
        "dx": 24 / bins,
        "y": [str(np.datetime64(int(day.min()) + days * at, "D")) for at in range(len(cells))],
        "zmin": -max_kw,
        "zmax": max_kw,
        "colorscale": [[0, _COLOURS["export"]], [0.5, "#ffffff"], [1, _COLOURS["import"]]],
        "colorbar": {"title": {"text": "kW"}, "thickness": 10},
    }
    title = "Net load on every day" if days == 1 else f"Net load, {days} days to a row"
    figure = _figure(title, [heatmap], _HOURS | {"showgrid": False})
    dates = {"type": "category", "autorange": "reversed", "nticks": 7, "showgrid": False}
    figure["layout"] |= {"yaxis": dates | {"automargin": True}, "plot_bgcolor": "#c9ccd1"}
    return figure


def _means(values: Floats, cell: Indices, size: int) -> Floats:
    counts = np.bincount(cell, np.isfinite(values), size)
    return np.bincount(cell, np.nan_to_num(values), size) / np.where(counts > 0, counts, np.nan)


def _numbers(values: Floats) -> list[float | None]:
    return [float(f"{value:.4g}") if math.isfinite(value) else None for value in values.tolist()]


def _line(name: str, values: Floats) -> Json:
    style = {"color": _COLOURS.get(name), "width": 1 if name == "net" else 2, "shape": "hv"}
    ended = np.append(values, values[-1])  # So that the last step has its width.
    return {"mode": "lines", "name": name, "line": style, "y": _numbers(ended)}


def _figure(title: str, data: list[Json], x_axis: Json, *, legend: bool = False) -> Json:
    layout = {
        "title": {"text": title, "font": {"size": 13}},
        "height": 290,
        "margin": {"l": 50, "r": 10, "t": 34, "b": 44},
        "showlegend": legend,
        "legend": {"orientation": "h", "y": -0.22},
        "xaxis": x_axis,
        "yaxis": {"title": {"text": "kW or kvar"}, "rangemode": "tozero"},
    }
    return {"data": data, "layout": layout}
