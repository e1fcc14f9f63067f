"""The columns of a table of lines, known by their headers, in ohms, amps and kilowatts."""

import re
import unicodedata
from pathlib import Path
from typing import NamedTuple

import numpy as np

from droopline.arrays import Complexes, Flags, Floats
from droopline.errors import InputError, Problem
from droopline.io.networks.balanced_file import amps
from droopline.io.tables.table import find_table
from droopline.io.vocabulary import data_file

_WORDS = data_file("networks/line_table.toml")
_UNITS: dict[str, dict[str, tuple[str, float]]] = {
    quantity: {word: unit for spellings, unit in units.items() for word in spellings.split()}
    for quantity, units in _WORDS["units"].items()
}
_UNITS["r"] = _UNITS["x"] = _UNITS["impedance"] | {
    f"{word}{per}{length}": ("ohm/m", ohms / metres)
    for word, (_, ohms) in (_UNITS["impedance"] | {"": ("ohm", 1.0)}).items()
    for per in (("per", "") if word else ("per",))
    for length, (_, metres) in _UNITS["length"].items()
}
_IN_AMPS = re.compile("amp|current|^i")
_TEMPERATURE = re.compile(r"(\bat|@)? ?\d\d ?(°|deg)? ?c\b")
_SPELLINGS = {"\N{GREEK SMALL LETTER OMEGA}": "ohm", "/": " per ", "%": " percent"}
_PRIMES = "'\N{PRIME}\N{RIGHT SINGLE QUOTATION MARK}"
_PLAIN = {"from": "from", "to": "to", "r": "r_ohm", "x": "x_ohm"}
_CLOSED, _OPEN = _WORDS["closed"], _WORDS["open"]
_UNIT_HINTS = {"rating": "(A) or (kVA)", "p": "(kW) or (MW)", "q": "(kvar) or (Mvar)"}


class _Column(NamedTuple):
    """A cell times `scale` is in `unit`. That is "" if none is given, and "?" if it is unknown."""

    quantity: str
    unit: str = ""
    scale: float = 1.0


def _column_of(header: str) -> _Column | None:
    """None for a header that means nothing here. No unit is guessed from a likeness."""
    text = unicodedata.normalize("NFKC", header[:100]).casefold()
    text = _TEMPERATURE.sub(" ", text)
    for mark, spelling in _SPELLINGS.items():
        text = text.replace(mark, spelling)
    words = re.findall(r"[^\W_]+", text)
    letters, stranger = "".join(words), None
    for quantity in ("p", "q"):  # These units say by themselves what the column is.
        if len(letters) > 1 and (unit := _UNITS[quantity].get(letters)):
            return _Column(quantity, *unit)
    breaks = {len("".join(words[:count])) for count in range(len(words))}
    for cut in range(len(letters), 0, -1):
        name, rest = letters[:cut], letters[cut:]
        for quantity, pattern in _WORDS["names"].items():
            if not re.fullmatch(pattern, name):
                continue
            if not rest:
                if quantity == "rating" and _IN_AMPS.search(name):
                    return _Column(quantity, "A")
                # R' is for a unit of length, and does not say which.
                return _Column(quantity, "?" if set(text) & set(_PRIMES) else "")
            unit = _UNITS.get(quantity, {}).get(rest.removeprefix("in"))
            # Without a break before it, only a whole word is a unit: "lm" is not a length.
            if unit and (cut in breaks or len(letters) > 3):
                return _Column(quantity, *unit)
            if quantity in ("r", "x") and cut in breaks and not rest.startswith(("0", "2", "zero")):
                stranger = stranger or _Column(quantity, "?")
    return stranger


