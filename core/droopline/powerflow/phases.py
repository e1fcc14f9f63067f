"""Which of the substation's phases each node draws from."""

import numpy as np

from droopline.arrays import Floats
from droopline.model.feeder import Feeder


def phase_shares(feeder: Feeder) -> Floats:
    """(phases, nodes): the part of each node's power that a monitor reads on each phase.

    A balanced feeder has one phase, which is the total. Elsewhere a phase is known by its number
    on each bus, and a port between two phases draws half from each. A monitor reads these shares
    of the nodes' power, and an equal part of the loss on each phase.
    """
    network = feeder.network
    if len(network.conductor_bus) == len(network.buses):
        return np.ones((1, len(feeder.nodes)))
    number = {node.ports[0][0]: node.name.rpartition(".")[2] for node in network.nodes}
    shares = np.zeros((3, len(feeder.nodes)))
    for index, node in enumerate(feeder.nodes):
        ends = [number.get(conductor) for port in node.ports for conductor in port]
        shares[:, index] = [ends.count(phase) for phase in "123"]
    shares[:, ~shares.any(axis=0)] = 1
    return np.asarray(shares / shares.sum(axis=0))
