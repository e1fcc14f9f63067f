"""Which conductors each source reaches, and the rated voltage and earthing of each bus."""

import math
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from droopline.arrays import Complexes, Flags, Floats, Indices
from droopline.model.topology import components
from droopline.powerflow.opendss.elements import DssElement

# A conductor below this share of the highest voltage on its bus stands at earth.
_AT_EARTH = 0.02


class Wiring:
    """A whole file's connections. Conductors are indexed by OpenDSS's numbers, where 0 is ground.

    `bus`, `is_phase` and `is_return` are (conductors,); a return is wired to a star point, a
    neutral or earth. `rated_v`, from phase to ground, `is_earthed` and `has_earth_return` are
    (buses,); a bus that nothing feeds has no rating, so NaN.
    """

    def __init__(
        self, conductors: Sequence[str], parts: Sequence[DssElement], no_load_v: Complexes
    ) -> None:
        self.parts = parts
        self.conductors = conductors
        names = [conductor.rpartition(".") for conductor in conductors]
        index = {bus: at for at, bus in enumerate(dict.fromkeys(bus for bus, _, _ in names))}
        self.buses = list(index)
        self.bus: Indices = np.array([index[bus] for bus, _, _ in names])
        self.is_phase: Flags = np.array([phase in ("1", "2", "3") for _, _, phase in names])

        wires = np.vstack([np.empty((0, 2), int), *(p.wires() for p in parts if not p.windings)])
        aloft = wires.all(axis=1)
        self._island = components(len(conductors), [*wires[aloft], *self._through_windings()])
        electrodes = wires[~aloft].max(axis=1)
        self._earthed_islands = self._island[electrodes]
        # Buses that wires join stand at one voltage level, and are earthed or not together.
        self._level = components(len(self.buses), self.bus[wires[aloft]])
        highest_v = np.zeros(len(self.buses))
        np.maximum.at(highest_v, self.bus, np.abs(no_load_v))
        at_earth = np.abs(no_load_v) < _AT_EARTH * highest_v[self.bus]
        # Two-wire supplies often number their earthed conductor 2.
        is_two_wire = np.bincount(self.bus, ~at_earth)[self.bus] == 1
        self._is_line = self.is_phase & ~(at_earth & is_two_wire)
        self.rated_v: Floats = self._rated_v()[self._level]
        self.is_earthed: Flags = np.isin(self._level, self._earthed_levels())

        windings = [(part, at) for part in parts for at in range(len(part.windings))]
        solid = [
            part.numbers[at].max()
            for part, at in windings
            if not (part.numbers if part.is_source else part.winding_ends(at)).all()
        ]
        earthing = np.array([*electrodes[at_earth[electrodes]], *solid], dtype=np.intp)
        self.has_earth_return: Flags = np.isin(self._level, self._level[self.bus[earthing]])
        ends = np.concatenate([electrodes, *(part.numbers[at] for part, at in windings)])
        net = components(len(conductors), wires[aloft])
        self.is_return: Flags = np.isin(net, net[ends[at_earth[ends]]])

    def supplies(self) -> list[tuple[list[DssElement], Flags]]:
        """Each group of sources that feed the same buses, with the conductors that they serve."""
        sources = [part for part in self.parts if part.is_source]
        links = [pair for part in sources for pair in self._fed_bus_pairs(part)]
        group = components(len(self.buses), links)
        supplies = []
        for label in dict.fromkeys(group[self.bus[part.numbers[0, 0]]] for part in sources):
            own = [part for part in sources if group[self.bus[part.numbers[0, 0]]] == label]
            islands = np.hstack([self._earthed_islands, *(self._island[p.numbers[0]] for p in own)])
            supplies.append((own, (group[self.bus] == label) & np.isin(self._island, islands)))
        return supplies

    def _fed_bus_pairs(self, source: DssElement) -> list[tuple[int, int]]:
        live = source.numbers[0][source.numbers[0] > 0]
        return list(pairwise(np.unique(self.bus[np.isin(self._island, self._island[live])])))

    def _through_windings(self) -> list[tuple[int, int]]:
        ends = (
            np.concatenate([part.winding_ends(at) for at in range(len(part.windings))])
            for part in self.parts
            if len(part.windings) > 1
        )
        return [pair for numbers in ends for pair in pairwise(numbers[numbers > 0])]

    def _earthed_levels(self) -> list[int]:
        return [
            self._level[self.bus[part.numbers[terminal].max()]]
            for part in self.parts
            for terminal in range(len(part.windings))
            if part.is_source or not self._is_line[part.winding_ends(terminal)].all()
        ]

    def _rated_v(self) -> Floats:
        """Each level's rating, from the source or the first winding that feeds it."""
        rated_v = np.full(self._level.max() + 1, np.nan)
        waiting = [part for part in self.parts if part.windings]
        while waiting:
            unfed = []
            for part in waiting:
                levels = self._level[self.bus[part.numbers.max(axis=1)]][: len(part.windings)]
                if not part.is_source and np.isnan(rated_v[levels]).all():
                    unfed.append(part)
                    continue
                # In a bank, the unit with the centre tap settles the voltage to ground.
                if part.phases == 1 and len(levels) == 3 and levels[1] == levels[2] != levels[0]:
                    rated_v[levels[1]] = np.nan if rated_v[levels[0]] > 0 else rated_v[levels[1]]
                for terminal in np.flatnonzero(np.isnan(rated_v[levels])):
                    rated_v[levels[terminal]] = self._to_ground_v(part, int(terminal))
            waiting = unfed if len(unfed) < len(waiting) else []
        return rated_v

    def _to_ground_v(self, part: DssElement, terminal: int) -> float:
        # OpenDSS rates a single-phase winding across its own ends, and any other line to line.
        is_line_to_line = part.phases > 1 or self._is_line[part.winding_ends(terminal)].sum() > 1
        return part.windings[terminal].rated_v / (math.sqrt(3) if is_line_to_line else 1)
