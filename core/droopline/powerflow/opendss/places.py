"""How a device's `phase` cell names the conductors of its bus, and the nodes that result."""

import cmath
import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations

from droopline.errors import InputError, Problem
from droopline.model.network import Node

Pair = tuple[int, int]
"""Two of OpenDSS's node numbers on one bus. 0 is earth."""

PHASE_FORMS = (
    "Use a, b or c; ab between two phases; a+b for each to neutral; abc; delta; ae to earth; "
    "or ab+bc for an open delta"
)
_DIGITS = str.maketrans({"a": "1", "b": "2", "c": "3", "n": None, " ": None, "-": None, ".": None})
_PAIR = re.compile(r"([abcne]|\d{1,3})[-. ]([abcne]|\d{1,3})|([abcne])([abcne])")
_LETTERS = {1: "a", 2: "b", 3: "c", 0: "e"}
_RING = [(1, 2), (2, 3), (3, 1)]
# The high leg of a delta with an earthed centre tap stands root 3 times as high as the others.
_HIGH_LEG = (1.55, 1.9)
_UNEQUAL_LEGS = 0.1


@dataclass(frozen=True, eq=False, slots=True)
class BusConductors:
    """One bus's conductors, by OpenDSS's node numbers.

    `conductor` is each one's index in the network, and `live_v` the no-load volts of those that
    are not near earth. `neutral` is 0 if there is none. `base_v` is from phase to earth.
    `is_earthed` is false on a delta, and `has_earth_return` also where a neutral floats.
    """

    name: str
    index: int
    conductor: Mapping[int, int]
    live_v: Mapping[int, complex]
    neutral: int
    base_v: float
    is_earthed: bool
    has_earth_return: bool

    @property
    def phases(self) -> list[int]:
        return sorted(number for number in self.live_v if number <= 3)

    def node(self, spelt: str) -> Node:
        """The node for a `phase` cell in lower case. Raises InputError."""
        if node := self._by_phases(spelt.removesuffix(".0")) or self._by_pairs(spelt):
            return node
        letters = ", ".join(_LETTERS[number] for number in self.phases) or "none"
        fault = f"bus {self.name} has no phase {spelt!r}; its live phases are {letters}"
        raise InputError(Problem("", "", fault, PHASE_FORMS))

    def spelling(self, pairs: Sequence[Pair]) -> str:
        """The plainest `phase` cell for a device that is connected across these pairs."""
        pairs = sorted(self._live_first(pair) for pair in pairs)
        letters = [
            _LETTERS[n] for n in sorted({n for pair in pairs for n in pair} & {*self.phases})
        ]
        wanted = sorted(sorted(self.conductor[n] for n in pair) for pair in pairs)
        plain = ["delta", "abc"] if len(letters) == 3 else ["".join(letters), "+".join(letters)]
        for spelt in plain:
            if (node := self._by_phases(spelt)) and sorted(map(sorted, node.ports)) == wanted:
                return spelt
        return "+".join(
            ("" if set(pair) <= set(_LETTERS) else "-").join(_LETTERS.get(n, str(n)) for n in pair)
            for pair in pairs
        )

    def can_supply(self, pair: Pair) -> bool:
        """Whether there is a voltage across this pair, and a path for a current."""
        return (
            pair[0] != pair[1]
            and all(number in self.conductor for number in pair)
            and any(number in self.live_v for number in pair)
            and (0 not in pair or self.has_earth_return)
        )

    def own_pair(self, phase: int) -> Pair:
        """A phase and the neutral, or else earth; where nothing earths the bus, the next phase."""
        ring = self.phases
        if len(ring) > 1 and not self.is_earthed:
            return phase, ring[(ring.index(phase) + 1) % len(ring)]
        return phase, self.neutral

    def wye(self, phases: Sequence[int]) -> Node:
        name = ".".join([self.name, *map(str, phases)])
        return self._node(name, [self.own_pair(phase) for phase in phases])

    def _by_phases(self, spelt: str) -> Node | None:
        digits = "123" if spelt == "delta" else spelt.translate(_DIGITS).replace("+", "")
        if not set(digits) <= set(map(str, self.phases)) or len(set(digits)) < len(digits):
            return None
        phases = sorted(map(int, digits)) if spelt else self.phases
        if spelt == "delta":
            return self._node(f"{self.name}.delta", _RING)
        if len(digits) == 2 and "+" not in spelt:
            return self._node(f"{self.name}.{phases[0]}-{phases[1]}", [(phases[0], phases[1])])
        return self.wye(phases) if phases else None

    def _by_pairs(self, spelt: str) -> Node | None:
        numbers = {letter: number for number, letter in _LETTERS.items()} | {"n": self.neutral}
        pairs = set()
        for term in spelt.split("+"):
            if not (match := _PAIR.fullmatch(term.strip())):
                return None
            first, second = (int(numbers.get(end, end)) for end in match.groups() if end)
            if not self.can_supply((first, second)):
                return None
            pairs.add(self._live_first((first, second)))
        name = "+".join(f"{first}-{second}" for first, second in sorted(pairs))
        return self._node(f"{self.name}.{name}", sorted(pairs))

    def _live_first(self, pair: Pair) -> Pair:
        first, second = sorted(pair, key=lambda number: (number not in self.live_v, number))
        return first, second

    def _node(self, name: str, pairs: Sequence[Pair]) -> Node:
        ports = tuple((self.conductor[first], self.conductor[second]) for first, second in pairs)
        parts = tuple(self._part(pair) for pair in pairs) if len(pairs) > 1 else ()
        base_v = math.sqrt(sum(self._base_v(pair) ** 2 for pair in pairs) / len(pairs))
        if len({self._base_v(pair) for pair in pairs}) == 1:
            base_v = self._base_v(pairs[0])
        return Node(name, self.index, ports, base_v, parts)

    def _part(self, pair: Pair) -> Node:
        if pair[0] in self.phases and pair == self.own_pair(pair[0]):
            return self.wye(pair[:1])
        first, second = self._live_first(pair)
        return self._node(f"{self.name}.{first}-{second}", [(first, second)])

    def _base_v(self, pair: Pair) -> float:
        if not self.is_earthed and len(self.phases) > 1 and 0 not in pair:
            return self.base_v * math.sqrt(3)
        volts = [self.live_v[number] for number in pair if number in self.live_v]
        lowest_v = min(map(abs, self.live_v.values()))
        is_high_leg = _HIGH_LEG[0] < max(map(abs, volts)) / lowest_v < _HIGH_LEG[1]
        # A high leg comes with the equal and opposite legs of a centre tap.
        legs = combinations(self.live_v.values(), 2)
        is_high_leg &= any(abs(one + other) < _UNEQUAL_LEGS * abs(one) for one, other in legs)
        if len(volts) == 1:
            return self.base_v * (math.sqrt(3) if is_high_leg else 1)
        are_opposed = abs(cmath.phase(volts[0] / volts[1])) > math.radians(150)
        return self.base_v * (2 if are_opposed or is_high_leg else math.sqrt(3))
