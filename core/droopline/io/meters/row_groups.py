"""Which rows of a table belong together."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from droopline.arrays import Flags, Floats, Indices
from droopline.io.meters.columns import Layout
from droopline.io.meters.words import unit_in
from droopline.io.tables import Table
from droopline.times import DAY_S, HOUR_S


class RowLabels(NamedTuple):
    """The cells that a group of rows share; blank where the table has no such column."""

    series: str
    channel: str
    unit: str


def grouped(table: Table, layout: Layout) -> dict[RowLabels, Indices]:
    """The rows of each series, channel and unit."""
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
    return {RowLabels(*(texts[index[rows[0]]] for texts, index in labels)): rows for rows in parts}


def with_prefixes_joined(
    groups: dict[RowLabels, Indices],
) -> tuple[dict[RowLabels, Indices], list[tuple[Indices, float]]]:
    """Rows in W join those in kW, or each part would show too long an interval.

    The second result has the rows that changed their unit, and the factor for their numbers.
    """
    joined, factors = dict[RowLabels, Indices](), list[tuple[Indices, float]]()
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


def selected(table: Table, where: tuple[tuple[int, str], ...]) -> Flags | None:
    """The rows that have these texts in these columns; None for all."""
    found = None
    for column, text in where:
        texts, index = table.labels(column)
        found = (index == texts.index(text)) & (True if found is None else found)
    return found


def repeated(rows: Indices, stamps_s: Floats) -> Indices:
    """The rows that share their time with another, but for a Sunday's small hours."""
    times_s = stamps_s[rows]
    if (np.diff(times_s) > 0).all():
        return rows[:0]
    is_sunday = (times_s // DAY_S + 3) % 7 == 6
    may_be_clock_change = is_sunday & (times_s % DAY_S <= 3 * HOUR_S)
    return np.asarray(rows[pd.Index(times_s).duplicated(keep=False) & ~may_be_clock_change])


def telling_apart(table: Table, rows: Indices, stamps_s: Floats, others: list[int]) -> int | None:
    """The column with the fewest different cells that tells these rows of like times apart."""
    _, moment = np.unique(stamps_s[rows], return_inverse=True)
    labels = {at: table.labels(at) for at in others}
    for at, (names, index) in sorted(labels.items(), key=lambda item: len(item[1][0])):
        distinct = len(np.unique(moment * len(names) + index[rows]))
        if distinct > 0.9 * len(rows) and len(names) <= len(table) / 2:  # No row number.
            return at
    return None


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
