"""What a reader understood of a network file."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

from droopline.arrays import Complexes
from droopline.model.network import Network
from droopline.times import DAY_S

SHARED_EQUALLY = "asymmetric loads and generators are shared equally between the phases"
_USUAL_STEPS_S = [step_s for step_s in (1, 5, 10, 30, *range(60, 3601, 60)) if DAY_S % step_s == 0]
_ROUNDING = 0.025  # As much as 0.017 h is from a minute.


@dataclass(frozen=True, eq=False)
class Shape:
    """A device's power through one cycle, in equal steps from midnight: (steps,).

    A dated shape, as SimBench's are, starts at `start_s` instead. That is its first clock time,
    read as UTC. Devices whose shapes have one `name` follow one profile, each at its own scale.
    """

    step_s: float
    power_kva: Complexes
    start_s: float | None = None
    name: str = ""

    def __post_init__(self) -> None:
        """Take the step that was meant by a decimal number of hours: five minutes for 0.0833."""
        usual_s = min(_USUAL_STEPS_S, key=lambda each: abs(math.log(each / self.step_s)))
        minutes_s = 60 * round(self.step_s / 60)
        is_exact = round(self.step_s, 6) == minutes_s
        is_whole_days = not minutes_s * len(self.power_kva) % DAY_S
        meant = [minutes_s] if is_exact else [usual_s, minutes_s] if is_whole_days else [usual_s]
        near = (each for each in meant if math.isclose(each, self.step_s, rel_tol=_ROUNDING))
        object.__setattr__(self, "step_s", float(next(near, self.step_s)))


@dataclass(frozen=True, eq=False)
class LoadOrGenerator:
    """A load or generator in the file. Its `bus` and `phase` are as `Network.node` takes them.

    Power is positive when consumed, so a generator's is negative, and so are a leading load's
    vars. `power_kva` is what a scenario holds it at. If the format's engine may give it another
    power, `caveat` says why, as in "varies with voltage". Storage is never one of these.
    """

    name: str
    bus: str
    phase: str
    power_kva: complex
    is_generator: bool = False
    shape: Shape | None = None
    caveat: str = ""


@dataclass(frozen=True, slots=True)
class Storage:
    """A storage unit in the file, which can become a battery. It is placed as a load is.

    `power_kva` is what it draws in the file's own snapshot. `efficiency` is for the round trip.
    """

    name: str
    bus: str
    phase: str
    rating_kva: float
    capacity_kwh: float
    initial_kwh: float
    min_kwh: float = 0.0
    efficiency: float = 1.0
    power_kva: complex = 0j


@dataclass(frozen=True, eq=False)
class Solution:
    """The voltages by node name, and the loss in lines and transformers, at a file's own loads.

    `voltage_pu` is measured as the node of that name is. `loading` is each rated branch's current
    as a share of its rating. `power_kva` has, by name, what the devices drew where that may not be
    their own power; one that scenarios leave out stands under a name such as "isource.one".

    Where phases are modelled, the voltages also have each port of each device's node, and
    `to_ground` has the volts and per unit from each phase in the file to ground.
    """

    voltage_pu: Mapping[str, float]
    loss_kw: float
    power_kva: Mapping[str, complex] = field(default_factory=dict)
    to_ground: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    loading: Mapping[str, float] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class ParsedNetwork:
    """One source's network, with what the file puts on it and each approximation made.

    `solution` is None where the file's own devices give no solution. `notes` are approximations
    of those devices, which matter to a scenario only while it is first written from them.

    `in_engine` is the solution of the format's own program, or a sentence such as "pandapower finds
    no solution". It is None if Python can run no such engine. OpenDSS's is `solution` as well.
    """

    format: str
    network: Network
    source_pu: float = 1.0
    devices: tuple[LoadOrGenerator, ...] = ()
    transformers: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    solution: Solution | None = None
    storage: tuple[Storage, ...] = ()
    in_engine: Solution | str | None = None

    @property
    def powered(self) -> list[LoadOrGenerator | Storage]:
        return [*self.devices, *self.storage]

    @property
    def source_name(self) -> str:
        return self.network.buses[self.network.source_bus]
