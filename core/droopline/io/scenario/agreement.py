"""Whether a written scenario is the feeder in its file, by the format's own engine."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from droopline.arrays import Complexes, Floats
from droopline.errors import InputError, PowerFlowError
from droopline.io.networks.parsed import ParsedNetwork, Solution
from droopline.io.scenario.draft import Draft
from droopline.io.scenario.example_homes import DraftProfile
from droopline.io.scenario.loading import load_scenario
from droopline.model.feeder import Feeder
from droopline.model.network import Network, Node
from droopline.model.scenario import Profiles, Scenario
from droopline.powerflow.engines import engine_for

LOSS_TOLERANCE = 0.005
VOLTAGE_TOLERANCE_PU = 0.001
_MIN_LOSS_KW = 1e-4
_POWER_SHARE, _MIN_KVA = 1e-3, 1e-4


@dataclass(frozen=True, slots=True)
class Closeness:
    """The scenario's loss and the reference's, and the node whose voltages are furthest apart."""

    loss_kw: float
    reference_loss_kw: float
    node: str
    voltage_pu: float
    reference_pu: float

    @property
    def is_within_tolerance(self) -> bool:
        allowed_kw = max(LOSS_TOLERANCE * abs(self.reference_loss_kw), _MIN_LOSS_KW)
        is_near = abs(self.voltage_pu - self.reference_pu) <= VOLTAGE_TOLERANCE_PU
        return is_near and abs(self.loss_kw - self.reference_loss_kw) <= allowed_kw


@dataclass(frozen=True, slots=True)
class Difference:
    """An element that is not in the scenario as it is in the file."""

    element: str
    why: str


@dataclass(frozen=True, slots=True)
class Agreement:
    """A scenario against `engine`, or if that is empty against Droopline's own reading of the file.

    `remark` says why there is no engine, or no `closeness`. Past the tolerance, `differences` has
    the elements that differ, the largest first; and `remainder` is the closeness that is left when
    every device is given the reference's own place and power.
    """

    engine: str
    remark: str = ""
    closeness: Closeness | None = None
    differences: tuple[Difference, ...] = ()
    remainder: Closeness | None = None


@dataclass(frozen=True, slots=True)
class Drawn:
    """Power at a node, positive when consumed."""

    node: Node
    power_kva: complex


def compare(path: Path, draft: Draft) -> Agreement:
    """Load the scenario from disk, solve it at the file's own loads, and compare."""
    reading = draft.reading
    reference, remark = _reference(reading)
    try:
        scenario = load_scenario(path)
    except InputError as error:
        return Agreement("", f"the scenario does not load: {error}")
    if reference is None:
        return Agreement("", remark)
    ours, feeder = _drawn_in_scenario(scenario, draft), scenario.feeder
    solved = _solve(feeder.network, ours, feeder.source_pu)
    closeness = solved and closeness_of(*solved, reference)
    if closeness and closeness.is_within_tolerance:
        return Agreement(reference.engine, remark, closeness)
    if not closeness:
        remark = "; ".join(filter(None, [remark, "the scenario has no solution at these loads"]))

    theirs = _drawn_in_file(reading, feeder.network, reference)
    differences = _device_differences(reading, reference, ours, theirs)
    if abs(feeder.source_pu - reading.source_pu) > 1e-5:
        why = f"is at {feeder.source_pu:.4f} pu, and at {reading.source_pu:.4f} pu in the file"
        differences.insert(0, Difference("the source", why))
    solved = _solve(feeder.network, theirs, reading.source_pu)
    remainder = solved and closeness_of(*solved, reference)
    if solved and remainder and not remainder.is_within_tolerance:
        named = {each.element for each in differences}
        differences += (e for e in _uneven_devices(reading, theirs) if e.element not in named)
        differences += _branch_differences(feeder.network, solved[0], reference)
    return Agreement(reference.engine, remark, closeness, tuple(differences), remainder)


def _reference(reading: ParsedNetwork) -> tuple[Solution | None, str]:
    """The engine's solution; or else Droopline's own or none, with the reason."""
    own, theirs = reading.solution, reading.in_engine
    if own and own.engine:
        return own, ""
    if theirs:
        return (theirs, "") if isinstance(theirs, Solution) else (own, theirs)
    if own:
        return own, f"Droopline cannot run an engine of the {reading.format} format"
    if reading.format == "line table":
        return None, "a table of lines has no engine of its own"
    return None, "the file's own loads have no solution"


