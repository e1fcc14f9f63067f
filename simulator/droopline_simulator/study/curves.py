"""The standards' volt-var and volt-watt curves, which every inverter follows by itself.

The points are those of EPRI's OpenDER and of published test scripts, not the standards' texts.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from droopline.arrays import Floats
from droopline.model.network import Node
from droopline_runtime.ticker import TICK_S

TICK_SHARE = 1 - 0.1 ** (TICK_S / 10), 1 - 0.1 ** (TICK_S / 5)
"""Of p and q. IEEE 1547 has them go 90% of the way in 10 s and 5 s. We assume so for AS/NZS too."""


def _nominal_v(node: Node) -> float:
    """The phase voltage at 1 pu, where homes connect directly; elsewhere 1 pu stands for 230 V."""
    return next((v for v in (node.base_v, node.base_v / math.sqrt(3)) if 215 <= v <= 255), 230.0)


class Standard(NamedTuple):
    """Vars absorbed, and a ceiling on output, as shares of the kVA rating. Vars come first.

    Each curve is its voltages and its shares: straight lines between points, and flat beyond them.
    `unit` gives what 1 pu at a node is on the curves' voltage axis.
    """

    volt_var: tuple[tuple[float, ...], tuple[float, ...]]
    volt_watt: tuple[tuple[float, float], tuple[float, float]]
    unit: Callable[[Node], float] = lambda _: 1.0

    @property
    def points(self) -> Floats:
        """Both curves as rows. Volt-watt repeats its last point, to be as long as volt-var."""
        return np.vstack([self.volt_var, np.pad(self.volt_watt, ((0, 0), (0, 2)), "edge")])


STANDARDS = {
    "ieee1547": Standard(  # Category B
        volt_var=((0.92, 0.98, 1.02, 1.08), (-0.44, 0.0, 0.0, 0.44)),
        volt_watt=((1.06, 1.10), (1.0, 0.0)),
    ),
    "as4777": Standard(  # Australia A
        volt_var=((207, 220, 240, 258), (-0.44, 0.0, 0.0, 0.60)),
        volt_watt=((253, 260), (1.0, 0.2)),
        unit=_nominal_v,
    ),
}
