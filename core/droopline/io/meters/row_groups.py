"""Which rows of a table belong together, and whether those that share a time are repeats."""

import re

import numpy as np
import pandas as pd

from droopline.arrays import Flags, Floats, Indices
from droopline.io.meters.assigning import Values
from droopline.io.meters.cell_units import bare_numbers
from droopline.io.meters.columns import Layout
from droopline.io.meters.findings import Findings, RowLabels
from droopline.io.meters.references import reference_to
from droopline.io.meters.words import says, spaced, unit_in
from droopline.io.tables import Table
from droopline.times import DAY_S, HOUR_S

_COLUMNS_JUDGED = 40
_MAX_CODES = 12
_AMOUNT = re.compile(r"\W?\d*[.,]\d+")

Groups = dict[RowLabels, Indices]
Factors = list[tuple[Indices, float]]


def grouped(table: Table, layout: Layout) -> tuple[Groups, Factors]:
    """The rows of each series, channel and unit, and factors for those that changed unit."""
    code = np.zeros(len(table), dtype=np.int64)
    labels = [
        ([""], code) if column is None else table.labels(column)
        for column in (layout.series, layout.channel, layout.unit)
    ]
    if layout.series is not None and "" in labels[0][0]:
        table.text(table.keys[layout.series])  # Which refuses the blanks.
        table.check()
    for texts, index in labels:
        code = code * len(texts) + index
    order = np.argsort(code, kind="stable")
    parts = np.split(order, np.flatnonzero(np.diff(code[order])) + 1)
    names = (RowLabels(*(texts[index[rows[0]]] for texts, index in labels)) for rows in parts)
    return _with_prefixes_joined(dict(zip(names, parts, strict=True)))


def _with_prefixes_joined(groups: Groups) -> tuple[Groups, Factors]:
    """Rows in W join those in kW, or each part would show too long an interval."""
    joined, factors = Groups(), Factors()
    firsts = dict[tuple[str, str, bool, bool], tuple[RowLabels, float]]()
    for labels, rows in groups.items():
        first = labels
        if unit := unit_in(labels.unit):
            kind = (labels.series, labels.channel, unit.is_energy, unit.is_reactive)
            first, to_kilo = firsts.setdefault(kind, (labels, unit.to_kilo))
            if first != labels:
                factors.append((rows, unit.to_kilo / to_kilo))
        joined[first] = rows if first == labels else np.union1d(joined[first], rows)
    return joined, factors


def selected(table: Table, where: tuple[tuple[int, str], ...]) -> Flags:
    """The rows that have these texts in these columns."""
    found = np.ones(len(table), dtype=bool)
    for column, text in where:
        found &= table.rows_where(column, text.__eq__)
    return found


def layers(rows: Indices, stamps_s: Floats, *, is_local: bool) -> list[Indices]:
    """The first row for each time, then the second, and so on.

    On a local clock, a time with twice the usual rows is the hour that the clock repeats.
    """
    times = pd.Series(stamps_s[rows])
    turn = times.groupby(times).cumcount().to_numpy()
    usual = int(times.value_counts().median())
    if is_local:
        turn = np.where(times.map(times.value_counts()) == 2 * usual, turn % usual, turn)
    return [rows[turn == each] for each in range(turn.max() + 1)]


def check_repeats(
    findings: Findings, stamps_s: Floats, columns: list[Values], groups: list[Indices]
) -> None:
    """Refuse rows that another column tells apart, and doubt those that nothing does."""
    table, layout = findings.table, findings.layout
    if findings.told.repeats or not (layout.day_columns or (stamps_s % DAY_S).any()):
        return
    may_be_clock_change = ((stamps_s // DAY_S + 3) % 7 == 6) & (stamps_s % DAY_S <= 3 * HOUR_S)
    for rows in groups:
        shared = rows[pd.Index(stamps_s[rows]).duplicated(keep=False) & ~may_be_clock_change[rows]]
        if len(shared) < 4:
            continue
        times_s, moment = np.unique(stamps_s[shared], return_inverse=True)
        numbers, *_ = bare_numbers(table.notation, table.cells(columns[0].column).take(shared))
        is_common = len(np.unique(stamps_s[rows])) <= 0.75 * len(rows)
        differ = np.unique([moment, np.nan_to_num(numbers)], axis=1).shape[1] > 1.25 * len(times_s)
        judged = _candidates(findings, columns, is_common=is_common) if is_common or differ else []
        for at in judged:
            names, index = table.labels(at)
            if len(np.unique(moment * len(names) + index[shared])) > 0.9 * len(shared):
                role = "name" if layout.series is None else "channel"
                line = findings.told.line({role: reference_to(table, at)})
                cure = f"Set {line}: name tells homes apart, channel flows, and where chooses rows"
                fault = "rows have the same time, and differ in this column"
                raise table.refusal(at, fault, cure)
        if is_common and differ:
            findings.doubt("many times have rows that differ, of which only the last counts")
            findings.cured["repeats"] = "add"


def _candidates(findings: Findings, columns: list[Values], *, is_common: bool) -> list[int]:
    """The columns that may tell rows apart, that with the fewest different cells first."""
    table, layout = findings.table, findings.layout
    read = {
        e.column: len(columns) > 1 and not (e.is_told or e.role or e.label.unit) for e in columns
    }
    counts = {}
    for at, name in enumerate(table.header[:_COLUMNS_JUDGED]):
        texts, _ = table.labels(at)
        # Whole numbers among the readings may be ids. A cost or a revision's mark is no code.
        is_read = at in read and not (read[at] and all(map(str.isdigit, texts)))
        is_mark = says(spaced(name), "status") or says(spaced(name), "edited")
        is_code = len(texts) <= _MAX_CODES and not (is_mark or any(map(_AMOUNT.fullmatch, texts)))
        is_apt = is_common or (is_code and at not in layout.other_times)
        if is_apt and not (is_read or at in layout.roles() or at in layout.day_columns):
            counts[at] = len(texts)
    return sorted((at for at in counts if counts[at] <= len(table) / 2), key=counts.__getitem__)