def _drawn_in_scenario(scenario: Scenario, draft: Draft) -> dict[str, list[Drawn]]:
    """What each customer and storage unit draws, by its name in the file. Parts share a name.

    Nodes, counts, vars and the size of each profile are the loaded scenario's. The draft says only
    which level of a profile stands for the file's loads, and at what power storage runs.
    """
    customers, profiles, nodes = scenario.customers, scenario.profiles, scenario.feeder.nodes
    written = draft.homes.profiles
    home_kva = [
        _level_kva(profiles, column, written[name], draft.homes.edges_s) if name in written else 0j
        for column, name in enumerate(profiles.names)
    ]
    names = dict(zip(draft.customer_ids, (d.name for d in draft.reading.devices), strict=True))
    drawn = defaultdict[str, list[Drawn]](list)
    for at, own in enumerate(customers.ids):
        power_kva = complex(customers.count[at] * home_kva[customers.profile[at]])
        drawn[names.get(own, own)].append(Drawn(nodes[customers.node[at]], power_kva))
    units = dict(zip(draft.storage_ids, draft.reading.storage, strict=False))
    for battery, node in zip(scenario.batteries, scenario.battery_node, strict=True):
        if unit := units.get(battery.id):
            drawn[unit.name].append(Drawn(nodes[node], unit.power_kva))
    return dict(drawn)


