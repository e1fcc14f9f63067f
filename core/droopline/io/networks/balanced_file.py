"""What the balanced formats are read into, and its split into one network for each source."""

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from droopline.arrays import Complexes, Floats, Indices
from droopline.errors import InputError, PowerFlowError, Problem
from droopline.io.networks.parsed import LoadOrGenerator, ParsedNetwork, Solution, Storage
from droopline.model.balanced import BalancedNetwork
from droopline.model.network import PowerFlow
from droopline.model.topology import components, cut_off_warnings, listing
from droopline.powerflow.engines import engine_for
from droopline.powerflow.loading import rated_branches

_HELD_POWER = "loads that vary with voltage are held at their power in the file's own solution"
_HELD_WITHIN_PU = 1e-5


class Branch(NamedTuple):
    """As in BalancedNetwork. `shunt_s` and `rated_a` are at the from end and at the to end.

    Both shunts are at the voltage level of the impedance.
    """

    name: str
    from_bus: int
    to_bus: int
    impedance_ohm: complex
    shunt_s: tuple[complex, complex] = (0, 0)
    ratio: complex = 1
    rated_a: tuple[float, float] = (math.nan, math.nan)


class Supply(NamedTuple):
    bus: int
    voltage_pu: complex
    impedance_ohm: complex = 0


class EngineResult(NamedTuple):
    """A whole file's power flow in its own program. Voltages and losses are by bus: (buses,)."""

    voltage_pu: Floats
    loss_kw: Floats


@dataclass
class BalancedFile:
    """A reader fills this in.

    `held_pu` has the generators that hold a voltage, whose vars we find if no program has.
    `result` is a sentence if the format's program failed, and None if there is none to run. Where
    it succeeded, each device has the power that it drew there.
    """

    format: str
    file: str
    buses: list[str]
    nominal_v: Floats
    shunt_s: Complexes
    branches: list[Branch] = field(default_factory=list)
    supplies: list[Supply] = field(default_factory=list)
    devices: list[LoadOrGenerator] = field(default_factory=list)
    storage: list[Storage] = field(default_factory=list)
    coordinates: dict[str, tuple[float, float]] = field(default_factory=dict)
    result: EngineResult | str | None = None
    held_pu: dict[str, float] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def readings(self) -> list[ParsedNetwork]:
        """One for each part of the file that has a source. Raises InputError."""
        if faults := list(self._faults())[:20]:
            raise InputError(*(Problem(self.file, "", each, "Correct it") for each in faults))
        part = components(len(self.buses), [(each.from_bus, each.to_bus) for each in self.branches])
        fed = dict.fromkeys(part[supply.bus] for supply in self.supplies)
        cut_off = [bus for bus, label in zip(self.buses, part, strict=True) if label not in fed]
        self.warnings += cut_off_warnings([bus for bus in cut_off if not is_inner(bus)])
        if len(phase := np.flatnonzero((self.nominal_v > 215) & (self.nominal_v < 245))):
            self.warnings.append(
                f"bus {self.buses[phase[0]]} has a base of {self.nominal_v[phase[0]]:g} V, taken "
                "as line to line; if that is its phase voltage, it is out by a factor of root 3"
            )
        if any(device.caveat for device in self.devices):
            self.notes.append(_HELD_POWER)
        if self.held_pu:
            self.notes.append(
                f"a voltage is held by {listing(self.held_pu, 5)}; "
                "scenarios keep the vars that this takes at the file's loads, and not the voltage"
            )
        if self.shunt_s.real.any():
            self.notes.append("the real power that shunts draw is counted as loss")
        return [self._reading(np.flatnonzero(part == label), cut_off) for label in fed]

    def _faults(self) -> Iterator[str]:
        for name, _, _, ohm, ends_s, ratio, _ in self.branches:
            if not (np.isfinite([ohm, *ends_s, ratio]).all() and ratio):
                yield f"{name} has a value that is not a finite number"
        powered: list[LoadOrGenerator | Storage] = [*self.devices, *self.storage]
        for device in powered:
            if not np.isfinite(device.power_kva):
                yield f"{device.name} has no finite power"
        for supply in self.supplies:
            if not 0 < abs(supply.voltage_pu) < math.inf:
                yield f"the source at bus {self.buses[supply.bus]} has no voltage"
        for bus, nominal_v, shunt_s in zip(self.buses, self.nominal_v, self.shunt_s, strict=True):
            if not 0 < nominal_v < math.inf:
                yield f"bus {bus} has no rated voltage"
            elif not np.isfinite(shunt_s):
                yield f"the shunt at bus {bus} is not a finite number"
        if not self.supplies:
            yield "there is no source (slack bus) in service"

    def _reading(self, buses: Indices, cut_off: list[str]) -> ParsedNetwork:
        own = dict(zip(buses.tolist(), range(len(buses)), strict=True))
        first, *others = _one_a_bus(supply for supply in self.supplies if supply.bus in own)
        branches = [each for each in self.branches if each.from_bus in own]
        # A further source is as good as an ideal transformer from the first, and closes a loop.
        branches += [
            Branch(f"the grid behind bus {self.buses[bus]}", first.bus, bus, ohm, ratio=ratio)
            for bus, voltage_pu, ohm in others
            for ratio in [first.voltage_pu / voltage_pu]
        ]
        shunt_s, end_shunt_s, transformers = self.shunt_s.copy(), [], []
        for each in branches:
            from_v, to_v = self.nominal_v[[each.from_bus, each.to_bus]]
            from_s, to_s = each.shunt_s[0] / abs(each.ratio * from_v / to_v) ** 2, each.shunt_s[1]
            shunt_s[each.from_bus] += from_s
            shunt_s[each.to_bus] += to_s
            end_shunt_s.append((from_s, to_s))
            if from_v != to_v or each.ratio != 1:
                transformers.append(f"{each.name}: {from_v:g} V / {to_v:g} V")
        names = {self.buses[bus] for bus in own}
        network = BalancedNetwork(
            [self.buses[bus] for bus in own],
            [own[each.from_bus] for each in branches],
            [own[each.to_bus] for each in branches],
            [each.impedance_ohm for each in branches],
            self.nominal_v[buses],
            source_bus=own[first.bus],
            source_ohm=first.impedance_ohm,
            ratio=[each.ratio for each in branches],
            shunt_s=shunt_s[buses],
            branch_names=[each.name for each in branches],
            cut_off=cut_off,
            file=self.file,
            rated_a=np.reshape([each.rated_a for each in branches], (-1, 2)),
            end_shunt_s=np.reshape(end_shunt_s, (-1, 2)),
            coordinates={bus: xy for bus, xy in self.coordinates.items() if bus in names},
        )
        reading = ParsedNetwork(
            self.format,
            network,
            abs(first.voltage_pu),
            tuple(device for device in self.devices if device.bus in names),
            tuple(transformers),
            tuple(self.warnings),
            tuple(self.notes),
            storage=tuple(unit for unit in self.storage if unit.bus in names),
            in_engine=self._engine_solution(buses),
        )
        return solved(reading, {} if isinstance(self.result, EngineResult) else self.held_pu)

    def _engine_solution(self, buses: Indices) -> Solution | str | None:
        if not isinstance(result := self.result, EngineResult):
            return result
        named = {self.buses[bus]: bus for bus in buses.tolist() if not is_inner(self.buses[bus])}
        voltage_pu = {name: float(result.voltage_pu[bus]) for name, bus in named.items()}
        return Solution(voltage_pu, float(result.loss_kw[buses].sum()))


