"""A table's columns of readings: as `columns` names them, or else as their headers say."""

import re
from collections import defaultdict
from dataclasses import dataclass, replace

import numpy as np

from droopline.errors import some_names, suggest
from droopline.io.meters.accounts import without_overlap
from droopline.io.meters.cell_units import split_unit, unit_in_cells
from droopline.io.meters.column_keys import ColumnEntry, ColumnKeys, FlowRole
from droopline.io.meters.columns import Layout, is_numeric, sample
from droopline.io.meters.references import column_of, conditions, matches, position, reference_to
from droopline.io.meters.words import UNITS, HeaderWords, Unit, spaced, words_of
from droopline.io.tables import Table

_NO_WORDS = HeaderWords.of("")
NO_FLOW = "its header names none of the meter's flows"
_FLOWS = ("import", "export")
_THE_HOME = ("home", "house", "site")


@dataclass(frozen=True, slots=True)
class Values:
    """A column of readings. `series` is empty for those of the file's own, or the row's, meter.

    The fields from `is_told` on are from `columns`. `where` has columns and their texts.
    """

    column: int
    series: str
    role: FlowRole | None
    label: HeaderWords
    reason: str
    is_told: bool = False
    is_flow_told: bool = False
    unit: Unit | None = None
    cumulative: bool | None = None
    scale: float = 1
    missing: str | None = None
    where: tuple[tuple[int, str], ...] = ()


def told_values(table: Table, layout: Layout, told: ColumnKeys, reason: str) -> list[Values]:
    """The columns that the user names. Raises InputError."""
    plain = [_told(table, entry, None, reason) for entry in told.value]
    if layout.day_columns:
        plain = [Values(min(layout.day_columns), "", None, _NO_WORDS, reason, is_told=True)]
    found, by_rows = [], []
    for flow, entry in told.flows():
        is_header = position(entry.column) is not None or matches(table.header, entry.column)
        if is_header or layout.channel is None:
            found.append(_told(table, entry, flow, reason))
            continue
        if not matches(names := table.labels(layout.channel)[0], entry.column):
            fault = f"there is no column or channel {entry.column!r}"
            cure = suggest(entry.column, [*table.header, *names])
            raise table.source.refusal(fault, cure, "columns")
        where = {**entry.where, f"#{layout.channel + 1}": entry.column}
        for each in plain or guessed_values(table, layout, told)[0]:
            own = entry.model_copy(update={"column": f"#{each.column + 1}", "where": where})
            rows = _told(table, own, flow, reason)
            rows = replace(rows, unit=rows.unit or each.unit, scale=rows.scale * each.scale)
            rows = replace(rows, missing=rows.missing or each.missing)
            cumulative = each.cumulative if rows.cumulative is None else rows.cumulative
            by_rows.append(replace(rows, cumulative=cumulative, where=each.where + rows.where))
    for entry in told.homes:
        home = _told(table, entry, "load", reason)
        found.append(replace(home, series=entry.series or home.label.name))
    found += by_rows or plain
    seen = set()
    for each in found:
        if (each.column, each.where) in seen or each.column in layout.roles():
            fault = f"{table.header[each.column]!r} has two roles"
            raise table.source.refusal(fault, "Keep one", "columns")
        seen.add((each.column, each.where))
    return found


def _told(table: Table, entry: ColumnEntry, flow: FlowRole | None, reason: str) -> Values:
    column = column_of(table, entry.column)
    label = HeaderWords.of(table.header[column])
    return Values(
        column,
        entry.series,
        flow or label.role,
        label,
        reason,
        is_told=True,
        is_flow_told=flow is not None,
        unit=UNITS[entry.unit.lower()] if entry.unit else None,
        cumulative=entry.cumulative,
        scale=entry.scale,
        missing=entry.missing,
        where=conditions(table, entry.where),
    )


def guessed_values(
    table: Table, layout: Layout, told: ColumnKeys
) -> tuple[list[Values], dict[int, str]]:
    """The columns of readings, and why each other column of numbers is none."""
    if layout.day_columns:
        return [Values(min(layout.day_columns), "", None, _NO_WORDS, "a row for each day")], {}
    taken = {*layout.roles(), *layout.other_times, *layout.ignored}
    labels = {
        at: label
        for at, name in enumerate(table.header)
        if name and at not in taken and table.keys[at] != "index_level_0"
        if (label := HeaderWords.of(name)).unit or is_numeric(table, at)
    }
    in_cells = {
        at: unit
        for at, label in labels.items()
        if not label.unit and (unit := unit_in_cells(table, at))
    }
    if not all(label.unit for label in labels.values()):  # The W of "Mill Lane W".
        labels |= {
            at: replace(label, name=table.header[at], unit=None)
            for at, label in labels.items()
            if label.owner and label.unit == UNITS["w"] and table.header[at][-1] not in ")]"
        }
    labels |= {at: replace(labels[at], unit=unit) for at, unit in in_cells.items()}
    unused = _no_readings(table, labels)
    if any(at not in in_cells and not label.is_other_quantity for at, label in labels.items()):
        ratings = [at for at in in_cells if not labels[at].role and _is_one_amount(table, at)]
        unused |= dict.fromkeys(ratings, "it is one amount throughout, as a rating is")
    wanted = {at: label for at, label in labels.items() if at not in unused}
    found = _chosen(wanted, unused, in_rows=layout.series is not None or layout.channel is not None)
    if labels and not found:
        names = some_names(repr(table.header[at]) for at in labels)
        best = max(wanted or labels, key=lambda at: len(set(sample(table, at))))
        line = told.line({"value": reference_to(table, best)})
        fault = f"it is not clear which of {names} holds the readings"
        raise table.source.refusal(fault, f"Set {line}, or name another")
    if not found:
        cure = "Add one, such as load_kw, or name it in columns"
        raise table.source.refusal("no column holds readings", cure)
    return found, unused


