"""Turning a user's OpenDSS files into one script that can only build a circuit.

OpenDSS never sees the user's text. Each line is parsed here and written afresh with its names in
full, so no abbreviation, variable or redirected file brings in a command that script.toml lacks.
"""

import re
from collections.abc import Iterator
from pathlib import Path, PureWindowsPath

import opendssdirect

from droopline.errors import InputError, Problem, suggest
from droopline.io.networks.opendss.coordinates import listed_places, set_place
from droopline.io.tables import read_text
from droopline.io.vocabulary import data_file
from droopline.powerflow.opendss.context import Command, Script, vocabulary
from droopline.powerflow.opendss.syntax import Argument, complete, quoted, split, statements

_RULES = data_file("networks/opendss/script.toml")
_VARIABLE = re.compile(r"@[^\s.^,=!\"'()\[\]{}]+")
_MAX_TOTAL_POINTS = 200_000_000
_MAX_FILES = 20_000
_MAX_DEPTH = 50
_MAX_DATA_BYTES = 200 * 2**20


def read_script(path: Path) -> tuple[Script, list[str]]:
    """The script, and the names of the commands and properties that were left out of it."""
    reader = _ScriptReader(path.parent)
    reader.include(path)
    return Script(tuple(reader.commands), reader.data, reader.coordinates), list(reader.left_out)


