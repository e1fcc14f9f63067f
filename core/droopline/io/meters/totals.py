"""Rows that are no readings: totals, subtotals, remarks and repeated headers."""

import re
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from droopline.arrays import Flags, Indices
from droopline.errors import some_names
from droopline.io.meters.cell_units import bare_numbers
from droopline.io.meters.column_keys import ColumnKeys
from droopline.io.meters.rows import only
from droopline.io.meters.timestamps import is_time
from droopline.io.meters.words import says
from droopline.io.tables import Table

_FOOT_ROWS = 5
_COLUMNS_JUDGED = 12
_MOST_LABELS = 12
_ROUNDING = 0.01
_LETTERS = re.compile(r"[^\W\d_]+")
_WORD = re.compile(r"[^\W\d_]{2}")
_CLOCK = re.compile(r"\d:\d")


class _Kinds(NamedTuple):
    """Whether a time's cell says that it is none, holds a label, is blank, or may be a remark."""

    is_said: bool = False
    is_label: bool = False
    is_blank: bool = False
    is_remark: bool = False


def without_totals(table: Table, time_columns: list[int], told: ColumnKeys) -> Table:
    """Without the rows that `skip` names, or that show themselves to be no readings.

    Each kind has its own warning, so that a stray row is not lost among a year's subtotals.
    Raises InputError for any other row that has a word or nothing for its time.
    """
    said, untimed, blank, remark = _by_time_cells(table, time_columns)
    if not (told.skip or (said | untimed | remark).any()):
        return table
    if (blank & ~said).any():
        said |= blank & _rows_with(table, lambda text: says(text, "total"), 4)
    skipped = np.zeros(len(table), dtype=bool)
    for label in told.skip:
        skipped |= _labelled(table, label) if label else blank
    summing = _add_up(table, time_columns, untimed | said | skipped) & untimed
    known, timeless = said | skipped | summing, untimed | remark
    foot = np.logical_and.accumulate((timeless | known)[::-1])[::-1] & ~known
    foot &= foot.sum() <= _FOOT_ROWS
    if (known | foot).all() and not skipped.any():
        return table
    if (known | foot).all():
        raise table.source.refusal("skip leaves out every row", "Correct it", "columns")
    if len(stray := np.flatnonzero(untimed & ~known & ~foot)):
        _refuse(table, stray, time_columns, told)
    for which, why in (
        (skipped, "as skip says"),
        (said & ~skipped, "as totals, remarks or repeated headers"),
        (summing & ~said & ~skipped, "since they have no time, and hold subtotals or no numbers"),
        (foot, "as totals, remarks or other rows with no time at the foot"),
    ):
        if which.any():
            lines = some_names(map(str, table.lines[which]))
            table.source.warn(f"these lines are left out, {why}: {lines}")
    return only(table, np.flatnonzero(~known & ~foot))


def _by_time_cells(table: Table, time_columns: list[int]) -> tuple[Flags, Flags, Flags, Flags]:
    """The rows of each of the `_Kinds`, with the blank ones among the labelled."""
    said, untimed, blank, remark = np.zeros((4, len(table)), dtype=bool)
    for column in time_columns:
        if not pa.types.is_large_string(table.head(column, 1).type):
            continue
        texts, index = table.labels(column)
        kinds = np.zeros((len(texts), 4), dtype=bool)
        for at, text in enumerate(texts):
            if not text or _WORD.search(text) or not text[0].isdigit():
                kinds[at] = _kinds(text, table.header[column])
        if kinds.any():
            own_said, own_label, own_blank, own_remark = kinds[index].T
            # Times in a form of the user's own may all look like remarks.
            is_rare = (own_label | own_remark).mean() < 0.5
            said, blank = said | own_said, blank | own_blank
            untimed, remark = untimed | (own_label & is_rare), remark | (own_remark & is_rare)
    return said, untimed | blank, blank, remark


