"""Rows that are no readings: totals, subtotals, remarks and repeated headers."""

import re
from collections.abc import Callable

import numpy as np
import pyarrow as pa

from droopline.arrays import Flags, Indices
from droopline.errors import some_names
from droopline.io.meters.cell_units import bare_numbers
from droopline.io.meters.column_keys import ColumnKeys
from droopline.io.meters.rows import only
from droopline.io.meters.timestamps import is_time, plain_times
from droopline.io.meters.words import says
from droopline.io.tables import Table

_FOOT_ROWS = 5
_COLUMNS_JUDGED = 12
_MAX_LABELS = 12
_ROUNDING = 0.01
_LETTERS = re.compile(r"[^\W\d_]+")
_WORD = re.compile(r"[^\W\d_]{2}")
_CLOCK = re.compile(r"\d:\d")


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
    """The rows whose time says that it is none, is a label or blank, is blank, or is a remark."""
    said, label, blank, remark = np.zeros((4, len(table)), dtype=bool)
    for at in (at for at in time_columns if pa.types.is_large_string(table.cells(at, 1).type)):
        if plain_times(table, at) is not None:
            continue
        texts, index = table.labels(at)
        kinds = np.array([_kind(text, table.header[at]) for text in texts], dtype=str)[index]
        said, blank = said | (kinds == "said"), blank | (kinds == "blank")
        # Times in a form of the user's own may all look like remarks.
        if np.isin(kinds, ["label", "remark"]).mean() < 0.5:
            label, remark = label | (kinds == "label"), remark | (kinds == "remark")
    return said, label | blank, blank, remark


def _kind(text: str, header: str) -> str:
    if text[:1].isdigit() and not _WORD.search(text):
        return ""
    if not text or text == header or says(text, "total"):
        return "said" if text else "blank"
    if not re.search(r"\d", text) or (_WORD.search(text) and not _CLOCK.search(text)):
        return "" if is_time(text) else "label"
    return "remark" if text[0].isalpha() and not is_time(text) else ""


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
    labels = {}
    for row in rows[:_MAX_LABELS]:
        cells = {at: str(table.cells(at)[row].as_py() or "") for at in time_columns}
        at = max(cells, key=lambda at: (_kind(cells[at], "") == "label", not cells[at]))
        labels[row, at, cells[at]] = " ".join(_LETTERS.findall(cells[at])) or cells[at]
    line = told.line({"skip": [*told.skip, *dict.fromkeys(labels.values())]})
    cure = f"Write it like 2024-03-31 18:00; or if such rows are no readings, set {line}"
    for row, at, text in list(labels)[:5]:
        table.refuse(row, at, f"{text[:40]!r} is not a date and time", cure)
    table.check()
