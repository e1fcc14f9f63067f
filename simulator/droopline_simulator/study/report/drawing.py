"""The feeder, drawn by worst voltage and by worst loading, without control and with it.

Whatever shares a pen is one SVG path, so thousands of buses need a dozen elements and no script.
A worse class is both darker and thicker, so none is told by its hue alone.
"""

from dataclasses import dataclass

import numpy as np

from droopline.powerflow.loading import rated_branches
from droopline_simulator.study.comparison import Comparison
from droopline_simulator.study.plain_words import VoltageUnit, in_sentence
from droopline_simulator.study.report.feeder_shape import SIZE, FeederShape
from droopline_simulator.study.trace import CaseResult

_MARGIN = 70
_BASELINES = ("self-consumption", "none")
_FEW_BUSES = 300  # With more, the dots are finer.
_VOLTAGE_STEPS = (0.5, 0.75, 1.0)  # Of the way from the middle of the band to its edge.
_LOADING_STEPS = (0.5, 0.8, 1.0)  # Of the limit.


@dataclass(frozen=True)
class Pen:
    """How one class of bus or branch is drawn. `width` is in pixels."""

    label: str
    colour: str
    width: float
    is_dashed: bool = False


@dataclass(frozen=True)
class Panel:
    """One method's drawing: each pen's path data, the source, and a ring on the worst place."""

    title: str
    caption: str
    strokes: list[tuple[Pen, str]]
    source: list[int]
    ring: list[int]


@dataclass(frozen=True)
class Drawing:
    """Panels that share a frame and a key. `weight` multiplies the pens' widths."""

    panels: list[Panel]
    key: list[Pen]
    caption: str
    is_dotted: bool
    view_box: str
    is_long: bool
    weight: float


def drawings(study: Comparison) -> list[Drawing]:
    """The voltages, and the loadings if anything has a rating."""
    scenario = study.case.scenario
    network, control = scenario.feeder.network, scenario.control
    shape = FeederShape.of(network)
    shown = [study.results[method] for method in _shown(control.method, list(study.results))]
    width, height = (shape.xy.max(axis=0) + 2 * _MARGIN).tolist()
    spare = max(SIZE - width, 0)
    view_box = f"{-_MARGIN - spare // 2} {-_MARGIN} {width + spare} {height}"
    is_long = len(network.buses) > _FEW_BUSES and height < SIZE / 3
    weight = 1.0 if len(network.buses) <= _FEW_BUSES else 0.6
    unit = VoltageUnit.of(scenario)
    pens = _voltage_pens(*(unit.per_pu * each for each in study.case.band_pu))
    panels = [_voltage_panel(result, shape, pens) for result in shown]
    caption = (
        f"Each dot is a bus's worst voltage in the study, in {unit.name}, on its worst phase. "
        f"The square is the source, and the ring is the worst place. {_layout(shape)}"
    )
    if not network.ratings:
        caption += " Loadings are not drawn, as the file rates no line or transformer."
    found = [Drawing(panels, pens, caption, True, view_box, is_long, weight)]
    if network.ratings:
        pens = _loading_pens(control.max_line_loading or 1.0)
        panels = [_loading_panel(result, shape, pens) for result in shown]
        caption = "Each line's and transformer's worst current in the study, against its rating."
        found.append(Drawing(panels, pens, caption, False, view_box, is_long, 1.0))
    return found


def _shown(own: str, methods: list[str]) -> list[str]:
    """A baseline, and the scenario's own method if it was run, or else the last other one."""
    without = [method for method in _BASELINES if method in methods][:1]
    others = [method for method in methods if method not in without]
    controllers = [method for method in others if method != "bound"] or others
    return without + ([own] if own in others else controllers[-1:])


def _layout(shape: FeederShape) -> str:
    if not shape.placed:
        return "The layout is a diagram, not a map."
    if missing := len(shape.xy) - shape.placed:
        return f"Buses are at the file's coordinates; {missing:,} with none are at a neighbour's."
    return "Buses are at the file's coordinates."


