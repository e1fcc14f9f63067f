"""The tables of customers and batteries. Faults are gathered in each table's `problems`."""

import math
import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from droopline.arrays import Flags, Floats
from droopline.errors import InputError, some_names, suggest
from droopline.ids import ID_CURE, id_fault
from droopline.io.tables import Table
from droopline.io.tables.table import check_header, find_table, key
from droopline.io.vocabulary import data_file
from droopline.law import Battery
from droopline.model.device_limits import LIMIT_FIELDS, MAX_DELAY_S, POWER_LIMITS
from droopline.model.network import Network, Node
from droopline.model.owners import NO_OWNER
from droopline.model.scenario import HardwareResponse, VarRule
from droopline.model.site import Site

MIN_POWER_FACTOR = 0.1
POWER_FACTOR_CURE = f"Make it {MIN_POWER_FACTOR} to 1, with a minus sign if it is leading"
VAR_COLUMNS = ("power_factor", "pv_power_factor", "fixed_kvar")
_SITE_SIZES = ("pv_kva", "export_limit_kw", "import_limit_kw")
_SITE_COLUMNS = (*_SITE_SIZES, "pv_controlled")
_WORDS = data_file("scenario/columns.toml")
_FLAGS = dict.fromkeys(_WORDS["yes"], True) | dict.fromkeys(_WORDS["no"], False)
_CREDIBLE_STORAGE_H = 0.02, 100
_MAX_CREDIBLE_SITE_KW = 1000


def read_customer_table(path: Path) -> Table:
    """The customers' table, with its header checked."""
    newer = (*VAR_COLUMNS, *_SITE_COLUMNS)
    return _read(path, ("customer", "bus", "profile"), ("count", "phase"), newer)


def _read(
    path: Path, required: Sequence[str], optional: Sequence[str], newer: Sequence[str]
) -> Table:
    """A header that is only like one of `newer` warns: stored tables had it before those came."""
    table = find_table(path, required)
    try:
        check_header(table, required, (*optional, *newer))
    except InputError as error:
        check_header(table, required, (*optional, *filter(table.has, newer)))
        for problem in error.problems:
            table.source.warn(f"{problem.fault}. {problem.cure}")
    for column, pattern in _WORDS["site_names"].items():
        for name in table.header:
            if re.match(pattern, key(name)) and key(name) not in newer:
                cure = f"give each home's as {column} in the table of customers"
                table.source.warn(f"{name!r} has no effect: {cure}")
    return table


def _newer_numbers(
    table: Table, column: str, default: float, low: float = -math.inf, high: float = math.inf
) -> Floats:
    """A table from before this column was read may keep words of its own under the header."""
    texts = "".join(table.labels(column)[0])
    if texts and not any(map(str.isdigit, texts)):
        table.source.warn(f"the column {column} is not used, as it holds no numbers")
        return np.full(len(table), float(default))
    return table.numbers(column, default, at_least=low, at_most=high)


def var_rules(table: Table, power_factor: float) -> list[VarRule]:
    """Each customer's rule of vars. `power_factor` is for those with none of their own."""
    columns = []
    for column, default in (("power_factor", power_factor), ("pv_power_factor", 1.0)):
        values = _newer_numbers(table, column, default)
        is_wrong = (np.abs(values) < MIN_POWER_FACTOR) | (np.abs(values) > 1)
        for row in np.flatnonzero(is_wrong)[:20].tolist():
            table.refuse(row, column, f"{values[row]:g} is not a power factor", POWER_FACTOR_CURE)
        columns.append(np.where(is_wrong | np.isnan(values), default, values))
    columns.append(np.nan_to_num(_newer_numbers(table, "fixed_kvar", 0, -1e7, 1e7)))
    return [VarRule(*row) for row in np.column_stack(columns).tolist()]


def flags(table: Table, column: str, *, default: bool) -> Flags:
    """A column of true and false, (rows,)."""
    texts = table.text(column, default=str(default))
    for row, text in enumerate(texts):
        if text.lower() not in _FLAGS:
            table.refuse(row, column, f"{text[:40]!r} is unclear", "Write true or false")
    return np.array([_FLAGS.get(text.lower(), default) for text in texts])


