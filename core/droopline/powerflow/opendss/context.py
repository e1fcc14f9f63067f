"""Private OpenDSS contexts, and the vetted script that builds a circuit in one."""

import weakref
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import opendssdirect
from opendssdirect import DSSException

from droopline.errors import InputError, Problem
from droopline.powerflow.opendss.syntax import quoted

Dss = Any  # An OpenDSSDirect context; the library ships no types.

# The library never frees a context, so each is used again once its context is gone.
_idle: list[Dss] = []


@dataclass(frozen=True, slots=True)
class Command:
    """One command that is safe to run, and where the user wrote it."""

    text: str
    file: str
    line: int


@dataclass(frozen=True, eq=False)
class Script:
    """A model that needs none of the user's files: its commands, and the data that they name."""

    commands: tuple[Command, ...]
    data: Mapping[str, bytes]
    coordinates: Mapping[str, tuple[float, float]] = field(default_factory=dict)


class DssContext:
    """An empty context that nobody else uses. `dss` is valid while the context is referred to."""

    def __init__(self) -> None:
        # The working directory belongs to the process, so these switches do too.
        opendssdirect.Basic.AllowChangeDir(False)
        opendssdirect.Basic.AllowEditor(False)
        try:
            self.dss: Dss = _idle.pop()
        except IndexError:
            self.dss = opendssdirect.NewContext()
        weakref.finalize(self, _idle.append, self.dss)
        self.dss.Text.Command("clear")
        self.dss.Text.Command("set defaultbasefrequency=60")

    def run(self, script: Script, *, solve: bool) -> None:
        """Build the script's circuit, with or without its Solve commands. Raises InputError."""
        with TemporaryDirectory(prefix="droopline-") as folder:
            for name, content in script.data.items():
                Path(folder, name).write_bytes(content)
            self.dss.Text.Command(f"set datapath={quoted(folder)}")
            for command in script.commands:
                if command.text != "solve":
                    self._execute(command)
                elif solve:
                    with suppress(DSSException):  # Only the last solution has to be sound.
                        self.dss.Text.Command("solve")

    def each(self, class_name: str) -> Iterator[str]:
        """Make each enabled element of a class the active one in turn, and give its full name."""
        dss = self.dss
        dss.Circuit.SetActiveClass(class_name)
        for name in dss.ActiveClass.AllNames() if dss.ActiveClass.Count() else ():
            dss.Circuit.SetActiveElement(full_name := f"{class_name}.{name}")
            if dss.CktElement.Enabled():
                yield full_name

    def _execute(self, command: Command) -> None:
        try:
            self.dss.Text.Command(command.text)
        except DSSException as error:
            fault = f"OpenDSS says: {reason(error)}"
            place = f"line {command.line}"
            raise InputError(Problem(command.file, place, fault, "Correct this line")) from None


def array_of(dss: Dss, name: str) -> list[float]:
    """The numbers in an array property of the active element."""
    words = dss.Properties.Value(name).strip("[]").replace(",", " ").split()
    return [float(word) for word in words]


def reason(error: Exception) -> str:
    """The message of an OpenDSS error, on one line."""
    return " ".join(str(error.args[-1]).split()).rstrip(".")[:300]


@dataclass(frozen=True, eq=False)
class Vocabulary:
    """OpenDSS's own names in lower case, in the order that settles abbreviations."""

    commands: list[str]
    options: list[str]
    properties: Mapping[str, list[str]]


@cache
def vocabulary() -> Vocabulary:
    context = DssContext()
    dss, properties = context.dss, {}
    dss.Text.Command("new circuit.vocabulary")
    for class_name in dss.Basic.Classes():
        with suppress(DSSException):  # A control with nothing to control is still made.
            dss.Text.Command(f"new {class_name}.any")
        properties[class_name.lower()] = [name.lower() for name in dss.Element.AllPropertyNames()]
    executive = dss.Executive
    return Vocabulary(
        [executive.Command(index + 1).lower() for index in range(executive.NumCommands())],
        [executive.Option(index + 1).lower() for index in range(executive.NumOptions())],
        {**properties, "circuit": properties["vsource"]},
    )
