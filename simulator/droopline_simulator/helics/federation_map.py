"""A map file applied to a scenario: the federation's name, unit and sign for every value."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from pydantic import ValidationError

from droopline.arrays import Floats
from droopline.errors import InputError, Problem, some_names, suggest
from droopline.model.balanced import BalancedNetwork
from droopline.model.control import validation_problems
from droopline.model.scenario import Scenario
from droopline_simulator.helics.map_keys import FederationKeys, MapKeys, SignalKeys, read_keys
from droopline_simulator.helics.quantities import INPUTS, OUTPUTS, SHARE_UNITS, Quantity, spelled

_FIELD = re.compile(r"\{([^{}]*)\}")


@dataclass(frozen=True, eq=False)
class Signal:
    """One quantity for every battery, customer or phase, at the file's `key`.

    A federation's value times `scale` is ours: per unit, kWh, or kW and kvar consumed.
    """

    key: str
    quantity: Quantity
    names: tuple[str, ...]
    unit: str
    scale: Floats


@dataclass(frozen=True, eq=False)
class FederationMap:
    """`inputs` and `outputs` are by quantity."""

    file: str
    federation: FederationKeys
    inputs: dict[str, Signal]
    outputs: dict[str, Signal]


def load_map(path: Path, scenario: Scenario, broker: str | None = None) -> FederationMap:
    """Read a map. `broker` replaces the file's. Raises InputError, with every problem."""
    keys = read_keys(path)
    if not scenario.batteries:
        cure = "Add a [batteries] table"
        raise InputError(Problem(scenario.file, "", "there is no battery to control", cure))
    reader = _SignalReader(str(path), scenario)
    inputs = reader.signals("inputs", keys.inputs, INPUTS)
    outputs = reader.signals("outputs", keys.outputs, OUTPUTS)
    for gap in _gaps(keys):
        reader.refuse(*gap)
    reader.refuse_repeats(inputs, outputs)
    if reader.problems:
        raise InputError(*reader.problems)
    given = {} if broker is None else {"broker": broker}
    try:
        federation = FederationKeys.model_validate(keys.federation.model_dump() | given)
    except ValidationError as error:
        (problem,) = validation_problems(error, "")
        raise InputError(Problem("", "--helics-broker", problem.fault, problem.cure)) from None
    return FederationMap(str(path), federation, inputs, outputs)


def _gaps(keys: MapKeys) -> Iterator[tuple[str, str, str]]:
    """The tables that are missing, so that nothing is taken for zero, and those that clash."""
    needed = {"inputs.voltage": "Add it: the agents act on it"}
    given = [f"inputs.{name}" for name in keys.inputs] + [f"outputs.{n}" for n in keys.outputs]
    if "s" not in keys.outputs:
        cure = "Add it, or send both as one complex value with [outputs.s]"
        needed |= dict.fromkeys(("outputs.p", "outputs.q"), cure)
    for p, q in (("battery_p", "battery_q"), ("substation_p", "substation_q")):
        if {p, q} & keys.inputs.keys():
            cure = f"Give both {p} and {q}, or neither"
            needed |= dict.fromkeys((f"inputs.{p}", f"inputs.{q}"), cure)
    if keys.loads == "federation":
        cure = 'Add it, or set loads = "scenario" to meter the profiles of the scenario'
        needed |= dict.fromkeys(("inputs.load_p", "inputs.load_q"), cure)
    else:
        for key in ("inputs.load_p", "inputs.load_q", "inputs.pv"):
            if key in given:
                yield key, 'loads = "scenario" leaves it unused', "Remove one of the two"
    yield from ((key, "this table is missing", needed[key]) for key in needed if key not in given)


