"""What each column of a table of lines holds, and in which unit, going by its header."""

import re
import unicodedata
from typing import NamedTuple

from droopline.io.vocabulary import data_file

LINE_WORDS = data_file("networks/line_table.toml")
_UNITS: dict[str, dict[str, tuple[str, float]]] = {
    quantity: {word: unit for spellings, unit in units.items() for word in spellings.split()}
    for quantity, units in LINE_WORDS["units"].items()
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


class Column(NamedTuple):
    """A cell times `scale` is in `unit`. That is "" if none is given, and "?" if it is unknown."""

    quantity: str
    unit: str = ""
    scale: float = 1.0


def column_of(header: str) -> Column | None:
    """None for a header that means nothing here. No unit is guessed from a likeness."""
    text = unicodedata.normalize("NFKC", header[:100]).casefold()
    text = _TEMPERATURE.sub(" ", text)
    for mark, spelling in _SPELLINGS.items():
        text = text.replace(mark, spelling)
    words = re.findall(r"[^\W_]+", text)
    letters, stranger = "".join(words), None
    for quantity in ("p", "q"):  # These units say by themselves what the column is.
        if len(letters) > 1 and (unit := _UNITS[quantity].get(letters)):
            return Column(quantity, *unit)
    breaks = {len("".join(words[:count])) for count in range(len(words))}
    for cut in range(len(letters), 0, -1):
        name, rest = letters[:cut], letters[cut:]
        for quantity, pattern in LINE_WORDS["names"].items():
            if not re.fullmatch(pattern, name):
                continue
            if not rest:
                if quantity == "rating" and _IN_AMPS.search(name):
                    return Column(quantity, "A")
                # R' is for a unit of length, and does not say which.
                return Column(quantity, "?" if set(text) & set(_PRIMES) else "")
            unit = _UNITS.get(quantity, {}).get(rest.removeprefix("in"))
            # Without a break before it, only a whole word is a unit: "lm" is not a length.
            if unit and (cut in breaks or len(letters) > 3):
                return Column(quantity, *unit)
            if quantity in ("r", "x") and cut in breaks and not rest.startswith(("0", "2", "zero")):
                stranger = stranger or Column(quantity, "?")
    return stranger
