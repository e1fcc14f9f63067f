"""Whether a written scenario is the feeder in its file, by the format's own engine."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np

from droopline.arrays import Floats
from droopline.errors import InputError, PowerFlowError
from droopline.io.networks.parsed import ParsedNetwork, Solution
from droopline.io.scenario.draft import Draft
from droopline.io.scenario.example_homes import DraftProfile
from droopline.io.scenario.loading import load_scenario
from droopline.model.feeder import Feeder
from droopline.model.network import Network, Node
from droopline.model.scenario import Profiles, Scenario
from droopline.powerflow.engines import engine_for

_LOSS_TOLERANCE = 0.005
_VOLTAGE_TOLERANCE_PU = 0.001
TOLERANCE = f"{_LOSS_TOLERANCE:.1%} in loss and {_VOLTAGE_TOLERANCE_PU:g} pu"
_MIN_LOSS_KW = 1e-4
_POWER_SHARE, _MIN_KVA = 1e-3, 1e-4


class Closeness:
    """Our loss and the reference's, and of the nodes that both have the one that differs most.

    If they share no node, ours are at zero volts.
    """

    def __init__(self, own: Solution, reference: Solution) -> None:
        ours, theirs = own.voltage_pu, reference.voltage_pu
        shared = [name for name in theirs if name in ours] or list(theirs)
        self.node = max(shared, key=lambda name: abs(ours.get(name, 0.0) - theirs[name]))
        self.voltage_pu, self.reference_pu = ours.get(self.node, 0.0), theirs[self.node]
        self.loss_kw, self.reference_loss_kw = own.loss_kw, reference.loss_kw

    @property
    def is_within_tolerance(self) -> bool:
        allowed_kw = max(_LOSS_TOLERANCE * abs(self.reference_loss_kw), _MIN_LOSS_KW)
        is_near = abs(self.voltage_pu - self.reference_pu) <= _VOLTAGE_TOLERANCE_PU
        return is_near and abs(self.loss_kw - self.reference_loss_kw) <= allowed_kw


@dataclass(frozen=True, slots=True)
class Agreement:
    """A scenario against `engine`, or if that is empty against Droopline's own reading of the file.

    `remark` says why there is no engine, or no `closeness`. Past the tolerance, `differences` says
    how each element differs, the largest first; and `remainder` is the closeness that is left when
    every device is given the reference's own place and power.
    """

    engine: str
    remark: str = ""
    closeness: Closeness | None = None
    differences: Mapping[str, str] = field(default_factory=dict)
    remainder: Closeness | None = None


@dataclass(frozen=True, slots=True)
class Drawn:
    """Power at a node, positive when consumed."""

    node: Node
    power_kva: complex


def compare(draft: Draft) -> Agreement:
    """Load the scenario from disk, solve it at the file's own loads, and compare."""
    reading = draft.reading
    reference, remark = _reference(reading)
    try:
        scenario = load_scenario(draft.path)
    except InputError as error:
        return Agreement("", f"the scenario does not load: {error}")
    if reference is None:
        return Agreement("", remark)
    engine = reading.format if reference is reading.in_engine else ""
    ours, feeder = _drawn_in_scenario(scenario, draft), scenario.feeder
    solved = _solve(feeder.network, ours, feeder.source_pu)
    closeness = Closeness(solved, reference) if solved else None
    if closeness and closeness.is_within_tolerance:
        return Agreement(engine, remark, closeness)
    if not closeness:
        remark = "; ".join(filter(None, [remark, "the scenario has no solution at these loads"]))

    their_kva = {one.name: one.power_kva for one in reading.powered} | {**reference.power_kva}
    theirs = {}
    for one in reading.powered:
        with suppress(InputError):  # With no node, it is named by its power alone.
            theirs[one.name] = Drawn(feeder.network.node(one.bus, one.phase), their_kva[one.name])
    differences = _device_differences(reading, engine, ours, theirs, their_kva)
    if abs(feeder.source_pu - reading.source_pu) > 1e-5:
        why = f"is at {feeder.source_pu:.4f} pu, and at {reading.source_pu:.4f} pu in the file"
        differences = {"the source": why} | differences
    solved = _solve(feeder.network, theirs, reading.source_pu)
    remainder = Closeness(solved, reference) if solved else None
    if solved and remainder and not remainder.is_within_tolerance:
        differences |= {n: why for n, why in _uneven(reading, theirs) if n not in differences}
        differences |= _branch_differences(feeder.network, solved, reference)
    return Agreement(engine, remark, closeness, differences, remainder)


def _reference(reading: ParsedNetwork) -> tuple[Solution | None, str]:
    """The engine's solution; or else Droopline's own or none, with the reason."""
    own, theirs = reading.solution, reading.in_engine
    if theirs:
        return (theirs, "") if isinstance(theirs, Solution) else (own, theirs)
    if own:
        return own, f"Droopline cannot run an engine of the {reading.format} format"
    if reading.format == "line table":
        return None, "a table of lines has no engine of its own"
    return None, "the file's own loads have no solution"


