"""Write docs/reference/ from the commands and the named Python API; with --check, compare."""

import argparse
import dataclasses
import inspect
import re
import sys
from collections.abc import Iterator
from enum import Enum
from importlib import import_module
from pathlib import Path
from typing import Any

import typer

from droopline_cli.main import app

FOLDER = Path(__file__).resolve().parents[1] / "docs/reference"
MODULES = (
    "droopline",
    "droopline_simulator.study",
    "droopline_simulator.capacity",
    "droopline_agent",
)
"""The names in each one's `__all__` are public."""

RESULTS = {
    "Plan": (
        "method battery_ids edges_s gains p_kw q_kvar charge_kwh spectral_radius "
        "ac_spectral_radius objective_kwh design_seconds notes to_json"
    ),
    "Scenario": "name timezone start_s batteries control warnings with_control",
    "Study": (
        "summary feeder batteries pv ev owners nodes branches forecast_errors notes save to_json"
    ),
    "Capacity": "summary owners failed save to_json",
}
"""The classes that Droopline builds for the caller, each with the members that are public."""

METHODS = {"Battery": "limits", "Device": "read write close"}
"""The public methods of the classes that the caller builds."""

_NOTICE = f"<!-- Written by scripts/{Path(__file__).name}. Edit the code, and run it again. -->"
_COMMANDS_INTRODUCTION = """\
This page lists what `droopline COMMAND --help` prints. A flag on the command line overrides its
variable. The exit code is 0 on success, 1 after a failure at run time, and 2 for bad input."""
_PYTHON_INTRODUCTION = """\
This page lists the public API, with the signatures and docstrings of the code. Anything else may
change in any release. [The Python page](../studying/python.md) has examples."""


def commands_page() -> str:
    commands = dict(_leaves("droopline", typer.main.get_command(app)))
    contents = [
        (f"[`{name}`](#{name.replace(' ', '-')})", _prose(command.help).partition("\n")[0])
        for name, command in commands.items()
    ]
    parts = ["# Commands", _COMMANDS_INTRODUCTION, _table(("Command", "What it does"), contents)]
    for name, command in commands.items():
        arguments = [each for each in command.params if each.param_type_name == "argument"]
        usage = [name, "[OPTIONS]", *map(_argument_usage, arguments)]
        rows = [_parameter_row(each) for each in command.params if not each.hidden]
        parts += [f"## `{name}`", _prose(command.help), f"```text\n{' '.join(usage)}\n```"]
        parts.append(_table(("Argument or flag, and its variable", "Default", "Meaning"), rows))
    return _page(parts)


def _leaves(name: str, command: Any) -> Iterator[tuple[str, Any]]:
    if not hasattr(command, "commands"):
        yield name, command
    for word, below in getattr(command, "commands", {}).items():
        yield from _leaves(f"{name} {word}", below)


def _argument_name(argument: Any) -> str:
    return (argument.metavar or argument.name.upper()).strip("[].")


def _argument_usage(argument: Any) -> str:
    name = _argument_name(argument) + ("..." if argument.nargs == -1 else "")
    return name if argument.required else f"[{name}]"


def _parameter_row(parameter: Any) -> tuple[str, str, str]:
    if not parameter.help:
        sys.exit(f"{parameter.opts[0]} has no help. Give it a sentence.")
    meaning, choices = _prose(parameter.help), parameter.type_descriptor.choices
    if parameter.param_type_name == "argument":
        spellings = [_argument_name(parameter)]
    elif parameter.is_flag:
        spellings = [*parameter.opts, *parameter.secondary_opts]
    else:
        value = "CHOICE" if choices or "|" in (parameter.metavar or "") else parameter.metavar
        kind = re.search(r"\b(int|float|Path)\b", str(parameter.type_descriptor.annotation))
        fallback = "TEXT" if kind is None else "PATH" if kind[1] == "Path" else "N"
        spellings = [f"{flag} {value or fallback}" for flag in parameter.opts]
    if choices:
        meaning += f" The choices are {', '.join(f'`{_shown(each)}`' for each in choices)}."
    names = [f"`{each}`" for each in (*spellings, parameter.envvar) if each]
    default = _shown(parameter.default)
    return "<br>".join(names), "required" if parameter.required else default, meaning


