"""What each entity of Home Assistant's history measures, which the download does not say."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from droopline.arrays import Floats
from droopline.errors import some_names, suggest
from droopline.io.meters.accounts import redundant_flows
from droopline.io.meters.column_keys import ColumnEntry, ColumnKeys, FlowRole, columns_line
from droopline.io.meters.model import Channel, ColumnUse, ReadRequest, Role, TableUse
from droopline.io.meters.references import matches
from droopline.io.meters.shapes import goes_negative
from droopline.io.meters.states import States
from droopline.io.meters.words import UNITS, HeaderWords, Unit, reactive, words_of
from droopline.io.vocabulary import WORDS


@dataclass(frozen=True, eq=False)
class Entity:
    """A sensor that is read. `series` is empty for the file's own home."""

    id: str
    states: States
    role: FlowRole
    unit: Unit
    is_register: bool
    series: str
    scale: float

    def channels(self, request: ReadRequest, edges_s: Floats, power: Floats) -> Iterator[Channel]:
        """Its channel, or for a net flow its two sides."""
        power, series = self.scale * power, self.series or request.own_name
        sides: dict[Role, Floats] = (
            {"import": np.maximum(power, 0), "export": np.maximum(-power, 0)}
            if self.role == "net"
            else {self.role: power}
        )
        for side, values in sides.items():
            role = reactive(side) if self.unit.is_reactive else side
            yield Channel(series, self.id, role, edges_s[:-1], edges_s[1:], values)


def chosen_entities(request: ReadRequest, sensors: dict[str, States]) -> list[Entity]:
    """Those that `columns` names, or else those whose names leave no doubt. Raises InputError."""
    told, line = request.keys.columns or ColumnKeys(), None
    ignored = {name for each in told.ignore for name in sensors if matches([name], each)}
    wanted = {name: sensor for name, sensor in sensors.items() if name not in ignored}
    if is_told := bool(told.homes or any(told.flows())):
        entities = _told(request, told, wanted)
    else:
        entities, line = _guessed(request, wanted)
    reason = "named in columns" if is_told else "by its name"
    uses = [
        ColumnUse("state", 2, e.role, reason, e.unit.name, e.is_register, e.series or None, e.id)
        for e in entities
    ]
    reason = "not named in columns" if is_told else "not a flow of the home, or not in its unit"
    unused = sorted(sensors.keys() - {each.id for each in entities})
    uses += [ColumnUse("state", 2, None, reason, rows=name) for name in unused]
    request.tables.append(TableUse(request.source.file, uses, line))
    return entities


def _told(request: ReadRequest, told: ColumnKeys, sensors: dict[str, States]) -> list[Entity]:
    source, names, found = request.source, list(sensors), dict[str, Entity]()
    for role, entry in [*told.flows(), *((None, home) for home in told.homes)]:
        wanted = next(iter(entry.where.values()), entry.column)
        at = matches(names, wanted) or matches(names, f"sensor.{wanted}")
        if not at and not (wanted == "state" and len(names) == 1):
            fault = f"no entity {wanted!r} holds numbers"
            raise source.refusal(fault, suggest(wanted, names), "columns")
        if (name := names[at[0] if at else 0]) in found:
            raise source.refusal(f"{name} has two roles", "Keep one", "columns")
        sensor = sensors[name]
        unit = UNITS[entry.unit.lower()] if entry.unit else _unit(request, name)
        if unit is None or not (entry.unit or unit.is_energy == _is_energy(name, sensor, unit)):
            line = columns_line({role or "homes": _entry(request, name, sensor)})
            fault = f"{name} seems not to be in {unit.name}" if unit else f"{name} has no unit"
            raise source.refusal(fault, f"Give it its own, as in {line}", "columns")
        series = entry.series or ("" if role else name)
        entry = entry.model_copy(update={"column": name, "series": series})
        found[name] = _entity(request, entry, sensor, role or "load", unit)
    return list(found.values())


def _guessed(request: ReadRequest, sensors: dict[str, States]) -> tuple[list[Entity], str]:
    """The entities, and the line that says the same outright."""
    source = request.source
    usable = [name for name in sensors if len(sensors) == 1 or not _is_bystander(name)]
    fitting = {
        name: unit
        for name in usable
        if (unit := _unit(request, name))
        if (len(sensors) == 1 and unit.is_energy)
        or unit.is_energy == _is_energy(name, sensors[name], unit)
    }
    usual: FlowRole | None = "load" if len(usable) == 1 else None
    roles = {name: _role(request, name, sensors[name]) or usual for name in usable}
    # Of two accounts of a flow, one in the user's unit stands, and else the energy.
    order = sorted(usable, key=lambda n: (n not in fitting, not _is_energy(n, sensors[n], None)))
    picks, doubtful = _one_account_each(order, roles, sensors)
    by_role: dict[str, list[dict[str, Any]]] = defaultdict(list)
    for name in picks or order:
        by_role[roles[name] or "load"].append(_entry(request, name, sensors[name]))
    line = columns_line(dict(by_role) or {"load": [{"column": name} for name in sensors][:1]})
    cure = f"Correct this line if need be, and set it: {line}"
    if unknown := [name for name in picks if name not in fitting]:
        raise source.refusal(f"the download does not give the unit of {some_names(unknown)}", cure)
    if doubtful or not picks:
        fault = f"the names of {some_names(doubtful or sensors)} do not show which flow each is"
        raise source.refusal(fault, cure)
    left = [name for name in sensors if name not in picks]
    unused = f", and these entities are not used: {some_names(left)}" if left else ""
    source.warn(f"the roles are taken from the entities' names{unused}. {cure}")
    return [
        _entity(request, ColumnEntry(column=name), sensors[name], role, fitting[name])
        for name, role in picks.items()
    ], line


