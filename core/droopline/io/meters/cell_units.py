"""Readings that carry their own unit, as "1.39 kW" and "820 W" do."""

import re

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from droopline.arrays import Flags, Floats, Indices
from droopline.errors import some_names
from droopline.io.meters.column_keys import ColumnKeys
from droopline.io.meters.words import HeaderWords, Unit
from droopline.io.tables import Table
from droopline.io.tables.numbers import Cells, Notation, distinct, is_either_way, not_a_number
from droopline.io.tables.table import ERRORS_SHOWN, SAMPLE_ROWS

_SUFFIXED = re.compile(r"(.*\d)\s*([^\d\s.,][^\d]{0,15})")
_MILLI = ("mW", "mWh")


def split_unit(text: str) -> tuple[str, str]:
    """The number, and what is written after it."""
    found = _SUFFIXED.fullmatch(text)
    return (found[1], found[2]) if found else (text, "")


def _unit(suffix: str) -> Unit | None:
    said = HeaderWords.of(f"({suffix})")
    return None if said.owner or said.is_foreign else said.unit


def unit_in_cells(table: Table, column: int) -> Unit | None:
    """The unit in a column's first cells, if most of those that are no plain numbers have one."""
    cells = table.cells(column, SAMPLE_ROWS)
    if not table.notation.read(cells)[1].any():
        return None
    parts = [split_unit(str(cell)) for cell in cells.to_pylist()]
    numbers = [suffix for number, suffix in parts if re.fullmatch(r"\W?\d[\d.,'\s]*", number)]
    units = [unit for suffix in numbers if suffix and (unit := _unit(suffix))]
    return units[0] if units and 2 * len(numbers) > len(cells) - cells.null_count else None


def bare_numbers(notation: Notation, cells: Cells) -> tuple[Floats, Flags, NDArray[np.str_] | None]:
    """As `Notation.read`, and what follows each number; None where nothing follows any."""
    values, bad = notation.read(cells)
    if not bad.any():
        return values, bad, None
    texts, index = distinct(cells)
    numbers, suffixes = zip(*map(split_unit, texts), strict=True)
    bare, still_bad = notation.read(pa.array([n or None for n in numbers], pa.large_string()))
    return bare[index], still_bad[index], np.array(suffixes)[index] if any(suffixes) else None


class Amounts:
    """Some columns' numbers, and what is written after each: (rows, columns)."""

    def __init__(self, table: Table, columns: list[int], rows: Flags, told: ColumnKeys) -> None:
        """What other rows than these hold does not matter. Raises InputError."""
        self.table, self.columns = table, columns
        self.numbers = numbers = np.full((len(table), len(columns)), np.nan)
        self.suffixes: NDArray[np.str_] | None = None
        for place, at in enumerate(columns):
            cells = table.cells(at) if rows.all() else table.cells(at).filter(rows)
            numbers[rows, place], bad, own = bare_numbers(table.notation, cells)
            for each in np.flatnonzero(bad)[:ERRORS_SHOWN]:
                row, (text, _) = np.flatnonzero(rows)[each], split_unit(str(cells[each]))
                fault, cure = not_a_number(text if is_either_way(text) else str(cells[each]))
                if is_either_way(text):
                    line = told.line({"decimal": "." if "," in text else ","})
                    cure = f"If it is for thousands, set {line}; else use one decimal mark"
                    raise table.source.refusal(fault, cure, table.place(row, at))
                table.refuse(row, at, fault, cure)
            if own is not None:
                if self.suffixes is None:
                    self.suffixes = np.zeros(numbers.shape, "U16")
                self.suffixes[rows, place] = own
        table.check()

    def other_unit(self, rows: Indices) -> str:
        """What follows all these rows' numbers, if that is one thing and no unit of power."""
        if self.suffixes is None:
            return ""
        found = np.unique(self.suffixes[rows][np.isfinite(self.numbers[rows])]).tolist()
        return found[0] if len(found) == 1 and not _unit(found[0]) else ""

    def in_one_unit(self, rows: Indices, stated: Unit | None) -> Unit | None:
        """Bring these rows' numbers to the unit that is returned; None if no cell has its own.

        `stated` is the unit of a number that stands alone. Raises InputError.
        """
        if self.suffixes is None or not ((suffixes := self.suffixes[rows]) != "").any():
            return None
        texts, index = np.unique(suffixes, return_inverse=True)
        units = {text: _unit(text) for text in texts.tolist() if text}
        first = _unit(str(suffixes[suffixes != ""][0]))
        for text, unit in units.items():
            if unit is None or first is None or not unit.is_like(first):
                self._refuse(rows, suffixes == text, is_unit=unit is not None)
        self.table.check()
        assert first is not None
        # A dashboard that picks a prefix for each cell does mean milliwatts.
        to_kilo = {t: 1e-6 if t in _MILLI else u.to_kilo for t, u in units.items() if u}
        name = repr(self.table.header[self.columns[0]])
        if stated and not stated.is_like(first):
            self.table.source.warn(f"{name} is read in its cells' {first.name}, not {stated.name}")
            stated = None
        to_kilo[""] = (stated or first).to_kilo
        if (np.nan_to_num(self.numbers[rows])[suffixes == ""] != 0).any():
            if not stated and len(units) > 1:
                fault = f"some numbers have no unit, beside {some_names(units)}"
                raise self.table.refusal(self.columns[0], fault, "Set unit to theirs")
            taken = (stated or first).name
            self.table.source.warn(f"in {name}, numbers with no unit are taken as {taken}")
        scales = np.array([to_kilo[text] for text in texts.tolist()]) / first.to_kilo
        self.numbers[rows] *= scales[index.reshape(suffixes.shape)]
        return first

    def _refuse(self, rows: Indices, which: Flags, *, is_unit: bool) -> None:
        row, place = np.argwhere(which)[0]
        text = str(self.table.cells(at := self.columns[place])[rows[row]])
        fault, cure = not_a_number(text)
        if self.other_unit(rows):
            cure = "If it ends in a unit, give the column that unit in columns"
        elif is_unit:
            fault = f"{text!r} is another quantity than the other readings"
            cure = "In columns, name the channel that tells them apart, or choose rows with where"
        self.table.refuse(rows[row], at, fault, cure)
