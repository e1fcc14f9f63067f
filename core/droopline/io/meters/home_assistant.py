"""Home Assistant's two downloads. That of its History panel has a row for each change of state."""

import re
from collections.abc import Iterable, Iterator

import numpy as np
import pyarrow as pa

from droopline.arrays import Floats
from droopline.errors import some_names
from droopline.io.meters import states, timing
from droopline.io.meters.entities import Entity, chosen_entities
from droopline.io.meters.model import Channel, ReadRequest
from droopline.io.meters.states import States
from droopline.io.meters.timestamps import is_time, read_timestamps
from droopline.io.meters.words import UNITS
from droopline.io.tables import Table
from droopline.io.tables.numbers import not_a_number
from droopline.io.tables.sheet import Sheet
from droopline.io.tables.table import key
from droopline.io.tables.writing import from_text
from droopline.io.vocabulary import DASHBOARD_ROLES
from droopline.times import HOUR_S

_MAX_DAYS = 4000
_DASHBOARD_KEYS = ["entity_id", "type", "unit"]


def read_home_assistant(request: ReadRequest, sheet: Sheet) -> Iterable[Channel] | None:
    """The channels of either download, or None if this is neither. Raises InputError."""
    for at, cells in enumerate(sheet.top):
        keys = [key(cell) for cell in cells[:4]]
        if keys[:3] == _DASHBOARD_KEYS and (not any(keys[3:]) or is_time(cells[3])):
            return _dashboard(request, sheet, at)
        if set(keys) >= {"entity_id", "state", "last_changed"}:
            return _history(request, Table.of_sheet(sheet, cells, at + 1))
    return None


def _history(request: ReadRequest, table: Table) -> Iterator[Channel]:
    source = request.source
    entities = chosen_entities(request, _sensors(request, table))
    held = {entity: _as_it_holds(request, entity) for entity in entities}
    # The last reading by the clock lasts as the others do.
    end_s = max(s.times_s[-1] + s.usual_spacing_s * (not e.is_register) for e, s in held.items())
    if end_s - min(each.times_s[0] for each in held.values()) > _MAX_DAYS * 24 * HOUR_S:
        raise source.refusal(f"it spans over {_MAX_DAYS:,} days", "Correct the stray time")
    all_edges_s = states.common_edges_s(held.values(), end_s)
    for entity, sensor in held.items():
        if entity.is_register:
            is_net = entity.role == "net"
            edges_s, power, remarks = states.of_register(sensor, all_edges_s, is_signed=is_net)
            for remark in remarks:
                source.warn(f"{entity.id}: {remark}")
        else:
            edges_s, power = all_edges_s, states.of_power(sensor, all_edges_s, end_s)
        yield from entity.channels(request, edges_s, entity.unit.to_kilo * power)


def _as_it_holds(request: ReadRequest, entity: Entity) -> States:
    """A register as it is; any other sensor as a power that holds from each time to the next."""
    source, label = request.source, request.keys.time_label
    times_s, values = entity.states.times_s, entity.states.values
    spacing_s = entity.states.usual_spacing_s
    if entity.is_register:
        return entity.states
    if entity.unit.is_energy:
        if not spacing_s:
            fault = f"{entity.id} is no register, and its times do not show an interval"
            raise source.refusal(fault, "Set cumulative = true, or a unit of power")
        return States(times_s - spacing_s * (label == "end"), values * HOUR_S / spacing_s)
    if entity.role == "pv" and np.isnan(values).any():
        source.warn(f"{entity.id} is taken as zero while unavailable, as an inverter is at night")
        values = np.nan_to_num(values)
    hourly = int(np.argmin(np.append(times_s % HOUR_S == 0, False)))
    if hourly > 2 and label is None:
        source.warn(
            f"{entity.id} begins with hourly means, whose times are taken as starts. Set "
            'time_label = "end" if they are ends, as recent versions of Home Assistant write them'
        )
    elif label == "end" and (hourly > 2 or spacing_s):
        early = np.arange(len(times_s)) < (len(times_s) if spacing_s else hourly)
        times_s = times_s - (spacing_s or HOUR_S) * early
    return States(times_s, values)


