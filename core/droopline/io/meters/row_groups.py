"""Which rows of a table belong together."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from droopline.arrays import Flags, Floats, Indices
from droopline.io.meters.columns import Layout
from droopline.io.meters.words import unit_in
from droopline.io.tables import Table


class RowLabels(NamedTuple):
    """The cells that a group of rows share; blank where the table has no such column."""

    series: str
    channel: str
    unit: str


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
