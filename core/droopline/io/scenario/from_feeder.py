"""Writing a scenario that runs, from nothing but a network file."""

import os
from dataclasses import replace
from pathlib import Path

import numpy as np

from droopline.errors import InputError, PowerFlowError, Problem, counted
from droopline.ids import MAX_ID_LENGTH
from droopline.io.networks.formats import is_model, read_network, read_networks
from droopline.io.networks.parsed import LoadOrGenerator, ParsedNetwork
from droopline.io.scenario.draft import Draft, safe_id, unique_names
from droopline.io.scenario.example_homes import home_peak_kw
from droopline.io.tables.writing import write_new_files
from droopline.model.topology import Graph
from droopline.model.voltage_base import MAX_LOW_VOLTAGE_V
from droopline.powerflow.engines import engine_for

_HOME_KVA_PER_KW = complex(1, np.tan(np.arccos(0.95)))
_ASSUMED_DROP_PU = 0.03


def write_from_feeder(
    feeder_file: Path,
    directory: Path,
    *,
    nominal_v: float | None = None,
    source_bus: str | None = None,
    own_storage: bool = False,
    with_limits: bool = True,
) -> list[Draft]:
    """A scenario for each source that has loads, or for the one at `source_bus`.

    With several, each has a folder of its own. Nothing is overwritten. Raises InputError.
    """
    readings, assumed = _readings(feeder_file, nominal_v, source_bus)
    if own_storage and not any(reading.storage for reading in readings):
        fault, cure = "it has no storage in service", "Leave out --own-storage"
        raise InputError(Problem(str(feeder_file), "", fault, cure))
    files, drafts = dict[Path, bytes](), []
    sources = unique_names([safe_id(each.source_name).rstrip(".") for each in readings])
    for reading, source in zip(readings, sources, strict=True):
        name, folder = safe_id(directory.resolve().name), Path()
        if len(readings) > 1:
            folder = Path(f"source-{source}")
            name = f"{name[:30]}-{folder}"[:MAX_ID_LENGTH]
        draft = Draft(reading, directory / folder / "scenario.toml", own_storage=own_storage)
        notes = [*(assumed or draft.homes.notes), draft.fleet_note]
        texts = draft.files(name, _relative(feeder_file, directory / folder), nominal_v, notes)
        if with_limits:
            texts["scenario.toml"] += draft.limits()
        files |= {folder / file: text.encode() for file, text in texts.items()}
        if reading.storage and not own_storage:
            notes[-1] += " Give --own-storage to make it the fleet."
        loops = Graph.of(reading.network, reading.network.circuit()).loop_problems(name)
        draft.remarks += [*map(str, loops), *notes]
        drafts.append(draft)
    write_new_files(directory, files)
    return drafts


def _readings(
    path: Path, nominal_v: float | None, source_bus: str | None
) -> tuple[list[ParsedNetwork], list[str]]:
    """Those with loads; and a note, if the loads are an assumption."""
    if not is_model(path):
        reading = read_network(path, source_bus=source_bus, nominal_v=nominal_v)
        return ([reading], []) if reading.devices else _with_homes(reading)
    if nominal_v:
        fault, cure = "this network says its own voltages", "Leave out --nominal-v"
        raise InputError(Problem(str(path), "", fault, cure))
    readings = [read_network(path, source_bus=source_bus)] if source_bus else read_networks(path)
    if loaded := [each for each in readings if any(not d.is_generator for d in each.devices)]:
        return loaded, []
    fault, cure = "no source feeds any load", "Add the customers as loads"
    raise InputError(Problem(str(path), "", fault, cure))


def _with_homes(reading: ParsedNetwork) -> tuple[list[ParsedNetwork], list[str]]:
    """One home on each bus; above low voltage, as many as give a usual drop at the peak."""
    network, home_kva, homes = reading.network, home_peak_kw() * _HOME_KVA_PER_KW, 1
    buses = [bus for bus in network.buses if bus != reading.source_name]
    if network.nodes[0].base_v > MAX_LOW_VOLTAGE_V:
        try:
            load_kva = np.full(len(network.nodes), home_kva)
            flow = engine_for(network, network.nodes).solve(load_kva, 1.0)
            drop_pu = float(np.ptp(flow.voltage_pu))
        except PowerFlowError:
            drop_pu = np.inf
        homes = int(np.clip(_ASSUMED_DROP_PU / max(drop_pu, 1e-9), 1, 1000))
    devices = tuple(LoadOrGenerator(f"at-{bus}", bus, "", homes * home_kva) for bus in buses)
    note = (
        f"The table has no loads, so the customers are an assumption: {counted(homes, 'home')} on "
        "each bus but the source's (Californian, from CityLearn, MIT licence)."
    )
    return [replace(reading, devices=devices)], [note]


def _relative(file: Path, folder: Path) -> str:
    """A path that survives moving both together, unless they have nothing in common."""
    file, folder = file.resolve(), folder.resolve()
    near = len(set(file.parents) & {folder, *folder.parents}) > 2
    return Path(os.path.relpath(file, folder) if near else file).as_posix()
