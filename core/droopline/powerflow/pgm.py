"""AC power flow of a balanced network, on power-grid-model."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from power_grid_model import (
    CalculationMethod,
    ComponentType,
    DatasetType,
    LoadGenType,
    PowerGridModel,
    initialize_array,
)
from power_grid_model.errors import PowerGridError

from droopline.arrays import Complexes, Floats
from droopline.model.balanced import BalancedNetwork
from droopline.model.network import Node, PowerFlow
from droopline.powerflow.failure import no_solution
from droopline.powerflow.loading import RatedEnds

_OPTIONS: dict[str, Any] = {
    "calculation_method": CalculationMethod.newton_raphson,
    "symmetric": True,
    "error_tolerance": 1e-8,
    "max_iterations": 30,
}


class BalancedEngine:
    """It solves through the library's public API."""

    def __init__(self, network: BalancedNetwork, nodes: Sequence[Node]) -> None:
        self._bus = np.array([node.bus for node in nodes], dtype=np.intp)
        model = PowerGridModel(_components(network, self._bus))
        self._p_w, self._q_var = np.zeros((2, len(nodes)))
        self._source_pu = np.ones(1)
        self._source_w, self._source_var = np.zeros((2, 1))
        self._voltage_pu = np.zeros(len(network.buses))
        inputs: Any = {
            ComponentType.sym_load: {"p_specified": self._p_w, "q_specified": self._q_var},
            ComponentType.source: {"u_ref": self._source_pu},
        }
        outputs: Any = {
            ComponentType.node: {"u_pu": self._voltage_pu},
            ComponentType.source: {"p": self._source_w, "q": self._source_var},
        }
        self._ends = RatedEnds.of(network, network.circuit()) if network.ratings else None
        self._nominal_v, self._angle_rad = network.nominal_v, np.zeros(len(network.buses))
        if self._ends:
            outputs[ComponentType.node]["u_angle"] = self._angle_rad
        self._solve = partial(_solve, model, inputs, outputs)

    def solve(self, power_kva: Complexes, source_pu: float, *, move_taps: bool = True) -> PowerFlow:
        total_kva = complex(power_kva.sum())
        # To the library NaN means "as before", which would hide the fault.
        if not np.isfinite(total_kva + source_pu):
            raise no_solution(total_kva)
        np.multiply(power_kva.real, 1e3, out=self._p_w)
        np.multiply(power_kva.imag, 1e3, out=self._q_var)
        self._source_pu[0] = source_pu
        solved = self._solve()
        source_kva = complex(self._source_w[0], self._source_var[0]) / 1e3
        if not solved or not np.isfinite(source_kva):
            raise no_solution(total_kva)
        voltage_pu, loss_kw = self._voltage_pu[self._bus], (source_kva - total_kva).real
        if not self._ends:
            return PowerFlow(voltage_pu, source_kva, loss_kw)
        polar = self._voltage_pu * self._nominal_v, self._angle_rad.copy()
        return PowerFlow(voltage_pu, source_kva, loss_kw, {}, partial(_loading, self._ends, *polar))


def _loading(ends: RatedEnds, size_v: Floats, angle_rad: Floats) -> Floats:
    return ends.loading(size_v * np.exp(1j * angle_rad))


def _solve(model: PowerGridModel, inputs: Any, outputs: Any) -> bool:
    """Solve for `inputs` into `outputs`, and say whether there is a solution."""
    wanted: Any = {component: list(columns) for component, columns in outputs.items()}
    try:
        model.update(update_data=inputs)
        result = model.calculate_power_flow(output_component_types=wanted, **_OPTIONS)
    except PowerGridError:
        return False
    for component, columns in outputs.items():
        for attribute, column in columns.items():
            column[:] = result[component][attribute]
    return True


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
            "type": LoadGenType.const_power,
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
