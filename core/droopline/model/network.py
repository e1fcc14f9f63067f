"""What every network format is read into, and what an AC power flow engine answers."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from types import MappingProxyType
from typing import Literal, Protocol

import numpy as np

from droopline.arrays import Complexes, Floats, Indices

GROUND = -1

Taps = Mapping[str, float]
"""The positions of whatever moves by itself (regulator taps, switched capacitors), by name."""


@dataclass(frozen=True, slots=True)
class Node:
    """A place on one bus where power is drawn and voltage is measured.

    Each port is a pair of conductor indices; the second may be GROUND. The node shares its power
    equally between its ports, and its voltage is the root mean square of theirs, in per unit of
    `base_v`. A bus of a balanced feeder has one node, with one port. A node with several has a
    node for each of them in `parts`.
    """

    name: str = field(compare=False)
    bus: int
    ports: tuple[tuple[int, int], ...]
    base_v: float = field(compare=False)
    parts: tuple["Node", ...] = field(default=(), compare=False, repr=False)

    @property
    def each_port(self) -> tuple["Node", ...]:
        """The nodes that have the voltages which a device on this one sees."""
        return self.parts or (self,)


@dataclass(frozen=True, eq=False)
class Element:
    """A passive part of the network: amps into `conductors` = `admittance_s` @ their volts.

    A `branch` is a line, switch, transformer or earthing, on any number of buses. A `shunt` is a
    capacitor, shunt reactor or line charging, on one bus. The `source` is the Norton admittance
    of the supply. `conductors` holds no GROUND and no index twice.
    """

    name: str
    kind: Literal["branch", "shunt", "source"]
    conductors: Indices
    admittance_s: Complexes


@dataclass(frozen=True, eq=False)
class Circuit:
    """The unloaded network at one set of taps.

    `source_a` is (conductors,): the Norton current that the supply injects at 1.0 pu, so that
    the no-load volts solve (sum of admittances) @ volts = source_pu * source_a. On a balanced
    feeder, volts are line to line and volts times amps is the total power.
    """

    elements: Sequence[Element]
    source_a: Complexes


@dataclass(frozen=True, slots=True)
class Rating:
    """The amps that each conductor of a line or transformer may carry at one of its buses.

    `branch` is the name of its elements in the circuit. A transformer's are those of its rated
    power at the winding's rated voltage. `shunt_s` is the branch's own charging or magnetising
    admittance at this end, where the circuit has merged that into the bus's shunt.
    """

    branch: str
    bus: int
    rated_a: float
    shunt_s: complex = 0


def no_loading() -> Floats:
    """The loadings of a network that has no ratings."""
    return np.zeros(0)


@dataclass(frozen=True, eq=False)
class PowerFlow:
    """One AC solution. `source_kva` enters at the source bus: the nodes' power plus the loss.

    `loading` works out each rated branch's current as a share of its rating, (rated branches,).
    It is a function because most solutions are trials, whose loadings nobody asks for.
    """

    voltage_pu: Floats
    source_kva: complex
    loss_kw: float
    taps: Taps = field(default_factory=dict)
    loading: Callable[[], Floats] = no_loading


class Engine(Protocol):
    """An AC power flow of one network with constant power at given nodes. Not thread-safe."""

    def solve(self, power_kva: Complexes, source_pu: float, *, move_taps: bool = True) -> PowerFlow:
        """Solve for `power_kva` (nodes,), or raise PowerFlowError. Taps stay where they end."""


class Network(ABC):
    """A connected network with one source. It can be pickled.

    `conductor_bus` gives each conductor's index in `buses`. `nodes` has one node for each phase
    of each bus, the source's included, named "bus" or "bus.1" to "bus.3".

    `ratings` has only those that the file states. `amps_per_line_amp` is the circuit's current for
    an amp in a line. `coordinates` has the x (east) and y (north) of the buses that the file
    places, by name, in any one unit.
    """

    file: str
    buses: Sequence[str]
    source_bus: int
    conductor_bus: Indices
    nodes: Sequence[Node]
    ratings: Sequence[Rating] = ()
    coordinates: Mapping[str, tuple[float, float]] = MappingProxyType({})
    amps_per_line_amp: float = 1.0
    has_moving_taps: bool = False

    @abstractmethod
    def node(self, bus: str, phase: str = "") -> Node:
        """The node for a customer or battery, from its `bus` and `phase` cells.

        Raises InputError with one problem, whose file and place are blank for the caller to fill.
        """

    @abstractmethod
    def circuit(self, taps: Taps | None = None) -> Circuit:
        """The admittances at these taps; by default, at those that the file's own loads give."""
