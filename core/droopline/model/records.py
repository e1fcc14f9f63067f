"""A scenario with other records of its network: scaled impedances, or homes on other phases."""

from dataclasses import replace

import numpy as np

from droopline.arrays import Indices
from droopline.model.network import Circuit, Network, Node, Taps
from droopline.model.scenario import Scenario


def with_impedances(scenario: Scenario, factor: float) -> Scenario:
    """Every branch's impedance times `factor`. Shunts, ratios and the supply stay as they are."""
    if factor == 1:
        return scenario
    network = _ScaledNetwork(scenario.feeder.network, factor)
    return replace(scenario, feeder=replace(scenario.feeder, network=network))


def other_phases(scenario: Scenario) -> list[list[int]]:
    """For each of the feeder's nodes that is one phase of its bus, the bus's other phases."""
    nodes, on_bus = scenario.feeder.nodes, dict[int, list[int]]()
    phases = range(len(scenario.feeder.network.nodes))
    for at in phases:
        on_bus.setdefault(nodes[at].bus, []).append(at)
    return [
        [each for each in on_bus[node.bus] if each != at] if at in phases else []
        for at, node in enumerate(nodes)
    ]


def with_home_moved(
    scenario: Scenario, customers: Indices, batteries: Indices, to: int
) -> Scenario:
    """With these customers and batteries on another node, which is watched instead."""
    customer_node, battery_node = scenario.customers.node.copy(), scenario.battery_node.copy()
    customer_node[customers], battery_node[batteries] = to, to
    customers_now = replace(scenario.customers, node=customer_node)
    return watching(replace(scenario, customers=customers_now, battery_node=battery_node), [])


def watching(scenario: Scenario, more: list[int]) -> Scenario:
    """With these nodes watched, beside those that serve someone."""
    used = np.concatenate([scenario.customers.node, scenario.battery_node, np.array(more, int)])
    served = dict.fromkeys(part for at in used for part in scenario.feeder.nodes[at].each_port)
    return replace(scenario, feeder=replace(scenario.feeder, served=tuple(served)))


class _ScaledNetwork(Network):
    def __init__(self, true: Network, factor: float) -> None:
        self._true, self._factor = true, factor
        self.file, self.buses, self.nodes = true.file, true.buses, true.nodes
        self.source_bus, self.conductor_bus = true.source_bus, true.conductor_bus
        self.ratings, self.amps_per_line_amp = true.ratings, true.amps_per_line_amp
        self.has_moving_taps = true.has_moving_taps

    def node(self, bus: str, phase: str = "") -> Node:
        return self._true.node(bus, phase)

    def circuit(self, taps: Taps | None = None) -> Circuit:
        circuit = self._true.circuit(taps)
        elements = [
            replace(each, admittance_s=each.admittance_s / self._factor)
            if each.kind == "branch"
            else each
            for each in circuit.elements
        ]
        return replace(circuit, elements=elements)
