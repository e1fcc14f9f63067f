"""Checking a driver's `--device` and `--option` pairs."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import Annotated, Any, TypeVar, get_args, get_origin
from urllib.parse import urlsplit

from droopline.errors import InputError, Problem, suggest

T = TypeVar("T", bound=Any)


@dataclass(frozen=True, slots=True)
class NumberRange:
    """The values that a numeric option or key may take."""

    least: float
    most: float
    whole: bool = False

    def __str__(self) -> str:
        return f"a {'whole ' * self.whole}number from {self.least:g} to {self.most:g}"

    def holds(self, value: float) -> bool:
        return self.least <= value <= self.most and not (self.whole and value % 1)


Rule = NumberRange | Sequence[str] | type
"""A range, a choice of words, or a type. As an option, a bool is yes or no."""

UNIT_ID = NumberRange(0, 255, whole=True)
TIMEOUT_S = NumberRange(0.05, 30)


def rules_of(settings: Any, but: str = "") -> dict[str, Rule]:
    """The rule of each field of a dataclass: its annotated range, its literals, or its type."""
    rules: dict[str, Rule] = {}
    for each in fields(settings):
        parts = get_args(each.type)
        rules[each.name] = parts[1] if get_origin(each.type) is Annotated else parts or each.type
    rules.pop(but, None)
    return rules


def overridden(defaults: T, values: Mapping[str, Any]) -> T:
    """A dataclass with those of the values that are fields of it."""
    names = {each.name for each in fields(defaults)}
    return replace(defaults, **{name: values[name] for name in names & values.keys()})


def parse_options(options: Mapping[str, str], rules: Mapping[str, Rule]) -> dict[str, Any]:
    """Each option's value. Raises one InputError with all that are unknown or break a rule."""
    values, problems = {}, []
    for key, text in options.items():
        try:
            if key not in rules:
                raise ValueError(suggest(key, rules))
            values[key] = _value(text, rules[key])
        except ValueError as cure:
            problems.append(Problem("", "--option", f"{f'{key}={text}'!r} is refused", str(cure)))
    if problems:
        raise InputError(*problems)
    return values


def _value(text: str, rule: Rule) -> object:
    """Raises ValueError with the cure."""
    if isinstance(rule, NumberRange):
        if not rule.holds(value := number(text)):
            raise ValueError(f"Use {rule}")
        return int(value) if rule.whole else value
    if rule is bool:
        return _value(text, ("yes", "no")) == "yes"
    if not isinstance(rule, type) and text not in rule:
        raise ValueError(f"Use {' or '.join(rule)}")
    return text


def number(text: str) -> float:
    """NaN if it is none, so that it lies in no range."""
    try:
        return float(text)
    except ValueError:
        return math.nan


def host_and_port(address: str, default_port: int = 502) -> tuple[str, int]:
    """Splits HOST or HOST:PORT. Raises InputError."""
    try:
        parts = urlsplit(f"//{address}")
        if parts.hostname and parts.netloc == address and parts.port != 0:
            return parts.hostname, parts.port or default_port
    except ValueError:
        pass
    fault = f"{address!r} is not a device's address" if address else "it is missing"
    raise InputError(Problem("", "--device", fault, "Write --device HOST or HOST:PORT"))
