"""A profile's file as TOML tables, with checks that gather every problem."""

import codecs
import re
import tomllib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from droopline.errors import InputError, Problem, suggest
from droopline_agent.drivers.options import NumberRange, Rule

VERSION = 2
MAX_BYTES = 64 * 1024

_KINDS: Mapping[type, str] = {
    str: "text in quotes",
    bool: "true or false, without quotes",
    list: "a list in [ ]",
    dict: "a table of keys",
}


class ProfileDocument:
    """`root` is the whole file. Raises InputError if it is not TOML of a known version."""

    def __init__(self, path: Path) -> None:
        self.file = str(path)
        self.problems: list[Problem] = []
        text = re.sub(r"(?m)^```\w*$", "", self._text(path)).replace("\N{NO-BREAK SPACE}", " ")
        try:
            self.root = tomllib.loads(text)
        except (ValueError, RecursionError) as error:
            cure = "Mend that line: text needs straight quotes, and decimals take a point"
            raise self._error("", f"this is not valid TOML: {error}", cure) from None
        version = self.root.pop("version", None)
        if version is None:
            raise self._error("version", "this key is missing", f"Begin with version = {VERSION}")
        if str(version) not in map(str, range(1, VERSION + 1)):
            # Nothing else is judged: a later version may have keys that we do not know.
            fault = f"this release reads profiles up to version {VERSION}, not {_shown(version)}"
            raise self._error("version", fault, "Correct it, or upgrade Droopline")

    def refuse(self, place: str, fault: str, cure: str) -> None:
        self.problems.append(Problem(self.file, place, fault, cure))

    def stop_if_refused(self) -> None:
        if self.problems:
            raise InputError(*dict.fromkeys(self.problems))

    def table(
        self, place: str, given: object, rules: Mapping[str, Rule], needs: Sequence[str] = ()
    ) -> dict[str, Any]:
        """The keys that keep their rules, or none of them if one that is needed does not."""
        if not isinstance(given, dict):
            example = ", ".join(f"{key} = ..." for key in needs)
            self.refuse(place, f"{_shown(given)} is not a table", f"Write {{ {example} }}")
            return {}
        kept, prefix = {}, f"{place}." if place else ""
        for key, value in given.items():
            if key not in rules:
                self.refuse(prefix + key[:64], "this key is unknown", suggest(key.lower(), rules))
            elif cure := _cure(value, rules[key]):
                self.refuse(prefix + key, f"{_shown(value)} is refused", cure)
            else:
                whole = isinstance(rule := rules[key], NumberRange) and rule.whole
                kept[key] = int(value) if whole else value
        for key in needs:
            if key not in given:
                self.refuse(prefix + key, "this key is missing", "Add it")
        return kept if all(key in kept for key in needs) else {}

    def _text(self, path: Path) -> str:
        try:
            if not path.is_file():
                raise self._error("", "there is no such file", "Correct the path")
            with path.open("rb") as file:
                data = file.read(MAX_BYTES + 1)
        except OSError as error:
            fault = f"it cannot be read ({error.strerror})"
            raise self._error("", fault, "Check the path and its rights") from None
        if len(data) > MAX_BYTES:
            fault = f"the file is larger than the limit of {MAX_BYTES // 1024} KiB"
            raise self._error("", fault, "List only the registers that are used")
        wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        try:
            return re.sub(r"\r\n?", "\n", data.decode("utf-16" if wide else "utf-8-sig"))
        except UnicodeError:
            raise self._error("", "this is not UTF-8 text", "Save it as UTF-8") from None

    def _error(self, place: str, fault: str, cure: str) -> InputError:
        return InputError(Problem(self.file, place, fault, cure))


def is_number(value: object) -> bool:
    """Whether it is a number that a register could hold. True, NaN and infinity are not."""
    return isinstance(value, int | float) and not isinstance(value, bool) and abs(value) <= 2**64


def _cure(value: Any, rule: Rule) -> str:
    if isinstance(rule, NumberRange):
        return "" if is_number(value) and rule.holds(value) else f"Use {rule}, without quotes"
    if isinstance(rule, type):
        return "" if isinstance(value, rule) else f"Use {_KINDS[rule]}"
    return "" if isinstance(value, str) and value in rule else suggest(str(value).lower(), rule)


def _shown(value: object) -> str:
    text = repr(value)
    return text if len(text) <= 64 else f"{text[:61]}..."
