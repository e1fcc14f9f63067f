"""A pandapower net's loads, generators and storage, with the profiles that SimBench adds."""

import math
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, datetime
from typing import Any

import numpy as np

from droopline.io.networks.balanced_file import BalancedFile
from droopline.io.networks.pandapower.loading import TABLES
from droopline.io.networks.parsed import SHARED_EQUALLY, LoadOrGenerator, Shape, Storage
from droopline.model.topology import listing
from droopline.times import DAY_S

MAX_SHAPE_VALUES = 30_000_000


def add_devices(found: BalancedFile, net: Any) -> None:
    """Each at its power in pandapower's solution, or as the file sets it if there is none."""
    profiles = {}
    for kind, sign in TABLES["signs"].items():
        for index, row in _in_service(net, kind):
            if kind == "gen" and row["slack"]:
                continue
            name, power_kva = f"{kind}{index}", sign * _power_kva(net, kind, index, row)
            varies = any(_number(row, key) for key in row if str(key).startswith("const_"))
            caveat = "varies with voltage" if varies else ""
            found.devices.append(
                LoadOrGenerator(name, str(row["bus"]), "", power_kva, sign < 0, caveat=caveat)
            )
            if isinstance(row.get("profile"), str) and row["profile"]:
                profiles[name] = row["profile"]
            if kind == "gen":
                found.held_pu[name] = row["vm_pu"]
    for index, row in _in_service(net, "storage"):
        power_kva = _power_kva(net, "storage", index, row)
        found.storage.append(_storage(f"storage{index}", row, power_kva))
    if names := [unit.name for unit in found.storage]:
        found.notes.append(f"storage is not counted as load or generation: {listing(names, 5)}")
    if len(net.asymmetric_load) or len(net.asymmetric_sgen):
        found.notes.append(SHARED_EQUALLY)
    if profiles and isinstance(net.get("profiles"), dict):
        _add_shapes(found, net.profiles, profiles)


def _in_service(net: Any, kind: str) -> list[tuple[int, dict[str, Any]]]:
    return list(net[kind][net[kind].in_service.astype(bool)].to_dict("index").items())


def _number(row: dict[str, Any], key: str, default: float = 0.0) -> float:
    with suppress(KeyError, TypeError, ValueError):
        if math.isfinite(value := float(row[key])):
            return value
    return default


def _power_kva(net: Any, kind: str, index: int, row: dict[str, Any]) -> complex:
    if net.converged:
        result = net[f"res_{kind}"]
        return 1e3 * complex(result.at[index, "p_mw"], result.at[index, "q_mvar"])
    if kind == "motor":
        p_mw = row["pn_mech_mw"] * row["loading_percent"] / row["efficiency_percent"]
        power_mva = complex(p_mw, p_mw * np.tan(np.arccos(row["cos_phi"])))
    elif kind.startswith("asymmetric"):
        power_mva = sum(complex(row[f"p_{phase}_mw"], row[f"q_{phase}_mvar"]) for phase in "abc")
    else:
        power_mva = complex(row["p_mw"], row.get("q_mvar", 0))
    return 1e3 * float(row["scaling"]) * power_mva


def _storage(name: str, row: dict[str, Any], power_kva: complex) -> Storage:
    limit_mw = max(abs(_number(row, key)) for key in ("max_p_mw", "min_p_mw", "p_mw"))
    capacity_kwh, min_kwh = 1e3 * _number(row, "max_e_mwh"), 1e3 * _number(row, "min_e_mwh")
    initial_kwh = capacity_kwh * _number(row, "soc_percent", 50) / 100
    # Only SimBench has this column, and in spite of its name it holds a fraction.
    efficiency = _number(row, "efficiency_percent") or 1.0
    return Storage(
        name,
        str(row["bus"]),
        "",
        1e3 * (_number(row, "sn_mva") or limit_mw),
        capacity_kwh,
        min(max(initial_kwh, min_kwh), capacity_kwh),
        min_kwh,
        efficiency / 100 if efficiency > 1 else efficiency,
        power_kva,
    )


def _add_shapes(found: BalancedFile, tables: dict[str, Any], profiles: dict[str, str]) -> None:
    """A load has a column of factors for its watts and one for its vars; a generator has one."""
    columns = {
        (group == "load", name): (clock, table[name])
        for group in ("powerplants", "renewables", "load")
        if (clock := _clock(table := tables.get(group, {})))
        for name in table.columns
    }
    sizes = {(profiles[d.name], d.power_kva) for d in found.devices if d.name in profiles}
    room = MAX_SHAPE_VALUES // len(sizes)
    shapes: dict[tuple[str, complex], Shape] = {}
    missing = []
    for at, device in enumerate(found.devices):
        if not (profile := profiles.get(device.name)):
            continue
        is_load, power_kva = not device.is_generator, device.power_kva
        if (profile, power_kva) not in shapes:
            try:
                (start_s, step_s), p = columns[is_load, f"{profile}_pload" if is_load else profile]
                _, q = columns.get((is_load, f"{profile}_qload"), (None, p))
                steps = int(max(room * step_s // DAY_S, 1) * DAY_S // step_s)
                real, imag = np.asarray_chkfinite([p[:steps], q[:steps]], dtype=float)
            except (KeyError, TypeError, ValueError):
                missing.append(device.name)
                continue
            values = power_kva.real * real + 1j * power_kva.imag * imag
            shapes[profile, power_kva] = Shape(step_s, values, start_s, profile)
            note = f"only the first {steps * step_s / DAY_S:g} days of its many profiles are read"
            found.notes += [note] if steps < len(p) and note not in found.notes else []
        found.devices[at] = replace(device, shape=shapes[profile, power_kva])
    if missing:
        found.notes.append(f"the profiles of {listing(missing, 5)} are missing or have gaps")


def _clock(table: Any) -> tuple[float, float] | None:
    """The first time and the step. SimBench's clock changes in summer, but its steps are even."""
    try:
        first_s, second_s = map(_time_s, table["time"].iloc[:2])
    except (AttributeError, KeyError, TypeError, ValueError):
        return None
    return (first_s, second_s - first_s) if second_s > first_s else None


def _time_s(cell: object) -> float:
    with suppress(ValueError):
        return datetime.strptime(str(cell), "%d.%m.%Y %H:%M").replace(tzinfo=UTC).timestamp()
    return datetime.fromisoformat(str(cell)).replace(tzinfo=UTC).timestamp()
