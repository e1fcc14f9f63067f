"""Downloads whose headers are known, as layouts.toml describes them."""

from typing import Any, Literal

from pydantic import BaseModel

from droopline.io.meters.options import DateOrder, MeterKeys, TimeLabel, Zone
from droopline.io.meters.words import words_of
from droopline.io.tables import Table
from droopline.io.vocabulary import data_file


class KnownLayout(BaseModel):
    """One entry of that file, which explains the keys."""

    model_config = MeterKeys.model_config

    name: str = ""
    signature: frozenset[str] = frozenset()
    columns: dict[str, Any] = {}
    price_headers: tuple[str, ...] = ()
    unit: str = ""
    date_order: DateOrder | None = None
    time_label: TimeLabel | None = None
    timezone: Zone | None = None


_KNOWN = {
    kind: [KnownLayout(**e) for e in own] for kind, own in data_file("meters/layouts.toml").items()
}


def known_layout(kind: Literal["meters", "prices"], table: Table, title: str) -> KnownLayout:
    """The first layout that this table has, or else one that says nothing."""
    shown = {*table.keys, *words_of(title)} if kind == "prices" else set(table.keys)
    return next((each for each in _KNOWN[kind] if each.signature <= shown), KnownLayout())
