"""A radial circuit as a tree of sections, each a Thevenin source driven by the section above it.

Eliminating the admittances from the leaves upward treats lines, transformers of any connection,
regulators and neutrals alike, so nothing here knows which is which.
"""

from collections import defaultdict
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.sparse.csgraph import breadth_first_order

from droopline.arrays import Complexes, Indices
from droopline.model.network import Circuit, Element, Network
from droopline.model.topology import adjacency, components
from droopline.powerflow.lindistflow.forest import ROOT


@dataclass(frozen=True, eq=False)
class TheveninSection:
    """A bus, or the few that one device feeds together, with what feeds it.

    Amps drawn from its `conductors` lower their volts by `impedance_ohm @ amps`, over and above
    the parent's own drop, and draw `transfer @ amps` from the parent's conductors.
    `no_load_v` is for 1.0 pu at the source, without shunts.
    """

    parent: int
    conductors: Indices
    impedance_ohm: Complexes
    transfer: Complexes
    no_load_v: Complexes


def sections_of(network: Network, circuit: Circuit) -> list[TheveninSection]:
    """The circuit's sections, each after its parent."""
    elements = [element for element in circuit.elements if element.kind != "shunt"]
    bus_section, parent = _stage_tree(network, elements)
    section_of = bus_section[network.conductor_bus]
    by_section = np.argsort(section_of, kind="stable")
    conductors = np.split(by_section, np.cumsum(np.bincount(section_of))[:-1])
    feeding = defaultdict(list)
    for element in elements:
        feeding[section_of[element.conductors].max()].append(element)

    # Each section's admittance to earth through everything below it.
    below = [np.zeros((len(own), len(own)), dtype=complex) for own in conductors]
    position = np.empty(len(section_of), dtype=np.intp)
    eliminated = {}
    for section in reversed(range(len(parent))):
        own, count = conductors[section], len(conductors[section])
        both = np.concatenate([own, conductors[parent[section]]]) if section else own
        position[both] = np.arange(len(both))
        admittance = np.zeros((len(both), len(both)), dtype=complex)
        for element in feeding[section]:
            at = position[element.conductors]
            admittance[at[:, None], at] += element.admittance_s
        impedance = _inverse(admittance[:count, :count] + below[section])
        transfer = -admittance[count:, :count] @ impedance
        ratio = -impedance @ admittance[:count, count:]
        if section:
            below[parent[section]] += (
                admittance[count:, count:] + admittance[count:, :count] @ ratio
            )
        eliminated[section] = impedance, transfer, ratio

    sections: list[TheveninSection] = []
    for section, above in enumerate(parent):
        impedance, transfer, ratio = eliminated[section]
        own = conductors[section]
        volts = ratio @ sections[above].no_load_v if section else impedance @ circuit.source_a[own]
        sections.append(TheveninSection(above, own, impedance, transfer, volts))
    return sections


def _inverse(admittance: Complexes) -> Complexes:
    try:
        return np.asarray(np.linalg.inv(admittance))
    except np.linalg.LinAlgError:  # A conductor that nothing feeds.
        return np.asarray(np.linalg.pinv(admittance))


def _stage_tree(network: Network, elements: list[Element]) -> tuple[Indices, list[int]]:
    """Each bus's section, and each section's parent. Stage 0 holds the source."""
    links = [
        link
        for element in elements
        for buses in [sorted(set(network.conductor_bus[element.conductors].tolist()))]
        for link in pairwise(buses + buses[:1] if len(buses) > 2 else buses)
    ]
    size = len(network.buses)
    order, above = breadth_first_order(adjacency(size, links), network.source_bus, directed=False)
    rank = np.empty(size, dtype=np.intp)
    rank[order] = np.arange(size)

    # A three-winding transformer, or phases that part and meet again, close a ring of buses
    # though no current can circle it. The ring below its top bus becomes one section.
    joined: list[tuple[int, int]] = []
    for first, second in links:
        if above[first] == second or above[second] == first:
            continue
        ring = []
        while first != second:
            first, second = (first, second) if rank[first] > rank[second] else (second, first)
            ring.append(first)
            first = above[first]
        joined += pairwise(ring)
    group = components(size, joined)

    heads = order[np.sort(np.unique(group[order], return_index=True)[1])]
    number = np.empty(len(heads), dtype=np.intp)
    number[group[heads]] = np.arange(len(heads))
    return number[group], [ROOT, *number[group[above[heads[1:]]]].tolist()]