def _shown(value: object) -> str:
    if value is None or value is False:
        return ""
    if value is True:
        return "on"
    if isinstance(value, tuple):
        return " ".join(map(_shown, value))
    if isinstance(value, float):
        return f"{value:g}"
    return str(value.value if isinstance(value, Enum) else value)


def python_page() -> str:
    parts = ["# Python API", _PYTHON_INTRODUCTION]
    for module in map(import_module, MODULES):
        parts.append(f"## `{module.__name__}`")
        public = {name: getattr(module, name) for name in module.__all__}
        for name in sorted(public, key=lambda name: _order(public[name])):
            parts.append(f"### `{name}`")
            if inspect.isclass(public[name]):
                parts += _class(public[name])
            else:
                parts += [_signature(name, public[name]), inspect.getdoc(public[name])]
    return _page(parts)


def _order(thing: Any) -> tuple[bool, bool]:
    """Functions come first, and errors last."""
    return inspect.isclass(thing), inspect.isclass(thing) and issubclass(thing, Exception)


def _class(cls: type) -> Iterator[str]:
    name = cls.__name__
    if dataclasses.is_dataclass(cls) and name not in RESULTS:
        yield _signature(name, cls)
    elif issubclass(cls, Exception):
        yield f"```python\nclass {name}({cls.__base__.__name__}): ...\n```"
    yield inspect.getdoc(cls)
    attributes, methods = [], []
    for member in (RESULTS | METHODS).get(name, "").split():
        if member in cls.__annotations__:
            kind = _plain(inspect.formatannotation(cls.__annotations__[member]))
            attributes.append((f"`{member}`", f"`{kind}`"))
        elif isinstance(found := getattr(cls, member), property):
            attributes.append((f"`{member}`", _prose(inspect.getdoc(found))))
        else:
            methods += [_signature(f"{name}.{member}", found), inspect.getdoc(found)]
    if attributes:
        yield _table(("Attribute", "What it holds"), attributes)
    yield from methods


def _signature(name: str, function: Any) -> str:
    """Types are left to the code: how Python prints them differs between its versions."""
    shown = []
    for each in inspect.signature(function).parameters.values():
        if each.kind is each.KEYWORD_ONLY and "*" not in shown:
            shown.append("*")
        text = str(each.replace(annotation=each.empty))
        if each.name != "self":
            shown.append(f"{each.name}=..." if callable(each.default) and "=" in text else text)
    line = f"{name}({', '.join(shown)})"
    if len(line) > 80:
        line = "".join([f"{name}(\n", *(f"    {each},\n" for each in shown), ")"])
    return f"```text\n{line}\n```"


def _plain(annotation: str) -> str:
    """A type with no module's name, and an array as just that."""
    return "ndarray" if re.search("ndarray", annotation, re.I) else re.sub(r"\w+\.", "", annotation)


def _prose(text: str) -> str:
    """Help as Markdown: each paragraph on one line, with flags and variables as code."""
    text = "\n\n".join(" ".join(part.split()) for part in text.split("\n\n"))
    return re.sub(r"(--[a-z][\w-]*|DROOPLINE_\w+|\w+://[\w:]+)", r"`\1`", text)


def _table(header: tuple[str, ...], rows: list[Any]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def _page(parts: list[str | None]) -> str:
    return "\n\n".join(filter(None, [parts[0], _NOTICE, *parts[1:]])) + "\n"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--check", action="store_true", help="change nothing; exit 1 if stale")
    check = parser.parse_args().check
    for file, text in (("commands.md", commands_page()), ("python.md", python_page())):
        target = FOLDER / file
        if not check:
            target.write_text(text)
        elif not target.exists() or target.read_text() != text:
            sys.exit(f"{target} is out of date. Run scripts/{Path(__file__).name}.")