def _one_account_each(
    names: list[str], roles: dict[str, FlowRole | None], sensors: dict[str, States]
) -> tuple[dict[str, FlowRole], list[str]]:
    """Each flow's first entity, or its tariffs or phases; and those that may do as well."""
    flows = dict.fromkeys(filter(None, roles.values()))
    # Beside the grid's own flows, "consumption" may be any appliance's.
    if flows.keys() & {"import", "export", "net"}:
        flows = dict.fromkeys(flow for flow in flows if flow not in ("demand", "load"))
    redundant = redundant_flows(flows.keys()) if "net" in flows else {}
    picks, doubtful = dict[str, FlowRole](), list[str]()
    for role in (flow for flow in flows if flow not in redundant):
        own = [name for name in names if roles[name] == role]
        is_energy = _is_energy(own[0], sensors[own[0]], None)
        own = [name for name in own if _is_energy(name, sensors[name], None) == is_energy]
        are_parts = all(_words(n).is_tariff for n in own) or all(_words(n).is_phase for n in own)
        are_parts &= len({_words(name).owner for name in own}) == 1
        picks |= dict.fromkeys(own if are_parts else own[:1], role)
        doubtful += own if len(own) > 1 and not are_parts else []
    if not {"import", "net", "demand", "load"} & set(picks.values()):
        # An entity with no telling name may be the home's load.
        nameless = [name for name in names if roles[name] is None]
        doubtful += nameless
        picks |= dict.fromkeys(nameless[:1], "load")
    return picks, doubtful


def _words(name: str) -> HeaderWords:
    return HeaderWords.of(name.partition(".")[2] or name)


def _is_bystander(name: str) -> bool:
    words = set(words_of(name))
    # The "current" of current_power is no current.
    is_present = "current" in words and bool(words & {"power", "consumption", "production"})
    other = _words(name.replace("current", "") if is_present else name).is_other_quantity
    return other or bool(words & WORDS["bystander"])


def _role(request: ReadRequest, name: str, sensor: States) -> FlowRole | None:
    words, role = set(words_of(name)), _words(name).role
    if "grid" in words and role in ("demand", "pv") and not words & {"solar", "pv"}:
        role = "import" if role == "demand" else "export"
    has_both_signs = goes_negative(sensor.values) and goes_negative(-sensor.values)
    if role == "import" and not _is_energy(name, sensor, None) and has_both_signs:
        return "net"  # Or the export would be taken off twice.
    if role in (None, "net") and "grid" in words and "net" not in words:
        is_one_direction = sensor.climbs and _is_energy(name, sensor, None)
        return "export" if "return" in words else "import" if is_one_direction else "net"
    if role is None and words & WORDS["whole_home"] and not request.is_pv:
        known = WORDS["whole_home"] | {"sensor", "power", "energy", *UNITS}
        return "load" if words <= known else None
    return role


def _unit(request: ReadRequest, name: str) -> Unit | None:
    return _words(name).unit or UNITS.get((request.keys.unit or "").lower())


def _is_energy(name: str, sensor: States, said: Unit | None) -> bool:
    """By its name's unit, else by how it moves, else by its name, else as the user said."""
    if unit := _words(name).unit:
        return unit.is_energy
    words, rises = set(words_of(name)), np.sum(np.diff(sensor.values) > 0)
    if sensor.climbs and rises >= 12:
        return True
    if ("energy" in words) != ("power" in words):
        return "energy" in words
    return sensor.climbs if said is None or not sensor.climbs else said.is_energy


def _entity(
    request: ReadRequest, entry: ColumnEntry, sensor: States, role: FlowRole, unit: Unit
) -> Entity:
    told = request.keys.cumulative if entry.cumulative is None else entry.cumulative
    if unit.is_energy and told is None and not sensor.climbs:
        cure = "Set cumulative = true if it is a register, or false if each state is one interval's"
        cure += "; or a unit of power" if role != "net" else ""
        raise request.source.refusal(f"{entry.column} is in {unit.name}, but rises and falls", cure)
    is_register = unit.is_energy and told is not False
    return Entity(entry.column, sensor, role, unit, is_register, entry.series, entry.scale)


def _entry(request: ReadRequest, name: str, sensor: States) -> dict[str, Any]:
    """The entity with its likeliest unit, for the user to confirm."""
    unit = _unit(request, name)
    is_energy = _is_energy(name, sensor, unit)
    if unit and unit.is_energy == is_energy:
        return {"column": name, "unit": unit.name}
    size = np.nanmax(np.abs(sensor.values))
    if is_energy:
        size = np.nansum(np.diff(sensor.values).clip(min=0)) * 3600 / max(np.ptp(sensor.times_s), 1)
    return {"column": name, "unit": f"{'' if size > 50 else 'k'}W{'h' * is_energy}"}
