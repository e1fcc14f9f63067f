"""Reading an OpenDSS model: one network for each group of sources."""

import math
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

import numpy as np
from opendssdirect import DSSException

from droopline.arrays import Floats
from droopline.errors import InputError, Problem
from droopline.io.networks.opendss.devices import WiredDevice, active_bus, drawn_kva, read_devices
from droopline.io.networks.opendss.nominal import MODES
from droopline.io.networks.opendss.ratings import rate
from droopline.io.networks.opendss.script import read_script
from droopline.io.networks.parsed import LoadOrGenerator, ParsedNetwork, Solution, Storage
from droopline.model.topology import cut_off_warnings, listing
from droopline.powerflow.opendss.context import DssContext, Script, reason
from droopline.powerflow.opendss.elements import DssElement, read_parts
from droopline.powerflow.opendss.network import OpenDssNetwork
from droopline.powerflow.opendss.passive_circuit import PassiveCircuit, moving_parts, taps_of
from droopline.powerflow.opendss.settled import settled
from droopline.powerflow.opendss.wiring import Wiring

_OTHER_DEVICES = ("isource", "indmach012", "vccs")
_LEFT_OUT_OF_SCENARIOS = (*_OTHER_DEVICES, "invcontrol", "expcontrol", "storagecontroller")
_PROTECTION = ("relay", "recloser", "fuse")
_BY_THE_CLOCK = ("time", "follow")
_UNSUPPORTED = ("upfc", "vsconverter", "gicline", "gictransformer", "gicsource")
# Transformers are often rated above the nominal voltage (433 V for 400 V), and seldom below it.
_PLAUSIBLE_BASE_OVER_RATING = (0.88, 1.06)

_Placed = Mapping[WiredDevice, LoadOrGenerator | Storage]


def read_opendss(path: Path) -> list[ParsedNetwork]:
    """Raises InputError."""
    try:
        return list(_readings(path))
    except DSSException as error:
        fault = f"OpenDSS says: {reason(error)}"
        raise InputError(Problem(str(path), "", fault, "Check the model in OpenDSS")) from None


def _readings(path: Path) -> Iterator[ParsedNetwork]:
    script, left_out = read_script(path)
    if not any(c.text.startswith('new "circuit.') for c in script.commands):
        fault = "this file defines no circuit"
        raise InputError(Problem(str(path), "", fault, "Give the master file, with New Circuit"))
    own = DssContext()
    own.run(script, solve=True)
    if unsupported := [name for kind in _UNSUPPORTED for name in own.each(kind)]:
        fault = f"{listing(unsupported)} cannot be modelled"
        raise InputError(Problem(str(path), "", fault, "Disable these elements"))
    is_solved, notes = _solve(own)
    if left_out:
        notes.append(f"these do not build the network, and were not run: {listing(left_out)}")
    noted = _unfollowed(own)

    script = settled(script, own)
    passive = PassiveCircuit(script, taps_of(own, moving_parts(own)) if is_solved else {})
    wiring = Wiring(passive.conductors, read_parts(passive), passive.volts)
    base_v, warnings = _voltage_bases(own, script, wiring)
    supplies = wiring.supplies()
    fed = {wiring.buses[bus] for _, served in supplies for bus in wiring.bus[served]}
    cut_off = [bus for bus in own.dss.Circuit.AllBusNames() if bus not in fed]
    warnings += cut_off_warnings(cut_off)
    networks = [
        OpenDssNetwork(str(path), script, passive, wiring, sources, served, base_v, cut_off)
        for sources, served in supplies
    ]
    if not networks or not all(network.nodes for network in networks):
        fault = "a source gives no voltage"
        raise InputError(Problem(str(path), "", fault, "Enable it, and set its pu and basekv"))
    wired = list(read_devices(own, is_solved=is_solved))
    noted |= _altered(wired, networks)
    notes += [f"{note}: {listing(names, 5)}" for note, names in noted.items() if names]
    warnings += _neutral_warnings(wired, wiring)
    base_of = dict(zip(wiring.buses, base_v.tolist(), strict=True))

    for network, (_, served) in zip(networks, supplies, strict=True):
        parts = [part for part in wiring.parts if served[part.numbers].any()]
        devices = {item: item.on(bus) for item in wired if (bus := network.on_bus(item.bus))}
        placed = {item: device for item, device in devices.items() if device}
        network.coordinates = {b: xy for b, xy in script.coordinates.items() if network.on_bus(b)}
        loading = rate(network, own, script, parts, is_solved)
        solution = _solution(own, network, placed, parts, base_of, loading) if is_solved else None
        yield ParsedNetwork(
            "OpenDSS",
            network,
            network.own_source_pu,
            tuple(device for device in placed.values() if isinstance(device, LoadOrGenerator)),
            tuple(_describe(part) for part in parts if len(part.windings) > 1),
            (*warnings, *_rating_warnings(placed, network)),
            tuple(notes),
            solution,
            tuple(device for device in placed.values() if isinstance(device, Storage)),
            in_engine=solution,
        )