def sites(table: Table) -> tuple[Site, ...]:
    """Each customer's PV inverter and limits; nothing if the table has none of their columns."""
    if not any(map(table.has, _SITE_COLUMNS)):
        return ()
    sizes = {column: _newer_numbers(table, column, math.inf, 0) for column in _SITE_SIZES}
    for column, values in sizes.items():
        if (large := np.isfinite(values) & (values >= _MAX_CREDIBLE_SITE_KW)).any():
            place = table.place(row := np.argmax(large), column)
            table.source.warn(f"{place}: if {values[row]:g} is in watts, divide it by 1,000")
    controlled = flags(table, "pv_controlled", default=False).tolist()
    return tuple(
        Site(pv_kva if math.isfinite(pv_kva) else None, is_controlled, export_kw, import_kw)
        for is_controlled, (pv_kva, export_kw, import_kw) in zip(
            controlled, np.column_stack([*sizes.values()]).tolist(), strict=True
        )
    )


def read_battery_table(path: Path) -> Table:
    """The batteries' table, with its header checked."""
    return _read(
        path,
        ("battery", "bus", "rating_kva", "capacity_kwh", "initial_kwh"),
        ("min_kwh", "efficiency", "phase", "lag_s", "ramp_kw_per_s", "delay_s", "noise_pu"),
        (*LIMIT_FIELDS, "owner"),
    )


def unique_ids(table: Table, column: str) -> tuple[str, ...]:
    """The names in this column, none of which may stand twice."""
    ids = table.text(column)
    first: dict[str, int] = {}
    for row, name in enumerate(ids):
        if name and first.setdefault(name, row) != row:
            fault = f"{name!r} is also on {table.place(first[name])}"
            table.refuse(row, column, fault, "Give each its own name")
    return tuple(ids)


def nodes(table: Table, network: Network | None) -> Sequence[Node]:
    """Where each row's device stands. Complete only if the table has no problems."""
    found = []
    places = zip(table.buses("bus"), table.text("phase", default=""), strict=True)
    for row, (bus, phase) in enumerate(places):
        try:
            if network and bus:
                found.append(network.node(bus, phase))
        except InputError as error:
            table.refuse(row, "", error.problems[0].fault, error.problems[0].cure)
    return found


def batteries(table: Table) -> tuple[Battery, ...]:
    """Each row's battery. A charge outside its range is a fact to plan from, so it only warns."""
    ids = unique_ids(table, "battery")
    for row, name in enumerate(ids):
        if name and (fault := id_fault(name)):
            table.refuse(row, "battery", fault, ID_CURE)
    columns = {
        "rating_kva": table.numbers("rating_kva", at_least=0, at_most=1e7),
        "capacity_kwh": table.numbers("capacity_kwh", at_least=0, at_most=1e8),
        "initial_kwh": table.numbers("initial_kwh", at_least=0, at_most=1e8),
        "min_kwh": table.numbers("min_kwh", 0, at_least=0),
        "efficiency": table.numbers("efficiency", 1, at_least=0.01, at_most=1),
    }
    for column in LIMIT_FIELDS:
        default, high = (math.inf, math.inf) if column in POWER_LIMITS else (0, MAX_DELAY_S)
        columns[column] = _newer_numbers(table, column, default, 0, high)
    fleet = tuple(
        Battery(name, **{column: values[row].item() for column, values in columns.items()})
        for row, name in enumerate(ids)
    )
    for row, battery in enumerate(fleet):
        if battery.min_kwh > battery.capacity_kwh:
            table.refuse(row, "min_kwh", "the floor is above capacity_kwh", "Lower it")
        elif not battery.min_kwh <= battery.initial_kwh <= battery.capacity_kwh:
            table.source.warn(
                f"{battery.id} starts at {battery.initial_kwh:g} kWh, outside its range of "
                f"{battery.min_kwh:g} to {battery.capacity_kwh:g}; it will only move back in"
            )
    for column in POWER_LIMITS:
        if loose := [one.id for one in fleet if one.rating_kva < getattr(one, column) < math.inf]:
            table.source.warn(
                f"{column} is above rating_kva, so has no effect, in {some_names(loose)}"
            )
    _warn_of_units(table, [one for one in fleet if one.rating_kva > 0 and one.capacity_kwh > 0])
    return fleet


