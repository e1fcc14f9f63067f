"""One connection to the feeder."""

import math
from dataclasses import dataclass


@dataclass(frozen=True, slots=True)
class Site:
    """A customer's PV inverter and the limits of its connection, for each of its homes.

    With no `pv_kva`, the inverter is as large as the greatest output in the data.
    """

    pv_kva: float | None = None
    pv_controlled: bool = False
    export_limit_kw: float = math.inf
    import_limit_kw: float = math.inf
