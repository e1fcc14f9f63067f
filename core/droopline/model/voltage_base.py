"""The volts that 1 pu stands for at a feeder's low-voltage customers."""

from droopline.model.balanced import BalancedNetwork
from droopline.model.feeder import Feeder

MAX_LOW_VOLTAGE_V = 1000.0
# A balanced feeder at such a voltage is single-phase or has no neutral, so its homes get all of it.
_WHOLE_SUPPLY_V = 215.0, 300.0
# 230 V and 400 V between phases name one level.
_SAME_LEVEL = 1.005


def low_voltage_bases_v(feeder: Feeder) -> list[float]:
    """The volts to neutral of 1 pu at each low-voltage level that serves someone, lowest first."""
    network = feeder.network
    served = {feeder.nodes[index].bus for index in feeder.watched}
    by_bus: dict[int, float] = {}
    for node in network.nodes:
        if node.bus in served and node.base_v <= MAX_LOW_VOLTAGE_V:
            # The lowest, since a delta's high leg stands above the phases that homes use.
            by_bus[node.bus] = min(node.base_v, by_bus.get(node.bus, node.base_v))
    bases_v = set(by_bus.values())
    if isinstance(network, BalancedNetwork):
        low_v, high_v = _WHOLE_SUPPLY_V
        bases_v = {v if low_v <= v <= high_v else v / 3**0.5 for v in bases_v}
    levels_v: list[float] = []
    for base_v in sorted(bases_v):
        if not levels_v or base_v > _SAME_LEVEL * levels_v[-1]:
            levels_v.append(base_v)
    return levels_v


def base_voltage_v(feeder: Feeder) -> float | None:
    """The volts to neutral of 1 pu for low-voltage customers; None for no level or for several."""
    bases_v = low_voltage_bases_v(feeder)
    return bases_v[0] if len(bases_v) == 1 else None
