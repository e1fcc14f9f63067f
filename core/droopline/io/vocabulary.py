"""The words, codes and layouts that the TOML files beside the readers list."""

import re
import tomllib
from importlib.resources import files
from typing import Any


def data_file(name: str) -> dict[str, Any]:
    """One of those files, by its path below this package."""
    return tomllib.loads((files(__package__) / name).read_text(encoding="utf-8"))


_DATA = data_file("meters/words.toml")
FLOW_WORDS = {flow: frozenset(text.split()) for flow, text in _DATA["flows"].items()}
WORDS = {kind: frozenset[str](text.split()) for kind, text in _DATA["words"].items()}
HEADERS: dict[str, list[str]] = {role: text.split() for role, text in _DATA["headers"].items()}
CHANNEL_CODES = _DATA["channel_codes"]
DASHBOARD_ROLES = _DATA["energy_dashboard"]
ZONE_HOURS: dict[str, list[float]] = _DATA["zones"]
PATTERNS = {name: re.compile(text, re.VERBOSE) for name, text in _DATA["patterns"].items()}
DAYS, MONTHS = (tuple[str, ...](_DATA["calendar"][each].split()) for each in ("days", "months"))
