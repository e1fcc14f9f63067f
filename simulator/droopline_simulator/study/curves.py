"""The standards' volt-var and volt-watt curves, which every inverter follows by itself.

The points are those of EPRI's OpenDER and of published test scripts, not the standards' texts.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from droopline.arrays import Floats
from droopline.model.network import Node
from droopline_runtime.ticker import TICK_S


@dataclass(frozen=True)
class Curve:
    """Straight lines between points, flat beyond them; reached to 90% in `response_s`."""

    voltage: tuple[float, ...]
    share: tuple[float, ...]
    response_s: float

    @property
    def tick_share(self) -> float:
        return 1 - math.pow(0.1, TICK_S / self.response_s)


def _nominal_v(node: Node) -> float:
    """The phase voltage at 1 pu, where homes connect directly; elsewhere 1 pu stands for 230 V."""
    return next((v for v in (node.base_v, node.base_v / math.sqrt(3)) if 215 <= v <= 255), 230.0)


@dataclass(frozen=True)
class Standard:
    """Vars absorbed, and a ceiling on output, as shares of the kVA rating. Vars come first.

    `unit` gives what 1 pu at a node is on the curves' voltage axis.
    """

    volt_var: Curve
    volt_watt: Curve
    unit: Callable[[Node], float] = lambda _: 1.0

    @property
    def tick_share(self) -> tuple[float, float]:
        return self.volt_watt.tick_share, self.volt_var.tick_share

    @property
    def points(self) -> Floats:
        """Each curve's voltages and then its shares, as rows. The shorter repeats its last."""
        curves = self.volt_var, self.volt_watt
        rows = [row for curve in curves for row in (curve.voltage, curve.share)]
        width = max(map(len, rows))
        return np.array([[*row, *row[-1:] * (width - len(row))] for row in rows], dtype=float)


STANDARDS = {
    "ieee1547": Standard(  # Category B
        Curve((0.92, 0.98, 1.02, 1.08), (-0.44, 0.0, 0.0, 0.44), response_s=5),
        Curve((1.06, 1.10), (1.0, 0.0), response_s=10),
    ),
    "as4777": Standard(  # Australia A, with the response times taken from IEEE 1547
        Curve((207, 220, 240, 258), (-0.44, 0.0, 0.0, 0.60), response_s=5),
        Curve((253, 260), (1.0, 0.2), response_s=10),
        _nominal_v,
    ),
}
