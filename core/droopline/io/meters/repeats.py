"""Rows of a table that share a time, but may be different streams and no repeats."""

import re

import numpy as np

from droopline.arrays import Indices
from droopline.io.meters import row_groups
from droopline.io.meters.cell_units import bare_numbers
from droopline.io.meters.findings import Findings
from droopline.io.meters.intervals import RowTimes
from droopline.io.meters.quantities import Values
from droopline.io.meters.references import reference_to
from droopline.io.meters.words import spaced, words_of
from droopline.io.tables import Table
from droopline.times import DAY_S

_GROUPS_JUDGED = 20
_COLUMNS_JUDGED = 40
_MOST_CODES = 12
_OF_REVISIONS = {"quality", "status", "validatiestatus", "revision", "updated", "modified", "flag"}


def check_repeats(
    findings: Findings,
    times: RowTimes,
    columns: list[Values],
    groups: dict[row_groups.RowLabels, Indices],
) -> None:
    """Refuse rows that another column tells apart, and doubt those that nothing does."""
    table, layout, stamps_s = findings.table, findings.layout, times.stamps.seconds
    if findings.told.repeats or not (layout.day_columns or (stamps_s % DAY_S).any()):
        return
    wanted, judged = row_groups.selected(table, columns[0].where), 0
    for group in groups.values():
        rows = group if wanted is None else group[wanted[group]]
        shared = row_groups.repeated(rows, stamps_s)
        if len(shared) < 4 or (judged := judged + 1) > _GROUPS_JUDGED:
            continue
        is_common = len(np.unique(stamps_s[rows])) <= 0.75 * len(rows)
        numbers, *_ = bare_numbers(table.notation, table.cells(columns[0].column).take(shared))
        readings = np.unique([stamps_s[shared], np.nan_to_num(numbers)], axis=1).shape[1]
        differ = readings > 1.25 * len(np.unique(stamps_s[shared]))
        if not (is_common or differ):
            continue
        others = _candidates(findings, columns, is_common=is_common)
        if (at := row_groups.telling_apart(table, shared, stamps_s, others)) is not None:
            role = "name" if layout.series is None else "channel"
            cure = "Choose the rows with where, in columns, or set its repeats to add them"
            if layout.series is None or layout.channel is None:
                line = findings.told.line({role: reference_to(table, at)})
                cure = f"Set {line}: name tells homes apart, and channel the flows of one home"
            place = f"column {table.header[at]!r}"
            fault = "rows have the same time, and differ in this column"
            raise table.source.refusal(fault, cure, place)
        if is_common and differ:
            findings.doubt(
                "many times have several rows that differ, of which only the last counts"
            )
            findings.cured["repeats"] = "add"


def _candidates(findings: Findings, columns: list[Values], *, is_common: bool) -> list[int]:
    """The columns that may tell rows apart. Whole numbers among the readings may be ids."""
    table, layout = findings.table, findings.layout
    taken = {*layout.roles(), *layout.day_columns}
    for each in columns[:_COLUMNS_JUDGED]:
        is_plain = not (each.is_told or each.role or each.label.unit) and len(columns) > 1
        if not is_plain or not all(text.isdigit() for text in table.labels(each.column)[0]):
            taken.add(each.column)
    return [
        at
        for at in range(min(len(table.header), _COLUMNS_JUDGED))
        if at not in taken
        if is_common or (at not in layout.other_times and _holds_codes(table, at))
    ]


def _holds_codes(table: Table, column: int) -> bool:
    """Whether a column has a few codes, and not a cost or a mark that a revision changes."""
    texts, _ = table.labels(column)
    is_amount = any(re.fullmatch(r"\W?\d*[.,]\d+", text) for text in texts[:_MOST_CODES])
    is_mark = _OF_REVISIONS & set(words_of(spaced(table.header[column])))
    return len(texts) <= _MOST_CODES and not (is_amount or is_mark)
