"""The flags with which `check` is told what a table's columns are."""

import tomllib
from collections.abc import Sequence
from typing import Any

from droopline.errors import InputError, Problem


def from_flags(pairs: Sequence[str], line: str | None) -> dict[str, Any] | None:
    """`columns`, from the line of `--columns` and each `--column ROLE=HEADER`."""
    roles: dict[str, Any] = {}
    if line:
        try:
            roles = tomllib.loads(line if line.lstrip()[:1] != "{" else f"columns = {line}")
        except (ValueError, RecursionError) as error:
            cure = "Paste the whole line, in single quotes"
            raise InputError(Problem("", "--columns", f"not valid TOML: {error}", cure)) from None
        roles = roles["columns"] if isinstance(roles.get("columns"), dict) else roles
    for pair in pairs:
        role, is_pair, header = pair.partition("=")
        if not is_pair:
            fault = f"{pair!r} is not ROLE=HEADER"
            raise InputError(Problem("", "--column", fault, "Write it like import='Usage (kWh)'"))
        role = role.strip().lower()
        given = roles.get(role, [])
        headers = [*(given if isinstance(given, list) else [given]), header]
        roles[role] = headers if headers[1:] else header
    return roles or None