def _sensors(request: ReadRequest, table: Table) -> dict[str, States]:
    """The entities whose states are numbers."""
    table.require_rows("Choose some entities")
    names, entity = table.labels("entity_id")
    if "" in names:
        table.text("entity_id")  # Which refuses the blanks.
    stamps = read_timestamps(table, table.keys.index("last_changed"), None, request.keys.date_order)
    # Home Assistant writes UTC, but a spreadsheet may have dropped the offset.
    times_s = stamps.posix_s(request.keys.timezone or request.zone)
    values, bad = table.notation.read(table.cells("state"))
    texts, text = table.labels("state")
    order = np.lexsort((np.arange(len(table)), times_s, entity))
    found, others = {}, []
    for rows in np.split(order, np.flatnonzero(np.diff(entity[order])) + 1):
        name = names[entity[rows[0]]]
        # A number that could be read in two ways is refused, and not taken for a word.
        unclear = any(re.fullmatch(r"-?\d+[.,]\d+", texts[at]) for at in text[rows[bad[rows]][:1]])
        if np.isfinite(values[rows]).sum() <= bad[rows].sum() and not unclear:
            others.append(name)
            continue
        for row in rows[bad[rows]][:1]:
            table.refuse(row, "state", *not_a_number(texts[text[row]]))
        found[name] = States(times_s[rows], values[rows])
    table.check()
    if not found:
        fault = f"no state of {some_names(others)} is a number"
        raise table.source.refusal(fault, "Download sensors of power or energy")
    if others:
        table.source.warn(f"these entities hold no numbers, and are not used: {some_names(others)}")
    return found


def _dashboard(request: ReadRequest, sheet: Sheet, header: int) -> Iterator[Channel]:
    """The energy dashboard's download: a row for each sensor, and a column for each hour."""
    source, first = sheet.source, len(_DASHBOARD_KEYS)
    start_s, end_s = _periods_s(request, sheet, header)
    rows = sheet.filled(np.arange(header + 1, len(sheet)))
    unused = []
    for row in rows:
        entity, kind, unit_text, *_ = *map(from_text, sheet.row(row)[:first]), "", ""
        if (role := DASHBOARD_ROLES.get(kind.lower())) is None:
            unused.append(kind)
            continue
        place, unit = f"line {row + 1}", UNITS.get(unit_text.lower())
        if unit is None or not unit.is_energy:
            raise source.refusal(f"{unit_text!r} is no unit of energy", "Write kWh", place)
        if len(sheet.filled(np.array([row]), first + len(start_s))):
            raise source.refusal("the row has more cells than the header", "Export it again", place)
        cells = sheet.block(np.array([row]), first, len(start_s))
        energy, bad = sheet.notation.read(cells)
        for at in np.flatnonzero(bad)[:1]:
            raise source.refusal(*not_a_number(str(cells[at])), place)
        name = entity or kind
        if role == "pv" and np.isnan(energy).any():
            source.warn(f"{name} is taken as zero where it is blank, as an inverter is at night")
            energy = np.nan_to_num(energy)
        if not (known := np.isfinite(energy)).any():
            source.warn(f"{name} has no readings, and is left out")
            continue
        # Each cell is a register's change, so it holds the energy of the blanks before it too.
        ends_s = end_s[known]
        starts_s = np.append(start_s[known][0], ends_s[:-1])
        power = unit.to_kilo * energy[known] * HOUR_S / (ends_s - starts_s)
        yield Channel(request.own_name, name, role, starts_s, ends_s, power)
    if len(unused) == len(rows):
        fault = f"it has no row of the types {', '.join(DASHBOARD_ROLES)}"
        raise source.refusal(fault, "Add the grid's sensors to the dashboard, and export it again")
    if unused:
        source.warn(f"rows of these types are not used: {some_names(dict.fromkeys(unused), 20)}")
    if any(kind.startswith("battery") for kind in unused):
        source.warn("the home has a battery, whose charging and discharging stay in its load")


def _periods_s(request: ReadRequest, sheet: Sheet, header: int) -> tuple[Floats, Floats]:
    """The start and the end of each column's period."""
    source, texts = sheet.source, sheet.row(header)[len(_DASHBOARD_KEYS) :]
    while texts and not texts[-1]:
        texts.pop()
    if not texts:
        raise source.refusal("the header has no times", "Choose a period that has data")
    cells, lines = pa.array(texts, pa.large_string()), np.full(len(texts), header + 1)
    table = Table(source, ["header"], lines, sheet.notation, lambda _, count: cells[:count])
    stamps = read_timestamps(table, 0, None, request.keys.date_order)
    start_s, _ = timing.posix_s(stamps, request.keys.timezone or request.zone, source)
    if (np.diff(start_s) <= 0).any():
        raise source.refusal("the times are not in order", "Export it again", f"line {header + 1}")
    if len(start_s) > 1 and np.diff(start_s).min() > HOUR_S:
        cure = "Download a day at a time, with a pattern and a name, or use the History panel"
        raise source.refusal("it holds totals of days or months", cure)
    return start_s, start_s + timing.lengths_s(start_s, source, label_is_end=False)