class LineColumns:
    """Raises InputError for a header that cannot be used. `table` gathers the faults in cells."""

    def __init__(self, path: Path) -> None:
        self.table = find_table(path, list(_PLAIN.values()), _score)
        self._known = {
            at: column for at, name in enumerate(self.table.header) if (column := _column_of(name))
        }
        self.quantities = {column.quantity for column in self._known.values()}
        self._used: set[int] = set()
        # Stored tables of this form come from when no other column was read, and must still open.
        self._is_plain = all(map(self.table.has, _PLAIN.values()))

    def ends(self) -> tuple[list[str], list[str]]:
        cure = (
            "It needs from, to, and R and X, each with its true unit: R (ohm), "
            "or R (ohm/km) beside Length (m)"
        )
        if missing := [name for of, name in _PLAIN.items() if of not in self.quantities]:
            faults = (f"there is no column {name}" for name in missing)
            raise InputError(*(Problem(self.table.file, "header", each, cure) for each in faults))
        self.table.require_rows()
        start, end = (self.table.keys[self._find(side, "", "?")[0]] for side in ("from", "to"))
        return self.table.buses(start), self.table.buses(end)

    def impedance_ohm(self) -> Complexes:
        return self._ohms("r") + 1j * self._ohms("x")

    def rated_a(self, nominal_v: float) -> Floats:
        """NaN or zero where a line has no rating. Read it after the impedance."""
        for at in self._find("rating", "A", "kVA"):
            rating = self._numbers(at, np.nan, 0) * self._parallel()
            return rating * amps(1, nominal_v) if self._known[at].unit == "kVA" else rating
        return np.full(len(self.table), np.nan)

    def closed(self) -> Flags:
        for at in self._find("closed", "", alone=False):
            texts, index = self.table.labels(at)
            if not (unknown := [text for text in texts if text.lower() not in _CLOSED + _OPEN]):
                return np.array([text.lower() in _CLOSED for text in texts])[index]
            self.table.source.warn(
                f"{self.table.header[at]!r} has {unknown[0][:40]!r}, so it is not used and every "
                "line is taken as closed. To use it, write closed or open in each cell"
            )
        return np.ones(len(self.table), dtype=bool)

    def load_kva(self) -> Complexes:
        """The load at each line's `to` bus."""
        load_kva = np.zeros(len(self.table), dtype=complex)
        for at in self._find("p", "kW", alone=False):
            load_kw = self._numbers(at, 0)
            load_kva += load_kw + 1j * self._load_kvar(load_kw)
        return load_kva

    def coordinates(self, side: str, buses: list[str]) -> dict[str, tuple[float, float]]:
        found = [at for axis in "xy" for at in self._find(f"{side}_{axis}", "")]
        if len(found) < 2:
            self._used -= set(found)
            return {}
        east, north = (self._numbers(at, np.nan).tolist() for at in found)
        return {
            bus: (x, y) for bus, x, y in zip(buses, east, north, strict=True) if np.isfinite(x + y)
        }

    def warn_of_unused(self) -> None:
        unused = {at: name for at, name in enumerate(self.table.header) if at not in self._used}
        if names := [repr(name) for name in unused.values() if name]:
            self.table.source.warn(f"these columns are not used: {', '.join(names)}")
        for at, name in unused.items():
            column = self._known.get(at)
            if column and not column.unit and (units := _UNIT_HINTS.get(column.quantity)):
                self.table.source.warn(f"to use {name!r}, add its unit to it: {units}")

    def _load_kvar(self, load_kw: Floats) -> Floats | float:
        for at in self._find("q", "kvar"):
            return self._numbers(at, 0)
        for at in self._find("pf", "", alone=False):
            factor = np.where(load_kw == 0, 1, self._numbers(at, 1))
            if ((np.abs(factor) <= 1) & (factor != 0)).all():
                return np.asarray(load_kw * np.tan(np.arccos(factor)))
            self._used.remove(at)
        return 0.0

    def _ohms(self, quantity: str) -> Floats:
        (at,) = self._find(quantity, "ohm", "ohm/m", "", "?")
        name, unit = self.table.header[at], self._known[at].unit
        if unit == "?":
            cure = (
                "If it is in ohms, write (ohm) or (ohm/km), whichever is true. "
                "If it is per unit, first multiply its cells by the base, kV squared over MVA"
            )
            raise self._refusal(f"the unit of {name!r} is not one that is read", cure)
        if not unit and "length" in self.quantities:
            fault = f"{name!r} may be for the whole line or for a unit of its length"
            raise self._refusal(fault, f"Write {name} (ohm) or {name} (ohm/km), whichever is true")
        if not unit:
            self.table.source.warn(f"{name!r} has no unit, and is taken as ohms for the whole line")
        if unit != "ohm/m":
            return self._numbers(at, None, 0)
        for length in self._find("length", "m"):
            return self._numbers(at, None, 0) * self._numbers(length, None, 0) / self._parallel()
        cure = (
            "Give each line's length under a header with its unit: Length (m), (km), (ft) or (mi)"
        )
        raise self._refusal(f"{name!r} needs a length in a known unit, and there is none", cure)

    def _parallel(self) -> Floats | float:
        """It applies to values for one cable, as ohms per km are, but not to a line's own ohms."""
        per_length = any(self._known[at].unit == "ohm/m" for at in self._used)
        for at in self._find("parallel", "") if per_length else ():
            return self._numbers(at, 1, 1)
        return 1.0

    def _find(self, quantity: str, *units: str, alone: bool = True) -> list[int]:
        """The column in the first of these units that has one, or none.

        Two are refused, or both are left unused if `alone` is false or the table is plain.
        """
        for unit in units:
            found = [at for at, column in self._known.items() if column[:2] == (quantity, unit)]
            found = [at for at in found if self.table.keys[at] == _PLAIN.get(quantity)] or found
            if len(found) == 1:
                self._used.add(found[0])
                return found
            if found and alone:
                names = " and ".join(repr(self.table.header[at]) for at in found[:3])
                fault = f"the columns {names} say the same thing"
                if quantity in _PLAIN or not self._is_plain:
                    raise self._refusal(fault, "Keep one")
                self.table.source.warn(f"{fault}, so neither is used. Keep one")
        return []

    def _numbers(self, at: int, default: float | None, at_least: float = -np.inf) -> Floats:
        table, earlier = self.table, len(self.table.problems)
        values = table.numbers(at, default, at_least=at_least)
        if self._is_plain and default is not None and (faults := table.problems[earlier:]):
            del table.problems[earlier:]
            table.source.warn(
                f"cells of {table.header[at]!r} that cannot be read are taken as blank. "
                f"The first is {faults[0].place}: {faults[0].fault}. {faults[0].cure}"
            )
            values[np.isnan(values)] = default
        return self._known[at].scale * values

    def _refusal(self, fault: str, cure: str) -> InputError:
        return self.table.source.refusal(fault, cure, "header")


def _score(row: list[str]) -> int:
    columns = [_column_of(cell) for cell in row[:100] if cell[:1].isalpha()]
    return len({column.quantity for column in columns if column} & _PLAIN.keys())
