"""Where the report draws each bus: at the file's coordinates, or else on a tidy tree."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from droopline.arrays import Floats, Indices
from droopline.model.network import Network
from droopline.model.topology import Graph
from droopline.model.tree_layout import placed

SIZE = 2000
"""The drawing's longer side. Its points are whole numbers, which keeps the file small."""

_MIN_PLACED_SHARE = 0.5


@dataclass(frozen=True, eq=False)
class FeederShape:
    """`xy` is (buses, 2), with y downward. A line from a bus's `parent` passes through its `bend`.

    `placed` is how many buses stand at the file's own coordinates.
    """

    graph: Graph
    parent: list[int]
    xy: Indices
    bend: Indices
    placed: int

    @classmethod
    def of(cls, network: Network) -> Self:
        graph = Graph.of(network, network.circuit())
        parent = graph.parents(network.source_bus)
        children: dict[int, list[int]] = {bus: [] for bus in range(len(parent))}
        for bus, above in enumerate(parent):
            if above >= 0:
                children[above].append(bus)
        order = [network.source_bus]
        for bus in order:
            order += children[bus]
        given = _given(network)
        known = np.isfinite(given).all(axis=1)
        if known.mean() >= _MIN_PLACED_SHARE and np.ptp(given[known], axis=0).any():
            xy = bend = _filled(given, parent, order) * (1, -1)
        else:
            xy, bend, known = np.zeros(given.shape), np.zeros(given.shape), known & False
            for bus, place in placed(children, network.source_bus).items():
                xy[bus], bend[bus] = place
            # A grid has no true proportions, so a tall or a thin one is brought nearer the page's.
            width, height = np.maximum(np.ptp(xy, axis=0), 1)
            aspect = np.clip(height / width, min(0.4, 3 * height / width), 0.7)
            stretch = 1, aspect * width / height
            xy, bend = xy * stretch, bend * stretch
        corner, scale = xy.min(axis=0), SIZE / (np.ptp(xy, axis=0).max() or 1.0)
        xy, bend = (np.rint((each - corner) * scale).astype(np.intp) for each in (xy, bend))
        return cls(graph, parent, xy, bend, int(known.sum()))

    def lines(self, links: Indices) -> str:
        """SVG path data for these of the graph's links."""
        xy, bend = self.xy.tolist(), self.bend.tolist()
        pieces: dict[str, None] = {}
        for one, other in np.c_[self.graph.from_bus, self.graph.to_bus][links].tolist():
            start, end = (other, one) if self.parent[one] == other else (one, other)
            via = bend[end] if self.parent[end] == start else xy[end]
            (x, y), (via_x, via_y), (end_x, end_y) = xy[start], via, xy[end]
            turn = "" if via in (xy[start], xy[end]) else f"{via_x - x} {via_y - y} "
            last_x, last_y = via if turn else xy[start]
            pieces[f"M{x} {y}l{turn}{end_x - last_x} {end_y - last_y}"] = None
        return "".join(pieces)

    def middle(self, one: int, other: int) -> Floats:
        """A point halfway along the last stretch of the line between two buses."""
        start, end = (other, one) if self.parent[one] == other else (one, other)
        is_bent = not self.placed and self.parent[end] == start
        return np.asarray(((self.bend[end] if is_bent else self.xy[start]) + self.xy[end]) / 2)

    def dots(self, buses: Indices) -> str:
        """SVG path data for these buses, which a round pen draws as dots."""
        return "".join(dict.fromkeys(f"M{x} {y}h0" for x, y in self.xy[buses].tolist()))


def _given(network: Network) -> Floats:
    """(buses, 2), and NaN where the file has no place. A lone (0, 0) far from the rest is none."""
    xy = np.array([network.coordinates.get(bus, (np.nan, np.nan)) for bus in network.buses], float)
    is_zero = (xy == 0).all(axis=1)
    others = xy[~is_zero & np.isfinite(xy).all(axis=1)]
    if len(others) > 2 and np.abs(others).max(axis=1).min() > 3 * np.ptp(others, axis=0).max():
        xy[is_zero] = np.nan
    return xy


def _filled(given: Floats, parent: list[int], order: list[int]) -> Floats:
    """A bus with no place stands on the one that feeds it; the source, on the first that has."""
    xy, known = given.copy(), np.isfinite(given.sum(axis=1))
    xy[~known] = given[next((bus for bus in order if known[bus]), int(np.argmax(known)))]
    for bus in order[1:]:
        if not known[bus]:
            xy[bus] = xy[parent[bus]]
    return xy