def amps(rating_kva: float, line_v: float) -> float:
    """The line current of a three-phase rating."""
    return 1e3 * rating_kva / (math.sqrt(3) * line_v) if line_v > 0 else math.nan


def _one_a_bus(supplies: Iterable[Supply]) -> Iterable[Supply]:
    """Sources on one bus act in parallel. Of ideal ones the last holds, as in MATPOWER."""
    by_bus: dict[int, Supply] = {}
    for bus, voltage_pu, ohm in supplies:
        if (other := by_bus.get(bus)) and (both_ohm := other.impedance_ohm + ohm):
            share = other.impedance_ohm / both_ohm
            mean_pu = share * voltage_pu + (1 - share) * other.voltage_pu
            by_bus[bus] = Supply(bus, mean_pu, share * ohm)
        else:
            by_bus[bus] = Supply(bus, voltage_pu, ohm)
    return by_bus.values()


def is_inner(bus: str) -> bool:
    """Whether a reader made this bus, as for a line's open end. Such a name is in brackets."""
    return bus.startswith("(")


def solved(reading: ParsedNetwork, held_pu: Mapping[str, float]) -> ParsedNetwork:
    """With its power flow, if it has one, and the vars of the generators that hold a voltage."""
    network = reading.network
    engine = engine_for(network, network.nodes)
    load_kva = np.zeros(len(network.nodes), dtype=complex)
    wanted_pu: dict[int, float] = {}
    holders: dict[int, list[str]] = {}
    for device in reading.powered:
        bus = network.node(device.bus).bus
        load_kva[bus] += device.power_kva
        if device.name in held_pu and bus != network.source_bus:
            wanted_pu[bus] = held_pu[device.name]
            holders.setdefault(bus, []).append(device.name)
    held, size_kva = list(wanted_pu), np.abs(load_kva).max(initial=1.0)

    def flow_with(var_share: Floats) -> PowerFlow:
        power_kva = load_kva.copy()
        power_kva[held] += 1j * size_kva * var_share
        return engine.solve(power_kva, reading.source_pu)

    def miss_pu(var_share: Floats) -> Floats:
        return np.asarray(flow_with(var_share).voltage_pu[held] - list(wanted_pu.values()))

    try:
        var_share = np.zeros(len(held))
        if held:
            from scipy.optimize import root  # Slow to import, and seldom needed.

            var_share = root(miss_pu, var_share, options={"eps": 1e-10}).x
        flow = flow_with(var_share)
    except PowerFlowError:
        return reading
    if np.abs(miss_pu(var_share) if held else 0).max() > _HELD_WITHIN_PU:
        return reading
    extra_kva = {
        name: 1j * size_kva * share / len(names)
        for names, share in zip(holders.values(), var_share.tolist(), strict=True)
        for name in names
    }
    devices = [
        replace(each, power_kva=complex(each.power_kva + extra_kva.get(each.name, 0)))
        for each in reading.devices
    ]
    named = [node for node in network.nodes if not is_inner(node.name)]
    voltage_pu = {node.name: float(flow.voltage_pu[node.bus]) for node in named}
    loading = dict(zip(rated_branches(network), flow.loading().tolist(), strict=True))
    solution = Solution(voltage_pu, flow.loss_kw, loading=loading)
    return replace(reading, devices=tuple(devices), solution=solution)
