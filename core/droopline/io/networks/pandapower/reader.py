"""A pandapower net, by way of the bus and branch tables that pandapower makes of it."""

import json
import math
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from droopline.errors import InputError, Problem
from droopline.io.networks.balanced_file import BalancedFile, Branch, EngineResult, Supply, amps
from droopline.io.networks.matpower import COLUMNS, from_case
from droopline.io.networks.pandapower.devices import add_devices
from droopline.io.networks.pandapower.loading import solved_net
from droopline.io.networks.parsed import ParsedNetwork

_NO_RATING_KA = 1000  # pandapower's converters write 99999 for a line that has none.


def read_pandapower(path: Path, text: str | None) -> list[ParsedNetwork]:
    """From the file's JSON text, or with none from a workbook. Raises InputError."""
    net = solved_net(path, text)
    found, row_of = _passive_part(path, net)
    for grid in net.ext_grid.itertuples():
        if grid.in_service and net.bus.in_service[grid.bus]:
            voltage_pu = grid.vm_pu * np.exp(1j * np.radians(grid.va_degree))
            found.supplies.append(Supply(row_of[grid.bus], voltage_pu))
    for gen in net.gen.itertuples():
        if gen.in_service and gen.slack and net.bus.in_service[gen.bus]:
            found.supplies.append(Supply(row_of[gen.bus], gen.vm_pu))
    add_devices(found, net)
    if len(net.controller):
        found.notes.append("controllers are not run; taps stay where the file has them")
    found.coordinates = _coordinates(net)
    found.result = _result(net, found, row_of) if net.converged else "pandapower finds no solution"
    return found.readings()


def _passive_part(path: Path, net: Any) -> tuple[BalancedFile, dict[int, int]]:
    """The network, with buses named by their index; and each one's place in it."""
    from pandapower.pypower import idx_brch as at

    # These are private to pandapower, hence the upper bound on its version. Its public `to_ppc`
    # gives the tables without the rows of the net's buses and branches, so none could be named.
    case, lookups = net._ppc, net._pd2ppc_lookups
    bus, branch = case["bus"].real, case["branch"].real
    names, row_of, fused = [f"({row})" for row in range(len(bus))], {}, []
    for index in net.bus.index:
        row = row_of[index] = int(lookups["bus"][index])
        if names[row].startswith("("):
            names[row] = str(index)
        else:  # Closed switches have made it one with another. It keeps its name, on a link.
            row_of[index] = len(names)
            fused.append(Branch(f"the switch to bus {index}", row, len(names), 0))
            names.append(str(index))
    described = [(f"branch {row}", (math.nan, math.nan)) for row in range(len(branch))]
    for kind, (first, last) in lookups["branch"].items():
        if len(own := _branches(net, kind)) == last - first:
            described[first:last] = own
    labels, rated_a = [name for name, _ in described], [rating for _, rating in described]
    directed = branch[:, [at.BR_R_ASYM, at.BR_X_ASYM]].any(axis=1) & (branch[:, at.BR_STATUS] > 0)
    if directed.any():
        fault = f"{labels[np.argmax(directed)]} has another impedance in each direction"
        raise InputError(Problem(str(path), "", fault, "Only equal ones can be modelled"))
    # A transformer whose leakage is not split in half has unequal shunts at its two ends.
    from_pu = branch[:, at.BR_G] + 1j * branch[:, at.BR_B]
    to_pu = from_pu + branch[:, at.BR_G_ASYM] + 1j * branch[:, at.BR_B_ASYM]
    extra = bus[[link.from_bus for link in fused]].copy()
    extra[:, 2:6] = 0
    found = from_case(
        "pandapower", str(path), names, labels, case["baseMVA"], np.vstack([bus, extra]), branch,
        np.stack([from_pu, to_pu], axis=1) / 2, rated_a,
    )  # fmt: skip
    found.branches += fused
    return found, row_of


def _branches(net: Any, kind: str) -> list[tuple[str, tuple[float, float]]]:
    """In the order of the solved tables, rated as pandapower rates them for its loading_percent."""
    table = net[kind]
    if kind == "switch":
        table = table[table.closed & (table.et == "b") & (table.z_ohm > 0)]
        table = table[net.bus.in_service[table.bus].to_numpy()]
        table = table[net.bus.in_service[table.element].to_numpy()]
    if kind == "trafo3w":  # Three branches, which meet at an inner bus.
        return [
            (f"trafo3w {index} {side}", (rated, math.nan) if side == "hv" else (math.nan, rated))
            for side in ("hv", "mv", "lv")
            for index, row in table.iterrows()
            for rated in [amps(1e3 * row[f"sn_{side}_mva"], 1e3 * row[f"vn_{side}_kv"])]
        ]
    return [(f"{kind} {row.Index}", _rated_a(kind, row)) for row in table.itertuples()]


def _rated_a(kind: str, row: Any) -> tuple[float, float]:
    if kind == "trafo":
        rating_kva = 1e3 * row.sn_mva * row.parallel * row.df
        return amps(rating_kva, 1e3 * row.vn_hv_kv), amps(rating_kva, 1e3 * row.vn_lv_kv)
    rated_ka = row.max_i_ka * row.parallel * row.df if kind == "line" else getattr(row, "in_ka", 0)
    rated_a = 1e3 * rated_ka if rated_ka and rated_ka < _NO_RATING_KA else math.nan
    return rated_a, rated_a


def _coordinates(net: Any) -> dict[str, tuple[float, float]]:
    """From each bus's GeoJSON point. A bus that has none is left for the drawing to place."""
    points = {}
    for index, geo in net.bus.get("geo", {}).items():
        with suppress(KeyError, TypeError, ValueError):
            x, y = map(float, (json.loads(geo) if isinstance(geo, str) else geo)["coordinates"][:2])
            if math.isfinite(x + y):
                points[str(index)] = (x, y)
    return points


def _result(net: Any, found: BalancedFile, row_of: dict[int, int]) -> EngineResult:
    bus, branch = net._ppc["bus"].real, net._ppc["branch"].real
    voltage_pu, loss_mw = np.zeros((2, len(found.buses)))
    voltage_pu[list(row_of.values())] = net.res_bus.vm_pu[list(row_of)]
    loss_mw[: len(bus)] = np.nan_to_num(bus[:, COLUMNS["GS"]] * bus[:, COLUMNS["VM"]] ** 2)
    branch_mw = np.nan_to_num(branch[:, COLUMNS["PF"]] + branch[:, COLUMNS["PT"]])
    np.add.at(loss_mw, branch[:, 0].astype(int), branch_mw)
    return EngineResult(voltage_pu, 1e3 * loss_mw)
