"""OpenDSS's passive elements and sources, and how each becomes admittances between conductors."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal, Self

import numpy as np

from droopline.arrays import Complexes, Flags, Indices
from droopline.model.network import GROUND, Element
from droopline.powerflow.opendss.context import Dss, DssContext, array_of

ABSENT = -2
"""In place of a conductor's index: this one is not in the network."""

_CLASSES = ("vsource", "line", "reactor", "capacitor", "fault", "transformer", "autotrans")


@dataclass(frozen=True, slots=True)
class Winding:
    rated_v: float
    rated_kva: float
    is_delta: bool


@dataclass(frozen=True, eq=False)
class DssElement:
    """`numbers` and `closed` are (terminals, conductors); the numbers are OpenDSS's, 0 for ground.

    A source has one winding, a transformer one for each terminal, and anything else none.
    """

    name: str
    phases: int
    numbers: Indices
    closed: Flags
    admittance_s: Complexes
    windings: tuple[Winding, ...]

    @classmethod
    def active(cls, dss: Dss, name: str) -> Self:
        """The part that is OpenDSS's active element."""
        element = dss.CktElement
        numbers = np.array(element.NodeRef(), dtype=np.intp).reshape(element.NumTerminals(), -1)
        closed = np.ones(numbers.shape, dtype=bool)
        for terminal, row in enumerate(closed, start=1):
            if element.IsOpen(terminal, 0):
                row[:] = [not element.IsOpen(terminal, wire + 1) for wire in range(len(row))]
        admittance_s = np.array(element.YPrim()).view(complex).reshape(numbers.size, -1).T
        return cls(name, element.NumPhases(), numbers, closed, admittance_s, _windings(dss, name))

    @property
    def is_source(self) -> bool:
        return self.name.startswith("vsource.")

    def wires(self) -> Indices:
        """(wires, 2): the pairs of conductors that a line, or the like, joins."""
        if len(self.numbers) == 1:  # A capacitor or reactor in delta.
            return np.empty((0, 2), dtype=np.intp)
        return np.asarray(self.numbers.T[self.closed.all(axis=0)])

    def winding_ends(self, terminal: int) -> Indices:
        """The conductors that one winding is connected to. A delta has no use for its neutral."""
        used = max(self.phases, 2) if self.windings[terminal].is_delta else None
        return np.asarray(self.numbers[terminal, :used][self.closed[terminal, :used]])

    def elements(self, index: Indices, is_phase: Flags) -> Iterator[Element]:
        """The part on the conductors to which `index` takes OpenDSS's numbers."""
        at = np.where(self.closed, index[self.numbers], ABSENT)
        if self.name.startswith("line."):
            yield from self._line_elements(at)
        elif self.is_source:
            yield from _element(self.name, "source", at, self.admittance_s)
        else:
            first, last = self.numbers[[0, -1]]
            across = not self.windings and is_phase[first].all() and not is_phase[last].any()
            is_shunt = across or (not self.windings and set(first) == set(last))
            yield from _element(self.name, "shunt" if is_shunt else "branch", at, self.admittance_s)

    def _line_elements(self, at: Indices) -> Iterator[Element]:
        count = at.shape[1]
        near, far = self.admittance_s[:count], self.admittance_s[count:]
        through, closed = (at != ABSENT).all(axis=0), self.closed.all(axis=0)
        series_s = -near[:, count:]
        if not through.all():  # No current flows in a wire that leads nowhere.
            impedance_ohm = np.linalg.pinv(series_s[np.ix_(closed, closed)])
            series_s = np.linalg.pinv(impedance_ohm[np.ix_(through[closed], through[closed])])
        both_s = np.block([[series_s, -series_s], [-series_s, series_s]])
        yield from _element(self.name, "branch", at[:, through], both_s)
        for end, rows in zip(at, (near, far), strict=True):
            yield from _element(self.name, "shunt", end, rows[:, :count] + rows[:, count:])


def read_parts(context: DssContext) -> list[DssElement]:
    """Every enabled part, sources first."""
    return [
        DssElement.active(context.dss, name) for kind in _CLASSES for name in context.each(kind)
    ]


def _windings(dss: Dss, name: str) -> tuple[Winding, ...]:
    if name.startswith("vsource."):
        return (Winding(1e3 * float(dss.Properties.Value("basekv")), 0.0, is_delta=False),)
    if not name.startswith(("transformer.", "autotrans.")):
        return ()
    connections = dss.Properties.Value("conns").strip("[]").replace(",", " ").lower().split()
    rows = zip(array_of(dss, "kvs"), array_of(dss, "kvas"), connections, strict=True)
    return tuple(Winding(1e3 * kv, kva, connection == "delta") for kv, kva, connection in rows)


def _element(
    name: str, kind: Literal["branch", "shunt", "source"], at: Indices, admittance_s: Complexes
) -> Iterator[Element]:
    """The admittance on distinct conductors, without ground; nothing if there is none left."""
    at = at.ravel()
    conductors = np.array([c for c in dict.fromkeys(at.tolist()) if c > GROUND], dtype=np.intp)
    if conductors.size:
        joins = at[:, None] == conductors
        yield Element(name, kind, conductors, joins.T @ admittance_s @ joins)