def _warn_of_units(table: Table, fleet: Sequence[Battery]) -> None:
    hours = {one.id: one.capacity_kwh / one.rating_kva for one in fleet}
    min_h, max_h = _CREDIBLE_STORAGE_H
    for odd, cure in (
        ([name for name in hours if hours[name] > max_h], "the energies are in Wh"),
        ([name for name in hours if hours[name] < min_h], "the powers are in VA or W"),
    ):
        if odd:
            table.source.warn(
                f"capacity_kwh over rating_kva gives {hours[odd[0]]:,g} hours of storage, which is "
                f"hardly credible, in {some_names(odd)}. If {cure}, divide them by 1,000"
            )


def owners(
    table: Table,
    battery_nodes: Sequence[Node],
    customer_ids: Sequence[str],
    customer_nodes: Sequence[Node],
    *,
    billed: bool,
) -> tuple[int, ...]:
    """Each row's customer, or NO_OWNER; nothing if no row names one."""
    names = table.text("owner", default="")
    index = {name: at for at, name in enumerate(customer_ids) if name}
    # A program that took the names for numbers may have made 7 into 7.0.
    found = [index.get(name, index.get(name.removesuffix(".0"), NO_OWNER)) for name in names]
    if not any(names):
        return ()
    if set(found) == {NO_OWNER} and not billed:
        # A table from before owners were read may keep people's names under this header.
        table.source.warn("the column owner is not used, as it names none of the customers")
        return ()
    placed = (len(battery_nodes), len(customer_nodes)) == (len(names), len(customer_ids))
    strangers = []
    for row in [row for row, name in enumerate(names) if name]:
        if found[row] == NO_OWNER and not billed:
            strangers.append(f"{names[row]!r} ({table.place(row)})")
        elif found[row] == NO_OWNER:
            # Looking for the nearest name is slow, and only the first problems are shown.
            cure = suggest(names[row], index) if len(table.problems) < 20 else "Correct the name"
            table.refuse(row, "owner", f"there is no customer {names[row]!r}", cure)
        elif placed and not _meet(home := customer_nodes[found[row]], there := battery_nodes[row]):
            fault = f"{names[row]!r} is at {home.name}, and the battery at {there.name}"
            cure = "Name a customer on the battery's bus and phase, or none"
            table.refuse(row, "owner", fault, cure)
    if strangers:
        table.source.warn(f"owners that name no customer are not used: {some_names(strangers)}")
    owned = Counter(customer_ids[at] for at in found if at != NO_OWNER)
    if several := [repr(name) for name, count in owned.items() if count > 1]:
        table.source.warn(
            f"more than one battery has the owner {some_names(several)}; "
            "they share that owner's load by their ratings, on one bill"
        )
    return tuple(found)


def _meet(home: Node, battery: Node) -> bool:
    """Whether they can be behind one meter: a one-phase battery in a three-phase home can."""
    first, second = ({live for live, _ in node.ports} for node in (home, battery))
    # A port's second conductor may be the neutral, which every phase shares.
    wires = [{wire for port in node.ports for wire in port} for node in (home, battery)]
    return home.bus == battery.bus and bool(first & wires[1] or second & wires[0])


def responses(table: Table) -> tuple[HardwareResponse, ...]:
    """Each row's simulated hardware."""
    columns = [
        table.numbers("lag_s", 0, at_least=0, at_most=3600),
        table.numbers("ramp_kw_per_s", math.inf, above=0),
        table.numbers("delay_s", 0, at_least=0, at_most=60),
        table.numbers("noise_pu", 0, at_least=0, at_most=0.1),
    ]
    return tuple(HardwareResponse(*row) for row in np.column_stack(columns).tolist())
