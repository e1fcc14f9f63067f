"""Resources on the ports of a reduced network: what they draw there, and the voltage they see."""

import math
from collections.abc import Sequence

import numpy as np

from droopline.arrays import Complexes, Floats, Indices
from droopline.compiled import compiled
from droopline.powerflow.ports import PortMap

_NO_PORT = -1


def placed(ports: PortMap, nodes: Sequence[int]) -> Indices:
    """The ports of each of these nodes, (nodes, 3). A node with fewer has -1 for the rest."""
    table, shares = np.full((len(nodes), 3), _NO_PORT), ports.shares
    for row, node in enumerate(nodes):
        its = shares.indices[shares.indptr[node] : shares.indptr[node + 1]]
        table[row, : len(its)] = its
    return table


@compiled
def with_resources(port: Indices, power_kva: Complexes, demand_kva: Complexes) -> Complexes:
    """Each port's demand, and the power of the resources that are on it."""
    total_kva = demand_kva.copy()
    for at in range(len(power_kva)):
        count = 1 + (port[at, 1] != _NO_PORT) + (port[at, 2] != _NO_PORT)
        for each in range(count):
            total_kva[port[at, each]] += power_kva[at] * (1 / count)
    return total_kva


@compiled
def seen_pu(port: Indices, v: Complexes) -> Floats:
    """The root mean square of each resource's ports' voltages."""
    voltage_pu = np.empty(len(port))
    for at in range(len(port)):
        count, square = 1 + (port[at, 1] != _NO_PORT) + (port[at, 2] != _NO_PORT), 0.0
        for each in range(count):
            square += v[port[at, each]].real ** 2 + v[port[at, each]].imag ** 2
        voltage_pu[at] = math.sqrt(square / count)
    return voltage_pu
