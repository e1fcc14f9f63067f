"""How `columns` refers to a table's columns and cells."""

import re
import unicodedata

from droopline.errors import suggest
from droopline.io.tables import Table
from droopline.io.tables.table import key

_POSITION = re.compile(r"#([1-9]\d{0,5})", re.ASCII)


def composed(text: str) -> str:
    """One Unicode form, since a Mac writes an accent apart from its letter."""
    return unicodedata.normalize("NFC", text)


def position(reference: str) -> int | None:
    """The column that "#3" means, counted from 0."""
    return int(found[1]) - 1 if (found := _POSITION.fullmatch(reference)) else None


def matches(texts: list[str], wanted: str) -> list[int]:
    """Where a text stands: exactly, else but for its case, else but for its punctuation too."""
    for form in (str, lambda text: composed(text).strip().casefold(), key):
        target = form(wanted)
        found = [at for at, text in enumerate(texts) if form(text) == target]
        if found and (target or not wanted):
            return found
    return []


def column_of(table: Table, reference: str) -> int:
    """The column that the user means. Raises InputError."""
    if (at := position(reference)) is not None and at < len(table.header):
        return at
    found = matches(table.header, reference)
    if not found:
        cure = suggest(reference, table.header)
        raise table.source.refusal(f"there is no column {reference!r}", cure, "columns")
    if len(found) > 1:
        cure = "Write its position: " + " or ".join(f'"#{at + 1}"' for at in found[:5])
        raise table.source.refusal(f"{len(found)} columns are named {reference!r}", cure, "columns")
    return found[0]


def conditions(table: Table, where: dict[str, str]) -> tuple[tuple[int, str], ...]:
    """The columns that `where` names, each with its text as it is written. Raises InputError."""
    found = []
    for reference, wanted in where.items():
        texts, _ = table.labels(at := column_of(table, reference))
        if not (places := matches(texts, wanted)):
            fault = f"no row has {wanted!r} under {table.header[at]!r}"
            raise table.source.refusal(fault, suggest(wanted, texts), "columns")
        found.append((at, texts[places[0]]))
    return tuple(found)


def reference_to(table: Table, column: int) -> str:
    """Its header, or its position where that would not do."""
    name = table.header[column]
    is_clear = name and position(name) is None and table.header.count(name) == 1
    return name if is_clear else f"#{column + 1}"
