"""What the words in a header, or in a cell that names a channel, say of the readings."""

import re
from dataclasses import dataclass
from functools import lru_cache
from typing import Literal

from droopline.io.meters.column_keys import FlowRole
from droopline.io.tables.table import key
from droopline.io.vocabulary import CHANNEL_CODES, FLOW_WORDS, PATTERNS, WORDS


@dataclass(frozen=True, slots=True)
class Unit:
    """`to_kilo` takes a value to kW, kWh, kvar or kvarh."""

    to_kilo: float
    is_energy: bool
    is_reactive: bool

    @property
    def name(self) -> str:
        prefix = {1e-3: "", 1.0: "k", 1e3: "M"}[self.to_kilo]
        return f"{prefix}{'var' if self.is_reactive else 'W'}{'h' * self.is_energy}"

    def is_like(self, other: "Unit") -> bool:
        """Whether the two differ at most in their prefix."""
        return (self.is_energy, self.is_reactive) == (other.is_energy, other.is_reactive)

    def scaled(self, factor: float) -> "Unit":
        """The like unit that is so many times larger, if there is one; else this one."""
        other = Unit(round(self.to_kilo * factor, 9), self.is_energy, self.is_reactive)
        return other if other in UNITS.values() else self


UNITS = {
    f"{prefix}{base}{hour}": Unit(scale, bool(hour), base == "var")
    for prefix, scale in (("", 1e-3), ("k", 1.0), ("m", 1e3))
    for base in ("w", "var")
    for hour in ("", "h")
}

_KNOWN = WORDS["filler"].union(UNITS, *FLOW_WORDS.values())
_SPELLED_UNIT = re.compile(r"(?i)\b(kilo|mega)?watts?([ -]?hours?)?\b(?=\s*([)\]\uff09]|$))")
_UNIT_WITHIN = re.compile(
    r"(?i)[(\[]\s*([km]?(?:w|var)h?)\s*[)\]]|(?<![^\W_])(kwh?|m?wh|kvarh?)(?![^\W_])"
)
_UNIT_AT_END = re.compile(r"[\s_,/-]*(?:[(\[]\s*(\w+)\s*[)\]]|(?<![^\W_])([a-z]+))\s*$", re.I)


def words_of(text: str) -> list[str]:
    """The words of a name, in lower case and without accents."""
    return key(text).split("_")


def says(text: str, kind: str) -> bool:
    """Whether a name has one of the words that words.toml lists under `kind`."""
    return not WORDS[kind].isdisjoint(words_of(text))


def spaced(text: str) -> str:
    """With the words of "DateFrom" or "UsageKwh" apart."""
    text = re.sub(r"(?<=[a-z]{2})(?=k(?:W|VAr|var))", " ", text)
    return re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", text)


def unit_in(text: str) -> Unit | None:
    """The unit that a header, a title or a file's name states, if it states just one."""
    found = {UNITS[word] for word in words_of(text) if word in UNITS}
    return found.pop() if len(found) == 1 else None


def channel_role(name: str) -> FlowRole | None:
    """By a channel's code, as Australia's E1 or Enedis's CONS; or else by its words."""
    code = name.rpartition("#")[2]  # Retailers put the meter's number first.
    role: FlowRole | None = CHANNEL_CODES.get(code[0].lower() if len(code) == 2 else name)
    return role if role and len(name) > 1 else HeaderWords.of(name).role


def reactive(role: FlowRole) -> Literal["var_import", "var_export"]:
    """The role of vars that are named like this real power."""
    return "var_export" if role in ("export", "pv", "var_export") else "var_import"