def _voltage_pens(low: float, high: float) -> list[Pen]:
    """From the lowest class to the highest, in ColorBrewer's oranges and blues."""
    middle, half = (low + high) / 2, (high - low) / 2
    steps = [*(-step for step in reversed(_VOLTAGE_STEPS)), *_VOLTAGE_STEPS]
    edges = [f"{middle + step * half:.4g}" for step in steps]
    between = [f"{edges[at]}\N{EN DASH}{edges[at + 1]}" for at in range(len(edges) - 1)]
    labels = [f"under {edges[0]}", *between, f"over {edges[-1]}"]
    colours = ("#8c2d04", "#ec7014", "#fdb863", "#8a8f98", "#9ecae1", "#4292c6", "#08306b")
    return [Pen(*each) for each in zip(labels, colours, (14, 11, 8, 5, 8, 11, 14), strict=True)]


def _voltage_panel(result: CaseResult, shape: FeederShape, pens: list[Pen]) -> Panel:
    case, trace, (low_pu, high_pu) = result.case, result.trace, result.case.band_pu
    feeder, unit = case.scenario.feeder, VoltageUnit.of(case.scenario)
    nodes = [feeder.nodes[node] for node in feeder.watched]
    is_low = trace.node_min_pu - low_pu < high_pu - trace.node_max_pu
    worst_pu = np.where(is_low, trace.node_min_pu, trace.node_max_pu)
    away = (2 * worst_pu - low_pu - high_pu) / (high_pu - low_pu)
    order, by_bus = np.argsort(np.abs(away)), np.full(len(shape.xy), np.nan)
    by_bus[[nodes[at].bus for at in order]] = away[order]
    buses = np.flatnonzero(np.isfinite(by_bus))
    grade = np.sign(by_bus[buses]) * np.searchsorted(_VOLTAGE_STEPS, np.abs(by_bus[buses]))
    strokes = [(Pen("", "#b8bec6", 1.6), shape.lines(np.arange(len(shape.graph.from_bus))))]
    for each in (0, 1, -1, 2, -2, 3, -3):  # The worst are drawn last, on top.
        if path := shape.dots(buses[grade == each]):
            strokes.append((pens[each + len(_VOLTAGE_STEPS)], path))
    low, high = np.argmin(trace.node_min_pu), np.argmax(trace.node_max_pu)
    caption = (
        f"Lowest: {unit.text(trace.node_min_pu[low])} at node {nodes[low].name}. "
        f"Highest: {unit.text(trace.node_max_pu[high])} at node {nodes[high].name}. "
        f"Buses outside {unit.text(low_pu, high_pu)}: {np.sum(np.abs(grade) == 3):,} "
        f"of {len(buses):,}."
    )
    source, ring = shape.xy[[feeder.network.source_bus, nodes[order[-1]].bus]].tolist()
    return Panel(f"Worst voltage, under {in_sentence(case.method)}", caption, strokes, source, ring)


def _loading_pens(most: float) -> list[Pen]:
    half, near, full = (f"{100 * most * step:.3g}" for step in _LOADING_STEPS)
    return [
        Pen("no rating", "#8a8f98", 1, is_dashed=True),
        Pen(f"under {half}%", "#6baed6", 1.6),
        Pen(f"{half}\N{EN DASH}{near}%", "#fdb863", 4.5),
        Pen(f"{near}\N{EN DASH}{full}%", "#ec7014", 6.5),
        Pen(f"over {full}%", "#8c2d04", 9),
    ]


def _loading_panel(result: CaseResult, shape: FeederShape, pens: list[Pen]) -> Panel:
    scenario, trace = result.case.scenario, result.trace
    network, most = scenario.feeder.network, scenario.control.max_line_loading or 1.0
    names, loading, graph = rated_branches(network), trace.branch_max_loading, shape.graph
    grade_of = dict(zip(names, 1 + np.searchsorted(_LOADING_STEPS, loading / most), strict=True))
    grade = np.array([grade_of.get(name, 0) for name in graph.branch_names])
    paths = [shape.lines(np.flatnonzero(grade == each)) for each in range(len(pens))]
    worst = names[int(np.argmax(loading))]
    buses = [rating.bus for rating in network.ratings if rating.branch == worst]
    caption = (
        f"Worst: {loading.max():.1%} in {worst}. "
        f"Over {most:.0%}: {np.sum(loading > most):,} of {len(names):,} rated."
    )
    strokes = [(pen, path) for pen, path in zip(pens, paths, strict=True) if path]
    source = shape.xy[network.source_bus].tolist()
    ring = np.rint(shape.middle(buses[0], buses[-1])).astype(int).tolist()
    title = f"Worst loading, under {in_sentence(result.case.method)}"
    return Panel(title, caption, strokes, source, ring)
