"""Numbers as people write them: either decimal mark, thousands marks, and words for nothing."""

import math
import re
import unicodedata
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from droopline.arrays import Flags, Floats, Indices

Cells = Any  # A pyarrow array, null where blank; pyarrow ships no types.

_NOTHING = re.compile(r"-{0,2}|na|#?n/a|n/e|nan|null|none|unavailable|unknown")
_PLAIN = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?", re.ASCII)
_EITHER_WAY = r"[-+]?[1-9]\d{0,2}[.,]\d{3}"
_UNIT = r"(?i)(\d)[\s\x{a0}]*[km]?(w|var)h?$"
_UNITS_WITHIN_CELLS = 10_000


def distinct(cells: Cells) -> tuple[list[str], Indices]:
    """The different texts in order of appearance, a blank as "", and each cell's index in them."""
    coded = cells.dictionary_encode(null_encoding="encode")
    texts = coded.dictionary.cast(pa.large_string()).fill_null("").to_pylist()
    return texts, np.asarray(coded.indices, dtype=np.intp)


@dataclass(frozen=True, slots=True)
class Notation:
    """What 1,234 and 1.234 mean in one file. Every other number speaks for itself.

    `decimal` is the file's decimal mark, and `grouped` says that it is known to mark thousands.
    """

    decimal: str = "."
    grouped: bool = False

    @classmethod
    def of(cls, cells: Cells, separator: str) -> Self:
        if separator != ";" and not pc.any(pc.match_substring(cells, ",")).as_py():
            return cls()
        cells = pc.utf8_trim_whitespace(cells)
        if pc.any(pc.match_substring_regex(cells[:_UNITS_WITHIN_CELLS], _UNIT)).as_py():
            cells = pc.replace_substring_regex(cells, _UNIT, r"\1")
        plain = cells.filter(pc.invert(pc.match_substring_regex(cells, f"^{_EITHER_WAY}$")))

        def shows(pattern: str) -> bool:
            found = pc.match_substring_regex(plain, rf"^[-+]?{pattern}([eE][-+]?\d+)?$")
            return bool(pc.any(found).as_py())

        if shows(r"\d{1,3}(\.\d{3})+,\d+"):
            return cls(",", grouped=True)
        if shows(r"\d{1,3}(,\d{3})+\.\d+"):
            return cls(".", grouped=True)
        comma, point = shows(r"\d*,\d+"), shows(r"\d*\.\d+")
        if comma != point:
            return cls("," if comma else ".")
        return cls("," if separator == ";" else ".")

    def read(self, cells: Cells) -> tuple[Floats, Flags]:
        """The numbers, NaN where there is none, and which cells hold something else."""
        plain = cells
        try:
            if self.decimal == ",":
                plain = pc.replace_substring(pc.replace_substring(cells, ".", "?"), ",", ".")
            values = np.array(plain.cast(pa.float64()), dtype=float)
        except (pa.ArrowInvalid, pa.ArrowNotImplementedError):
            texts, index = distinct(cells)
            values = np.array([self._number(text) for text in texts])[index]
        return np.where(np.isinf(values), np.nan, values), np.isinf(values)

    def _number(self, text: str) -> float:
        """NaN for nothing, and infinity for what is no number."""
        text = unicodedata.normalize("NFKC", text).lower().replace("\N{MINUS SIGN}", "-")
        if _NOTHING.fullmatch(text):
            return math.nan
        if is_either_way(text):
            if self.decimal not in text:
                return float(re.sub("[.,]", "", text)) if self.grouped else math.inf
        elif groups := re.fullmatch(
            r"[-+]?[1-9]\d{0,2}([ ',.])\d{3}(\1\d{3})*((?!\1)[.,]\d+)?", text
        ):
            text = text.replace(groups[1], "")
        text = text.replace(",", ".")
        return float(text) if _PLAIN.fullmatch(text) else math.inf


def is_either_way(text: str) -> bool:
    """Whether a number's mark may be for decimals or for thousands."""
    return re.fullmatch(_EITHER_WAY, text) is not None


def not_a_number(text: str) -> tuple[str, str]:
    """The fault and the cure for a cell that `Notation.read` refused."""
    if is_either_way(text):
        cure = "Use one decimal mark throughout the file, and no thousands marks"
        return f"the mark in {text!r} may be for decimals or for thousands", cure
    cure = "Write a finite number, with no unit, converted to the column's own"
    return f"{text[:40]!r} is not a number", cure
