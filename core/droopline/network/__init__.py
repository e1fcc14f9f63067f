"""Networks, and the readers of their file formats."""

from pathlib import Path

from droopline.errors import InputError, Problem
from droopline.network.reading import Reading
from droopline.network.topology import require_radial

__all__ = ["Reading", "read_network"]


def read_network(
    path: str | Path, *, source_bus: str | None = None, nominal_v: float | None = None
) -> Reading:
    """Read the network that one source feeds. Raises InputError."""
    from droopline.network.line_table import read_line_table

    if nominal_v is None:
        fault = "a table of lines does not say its voltage"
        raise InputError(Problem(str(path), "", fault, "Set nominal_v under [feeder]"))
    reading = read_line_table(Path(path), source_bus, nominal_v)
    require_radial(reading.network, reading.network.circuit())
    return reading