def _level_kva(profiles: Profiles, column: int, written: DraftProfile, edges_s: Floats) -> complex:
    def share(values: Floats, meant: Floats) -> float:
        """How much of the series that was meant is in the one that was loaded."""
        times_s = edges_s[:-1] - profiles.load_kw.start_s
        rows = np.clip(times_s // profiles.load_kw.step_s, 0, len(values) - 1).astype(int)
        return float(values[rows, column] @ meant / (meant @ meant)) if meant.any() else 1.0

    level_kva, is_pv = written.level_kva, written.is_generator
    loaded = profiles.pv_kw if is_pv else profiles.load_kw
    kw = level_kva.real * share(loaded.values, written.pv_kw if is_pv else written.load_kw)
    if rule := profiles.var_rules[column]:
        demand_kw, pv_kw = np.array([0.0, -kw] if is_pv else [kw, 0.0])
        return complex(kw, float(rule.kvar(demand_kw, pv_kw)))
    kvar_share = 0.0 if written.kvar is None else share(profiles.load_kvar.values, written.kvar)
    return complex(kw, level_kva.imag * kvar_share)


def _solve(
    network: Network, by_name: dict[str, list[Drawn]], source_pu: float
) -> tuple[dict[str, float], float] | None:
    """The voltages by node name, and the loss; None if there is no solution."""
    drawn = [each for group in by_name.values() for each in group]
    feeder = Feeder.of(network, _nodes(drawn), source_pu)
    power_kva: Complexes = np.zeros(len(feeder.nodes), dtype=complex)
    np.add.at(power_kva, feeder.indices(_nodes(drawn)), [each.power_kva for each in drawn])
    try:
        flow = engine_for(network, feeder.nodes).solve(power_kva, feeder.source_pu)
    except PowerFlowError:
        return None
    voltage_pu = {node.name: float(flow.voltage_pu[at]) for at, node in enumerate(network.nodes)}
    return voltage_pu, flow.loss_kw


def closeness_of(voltage_pu: Mapping[str, float], loss_kw: float, reference: Solution) -> Closeness:
    """Over the nodes that both have. If there are none, the scenario's are at zero volts."""
    theirs = reference.voltage_pu
    shared = [name for name in theirs if name in voltage_pu] or list(theirs)
    node = max(shared, key=lambda name: abs(voltage_pu.get(name, 0.0) - theirs[name]))
    return Closeness(loss_kw, reference.loss_kw, node, voltage_pu.get(node, 0.0), theirs[node])


def _drawn_in_file(
    reading: ParsedNetwork, network: Network, reference: Solution
) -> dict[str, list[Drawn]]:
    """Each device and storage unit at the reference's power, by name. Parts share a name."""
    parts = defaultdict[str, list[Drawn]](list)
    for one in reading.powered:
        with suppress(InputError):  # With no node it keeps its name, and has no parts.
            parts[one.name].append(Drawn(network.node(one.bus, one.phase), one.power_kva))
    for name, group in parts.items():
        change_kva = reference.power_kva.get(name, _total_kva(group)) - _total_kva(group)
        group[:] = [Drawn(each.node, each.power_kva + change_kva / len(group)) for each in group]
    return dict(parts)


def _device_differences(
    reading: ParsedNetwork,
    reference: Solution,
    ours: dict[str, list[Drawn]],
    theirs: dict[str, list[Drawn]],
) -> list[Difference]:
    caveats = {device.name: device.caveat for device in reading.devices}
    storage, there = {unit.name for unit in reading.storage}, reference.engine or "the file"
    found: list[tuple[float, Difference]] = []
    for name in {**theirs, **reference.power_kva, **ours}:
        own, other = ours.get(name, []), theirs.get(name, [])
        own_kva, their_kva = _total_kva(own), reference.power_kva.get(name, _total_kva(other))
        size_kva = abs(own_kva - their_kva)
        if own and other and _nodes(own) != _nodes(other):
            here, elsewhere = (", ".join(n.name for n in _nodes(each)) for each in (own, other))
            size_kva, why = abs(their_kva), f"is at {here}, and at {elsewhere} in the file"
        elif size_kva <= max(_POWER_SHARE * abs(their_kva), _MIN_KVA):
            continue
        elif not own:
            what = "is storage that is left out" if name in storage else "is left out"
            why = f"{what}, and draws {_power(their_kva)} in {there}"
        else:
            why = f"draws {_power(own_kva)}, and {_power(their_kva)} in {there}"
            why += f" ({caveats[name]})" if caveats.get(name) else ""
        found.append((size_kva, Difference(name, why)))
    return [difference for _, difference in sorted(found, key=lambda each: -each[0])]


def _uneven_devices(reading: ParsedNetwork, theirs: dict[str, list[Drawn]]) -> Iterator[Difference]:
    """Those that the engine may share unequally between their phases, the largest first."""
    for device in sorted(reading.devices, key=lambda device: -abs(device.power_kva)):
        if device.caveat and any(len(each.node.ports) > 1 for each in theirs[device.name]):
            why = f"draws equally on its phases, and may not in the file ({device.caveat})"
            yield Difference(device.name, why)


def _branch_differences(
    network: Network, voltage_pu: dict[str, float], reference: Solution
) -> Iterator[Difference]:
    """The branches across which the difference in voltage arises, the largest first."""
    miss_pu = defaultdict[int, dict[str, float]](dict)
    for node in network.nodes:
        if node.name in reference.voltage_pu:
            phase = node.name.removeprefix(network.buses[node.bus])
            miss_pu[node.bus][phase] = voltage_pu[node.name] - reference.voltage_pu[node.name]
    step_pu: dict[str, float] = {}
    for element in network.circuit().elements:
        ends = [miss_pu[bus] for bus in set(network.conductor_bus[element.conductors].tolist())]
        if element.kind == "branch":
            for phase in {phase for end in ends for phase in end}:
                misses: Floats = np.array([end[phase] for end in ends if phase in end])
                step_pu[element.name] = max(step_pu.get(element.name, 0.0), float(np.ptp(misses)))
    min_pu = max(max(step_pu.values(), default=0.0) / 3, VOLTAGE_TOLERANCE_PU / 20)
    for name in sorted(step_pu, key=lambda name: -step_pu[name]):
        if step_pu[name] >= min_pu:
            why = f"has a change of voltage across it that differs by {step_pu[name]:.4f} pu"
            yield Difference(name, why)


def _nodes(group: list[Drawn]) -> list[Node]:
    return [each.node for each in group]


def _total_kva(group: list[Drawn]) -> complex:
    return sum((each.power_kva for each in group), 0j)


def _power(power_kva: complex) -> str:
    digits = 3 if abs(power_kva) < 10 else 1 if abs(power_kva) > 100 else 2
    return f"{power_kva.real:z,.{digits}f} kW and {power_kva.imag:z,.{digits}f} kvar"
