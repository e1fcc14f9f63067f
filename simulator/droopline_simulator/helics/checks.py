"""A map against what the federation says that it publishes and subscribes to."""

from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple

from droopline.errors import Problem, some_names, suggest
from droopline_simulator.helics.federation_map import Signal
from droopline_simulator.helics.quantities import COMPLEX_UNITS, spelled

_REAL_TYPES = ("double", "float", "int", "int64", "integer")


class Published(NamedTuple):
    """What a federate has declared of one publication."""

    type: str
    unit: str


def input_problems(
    file: str, signal: Signal, found: Sequence[Published | None], offered: Collection[str]
) -> Iterator[Problem]:
    """At most one problem of each kind. `found` has None for a name that nobody publishes."""
    if missing := [name for name, each in zip(signal.names, found, strict=True) if not each]:
        cure = suggest(missing[0], sorted(offered)) if offered else _NO_FEDERATES
        fault = f"no federate publishes {some_names(map(repr, missing), 3)}"
        yield Problem(file, f"{signal.key}.name", fault, cure)
    known = {name: each for name, each in zip(signal.names, found, strict=True) if each}
    for name, each in known.items():
        if each.unit and spelled(each.unit) != signal.unit:
            fault = f"{name!r} is published in {each.unit!r}, not in {signal.unit!r}"
            yield Problem(file, f"{signal.key}.unit", fault, "Make the two agree")
            break
    types: tuple[str, ...] = ("complex",) if signal.unit in COMPLEX_UNITS else _REAL_TYPES
    if signal.quantity.part == "magnitude":
        types += ("complex",)
    for name, each in known.items():
        if each.type not in types:
            fault = f"{name!r} is published as {each.type!r}, which does not fit {signal.unit!r}"
            cure = f"Publish it as {types[0]}. A complex power takes the unit VA, kVA or MVA"
            yield Problem(file, signal.key, fault, cure)
            break


def output_problems(file: str, signal: Signal, subscribers: Sequence[int]) -> Iterator[Problem]:
    """A set-point that nobody takes would leave its battery idle unseen."""
    counts = zip(signal.names, subscribers, strict=True)
    if unheard := [repr(name) for name, count in counts if not count]:
        fault = f"no federate subscribes to {some_names(unheard, 3)}"
        cure = "Use the name that the battery's federate subscribes to"
        yield Problem(file, f"{signal.key}.name", fault, cure)


_NO_FEDERATES = "Nothing is published at all: give helics_broker the right --federates count"
