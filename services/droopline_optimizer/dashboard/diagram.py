"""A one-line diagram of a feeder: its buses that matter, on a grid, with no lines crossing."""

from collections import defaultdict
from typing import Any

import numpy as np

from droopline.arrays import Floats, Indices
from droopline.model.scenario import Scenario
from droopline.model.topology import Graph
from droopline.model.tree_layout import placed


class Diagram:
    """`points` are the source, the buses with a customer or a battery, and the forks between.

    `point_of_node` is (nodes,), and -1 for a node whose bus is not drawn.
    """

    def __init__(self, scenario: Scenario) -> None:
        network, nodes = scenario.feeder.network, scenario.feeder.nodes
        used = {nodes[n].bus for n in (*scenario.customers.node, *scenario.battery_node)}
        above = Graph.of(network, network.circuit()).parents(network.source_bus)
        children = _forks_only(above, used, network.source_bus)
        places = placed(children, network.source_bus)
        point_of_bus = np.full(len(network.buses), -1)
        point_of_bus[list(places)] = np.arange(len(places))
        parent = {child: bus for bus, below in children.items() for child in below}
        self.points: list[dict[str, Any]] = [
            {
                "bus": network.buses[bus],
                "column": column,
                "row": row,
                "bend": bend,
                "parent": int(point_of_bus[parent[bus]]) if bus in parent else None,
            }
            for bus, ((column, row), bend) in places.items()
        ]
        self.point_of_node: Indices = point_of_bus[[node.bus for node in nodes]]

    def worst_pu(self, nodes: Indices, voltage_pu: Floats) -> list[float | None]:
        """For each point, that voltage of these nodes' which is furthest from 1 pu."""
        worst_pu = np.full(len(self.points) + 1, np.nan)  # The spare one takes what is not drawn.
        order = np.argsort(np.abs(voltage_pu - 1))
        worst_pu[self.point_of_node[nodes[order]]] = voltage_pu[order]
        return [None if np.isnan(pu) else round(pu, 4) for pu in worst_pu[:-1].tolist()]


def _forks_only(above: list[int], used: set[int], source: int) -> dict[int, list[int]]:
    """Each drawn bus's drawn children."""
    below: dict[int, list[int]] = defaultdict(list)
    reached = {source}
    for bus in sorted(used):
        while bus not in reached:
            reached.add(bus)
            below[above[bus]].append(bus)
            bus = above[bus]

    def next_drawn(bus: int) -> int:
        while bus not in used and len(below[bus]) == 1:
            bus = below[bus][0]
        return bus

    drawn = [bus for bus in reached if bus == source or next_drawn(bus) == bus]
    return {bus: [next_drawn(child) for child in below[bus]] for bus in drawn}