def _is_one_amount(table: Table, column: int) -> bool:
    cells = set(sample(table, column))
    return len(cells) == 1 and re.search("[1-9]", split_unit(cells.pop())[0]) is not None


def _no_readings(table: Table, labels: dict[int, HeaderWords]) -> dict[int, str]:
    """Columns that repeat a header, of which the fullest stands, and meters' numbers."""
    unused, fullest = {}, dict[str, int]()

    def count(column: int) -> int:
        return int(np.isfinite(table.notation.read(table.cells(column))[0]).sum())

    for at, label in labels.items():
        if (other := fullest.setdefault(table.header[at], at)) != at:
            other, fullest[table.header[at]] = sorted([other, at], key=count)
            unused[other] = "its header stands twice"
        elif not label.unit and not label.role and len(labels) > 1:
            cells = set(map(str, table.cells(at, 200).to_pylist()))
            if len(cells) == 1 and re.fullmatch(r"\d{7,}|0\d{3,}", cells.pop()):
                unused[at] = "it is one long number throughout, as an id is"
    return unused


def _chosen(
    labels: dict[int, HeaderWords], unused: dict[int, str], *, in_rows: bool
) -> list[Values]:
    """Each column as a channel of the one meter, as a channel of a named one, or as a series.

    The others are added to `unused`, each with its reason.
    """
    measured = _without_bystanders({at: e for at, e in labels.items() if not e.is_foreign})
    single = without_overlap(_with_the_home(measured))
    found = _assigned(single, in_rows=in_rows)
    for at in labels.keys() - {each.column for each in found}:
        if labels[at].is_other_quantity:
            unused[at] = "its header names another quantity"
        elif at not in measured:
            unused[at] = "it has no unit, beside columns that do"
        elif at not in single:
            unused[at] = "another column gives the same flow"
        else:
            unused[at] = NO_FLOW if labels[at].unit else "it has no unit, and names no flow"
    return found


def _assigned(labels: dict[int, HeaderWords], *, in_rows: bool) -> list[Values]:
    wanted = {at: label for at, label in labels.items() if not label.is_other_quantity}
    plain = [_of_meter(at, "", label) for at, label in wanted.items()]
    own = [each for each in plain if not each.label.owner]
    if in_rows:
        named = [each for each in plain if each.label.unit]
        return own or named or (plain if len(plain) == 1 else [])
    roles = defaultdict(set)
    for label in wanted.values():
        roles[label.owner].add(label.role)
    kinds = {(each.role, each.label.unit and each.label.unit.is_reactive) for each in own}
    is_meter = roles[""] & {*_FLOWS} or roles[""] >= {"net", "pv"}
    is_one_homes = len(own) == len(kinds) or any(each.label.is_controlled for each in own)
    if own and (is_meter or (is_one_homes and len(own) == len(plain))):
        return own
    return [
        _of_meter(at, label.owner, label)
        if label.owner and label.role and (len(roles[label.owner]) > 1 or label.role in _FLOWS)
        else Values(at, label.name, "net" if label.role == "net" else None, label, "a home's name")
        for at, label in labels.items()
        if at in wanted or len(words_of(spaced(label.name))) > 1 or len(wanted) == 0
    ]


def _of_meter(column: int, series: str, label: HeaderWords) -> Values:
    reason = "by its header" if label.role else "it holds readings, and names no flow"
    return Values(column, series, label.role, label, reason)


def _with_the_home(labels: dict[int, HeaderWords]) -> dict[int, HeaderWords]:
    """Beside the grid and the PV, as in Tesla's export, "Home" is the demand."""
    roles = {label.role for label in labels.values() if not label.owner}
    if "pv" not in roles or not roles & {"net", *_FLOWS} or roles & {"demand", "load"}:
        return labels
    return labels | {
        at: replace(label, owner="", role="demand")
        for at, label in labels.items()
        if label.owner.lower() in _THE_HOME and label.role in (None, "demand", "load")
    }


def _without_bystanders(labels: dict[int, HeaderWords]) -> dict[int, HeaderWords]:
    """Beside a column with a unit of power, one with none may be a voltage or a meter's number."""
    measured = [label for label in labels.values() if label.unit and not label.is_other_quantity]
    is_one_meter = any(not (each.owner or "total" in words_of(each.name)) for each in measured)
    return {
        at: label
        for at, label in labels.items()
        if not measured
        or label.unit
        or not (label.is_other_quantity or (is_one_meter and label.owner and not label.role))
    }
