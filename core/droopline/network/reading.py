"""What a reader understood of a network file."""

from dataclasses import dataclass

from droopline.arrays import Complexes
from droopline.network.model import Network, PowerFlow


@dataclass(frozen=True, eq=False)
class Shape:
    """A device's power through one cycle, in equal steps from midnight: (steps,)."""

    step_s: float
    power_kva: Complexes


@dataclass(frozen=True, eq=False)
class Device:
    """A load or generator in the file. Its `bus` and `phase` are as `Network.node` takes them.

    Power is positive when consumed, so a generator's is negative.
    """

    name: str
    bus: str
    phase: str
    power_kva: complex
    is_generator: bool = False
    shape: Shape | None = None


@dataclass(frozen=True, eq=False)
class Reading:
    """One source's network, with what the file puts on it and each approximation made.

    `own_flow` is the solution at `network.nodes` with the file's own devices, from the formats
    whose devices are more than constant powers.
    """

    format: str
    network: Network
    source_pu: float = 1.0
    devices: tuple[Device, ...] = ()
    transformers: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    own_flow: PowerFlow | None = None
