"""The currents in rated lines and transformers, as shares of their ratings."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import sparse

from droopline.arrays import Complexes, Floats, Indices, Sparse
from droopline.model.network import Circuit, Element, Network

NO_RATINGS = "max_line_loading has no effect, as the feeder's file rates no line or transformer"


def rated_branches(network: Network) -> list[str]:
    """The branches that have a rating, in the order of every array of loadings."""
    return list(dict.fromkeys(rating.branch for rating in network.ratings))


@dataclass(frozen=True, eq=False)
class RatedEnds:
    """Each conductor of each rated branch, at each bus where it is rated.

    `per_v` is (ends, conductors), and turns volts into the current that enters the branch there,
    as a share of its rating. `branch`, which ascends, `conductor` and `rated_a` are (ends,); the
    amps are the circuit's. A branch's loading is that of its worst end.
    """

    branches: Sequence[str]
    branch: Indices
    conductor: Indices
    rated_a: Floats
    per_v: Sparse

    @classmethod
    def of(cls, network: Network, circuit: Circuit) -> Self:
        branches, bus_of = rated_branches(network), network.conductor_bus.tolist()
        touched: dict[tuple[str, int], set[int]] = defaultdict(set)
        for element in circuit.elements:
            for conductor in element.conductors.tolist():
                touched[element.name, bus_of[conductor]].add(conductor)
        place = {name: index for index, name in enumerate(branches)}
        found = [
            (rating, conductor)
            for rating in sorted(network.ratings, key=lambda each: place[each.branch])
            for conductor in sorted(touched[rating.branch, rating.bus])
        ]
        branch = np.array([place[rating.branch] for rating, _ in found], dtype=np.intp)
        conductors = np.array([conductor for _, conductor in found], dtype=np.intp)
        rated_a = network.amps_per_line_amp * np.array([rating.rated_a for rating, _ in found])
        shunt_s = np.array([rating.shunt_s for rating, _ in found], dtype=complex)
        shunts = sparse.csr_array(
            (shunt_s / rated_a, (np.arange(len(found)), conductors)), (len(found), len(bus_of))
        )
        ends = cls(branches, branch, conductors, rated_a, shunts)
        return replace(ends, per_v=shunts + ends._rows_of(circuit.elements))

    def changed(self, elements: Iterable[Element]) -> Self:
        """The same once these elements have other admittances, as when a tap moves."""
        rows = self._rows_of(elements)
        is_kept = 1.0 * (np.diff(rows.indptr) == 0)
        return replace(self, per_v=sparse.diags_array(is_kept) @ self.per_v + rows)

    def current(self, volts: Complexes) -> Complexes:
        """From (..., conductors) to (..., ends)."""
        return np.asarray((self.per_v @ volts.T).T)

    def loading(self, volts: Complexes) -> Floats:
        """From (conductors,) to (branches,)."""
        worst = np.zeros(len(self.branches))
        np.maximum.at(worst, self.branch, np.abs(self.per_v @ volts))
        return worst

    def _rows_of(self, elements: Iterable[Element]) -> Sparse:
        """These elements' part of `per_v`."""
        first = np.searchsorted(self.branch, np.arange(len(self.branches) + 1)).tolist()
        place = {name: index for index, name in enumerate(self.branches)}
        conductor = self.conductor.tolist()
        rows: list[int] = []
        columns: list[int] = []
        values_s: list[complex] = []
        for element in elements:
            if (index := place.get(element.name)) is None:
                continue
            own = element.conductors.tolist()
            for end in range(first[index], first[index + 1]):
                if conductor[end] in own:
                    rows += [end] * len(own)
                    columns += own
                    values_s += element.admittance_s[own.index(conductor[end])].tolist()
        values = np.array(values_s, dtype=complex) / self.rated_a[rows]
        return sparse.csr_array((values, (rows, columns)), self.per_v.shape)