class _SignalReader:
    def __init__(self, file: str, scenario: Scenario) -> None:
        self.problems: list[Problem] = []
        self._file = file
        self._scenario = scenario

    def refuse(self, key: str, fault: str, cure: str) -> None:
        self.problems.append(Problem(self._file, key, fault, cure))

    def signals(
        self, table: str, given: dict[str, SignalKeys], known: dict[str, Quantity]
    ) -> dict[str, Signal]:
        signals = {}
        for name, keys in given.items():
            key, before = f"{table}.{name}", len(self.problems)
            if name not in known:
                self.refuse(key, "this quantity is unknown", suggest(name, known))
                continue
            names = self._names(key, keys, known[name])
            scale = self._scale(key, keys, known[name])
            if len(self.problems) == before:
                signals[name] = Signal(key, known[name], names, spelled(keys.unit), scale)
        return signals

    def refuse_repeats(self, inputs: dict[str, Signal], outputs: dict[str, Signal]) -> None:
        """Batteries may share a voltage. Any other value would be counted twice."""
        taken = {name: signal.key for signal in inputs.values() for name in signal.names}
        for signal in (*inputs.values(), *outputs.values()):
            repeats = [repr(name) for name, count in Counter(signal.names).items() if count > 1]
            if repeats and signal is not inputs.get("voltage"):
                of = signal.quantity.of
                fault = f"more than one {of} has the name {some_names(repeats)}"
                self.refuse(f"{signal.key}.name", fault, f"Put {{{of}}} in the name")
        for signal in outputs.values():
            if clash := next((name for name in signal.names if name in taken), None):
                fault = f"{clash!r} is also a name of {taken[clash]}"
                self.refuse(f"{signal.key}.name", fault, "Give each output a name of its own")
            taken |= dict.fromkeys(signal.names, signal.key)

    def _fields(self, of: str) -> dict[str, dict[str, str]]:
        """By battery, customer or phase, what each field of a template stands for."""
        scenario, feeder = self._scenario, self._scenario.feeder
        if of == "phase":
            phases = ("total",) if isinstance(feeder.network, BalancedNetwork) else ("a", "b", "c")
            return {name: {of: name, "number": str(row)} for row, name in enumerate(phases, 1)}
        ids, at = scenario.customers.ids, scenario.customers.node
        if of == "battery":
            ids, at = tuple(each.id for each in scenario.batteries), scenario.battery_node
        nodes = (feeder.nodes[index] for index in at)
        return {
            name: {of: name, "bus": feeder.network.buses[n.bus], "node": n.name, "number": str(row)}
            for row, (name, n) in enumerate(zip(ids, nodes, strict=True), 1)
        }

    def _names(self, key: str, keys: SignalKeys, quantity: Quantity) -> tuple[str, ...]:
        of, fields, before = quantity.of, self._fields(quantity.of), len(self.problems)
        for name in [name for name in keys.names if name not in fields][:5]:
            self.refuse(f"{key}.names", f"the scenario has no {of} {name!r}", suggest(name, fields))
        if not keys.name and (unnamed := [name for name in fields if name not in keys.names]):
            cure = f'Add a template, such as name = "grid/{{{of}}}/value"'
            self.refuse(f"{key}.name", f"there is no name for {some_names(unnamed)}", cure)
        template = keys.name or ""
        known = (of, "number") if of == "phase" else (of, "bus", "node", "number")
        bare = _FIELD.sub(lambda field: "" if field[1] in known else field[0], template)
        if "{" in bare or "}" in bare:
            cure = f"Use only these fields: {', '.join(f'{{{field}}}' for field in known)}"
            self.refuse(f"{key}.name", f"{template!r} has braces that are not a field", cure)
        if len(self.problems) > before:
            return ()
        return tuple(keys.names.get(name) or template.format_map(fields[name]) for name in fields)

    def _scale(self, key: str, keys: SignalKeys, quantity: Quantity) -> Floats:
        scenario, unit = self._scenario, spelled(keys.unit)
        if unit not in quantity.units:
            cure = f"Use one of: {', '.join(quantity.units)}"
            self.refuse(f"{key}.unit", f"{keys.unit!r} is not a unit of this quantity", cure)
        if quantity.signed and not keys.positive:
            cure = 'Add positive = "consumed" or "generated", as the federation counts it'
            self.refuse(f"{key}.positive", "the sign is not given", cure)
        if keys.positive and not quantity.signed:
            self.refuse(f"{key}.positive", "this quantity has no sign", "Remove the key")
        in_volts = quantity is INPUTS["voltage"] and unit != "pu"
        if keys.base_v and not in_volts:
            self.refuse(f"{key}.base_v", "it is only for a voltage in V or kV", "Remove the key")
        base = [1.0] * len(self._fields(quantity.of))
        if in_volts:
            nodes = scenario.feeder.nodes
            base = [1 / (keys.base_v or nodes[at].base_v) for at in scenario.battery_node]
        elif quantity is INPUTS["charge"] and unit in SHARE_UNITS:
            base = [battery.capacity_kwh for battery in scenario.batteries]
        sign = -1.0 if keys.positive == "generated" else 1.0
        return np.asarray(np.array(base) * sign * quantity.units.get(unit, 1.0))
