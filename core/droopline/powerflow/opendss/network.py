"""A three-phase network that OpenDSS holds."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from droopline.arrays import Flags, Floats
from droopline.model.network import GROUND, Circuit, Element, Network, Node, Taps
from droopline.model.topology import missing_bus
from droopline.powerflow.opendss.context import Script
from droopline.powerflow.opendss.elements import ABSENT, DssElement
from droopline.powerflow.opendss.passive_circuit import PassiveCircuit
from droopline.powerflow.opendss.places import BusConductors
from droopline.powerflow.opendss.wiring import Wiring

_LIVE_PU = 0.3


class OpenDssNetwork(Network):
    """The part of a script's circuit that `sources` feed through the conductors in `served`.

    `base_v` is each of the wiring's buses' base, phase to ground. A phase's own node is measured
    to the bus's neutral if it has one, else to ground; where nothing earths the bus, to the next
    phase. `conductors` has OpenDSS's name for each conductor.
    """

    def __init__(
        self,
        file: str,
        script: Script,
        passive: PassiveCircuit,
        wiring: Wiring,
        sources: Sequence[DssElement],
        served: Flags,
        base_v: Floats,
        cut_off: Sequence[str],
    ) -> None:
        self.file, self._script, self._cut_off = file, script, cut_off
        numbers = np.flatnonzero(served)
        buses, self.conductor_bus = np.unique(wiring.bus[numbers], return_inverse=True)
        self.buses = tuple(wiring.buses[bus] for bus in buses.tolist())
        self.conductors = [wiring.conductors[number] for number in numbers.tolist()]
        self._is_phase = wiring.is_phase
        self._index = np.where(served, np.cumsum(served) - 1, ABSENT)
        self._index[0] = GROUND
        self.source_bus = int(self.conductor_bus[self._index[sources[0].numbers[0].max()]])

        passive.dss.Vsources.Name(sources[0].name.partition(".")[2])
        self.own_source_pu: float = passive.dss.Vsources.PU()
        self._own_taps = {
            name: tap
            for name, tap in passive.taps().items()
            if any(part.name == name and served[part.numbers].any() for part in wiring.parts)
        }
        self.has_moving_taps = bool(self._own_taps)
        elements = [e for p in wiring.parts for e in p.elements(self._index, self._is_phase)]
        self._circuit = Circuit(elements, passive.source_a[numbers] / self.own_source_pu)

        on_bus: list[dict[int, int]] = [{} for _ in buses]
        for conductor, bus in enumerate(self.conductor_bus.tolist()):
            on_bus[bus][int(self.conductors[conductor].rpartition(".")[2])] = conductor
        no_load_v = (passive.volts[numbers] / self.own_source_pu).tolist()
        is_return = wiring.is_return[numbers]
        self._on_bus: dict[str, BusConductors] = {}
        for bus, (own, at) in enumerate(zip(on_bus, buses.tolist(), strict=True)):
            min_v = _LIVE_PU * base_v[at]
            live_v = {n: no_load_v[c] for n, c in own.items() if abs(no_load_v[c]) > min_v}
            returns = [n for n, c in own.items() if n not in live_v and (n == 4 or is_return[c])]
            self._on_bus[self.buses[bus]] = BusConductors(
                self.buses[bus],
                bus,
                own | {0: GROUND},
                live_v,
                neutral=4 if 4 in returns else min(returns, default=0),
                base_v=float(base_v[at]),
                is_earthed=bool(wiring.is_earthed[at]),
                has_earth_return=bool(wiring.has_earth_return[at]),
            )
        self.nodes = tuple(bus.wye([each]) for bus in self._on_bus.values() for each in bus.phases)

    def on_bus(self, bus: str) -> BusConductors | None:
        """A bus's conductors, if it is in this network."""
        return self._on_bus.get(bus)

    def node(self, bus: str, phase: str = "") -> Node:
        name, _, suffix = bus.lower().partition(".")
        if not (conductors := self.on_bus(name)):
            raise missing_bus(name, self.buses, self._cut_off)
        return conductors.node((phase or suffix).lower())

    def circuit(self, taps: Taps | None = None) -> Circuit:
        moved = {name: tap for name, tap in (taps or {}).items() if name in self._own_taps}
        if not moved.items() - self._own_taps.items():
            return self._circuit
        elements = [element for element in self._circuit.elements if element.name not in moved]
        elements += self.elements_of(self.passive(moved), moved)
        return replace(self._circuit, elements=elements)

    def passive(self, moved: Taps) -> PassiveCircuit:
        """A fresh circuit, with these taps moved from where the file leaves them."""
        return PassiveCircuit(self._script, {**self._own_taps, **moved})

    def elements_of(self, passive: PassiveCircuit, names: Iterable[str]) -> list[Element]:
        """These parts' admittances, as they now stand in `passive`."""
        elements: list[Element] = []
        for name in names:
            passive.dss.Circuit.SetActiveElement(name)
            elements += DssElement.active(passive.dss, name).elements(self._index, self._is_phase)
        return elements
