"""The errors that Droopline raises on purpose."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from difflib import get_close_matches

# Controls but for the tab and the newline, and the marks that turn text round.
_CONTROLS = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")


class DrooplineError(Exception):
    """Base of every error whose message is meant for the user."""

    def __str__(self) -> str:
        return printable(super().__str__())


@dataclass(frozen=True, slots=True)
class Problem:
    """One fault in the user's input: where it is, what it is, and how to cure it."""

    file: str
    place: str
    fault: str
    cure: str

    def __str__(self) -> str:
        where = ", ".join(part for part in (self.file, self.place) if part)
        return printable(f"{where}{': ' if where else ''}{self.fault}. {self.cure}.")


class InputError(DrooplineError):
    """Bad input, with every problem that was found. Commands exit 2 on it."""

    def __init__(self, *problems: Problem) -> None:
        super().__init__(*problems)
        self.problems = problems

    def __str__(self) -> str:
        return "\n".join(map(str, self.problems))


class DesignError(DrooplineError):
    """The solver gave no usable gains."""


class PowerFlowError(DrooplineError):
    """The AC power flow has no solution for the given loads."""


def printable(text: str) -> str:
    """The text with each control character spelt out, so that no terminal obeys it."""
    return _CONTROLS.sub(lambda found: ascii(found[0])[1:-1], text)


def suggest(name: str, known: Iterable[str]) -> str:
    """Word the cure for an unknown name: the nearest known one, or else the choices."""
    choices = list(known)
    by_folded = {choice.casefold(): choice for choice in choices}
    if nearest := get_close_matches(name.casefold(), by_folded, n=1):
        return f"Did you mean {by_folded[nearest[0]]!r}? Correct the name"
    return f"Use one of: {some_names(choices, most=12)}"


def some_names(names: Iterable[str], most: int = 5) -> str:
    """A list for a message: the first few names, and how many more there are."""
    listed = list(names)
    more = f" and {len(listed) - most} more" if len(listed) > most else ""
    return ", ".join(listed[:most]) + more


def counted(count: int, noun: str) -> str:
    """Such as "1 gap" or "1,200 gaps"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def extra_cure(extra: str) -> str:
    """Word the cure for a library that comes with one of the package's extras."""
    return f"In Droopline's folder run `make dev` for its .venv, or else: pip install '.[{extra}]'"
