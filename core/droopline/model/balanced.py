"""A balanced network: one conductor for each bus, line-to-line volts and total powers."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from droopline.arrays import Complexes, Floats, Indices
from droopline.errors import InputError, Problem
from droopline.model.network import GROUND, Circuit, Element, Network, Node, Rating, Taps
from droopline.model.topology import missing_bus

# Both are shares of the largest per-unit impedance: too small to show in any voltage, and
# large enough that the admittance matrix still factorises to ten digits.
_MIN_BRANCH_IMPEDANCE = 1e-6
_SOURCE_IMPEDANCE = 1e-12


class BalancedNetwork(Network):
    """Branches in series impedance, and shunts at buses, fed by a source that is ideal by default.

    A branch is an ideal transformer at its `from_bus`, then `impedance_ohm` at the voltage level
    of its `to_bus`. `ratio` is the transformer's ratio over that of the two buses' `nominal_v`,
    so 1 for a line; it is complex where the phase shifts. `nominal_v` and `shunt_s` are one value
    or (buses,); `impedance_ohm` and `ratio` are one value or (branches,). `cut_off` names
    the buses of the same file that no source reaches.

    `rated_a` is (branches, 2): the line current allowed at the from end and at the to end, so
    kVA / (root 3 * rated kV) for a rating in power. NaN, zero or infinity is an end with no rating.
    `end_shunt_s` is (branches, 2) too: the part of `shunt_s` at each end that is the branch's own
    charging, and so counts in its current. `coordinates` is as in `Network`.
    """

    amps_per_line_amp = 3**0.5

    def __init__(
        self,
        buses: Sequence[str],
        from_bus: ArrayLike,
        to_bus: ArrayLike,
        impedance_ohm: ArrayLike,
        nominal_v: ArrayLike,
        *,
        source_bus: int = 0,
        source_ohm: complex = 0,
        ratio: ArrayLike = 1.0,
        shunt_s: ArrayLike = 0.0,
        branch_names: Sequence[str] | None = None,
        cut_off: Sequence[str] = (),
        file: str = "",
        rated_a: ArrayLike = np.nan,
        end_shunt_s: ArrayLike = 0.0,
        coordinates: Mapping[str, tuple[float, float]] | None = None,
    ) -> None:
        self.file = file
        self.buses = tuple(buses)
        self.source_bus = source_bus
        self._cut_off = cut_off
        self.conductor_bus = np.arange(len(buses))
        self.from_bus: Indices = np.asarray(from_bus, dtype=np.intp)
        self.to_bus: Indices = np.asarray(to_bus, dtype=np.intp)
        self.nominal_v: Floats = np.full(len(buses), nominal_v, dtype=float)
        self.shunt_s: Complexes = np.full(len(buses), shunt_s, dtype=complex)
        self.ratio: Complexes = np.full(len(self.to_bus), ratio, dtype=complex)
        ends = np.stack([self.from_bus, self.to_bus], axis=1)
        default_names = (f"line {buses[start]}-{buses[end]}" for start, end in ends)
        self.branch_names = _distinct(branch_names or default_names)
        self.nodes = tuple(
            Node(name, bus, ((bus, GROUND),), base_v)
            for bus, (name, base_v) in enumerate(zip(buses, self.nominal_v.tolist(), strict=True))
        )
        self._node_by_name = {node.name: node for node in self.nodes}
        self.coordinates = dict(coordinates or {})
        amps, own_s = np.full(ends.shape, rated_a, float), np.full(ends.shape, end_shunt_s, complex)
        self.ratings = tuple(
            Rating(self.branch_names[at[0]], int(ends[at]), float(amps[at]), complex(own_s[at]))
            for at in map(tuple, np.argwhere(np.isfinite(amps) & (amps > 0)))
        )

        given_ohm = np.full(len(self.to_bus), impedance_ohm, dtype=complex)
        level_v2 = self.nominal_v[self.to_bus] ** 2
        largest_per_va = np.max(np.abs(given_ohm) / level_v2, initial=0.0) or 1e-9
        least_ohm = _MIN_BRANCH_IMPEDANCE * largest_per_va * level_v2
        self.impedance_ohm: Complexes = np.where(abs(given_ohm) < least_ohm, least_ohm, given_ohm)
        ideal_ohm = _SOURCE_IMPEDANCE * largest_per_va * self.nominal_v[source_bus] ** 2
        self.source_ohm = complex(source_ohm + 1j * ideal_ohm)

    @classmethod
    def tree(cls, parent: ArrayLike, impedance_ohm: ArrayLike, nominal_v: float) -> Self:
        """The feeder on which bus i + 1 hangs from bus `parent[i]`. Bus "0" is the source."""
        buses = np.arange(np.size(parent) + 1)
        return cls([str(bus) for bus in buses], parent, buses[1:], impedance_ohm, nominal_v)

    def node(self, bus: str, phase: str = "") -> Node:
        if bus not in self._node_by_name:
            raise missing_bus(bus, self.buses, self._cut_off)
        if phase.lower().replace(".", "") not in ("", "abc", "123"):
            fault = f"phase {phase!r} is given, but this feeder is balanced and has no phases"
            raise InputError(Problem("", "", fault, "Leave it blank, or use an OpenDSS network"))
        return self._node_by_name[bus]

    def circuit(self, taps: Taps | None = None) -> Circuit:
        turns = self.ratio * self.nominal_v[self.from_bus] / self.nominal_v[self.to_bus]
        drop = np.stack([1 / turns, -np.ones_like(turns)], axis=1)
        series_s = drop.conj()[:, :, None] * drop[:, None, :] / self.impedance_ohm[:, None, None]
        ends = np.stack([self.from_bus, self.to_bus], axis=1)
        branches = zip(self.branch_names, ends, series_s, strict=True)
        elements = [Element(name, "branch", at, own_s) for name, at, own_s in branches]
        elements += [
            Element(f"shunt {self.buses[bus[0]]}", "shunt", bus, self.shunt_s[bus, None])
            for bus in np.argwhere(self.shunt_s)
        ]
        source = np.array([self.source_bus])
        source_s = np.array([1 / self.source_ohm])
        elements.append(Element("source", "source", source, source_s[:, None]))
        source_a = np.zeros(len(self.buses), dtype=complex)
        source_a[source] = source_s * self.nominal_v[source]
        return Circuit(elements, source_a)


def _distinct(names: Iterable[str]) -> list[str]:
    """A name that comes again gets a number, since a rating finds its branch by name."""
    seen: Counter[str] = Counter()
    distinct = []
    for name in names:
        seen[name] += 1
        distinct.append(name if seen[name] == 1 else f"{name} ({seen[name]})")
    return distinct