@dataclass(frozen=True, slots=True)
class HeaderWords:
    """A header or a channel's name, taken apart.

    `name` is the text without its unit. `owner` is what is left when every known word is gone
    too: the name of a home, or nothing. `is_foreign` says that its unit is not one of power, and
    `is_daily` that it counts from each midnight.
    """

    name: str
    owner: str
    role: FlowRole | None
    unit: Unit | None
    is_tariff: bool
    is_phase: bool
    is_cumulative: bool
    is_other_quantity: bool
    is_foreign: bool
    is_daily: bool
    is_controlled: bool

    @property
    def is_part(self) -> bool:
        """Whether it is one of several that add up to a flow."""
        return self.is_tariff or self.is_phase or self.is_controlled

    @staticmethod
    @lru_cache(maxsize=4096)
    def of(text: str) -> "HeaderWords":
        name, unit, is_lettered = _without_unit(text)
        plain = name[:-4] if is_lettered else name
        apart = spaced(plain)
        # "MaxPower" may be a home, so run-on words count only in a longer or a wholly known name.
        if apart != plain and (len(words_of(apart)) > 2 or unit or set(words_of(apart)) <= _KNOWN):
            plain = apart
        words = set(words_of(plain))
        role = _flow(plain, words)
        known = _KNOWN | WORDS["tariff"] if role else _KNOWN
        if role in ("demand", "pv"):  # Elsewhere these may be surnames.
            known |= {"gross", "real", "supply"}
        rest = [part for part in re.split(r"[\W_]+", plain) if part and key(part) not in known]
        if PATTERNS["grid_path"].fullmatch(key(plain)):
            rest = []
        if role and "tariff" in words:
            rest = [part for part in rest if not part.isdigit()]
        is_foreign = bool(PATTERNS["foreign_unit"].search(text))
        return HeaderWords(
            name or text,
            name[name.find(rest[0]) : name.rfind(rest[-1]) + len(rest[-1])] if rest else "",
            role,
            unit or (None if rest else unit_in(name)),
            bool(role and words & WORDS["tariff"]),
            bool(role and (is_lettered or words & WORDS["phase"])),
            bool(words & WORDS["cumulative"]),
            is_foreign or bool(words & WORDS["other_quantity"]),
            is_foreign,
            bool(words & WORDS["daily"]),
            "controlled" in words,
        )


def other_quantity(label: HeaderWords) -> str:
    """What "Gas usage" or "Strompreis" names; nothing for "Gas Street" or "Tarif (kWh)"."""
    rest = set(words_of(spaced(label.name))) - _KNOWN - WORDS["qualifier"]
    if rest and not label.unit and all(map(PATTERNS["price"].fullmatch, rest)):
        return "a price"
    is_other = label.is_other_quantity and rest <= WORDS["other_quantity"] - {"max", "min"}
    return "another quantity" if is_other else ""


def _without_unit(text: str) -> tuple[str, Unit | None, bool]:
    """The name, the unit, and whether a phase's letter follows it, as in Shelly's "Wh (A)"."""
    text = re.sub(r"(?i)(?<![^\W_])k[ _](?=(w|var)h?\b)", "k", text)
    text = re.sub(r"(?i)(?<=wh)\s*/\s*hh\b.*", "", text)  # London's "KWH/hh (per half hour)".
    if (spelled := _SPELLED_UNIT.search(text)) and (spelled[1] or spelled[2] or spelled[3]):
        symbol = f"{(spelled[1] or '')[:1]}W{'h' * bool(spelled[2])}"
        text = text[: spelled.start()] + symbol + text[spelled.end() :]
    text = re.sub(r"(?<=[a-z]{2})(?=([kKM][wW]h?|Wh)$)", " ", text)
    if (end := _UNIT_AT_END.search(text)) and (end[1] or end[2]).lower() in UNITS:
        return text[: end.start()], UNITS[(end[1] or end[2]).lower()], False
    if len(within := list(_UNIT_WITHIN.finditer(text))) != 1:
        return text, None, False
    before, after = text[: within[0].start()], text[within[0].end() :]
    # The 5 kW of "Smith 5 kW roof" is a size, and no unit of the readings.
    if within[0][2] and re.search(r"(?<![^\W_])[\d.]+[\s_]*$", before):
        return text, None, False
    name = f"{before.rstrip(' _')} {after.lstrip(' _')}".strip().replace(" )", ")")
    unit = UNITS[(within[0][1] or within[0][2]).lower()]
    return name, unit, bool(before and re.fullmatch(r"\s*\([ABC]\)", after))


def _flow(name: str, words: set[str]) -> FlowRole | None:
    if path := PATTERNS["grid_path"].fullmatch(key(name)):
        return "import" if path[1] else "export"
    if way := re.search(r"(?<![^_])(to|from)_(the_)?grid(?![^_])", key(name)):
        return "export" if way[1] == "to" else "import"
    role = next((role for role, known in FLOW_WORDS.items() if words & known), None)
    if "net" in words and role in ("pv", "demand"):
        return "export" if role == "pv" else "net"
    if role in (None, "load") and ("controlled" in words or words >= {"general", "supply"}):
        return "demand"
    return role or ("net" if "grid" in words and words <= _KNOWN else None)
