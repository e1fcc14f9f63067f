"""Finding loops and islands in a network's graph of buses, and naming them."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.sparse import csgraph

from droopline.arrays import Indices, Sparse
from droopline.errors import InputError, Problem, some_names, suggest
from droopline.model.network import Circuit, Network

_LOOPS_NAMED = 5


def listing(names: Iterable[str], most: int = 30) -> str:
    """Enough names to find a loop or an island by."""
    return some_names(names, most)


def missing_bus(bus: str, buses: Sequence[str], cut_off: Sequence[str]) -> InputError:
    """The error for a device on a bus that is not in the network. Its file and place are blank."""
    if bus in cut_off:
        fault = f"bus {bus} has no path to the source; the cut-off buses are {listing(cut_off)}"
        return InputError(Problem("", "", fault, "Close the switch above it, or use another bus"))
    return InputError(Problem("", "", f"unknown bus {bus!r}", suggest(bus, buses)))


def cut_off_warnings(cut_off: Sequence[str]) -> list[str]:
    """A warning that lists the buses that no source reaches, if there are any."""
    return [f"no source reaches buses {listing(cut_off)}; they are left out"] if cut_off else []


def adjacency(size: int, links: ArrayLike) -> Sparse:
    """(size, size): the graph of `links`, (links, 2), as `scipy.sparse.csgraph` takes it."""
    start, end = np.asarray(links, dtype=np.intp).reshape(-1, 2).T
    return sparse.csr_array((np.ones(len(start)), (start, end)), (size, size))


def components(size: int, links: ArrayLike) -> Indices:
    """(size,): a label that is equal for the vertices that `links` connect."""
    return np.asarray(csgraph.connected_components(adjacency(size, links), directed=False)[1])


@dataclass(frozen=True, eq=False)
class Graph:
    """Buses and the named branches between them. Parallel branches count as one."""

    buses: Sequence[str]
    from_bus: Indices
    to_bus: Indices
    branch_names: Sequence[str]

    @classmethod
    def of(cls, network: Network, circuit: Circuit) -> Self:
        """The graph of a circuit. A branch on three buses joins the first to each other one.

        A second source closes a loop through the grid behind it.
        """
        bus_of = network.conductor_bus.tolist()
        ends, names = [], []
        for element in circuit.elements:
            if element.kind != "shunt":
                behind = [network.source_bus] if element.kind == "source" else []
                touched = [bus_of[conductor] for conductor in element.conductors.tolist()]
                first, *others = dict.fromkeys(behind + touched)
                ends += [(first, other) for other in others]
                names += [element.name] * len(others)
        from_bus, to_bus = np.array(ends, dtype=np.intp).reshape(-1, 2).T
        return cls(network.buses, from_bus, to_bus, names)

    def loop_problems(self, file: str) -> list[Problem]:
        """One problem for each independent loop, up to a few."""
        parent = self.parents(np.unique(self._parts(), return_index=True)[1])
        pairs = np.sort([self.from_bus, self.to_bus], axis=0).T.tolist()
        name_of = dict(zip(map(tuple, pairs), self.branch_names, strict=True))
        loops = [(a, b) for a, b in name_of if a != parent[b] and b not in (a, parent[a])]
        problems = []
        for start, end in loops[:_LOOPS_NAMED]:
            ring = _ring(parent, start, end)
            buses = listing(self.buses[bus] for bus in ring)
            lines = listing(name_of[min(pair), max(pair)] for pair in pairwise([*ring, ring[0]]))
            fault = f"buses {buses} form a loop, through {lines}"
            problems.append(Problem(file, "", fault, "Open or remove one of these lines"))
        if more := len(loops[_LOOPS_NAMED:]):
            fault = f"there are {more} more loops"
            problems.append(Problem(file, "", fault, "Gains are designed for radial feeders only"))
        return problems

    def island_problems(self, file: str, source_bus: int) -> list[Problem]:
        """One problem that lists every bus with no path to the source, if there is any."""
        part = self._parts()
        cut_off = np.flatnonzero(part != part[source_bus])
        if not cut_off.size:
            return []
        fault = (
            f"an island has no path to the source bus {self.buses[source_bus]}: "
            f"buses {listing(self.buses[bus] for bus in cut_off.tolist())}"
        )
        return [Problem(file, "", fault, "Add the missing line, or remove these buses")]

    def parents(self, roots: ArrayLike) -> list[int]:
        """Each bus's neighbour on a shortest way to one of these buses; negative at those."""
        found = csgraph.dijkstra(
            adjacency(len(self.buses), np.transpose([self.from_bus, self.to_bus])),
            directed=False,
            indices=np.atleast_1d(roots),
            unweighted=True,
            min_only=True,
            return_predecessors=True,
        )
        return list(found[1].tolist())

    def _parts(self) -> Indices:
        return components(len(self.buses), np.transpose([self.from_bus, self.to_bus]))


def _ring(parent: list[int], start: int, end: int) -> list[int]:
    """The buses, in order, of the loop that a line from `start` to `end` closes in a forest."""
    up, down = [start], [end]
    for path in up, down:
        while (above := parent[path[-1]]) >= 0:
            path.append(above)
    shared = len(set(up) & set(down))
    return up[len(up) - shared :: -1] + down[: len(down) - shared]


def require_radial(network: Network, circuit: Circuit) -> None:
    """Raise InputError, naming the buses and lines, if the network has a loop."""
    if problems := Graph.of(network, circuit).loop_problems(network.file):
        raise InputError(*problems)
