"""The loads, generators and storage of an OpenDSS circuit, as OpenDSS wired and solved them."""

import cmath
import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from droopline.io.networks.opendss.nominal import nominal_power
from droopline.io.networks.parsed import LoadOrGenerator, Shape, Storage
from droopline.powerflow.opendss.context import Dss, DssContext
from droopline.powerflow.opendss.places import BusConductors, Pair

# OpenDSS stops iterating about this close to a constant power.
_SOLVED_WITHIN = 3e-4
_VARIES = "varies with voltage"
# The models whose vars follow no shape: they are fixed, or they hold a voltage.
_STEADY_VARS = {"load": ("6", "7"), "generator": ("3", "4", "5")}


class WiredDevice:
    """The active element as it is wired: its power is shared among `pairs` of its bus's conductors.

    `name` is OpenDSS's, with the class, and `label` is unique among the file's devices. `rated_v`
    is across a pair. `solved_kva` is None without a solution.
    """

    def __init__(self, dss: Dss, name: str, label: str, *, is_solved: bool) -> None:
        self.name, self.label, self.bus = name, label, active_bus(dss)
        value, class_name = dss.Properties.Value, name.partition(".")[0]
        count, ends = dss.CktElement.NumPhases(), [int(each) for each in dss.CktElement.NodeOrder()]
        is_delta, model = value("conn").lower() == "delta", value("model")
        self.pairs = [
            (ends[at], ends[(at + 1) % len(ends) if is_delta else -1]) for at in range(count)
        ]
        self.rated_v = 1e3 * float(value("kv")) / (1 if is_delta or count == 1 else math.sqrt(3))
        self.is_constant_power = model == "1"
        self.solved_kva = drawn_kva(dss) if is_solved else None
        self._storage = _storage(dss, label, self.bus) if class_name == "storage" else None
        nominal_kva, shape = (0j, None) if self._storage else nominal_power(dss, name)
        if shape and self.solved_kva is not None and model in _STEADY_VARS.get(class_name, ()):
            nominal_kva = complex(nominal_kva.real, self.solved_kva.imag)
            through_kva = shape.power_kva.real + 1j * nominal_kva.imag
            shape = replace(shape, power_kva=through_kva.astype(complex))
        self._nominal_kva, self._shape = nominal_kva, shape

    def supplied(self, bus: BusConductors) -> list[Pair]:
        """Its pairs that have a supply. One with no way back is given the bus's usual return."""
        found = []
        for pair in self.pairs:
            phase, back = pair if pair[0] in bus.phases else pair[::-1]
            if bus.can_supply(pair):
                found.append(pair)
            elif phase in bus.phases and back not in (1, 2, 3):
                found.append(bus.own_pair(phase))
        return found

    def on(self, bus: BusConductors) -> LoadOrGenerator | Storage | None:
        """The share of it that this bus supplies."""
        if not (pairs := self.supplied(bus)):
            return None
        phase, share = bus.spelling(pairs), len(pairs) / len(self.pairs)
        if self._storage:
            return replace(self._storage, phase=phase, power_kva=self.solved_kva or 0j)
        power_kva, caveat = share * self._nominal_kva, ""
        is_generator = not self.name.startswith("load.")
        if self.solved_kva is not None and not cmath.isclose(
            self.solved_kva, self._nominal_kva, rel_tol=_SOLVED_WITHIN, abs_tol=1e-6
        ):
            caveat = f"{_VARIES}, or follows a control" if is_generator else _VARIES
            # A shape multiplies the nominal power, whatever the snapshot's voltage made of that.
            power_kva = power_kva if self._shape else self.solved_kva
        if not set(pairs) <= set(self.pairs):
            caveat = "has no return conductor"
        shape = self._shape and Shape(self._shape.step_s, share * self._shape.power_kva)
        return LoadOrGenerator(self.label, self.bus, phase, power_kva, is_generator, shape, caveat)


def read_devices(context: DssContext, *, is_solved: bool) -> Iterator[WiredDevice]:
    """Each load, generator, PV system and storage unit that is enabled and not opened."""
    element, labels = context.dss.CktElement, set()
    for class_name in ("load", "generator", "pvsystem", "storage"):
        for name in context.each(class_name):
            if all(element.IsOpen(1, wire + 1) for wire in range(element.NumPhases())):
                continue
            label = name if (short := name.partition(".")[2]) in labels else short
            labels.add(label)
            yield WiredDevice(context.dss, name, label, is_solved=is_solved)


def active_bus(dss: Dss) -> str:
    return str(dss.CktElement.BusNames()[0]).partition(".")[0].lower()


def drawn_kva(dss: Dss) -> complex:
    """What the active element draws in the solution."""
    return complex(np.array(dss.CktElement.Powers()).view(complex).sum())


def _storage(dss: Dss, label: str, bus: str) -> Storage:
    def number(name: str) -> float:
        return float(dss.Properties.Value(name))

    return Storage(
        label,
        bus,
        "",
        rating_kva=number("kva"),
        capacity_kwh=number("kwhrated"),
        initial_kwh=number("kwhstored"),
        min_kwh=number("kwhrated") * number("%reserve") / 100,
        efficiency=number("%effcharge") * number("%effdischarge") / 1e4,
    )
