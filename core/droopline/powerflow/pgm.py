"""AC power flow of a balanced network, on power-grid-model."""

from collections.abc import Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np
import power_grid_model as pgm
from power_grid_model import ComponentType, DatasetType, initialize_array
from power_grid_model.errors import PowerGridError

from droopline.arrays import Complexes, Floats
from droopline.model.balanced import BalancedNetwork
from droopline.model.network import Node, PowerFlow
from droopline.powerflow.failure import no_solution
from droopline.powerflow.loading import RatedEnds

_OPTIONS: dict[str, Any] = {
    "calculation_method": pgm.CalculationMethod.newton_raphson,
    "symmetric": True,
    "error_tolerance": 1e-8,
    "max_iterations": 30,
    # Whole rows, here and in updates, cross into the library in fewer calls than columns do.
    "output_component_types": [ComponentType.node, ComponentType.source],
}


class BalancedEngine:
    """It solves through the library's public API."""

    def __init__(self, network: BalancedNetwork, nodes: Sequence[Node]) -> None:
        self._network, self._bus = network, np.array([node.bus for node in nodes], dtype=np.intp)
        components = _components(network, self._bus)
        self._model = pgm.PowerGridModel(components)
        self._update: Any = {}
        for kind in ComponentType.sym_load, ComponentType.source:
            self._update[kind] = initialize_array(DatasetType.update, kind, len(components[kind]))
            self._update[kind]["id"] = components[kind]["id"]

    def solve(self, power_kva: Complexes, source_pu: float, *, move_taps: bool = True) -> PowerFlow:
        total_kva = complex(power_kva.sum())
        # To the library NaN means "as before", which would hide the fault.
        if not np.isfinite(total_kva + source_pu):
            raise no_solution(total_kva)
        loads = self._update[ComponentType.sym_load]
        loads["p_specified"], loads["q_specified"] = 1e3 * power_kva.real, 1e3 * power_kva.imag
        self._update[ComponentType.source]["u_ref"] = source_pu
        try:
            self._model.update(update_data=self._update)
            result = self._model.calculate_power_flow(**_OPTIONS)
        except PowerGridError:
            raise no_solution(total_kva) from None
        buses, source = result[ComponentType.node], result[ComponentType.source]
        source_kva = complex(source["p"][0], source["q"][0]) / 1e3
        if not np.isfinite(source_kva):
            raise no_solution(total_kva)
        loss_kw, loading = (source_kva - total_kva).real, partial(self._loading, buses)
        return PowerFlow(buses["u_pu"][self._bus], source_kva, loss_kw, {}, loading)

    def _loading(self, buses: Any) -> Floats:
        size_v = buses["u_pu"] * self._network.nominal_v
        return self._ends.loading(size_v * np.exp(1j * buses["u_angle"]))

    @cached_property
    def _ends(self) -> RatedEnds:
        return RatedEnds.of(self._network, self._network.circuit())


def _components(network: BalancedNetwork, load_bus: Any) -> Any:
    """The network as power-grid-model's input, with an idle load at each of `load_bus`."""
    shunt_bus = np.flatnonzero(network.shunt_s)
    shunt_s = network.shunt_s[shunt_bus]
    columns: dict[ComponentType, dict[str, Any]] = {
        ComponentType.node: {"u_rated": network.nominal_v},
        ComponentType.generic_branch: {
            "from_node": network.from_bus,
            "to_node": network.to_bus,
            "from_status": 1,
            "to_status": 1,
            "r1": network.impedance_ohm.real,
            "x1": network.impedance_ohm.imag,
            "g1": 0,
            "b1": 0,
            "k": np.abs(network.ratio),
            "theta": np.angle(network.ratio),
        },
        ComponentType.shunt: {
            "node": shunt_bus,
            "status": 1,
            "g1": shunt_s.real,
            "b1": shunt_s.imag,
        },
        ComponentType.source: {
            "node": [network.source_bus],
            "status": 1,
            "u_ref": 1,
            "sk": network.nominal_v[network.source_bus] ** 2 / abs(network.source_ohm),
            "rx_ratio": network.source_ohm.real / network.source_ohm.imag,
        },
        ComponentType.sym_load: {
            "node": load_bus,
            "status": 1,
            "type": pgm.LoadGenType.const_power,
            "p_specified": 0,
            "q_specified": 0,
        },
    }
    components, next_id = {}, 0
    for component, values in columns.items():
        count = len(next(iter(values.values())))
        rows = components[component] = initialize_array(DatasetType.input, component, count)
        for attribute, value in {"id": next_id + np.arange(count), **values}.items():
            rows[attribute] = value
        next_id += count
    return components