def _kinds(text: str, header: str) -> _Kinds:
    if not text:
        return _Kinds(is_blank=True)
    if text == header or says(text, "total"):
        return _Kinds(is_said=True)
    has_word = _WORD.search(text) is not None
    is_label = not re.search(r"\d", text) or (has_word and not _CLOCK.search(text))
    is_remark = text[0].isalpha()
    if not (is_label or is_remark) or is_time(text):
        return _Kinds()
    return _Kinds(is_label=is_label, is_remark=is_remark)


def _rows_with(table: Table, fits: Callable[[str], bool], columns: int) -> Flags:
    found = [table.rows_where(at, fits) for at in range(len(table.header[:columns]))]
    return np.asarray(np.any(found, axis=0))


def _labelled(table: Table, label: str) -> Flags:
    """The rows with a cell that is this label, or has all its words, or that fit HEADER=CELL."""
    header, is_pair, cell = label.rpartition("=")
    if is_pair and header in table.header:
        return table.rows_where(table.header.index(header), lambda text: text == cell)
    words = set() if re.search(r"\d", label) else set(_LETTERS.findall(label.casefold()))

    def fits(text: str) -> bool:
        return text == label or (bool(words) and words <= set(_LETTERS.findall(text.casefold())))

    return _rows_with(table, fits, _COLUMNS_JUDGED)


def _add_up(table: Table, time_columns: list[int], marked: Flags) -> Flags:
    """Which marked rows have no numbers, or the sums of the rows just above or just below."""
    found, rows = np.zeros(len(table), dtype=bool), np.flatnonzero(marked)
    if not len(rows):
        return found
    is_empty, fits = np.ones(len(rows), dtype=bool), np.zeros(len(rows), dtype=bool)
    block = np.cumsum(marked)  # Block k lies between the marked rows k - 1 and k.
    for at in (at for at in range(len(table.header)) if at not in time_columns):
        own, bad, _ = bare_numbers(table.notation, table.cells(at).take(rows))
        if at < _COLUMNS_JUDGED and np.isfinite(own).any():
            numbers = np.nan_to_num(bare_numbers(table.notation, table.cells(at))[0]) * ~marked
            sums = np.bincount(block, numbers)
            # A reading may well equal a single other one.
            sums[np.bincount(block, numbers != 0) < 2] = np.nan
            for side in (sums[:-1], sums[1:]):
                fits |= (own != 0) & np.isclose(own, side, rtol=_ROUNDING)
        is_empty &= ~np.isfinite(own)
        for each in np.flatnonzero(bad & is_empty):  # A number that cannot be read is still one.
            is_empty[each] = not str(table.cells(at)[rows[each]])[0].isdigit()
    found[rows] = is_empty | fits
    return found


def _refuse(table: Table, rows: Indices, time_columns: list[int], told: ColumnKeys) -> None:
    """Refuse rows that may be averages, or else readings whose time was lost."""
    labels, timed = [""] * len(rows), np.ones(len(table), dtype=bool)
    timed[rows] = False
    for at in [*time_columns, *range(min(len(table.header), _COLUMNS_JUDGED))]:
        texts, index = table.labels(at)
        for place, row in enumerate(rows):
            text = texts[index[row]]
            is_label = _kinds(text, "").is_label and not labels[place]
            if is_label and (at in time_columns or np.mean(index[timed] == index[row]) < 0.1):
                labels[place] = " ".join(_LETTERS.findall(text)) or text
    skip = [*told.skip, *list(dict.fromkeys(labels))[:_MOST_LABELS]]
    line = told.line({"skip": skip})
    cure = f"Write it like 2024-03-31 18:00; or if such rows are no readings, set {line}"
    for row in rows[:5]:
        cells = {at: str(table.cells(at)[row].as_py() or "") for at in time_columns}
        kinds = {at: _kinds(text, "") for at, text in cells.items()}
        at = max(kinds, key=lambda at: (kinds[at].is_label, kinds[at].is_blank))
        table.refuse(row, at, f"{cells[at][:40]!r} is not a date and time", cure)
    table.check()
