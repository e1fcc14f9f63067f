"""power-grid-model's JSON input files, as their positive sequence."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from power_grid_model import CalculationType, PowerGridModel
from power_grid_model.errors import PowerGridError
from power_grid_model.utils import json_deserialize
from power_grid_model.validation import validate_input_data

from droopline.arrays import Floats
from droopline.errors import InputError, Problem
from droopline.io.networks.balanced_file import BalancedFile, Branch, EngineResult, Supply, amps
from droopline.io.networks.parsed import SHARED_EQUALLY, LoadOrGenerator, ParsedNetwork

_FREQUENCY_HZ = 50  # The file does not say, and this is the library's default.
_SIGNS = {"sym_load": 1, "asym_load": 1, "sym_gen": -1, "asym_gen": -1}
_BRANCHES = ("line", "link", "generic_branch", "transformer")
_UNSUPPORTED = ("three_winding_transformer", "asym_line")


def read_grid_model(path: Path, text: str) -> list[ParsedNetwork]:
    """Raises InputError."""
    data = _components(path, text)
    row_of = {node: row for row, node in enumerate(data["node"]["id"].tolist())}
    nominal_v = np.array(data["node"]["u_rated"], dtype=float)
    buses = [str(node) for node in row_of]
    found = BalancedFile("power-grid-model", str(path), buses, nominal_v, 0j * nominal_v)
    try:
        output: Any = PowerGridModel(data, _FREQUENCY_HZ).calculate_power_flow()
        found.result = EngineResult(output["node"]["u_pu"], _loss_kw(data, output, row_of))
    except PowerGridError:
        output, found.result = {}, "power-grid-model finds no solution"

    def in_service(kind: str) -> Iterator[Any]:
        return (row for row in data.get(kind, ()) if row["status"])

    for kind in _BRANCHES:
        for row in data.get(kind, ()):
            _add_branch(found, kind, row, row_of[row["from_node"]], row_of[row["to_node"]])
    for row in in_service("shunt"):
        found.shunt_s[row_of[row["node"]]] += complex(row["g1"], row["b1"])
    for row in in_service("source"):
        bus, ratio = row_of[row["node"]], _given(row["rx_ratio"], 0.1)
        size_ohm = nominal_v[bus] ** 2 / _given(row["sk"], 1e10)
        voltage_pu = row["u_ref"] * np.exp(1j * _given(row["u_ref_angle"], 0.0))
        impedance_ohm = size_ohm * (ratio + 1j) / math.hypot(ratio, 1)
        found.supplies.append(Supply(bus, voltage_pu, impedance_ohm))
    for kind, sign in _SIGNS.items():
        solved_va = {flow["id"]: complex(flow["p"], flow["q"]) for flow in output.get(kind, ())}
        for row in in_service(kind):
            name, caveat = f"{kind}{row['id']}", "varies with voltage" if row["type"] else ""
            given_va = complex(row["p_specified"].sum(), row["q_specified"].sum())
            power_kva = sign * solved_va.get(row["id"], given_va) / 1e3
            found.devices.append(
                LoadOrGenerator(name, str(row["node"]), "", power_kva, sign < 0, caveat=caveat)
            )
    if any(len(data.get(kind, ())) for kind in ("asym_load", "asym_gen")):
        found.notes.append(SHARED_EQUALLY)
    if len(data.get("transformer_tap_regulator", ())):
        found.notes.append("tap regulators are not run")
    return found.readings()


def _components(path: Path, text: str) -> dict[str, Any]:
    try:
        data: Any = json_deserialize(text)
        faults = [str(e) for e in validate_input_data(data, CalculationType.power_flow) or ()]
    except (PowerGridError, KeyError, TypeError, ValueError) as error:
        faults = [" ".join(str(error).split())[:200]]
    else:
        data = {getattr(kind, "value", kind): rows for kind, rows in data.items()}
        faults += [f"{kind} cannot be modelled" for kind in _UNSUPPORTED if len(data.get(kind, ()))]
        faults += [] if len(data.get("node", ())) else ["there are no nodes"]
    if faults:
        cure = "Give an input dataset that power-grid-model can solve"
        raise InputError(*(Problem(str(path), "", each.rstrip("."), cure) for each in faults[:20]))
    return dict(data)


def _loss_kw(data: dict[str, Any], output: Any, row_of: dict[int, int]) -> Floats:
    loss_kw = np.zeros(len(row_of))
    for kind in data.keys() & _BRANCHES:
        for row, flow in zip(data[kind], output[kind], strict=True):
            node = row["from_node" if row["from_status"] else "to_node"]
            loss_kw[row_of[node]] += (flow["p_from"] + flow["p_to"]) / 1e3
    for row, flow in zip(data.get("shunt", ()), output.get("shunt", ()), strict=True):
        loss_kw[row_of[row["node"]]] += flow["p"] / 1e3
    return loss_kw


def _add_branch(found: BalancedFile, kind: str, row: Any, start: int, end: int) -> None:
    name, impedance_ohm, shunt_s, ratio = f"{kind} {row['id']}", 0j, 0j, 1 + 0j
    rated_a = (math.nan, math.nan)
    if kind == "line":
        rated_a = (float(row["i_n"]), float(row["i_n"]))
        impedance_ohm = complex(row["r1"], row["x1"])
        shunt_s = 2 * math.pi * _FREQUENCY_HZ * row["c1"] * (row["tan1"] + 1j)
    elif kind == "generic_branch":
        impedance_ohm, shunt_s = complex(row["r1"], row["x1"]), complex(row["g1"], row["b1"])
        ratio = _given(row["k"], 1.0) * np.exp(1j * _given(row["theta"], 0.0))
        from_v, to_v = found.nominal_v[[start, end]]
        rated_a = (amps(row["sn"] / 1e3, from_v), amps(row["sn"] / 1e3, to_v))
    elif kind == "transformer":
        impedance_ohm, shunt_s, turns = _transformer(row)
        ratio = turns * found.nominal_v[end] / found.nominal_v[start]
        rated_a = (amps(row["sn"] / 1e3, row["u1"]), amps(row["sn"] / 1e3, row["u2"]))
    half_s = shunt_s / 2
    if row["from_status"] and row["to_status"]:
        found.branches.append(
            Branch(name, start, end, impedance_ohm, (half_s, half_s), ratio, rated_a)
        )
    elif row["from_status"] or row["to_status"]:  # Open at one end, it is still energised.
        turns_squared = abs(ratio * found.nominal_v[start] / found.nominal_v[end]) ** 2
        at, scale = (start, 1 / turns_squared) if row["from_status"] else (end, 1.0)
        found.shunt_s[at] += scale * (half_s + half_s / (1 + impedance_ohm * half_s))


def _transformer(row: Any) -> tuple[complex, complex, complex]:
    """The series ohms and magnetising siemens on the to side, and the ratio of the turns."""
    unset = np.iinfo(np.int8).min
    nominal = 0 if row["tap_nom"] == unset else int(row["tap_nom"])
    position = nominal if row["tap_pos"] == unset else int(row["tap_pos"])
    direction = 1 if row["tap_max"] > row["tap_min"] else -1
    winding_v = [float(row["u1"]), float(row["u2"])]
    winding_v[row["tap_side"]] += direction * (position - nominal) * row["tap_size"]
    base_ohm = winding_v[1] ** 2 / row["sn"]
    uk, pk = (_at_tap(row, name, position, nominal) for name in ("uk", "pk"))
    r_pu, g_pu = pk / row["sn"], row["p0"] / row["sn"]
    x_pu, b_pu = (max(a**2 - b**2, 0.0) ** 0.5 for a, b in ((uk, r_pu), (row["i0"], g_pu)))
    turns = winding_v[0] / winding_v[1] * np.exp(1j * math.pi / 6 * int(row["clock"]))
    return complex(r_pu, x_pu) * base_ohm, complex(g_pu, -b_pu) / base_ohm, complex(turns)


def _at_tap(row: Any, name: str, position: int, nominal: int) -> float:
    """uk or pk, which runs straight from its nominal value to that at each end of the taps."""
    end = "max" if (position - nominal) * (int(row["tap_max"]) - nominal) > 0 else "min"
    value, span = float(row[name]), int(row[f"tap_{end}"]) - nominal
    change = _given(row[f"{name}_{end}"], value) - value
    return value + change * (position - nominal) / span if span else value


def _given(value: float, default: float) -> float:
    return default if math.isnan(value) else float(value)
