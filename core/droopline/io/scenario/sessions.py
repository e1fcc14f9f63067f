"""The table of charging sessions, as chargers export it."""

from collections.abc import Sequence
from datetime import tzinfo

import numpy as np

from droopline.arrays import Flags, Floats, Indices
from droopline.errors import counted, suggest
from droopline.io.meters import timestamps
from droopline.io.meters.options import DateOrder
from droopline.io.scenario.devices import flags
from droopline.io.scenario.document import ScenarioDocument
from droopline.io.tables import Table
from droopline.io.tables.table import check_header, find_table
from droopline.model.sessions import Sessions
from droopline.series import Series
from droopline.times import HOUR_S, iso, utc_offset_s

_TIMES = ("plug_in", "plug_out")
_REQUIRED = ("customer", "energy_kwh", "charger_kw")
# Above these, the unit is W or Wh.
_MAX_SESSION_KWH, _MAX_CHARGER_KW = 1000, 1000


def read_sessions(
    document: ScenarioDocument, customer_ids: Sequence[str], data: Series
) -> Sessions:
    """The sessions that take energy within the span of `data`. Raises InputError."""
    if not (keys := document.ev):
        return Sessions.none()
    zone = keys.timezone or document.top.timezone
    table = find_table(document.beside(keys.file), (*_REQUIRED, *_TIMES))
    # A header may go on to name its zone, as "plug_in (UTC)" does.
    times = [min((k for k in table.keys if k.startswith(name)), default=name) for name in _TIMES]
    check_header(table, (*_REQUIRED, *times), ("controlled", "min_kw"))
    plug_in_s, plug_out_s = _stays_s(table, times, zone, keys.date_order)
    charger_kw = table.numbers("charger_kw", above=0, at_most=_MAX_CHARGER_KW)
    sessions = Sessions(
        _customers(table, customer_ids),
        plug_in_s,
        plug_out_s,
        table.numbers("energy_kwh", at_least=0, at_most=_MAX_SESSION_KWH),
        charger_kw,
        flags(table, "controlled", default=True),
        np.minimum(table.numbers("min_kw", 0, at_least=0, at_most=_MAX_CHARGER_KW), charger_kw),
    )
    table.check()
    inside = (plug_out_s > data.start_s) & (plug_in_s < data.end_s)
    span = f"the meter data, which run from {iso(data.start_s, zone)} to {iso(data.end_s, zone)}"
    if not inside.any():
        raise table.source.refusal(f"no session lies within {span}", "Move them to those dates")
    _warn(table, ~inside, f"left out, as outside {span}")
    used = _used(table, sessions, inside)
    document.warnings += table.warnings
    return sessions[used]


def _stays_s(table: Table, times: list[str], zone: tzinfo, order: DateOrder | None) -> Floats:
    """When each car comes and goes: (2, sessions)."""
    columns = [table.keys.index(name) for name in times]
    parts = [timestamps.split_clock(text) for at in columns for text in table.labels(at)[0]]
    if all(clock is None and timestamps.is_time(day) for day, clock in parts):
        cure = "Write them like 2024-03-31 18:00"
        raise table.source.refusal("its dates have no time of day", cure, f"column {times[0]!r}")
    order = timestamps.day_order(table, columns[0], {day for day, _ in parts}, order)
    stays_s = np.empty((2, len(table)))
    for side, at in enumerate(columns):
        stamps = timestamps.read_timestamps(table, at, None, order)
        stamps = timestamps.in_headers_zone(stamps, table, at, zone)
        stays_s[side] = timestamps.in_meant_zone(stamps, table, at, zone).posix_s(zone)
    for row in np.flatnonzero(stays_s[1] < stays_s[0]).tolist():
        plug_in_s, plug_out_s = stays_s[:, row]
        # The car may have left in the second pass of the hour that the clock repeats.
        stays_s[1, row] += utc_offset_s(plug_out_s, zone) - utc_offset_s(plug_out_s + HOUR_S, zone)
        if stays_s[1, row] < plug_in_s:
            table.refuse(row, times[1], "the car leaves before it comes", "Correct the time")
    return stays_s


def _customers(table: Table, customer_ids: Sequence[str]) -> Indices:
    index = {name: at for at, name in enumerate(customer_ids)}
    names = table.text("customer")
    # A program that took the names for numbers may have made 7 into 7.0.
    found = {name: index.get(name, index.get(name.removesuffix(".0"), -1)) for name in names}
    for name in [name for name, at in found.items() if name and at < 0][:20]:
        fault = f"the table of customers has no {name!r}"
        table.refuse(names.index(name), "customer", fault, suggest(name, index))
    return np.array([found[name] for name in names], dtype=np.intp)


def _used(table: Table, sessions: Sessions, inside: Flags) -> Flags:
    """Which sessions count, with a warning for each doubt about them."""
    stays = [sessions.customer, sessions.plug_in_s, sessions.plug_out_s, sessions.energy_kwh]
    used = np.zeros(len(sessions), dtype=bool)
    used[np.unique(np.column_stack(stays), axis=0, return_index=True)[1]] = True
    _warn(table, inside & ~used, "left out, as repeating an earlier row")
    used &= inside
    too_much = used & (sessions.energy_kwh > sessions.possible_kwh + 0.01)
    _warn(table, too_much, "energy_kwh is more than charger_kw can give before plug_out")
    used &= sessions.possible_kwh > 0
    overlaps = np.zeros(len(sessions), dtype=bool)
    taken_until_s: dict[int, float] = {}
    for row in sorted(np.flatnonzero(used).tolist(), key=sessions.plug_in_s.__getitem__):
        until_s = taken_until_s.get(customer := sessions.customer[row], -np.inf)
        overlaps[row] = sessions.plug_in_s[row] < until_s
        taken_until_s[customer] = max(until_s, sessions.plug_out_s[row])
    _warn(
        table, overlaps, "another car of that customer is plugged in, so each has its own charger"
    )
    return used


def _warn(table: Table, rows: Flags, doubt: str) -> None:
    if rows.any():
        first = table.place(np.argmax(rows))
        table.source.warn(f"{counted(int(rows.sum()), 'session')}, first on {first}: {doubt}")