class _ScriptReader:
    def __init__(self, folder: Path) -> None:
        self.commands: list[Command] = []
        self.data: dict[str, bytes] = {}
        self.coordinates: dict[str, tuple[float, float]] = {}
        self.left_out: dict[str, None] = {}
        self._words = vocabulary()
        self._home = self._folder = folder
        self._open: list[tuple[Path, int]] = []
        self._included = 0
        self._points = 0.0
        self._variables: dict[str, str] = {}
        self._data_names: dict[Path, str] = {}
        self._class = ""

    def include(self, path: Path) -> None:
        self._included += 1
        if len(self._open) > _MAX_DEPTH or self._included > _MAX_FILES:
            raise self._error("the files redirect to one another without end", "Remove this line")
        self._folder = path.parent
        for line, arguments in statements(read_text(path)):
            self._open.append((path, line))
            self._statement(*arguments)
            self._open.pop()

    def _statement(self, first: Argument, *others: Argument) -> None:
        first, *rest = map(self._substituted, (first, *others))
        if first.name not in ("", "command"):  # Class.name.property=value
            target, _, name = first.name.rpartition(".")
            head = [Argument("", quoted(target))] if target else []
            self._edit("edit" if target else "more", [*head, Argument(name, first.word), *rest])
        elif verb := complete(first.value, self._words.commands):
            self._command(verb, rest)
        else:
            fault = f"{first.value[:40]!r} is not an OpenDSS command"
            raise self._error(fault, suggest(first.value[:40].lower(), self._words.commands))

    def _command(self, verb: str, rest: list[Argument]) -> None:
        if verb in _RULES["editing"]:
            self._edit(verb, rest)
        elif verb in _RULES["selecting"] + _RULES["building"]:
            if verb in _RULES["selecting"] and rest:
                self._target(rest[0])
            self._emit(verb, *rest)
        elif verb in ("set", "solve"):
            self._set(rest)
            if verb == "solve":
                self._emit(verb)
        elif verb in ("redirect", "compile") and rest:
            folder = self._folder
            self.include(self._find(rest[0].value))
            if verb == "redirect":
                self._folder = folder
        elif verb == "cd" and rest:
            self._change_folder(rest[0].value)
        elif verb == "var":
            self._variables |= {argument.name: argument.value for argument in rest}
        elif verb in ("buscoords", "latlongcoords", "setbusxy") and rest:
            self._place_buses(verb, rest)
        elif verb == "clearall":
            self._emit("clear")
        else:
            self.left_out[verb] = None

    def _place_buses(self, verb: str, arguments: list[Argument]) -> None:
        if verb == "setbusxy":
            self.coordinates |= set_place(arguments)
            return
        name = arguments[0].value
        try:
            text = read_text(self._find(name))
        except InputError:  # The circuit is whole without its drawing.
            text = ""
        if not (places := listed_places(text, is_lat_long=verb == "latlongcoords")):
            self.left_out[f"{verb} (no coordinates could be read from {name})"] = None
        self.coordinates |= places

    def _set(self, arguments: list[Argument]) -> None:
        for argument in arguments:
            option = complete(argument.name, self._words.options)
            if option and option in _RULES["options"]:
                self._emit("set", self._bounded(Argument(option, argument.word)))
            elif option in ("object", "element"):  # A later ~ edits it.
                self._emit("select", self._target(argument))
            elif option == "datapath":
                self._change_folder(argument.value)
            else:
                self.left_out[f"set {option or argument.name}".strip()] = None

    def _edit(self, verb: str, arguments: list[Argument]) -> None:
        if verb in ("more", "m", "~"):
            self._emit("more", *self._properties(arguments))
        elif arguments:
            target = self._target(arguments[0])
            self._emit(verb, target, *self._properties(arguments[1:]))

    def _target(self, argument: Argument) -> Argument:
        class_name, dot, name = argument.value.partition(".")
        if dot:
            self._class = class_name.lower()
        return Argument("", quoted(f"{self._class}.{name if dot else class_name}"))

    def _properties(self, arguments: list[Argument]) -> Iterator[Argument]:
        classes = self._words.properties
        if (known := classes.get(self._class)) is None:
            raise self._error(f"unknown class {self._class!r}", suggest(self._class, classes))
        position = -1
        for argument in arguments:
            by_position = known[position + 1] if position + 1 < len(known) else None
            name = complete(argument.name, known) if argument.name else by_position
            if name is None:
                fault = f"a {self._class} has no property for {str(argument)[:40]!r}"
                raise self._error(fault, _renaming(argument, arguments, known))
            position = known.index(name)
            if self._is_unsafe(name, argument.value):
                self.left_out[f"{name}="] = None
            elif (self._class, name) == ("fuse", "action"):
                # This would write past the end of the library's array, and so end the process.
                state = "close" if argument.value[:1].lower() == "c" else "open"
                yield Argument("state", f"[{state} {state} {state}]")
            elif argument.value:
                yield self._with_data(self._bounded(Argument(name, argument.word)))

    def _bounded(self, argument: Argument) -> Argument:
        name, max_iterations = argument.name, _RULES["max_iterations"].get(argument.name)
        if max_iterations and not abs(_count_of(argument)) <= max_iterations:
            return Argument(name, str(max_iterations))
        low, high = _RULES["counts"].get(name, (0, None))
        if high and not low <= _count_of(argument) <= high:
            fault = f"{str(argument)[:40]} is outside the limit of {low} to {high:,}"
            raise self._error(fault, "Correct it")
        if name == "npts":
            self._points += _count_of(argument)
            if self._points > _MAX_TOTAL_POINTS:
                fault = f"the shapes so far exceed the limit of {_MAX_TOTAL_POINTS:,} points in all"
                raise self._error(fault, "Shorten them")
        return argument

    def _is_unsafe(self, name: str, value: str) -> bool:
        if name != "action":
            return name in _RULES["unsafe_properties"]
        is_meter = self._class in ("monitor", "energymeter")
        return is_meter or complete(value[:1], _RULES["safe_actions"]) is None

    def _with_data(self, argument: Argument) -> Argument:
        """The argument, with any file that it names taken into the script."""
        if argument.name in _RULES["file_keys"]:
            return Argument(argument.name, self._keep(argument.value))
        if "=" in argument.value and (inner := split(argument.value)):
            first, *rest = inner
            if key := complete(first.name, _RULES["file_keys"]):
                kept = Argument(key, self._keep(first.value))
                return Argument(argument.name, quoted(" ".join(map(str, [kept, *rest]))))
        return argument

    def _keep(self, name: str) -> str:
        path = self._find(name)
        if path not in self._data_names:
            if path.stat().st_size > _MAX_DATA_BYTES:
                raise self._error(f"{name} is over {_MAX_DATA_BYTES >> 20} MiB", "Shorten it")
            self._data_names[path] = kept = f"data{len(self.data)}"
            try:
                self.data[kept] = path.read_bytes()
            except OSError as error:
                raise self._error(f"{name} cannot be read: {error.strerror}", "Check it") from None
        return self._data_names[path]

    def _find(self, name: str) -> Path:
        """The file that was meant, though the model was written on Windows or in another folder."""
        parts = PureWindowsPath(name.strip()).parts
        tails = [parts[start:] for start in range(len(parts))]
        for tail in [*tails, *((*tail[:-1], f"{tail[-1]}.dss") for tail in tails)]:
            for folder in (self._folder, self._open[-1][0].parent, self._home):
                if (path := _locate(folder, tail)) and path.is_file():
                    return path
        cure = f"Put it in {self._folder}, or correct this"
        raise self._error(f"there is no file {name!r}", cure)

    def _change_folder(self, name: str) -> None:
        path = _locate(self._folder, PureWindowsPath(name).parts)
        if path and path.is_dir():
            self._folder = path

    def _substituted(self, argument: Argument) -> Argument:
        if not (self._variables and (match := _VARIABLE.match(argument.value))):
            return argument
        value = self._variables.get(match[0].lower(), match[0])
        return Argument(argument.name, quoted(value + argument.value[match.end() :]))

    def _emit(self, verb: str, *arguments: Argument) -> None:
        path, line = self._open[-1]
        self.commands.append(Command(" ".join([verb, *map(str, arguments)]), str(path), line))

    def _error(self, fault: str, cure: str) -> InputError:
        path, line = self._open[-1]
        return InputError(Problem(str(path), f"line {line}", fault, cure))


def _count_of(argument: Argument) -> float:
    """The value as OpenDSS reads it, sums in brackets included; 0 if OpenDSS will refuse it."""
    parser = opendssdirect.Parser
    try:
        parser.CmdString(argument.word)
        parser.NextParam()
        return float(parser.DblValue())
    except opendssdirect.DSSException:
        return 0.0


def _renaming(unknown: Argument, line: list[Argument], known: list[str]) -> str:
    """The cure for an unknown property: the present name of each old one on its line."""
    renamed = {
        each.name: name
        for each in line
        for name in [_RULES["renamed"].get(each.name, re.sub("^pct", "%", each.name))]
        if name in known and not complete(each.name, known)
    }
    if unknown.name not in renamed:
        return suggest(unknown.name, known)
    changes = ", and ".join(f"{old} is now {name}" for old, name in renamed.items())
    return f"Use the names of today's OpenDSS: {changes}"


def _locate(folder: Path, parts: tuple[str, ...]) -> Path | None:
    """The path below `folder` that has these parts, in any case."""
    path = folder
    try:
        for part in (part.replace("\\", "/") for part in parts):
            if (path / part).exists():
                path /= part
            else:
                path = min(item for item in path.iterdir() if item.name.lower() == part.lower())
    except (OSError, ValueError):
        return None
    return path