def _drawn_in_scenario(scenario: Scenario, draft: Draft) -> dict[str, Drawn]:
    """What each customer and storage unit draws, by its name in the file.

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
    drawn = {}
    for at, own in enumerate(customers.ids):
        power_kva = complex(customers.count[at] * home_kva[customers.profile[at]])
        drawn[names.get(own, own)] = Drawn(nodes[customers.node[at]], power_kva)
    units = dict(zip(draft.storage_ids, draft.reading.storage, strict=False))
    for battery, node in zip(scenario.batteries, scenario.battery_node, strict=True):
        if unit := units.get(battery.id):
            drawn[unit.name] = Drawn(nodes[node], unit.power_kva)
    return drawn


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


def _solve(network: Network, drawn: Mapping[str, Drawn], source_pu: float) -> Solution | None:
    nodes = [each.node for each in drawn.values()]
    feeder = Feeder.of(network, nodes)
    power_kva = np.zeros(len(feeder.nodes), dtype=complex)
    np.add.at(power_kva, feeder.indices(nodes), [each.power_kva for each in drawn.values()])
    try:
        flow = engine_for(network, feeder.nodes).solve(power_kva, source_pu)
    except PowerFlowError:
        return None
    voltage_pu = {node.name: float(flow.voltage_pu[at]) for at, node in enumerate(network.nodes)}
    return Solution(voltage_pu, flow.loss_kw)


def _device_differences(
    reading: ParsedNetwork,
    engine: str,
    ours: Mapping[str, Drawn],
    theirs: Mapping[str, Drawn],
    power_kva: Mapping[str, complex],
) -> dict[str, str]:
    """`power_kva` has all that draws power in the reference, with a node in `theirs` or not."""
    caveats = {device.name: device.caveat for device in reading.devices}
    storage, there = {unit.name for unit in reading.storage}, engine or "the file"
    found: list[tuple[float, str, str]] = []
    for name in {**power_kva, **ours}:
        own, other, their_kva = ours.get(name), theirs.get(name), power_kva.get(name, 0j)
        size_kva = abs((own.power_kva if own else 0) - their_kva)
        if own and other and own.node != other.node:
            size_kva = abs(their_kva)
            why = f"is at {own.node.name}, and at {other.node.name} in the file"
        elif size_kva <= max(_POWER_SHARE * abs(their_kva), _MIN_KVA):
            continue
        elif not own:
            what = "is storage that is left out" if name in storage else "is left out"
            why = f"{what}, and draws {_power(their_kva)} in {there}"
        else:
            why = f"draws {_power(own.power_kva)}, and {_power(their_kva)} in {there}"
            why += f" ({caveats[name]})" if caveats.get(name) else ""
        found.append((size_kva, name, why))
    return {name: why for _, name, why in sorted(found, key=lambda each: -each[0])}


def _uneven(reading: ParsedNetwork, theirs: Mapping[str, Drawn]) -> Iterator[tuple[str, str]]:
    """The devices that the engine may share unequally between their phases, the largest first."""
    for device in sorted(reading.devices, key=lambda device: -abs(device.power_kva)):
        if device.caveat and device.name in theirs and theirs[device.name].node.parts:
            why = f"draws equally on its phases, and may not in the file ({device.caveat})"
            yield device.name, why


def _branch_differences(network: Network, own: Solution, theirs: Solution) -> dict[str, str]:
    """The branches across which the difference in voltage arises, the largest first."""
    miss_pu = defaultdict[int, dict[str, float]](dict)
    for node in network.nodes:
        if node.name in theirs.voltage_pu:
            phase = node.name.removeprefix(network.buses[node.bus])
            miss_pu[node.bus][phase] = own.voltage_pu[node.name] - theirs.voltage_pu[node.name]
    step_pu: dict[str, float] = {}
    for element in network.circuit().elements:
        ends = [miss_pu[bus] for bus in set(network.conductor_bus[element.conductors].tolist())]
        if element.kind == "branch":
            for phase in {phase for end in ends for phase in end}:
                misses: Floats = np.array([end[phase] for end in ends if phase in end])
                step_pu[element.name] = max(step_pu.get(element.name, 0.0), float(np.ptp(misses)))
    min_pu = max(max(step_pu.values(), default=0.0) / 3, _VOLTAGE_TOLERANCE_PU / 20)
    return {
        name: f"has a change of voltage across it that differs by {step_pu[name]:.4f} pu"
        for name in sorted(step_pu, key=lambda name: -step_pu[name])
        if step_pu[name] >= min_pu
    }


def _power(power_kva: complex) -> str:
    digits = 3 if abs(power_kva) < 10 else 1 if abs(power_kva) > 100 else 2
    return f"{power_kva.real:z,.{digits}f} kW and {power_kva.imag:z,.{digits}f} kvar"