def _solve(own: DssContext) -> tuple[bool, list[str]]:
    """Solve a snapshot as OpenDSS would, at the file's tolerance, with room to converge."""
    solution, notes = own.dss.Solution, []
    solution.MaxIterations(max(solution.MaxIterations(), 1000))
    solution.MaxControlIterations(max(solution.MaxControlIterations(), 100))
    try:
        solution.Solve()
    except DSSException as error:
        notes.append(f"OpenDSS says: {reason(error)}")
    return solution.Converged() and bool(np.isfinite(own.dss.Circuit.AllBusVMag()).all()), notes


def _solution(
    own: DssContext,
    network: OpenDssNetwork,
    placed: _Placed,
    parts: Sequence[DssElement],
    base_of: Mapping[str, float],
    loading: Mapping[str, float],
) -> Solution:
    """OpenDSS's own, at the network's nodes and at those of its devices."""
    circuit = own.dss.Circuit
    phasors_v = np.array(circuit.AllBusVolts()).view(complex).tolist()
    by_name = dict(zip(circuit.AllNodeNames(), phasors_v, strict=True))
    volts = [*(by_name[name] for name in network.conductors), 0j]  # GROUND indexes the last.
    served = (network.node(device.bus, device.phase) for device in placed.values())
    nodes = [*network.nodes, *(part for node in served for part in node.each_port)]
    voltage_pu = {
        node.name: abs(volts[live] - volts[back]) / node.base_v
        for node in nodes
        for live, back in node.ports
    }
    to_ground = {}
    for name, phasor_v in by_name.items():
        bus, _, phase = name.partition(".")
        if phase in ("1", "2", "3"):
            base_v = base_of.get(bus, 0)
            to_ground[name] = abs(phasor_v), abs(phasor_v) / base_v if base_v > 0 else 0.0
    loss_kw = 0.0
    for part in parts:
        if not part.is_source:
            circuit.SetActiveElement(part.name)
            loss_kw += float(own.dss.CktElement.Losses()[0]) / 1e3
    power_kva = {item.label: item.solved_kva or 0j for item in placed}
    others = (name for kind in _OTHER_DEVICES for name in own.each(kind))
    power_kva |= {n: drawn_kva(own.dss) for n in others if network.on_bus(active_bus(own.dss))}
    return Solution(voltage_pu, loss_kw, power_kva, to_ground, loading)


def _unfollowed(own: DssContext) -> dict[str, list[str]]:
    """What acts in OpenDSS, and does not in a scenario, by the note that says so."""
    value = own.dss.Properties.Value
    extras = [name for kind in _LEFT_OUT_OF_SCENARIOS for name in own.each(kind)]
    held = [name for kind in _PROTECTION for name in own.each(kind)]
    held += [name for name in own.each("capcontrol") if value("type").lower() in _BY_THE_CLOCK]
    shaped = [name for name in own.each("vsource") if any(map(value, MODES))]
    return {
        "check solves with these, and scenarios without": extras,
        "scenarios keep these as they stand in check": held,
        "these follow a shape, and scenarios hold their voltage steady unless you set "
        "source_profile under [feeder]": shaped,
    }


