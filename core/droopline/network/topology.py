"""Finding loops and islands in a network's graph of buses, and naming them."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from droopline.arrays import Indices, Sparse
from droopline.errors import InputError, Problem
from droopline.network.model import Circuit, Network

_LOOPS_NAMED = 5


def listing(names: Iterable[str], most: int = 30) -> str:
    """The names with commas between, cut short when there are too many to read."""
    names = list(names)
    rest = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + rest


@dataclass(frozen=True, eq=False)
class Graph:
    """Buses and the named branches between them. Parallel branches count as one."""

    buses: Sequence[str]
    from_bus: Indices
    to_bus: Indices
    branch_names: Sequence[str]

    @classmethod
    def of(cls, network: Network, circuit: Circuit) -> Self:
        """The graph of a circuit. A branch on three buses joins the first to each other one."""
        bus_of = network.conductor_bus.tolist()
        ends, names = [], []
        for element in circuit.elements:
            if element.kind == "branch":
                first, *others = dict.fromkeys(bus_of[c] for c in element.conductors.tolist())
                ends += [(first, other) for other in others]
                names += [element.name] * len(others)
        from_bus, to_bus = np.array(ends, dtype=np.intp).reshape(-1, 2).T
        return cls(network.buses, from_bus, to_bus, names)

    @cached_property
    def part(self) -> Indices:
        """(buses,): a label that is equal for buses that are connected."""
        return np.asarray(csgraph.connected_components(self._adjacency, directed=False)[1])

    def loop_problems(self, file: str) -> list[Problem]:
        """One problem for each independent loop, up to a few."""
        loops = self._closing_pairs()
        problems = [
            Problem(file, "", self._describe_loop(*pair), "Open or remove one of these lines")
            for pair in loops[:_LOOPS_NAMED]
        ]
        if more := len(loops[_LOOPS_NAMED:]):
            fault = f"there are {more} more loops"
            problems.append(Problem(file, "", fault, "Gains are designed for radial feeders only"))
        return problems

    def island_problems(self, file: str, source_bus: int) -> list[Problem]:
        """One problem that lists every bus with no path to the source, if there is any."""
        cut_off = np.flatnonzero(self.part != self.part[source_bus])
        if not cut_off.size:
            return []
        fault = (
            f"an island has no path to the source bus {self.buses[source_bus]}: "
            f"buses {listing(self.buses[bus] for bus in cut_off)}"
        )
        return [Problem(file, "", fault, "Add the missing line, or remove these buses")]

    @cached_property
    def _adjacency(self) -> Sparse:
        size = len(self.buses)
        ones = np.ones(len(self.from_bus))
        return sparse.csr_array((ones, (self.from_bus, self.to_bus)), (size, size))

    @cached_property
    def _name_by_pair(self) -> dict[tuple[int, int], str]:
        pairs = np.sort([self.from_bus, self.to_bus], axis=0).T.tolist()
        return {(a, b): name for (a, b), name in zip(pairs, self.branch_names, strict=True)}

    @cached_property
    def _parent(self) -> list[int]:
        """A spanning forest, with a negative parent at each root."""
        roots = np.unique(self.part, return_index=True)[1]
        found = csgraph.dijkstra(
            self._adjacency,
            directed=False,
            indices=roots,
            unweighted=True,
            min_only=True,
            return_predecessors=True,
        )
        return list(found[1].tolist())

    def _closing_pairs(self) -> list[tuple[int, int]]:
        parent = self._parent
        return [(a, b) for a, b in self._name_by_pair if a != parent[b] and b not in (a, parent[a])]

    def _path_to_root(self, bus: int) -> list[int]:
        path = [bus]
        while (bus := self._parent[bus]) >= 0:
            path.append(bus)
        return path

    def _describe_loop(self, start: int, end: int) -> str:
        up, down = self._path_to_root(start), self._path_to_root(end)
        shared = len(set(up) & set(down))
        ring = up[len(up) - shared :: -1] + down[: len(down) - shared]
        pairs = zip(ring, ring[1:] + ring[:1], strict=True)
        lines = (self._name_by_pair[min(pair), max(pair)] for pair in pairs)
        buses = (self.buses[bus] for bus in ring)
        return f"buses {listing(buses)} form a loop, through {listing(lines)}"


def require_radial(network: Network, circuit: Circuit) -> None:
    """Raise InputError, naming the buses and lines, if the network has a loop."""
    if problems := Graph.of(network, circuit).loop_problems(network.file):
        raise InputError(*problems)