def _altered(wired: list[WiredDevice], networks: list[OpenDssNetwork]) -> dict[str, list[str]]:
    unfed, moved = [], []
    for item in wired:
        buses = filter(None, (network.on_bus(item.bus) for network in networks))
        pairs = [pair for bus in buses for pair in item.supplied(bus)]
        if len(pairs) < len(item.pairs):
            unfed.append(item.name)
        if any(0 in pair for pair in item.pairs) and not set(pairs) <= set(item.pairs):
            moved.append(item.name)
    other_models = [item.name for item in wired if not item.is_constant_power]
    return {
        "these have a phase with no supply, and scenarios leave out that share": unfed,
        "these are wired to earth where nothing earths the supply, and scenarios put them on the "
        "neutral or between phases": moved,
        "these vary with voltage, and scenarios hold them at constant power": other_models,
    }


def _neutral_warnings(wired: Sequence[WiredDevice], wiring: Wiring) -> Iterator[str]:
    joined = {wiring.conductors[n] for part in wiring.parts for n in part.numbers.ravel().tolist()}
    floating = [
        item.name
        for item in wired
        if any(back > 3 and f"{item.bus}.{back}" not in joined for _, back in item.pairs)
    ]
    if floating:
        yield (
            f"the neutral of {listing(floating, 5)} is on a node that no line or earth reaches; "
            "check solves it so, and scenarios take it as earthed"
        )


def _rating_warnings(placed: _Placed, network: OpenDssNetwork) -> Iterator[str]:
    suspects = []
    for item, device in placed.items():
        bus, base_v = network.on_bus(item.bus), network.node(device.bus, device.phase).base_v
        is_as_wired = bus and all(map(bus.can_supply, item.pairs))
        if is_as_wired and item.rated_v and _is_root_three_apart(item.rated_v, base_v):
            suspects.append(item.name)
    if suspects:
        yield (
            f"the kV of {listing(suspects, 5)} differs from the bus's by about a factor of root 3; "
            "basekv, voltage bases and the kV of a three-phase element are line to line"
        )


def _describe(part: DssElement) -> str:
    volts = " / ".join(f"{w.rated_v:g} V {'delta' if w.is_delta else 'wye'}" for w in part.windings)
    return f"{part.name}: {part.phases}-phase, {part.windings[0].rated_kva:g} kVA, {volts}"


def _voltage_bases(own: DssContext, script: Script, wiring: Wiring) -> tuple[Floats, list[str]]:
    """Each bus's base to ground: the file's own, or with a warning the rating that belies it."""
    given_v = np.zeros(len(wiring.buses))
    if any(
        command.text.startswith(("set voltagebases", "setkvbase")) for command in script.commands
    ):
        for index, bus in enumerate(wiring.buses):
            if bus and own.dss.Circuit.SetActiveBus(bus) >= 0:
                given_v[index] = 1e3 * own.dss.Bus.kVBase()
    lowest, highest = _PLAUSIBLE_BASE_OVER_RATING
    share = given_v / wiring.rated_v
    replaced = (share < lowest) | (share > highest)
    warnings = []
    for base_v, rated_v in np.unique(np.transpose([given_v, wiring.rated_v])[replaced], axis=0):
        alike = np.flatnonzero(replaced & (given_v == base_v) & (wiring.rated_v == rated_v))
        warnings.append(_base_warning(base_v, rated_v, [wiring.buses[bus] for bus in alike]))
    return np.where(replaced, wiring.rated_v, given_v), warnings


def _is_root_three_apart(first_v: float, second_v: float) -> bool:
    """Whether one is likely a phase voltage and the other the line voltage of the same supply."""
    return 1.55 < max(first_v, second_v) / min(first_v, second_v) < 1.92


def _base_warning(given_v: float, rated_v: float, buses: list[str]) -> str:
    fault = "the file sets no voltage base"
    if given_v:
        fault = f"the file's voltage base of {math.sqrt(3) * given_v:.5g} V line to line is wrong"
        if _is_root_three_apart(given_v, rated_v):
            fault += ", likely by a factor of root 3,"
    return (
        f"{fault} for buses {listing(buses, 3)}; 1 pu is taken from the rating of the transformer "
        f"or source that feeds them, {rated_v:.5g} V to ground"
    )
