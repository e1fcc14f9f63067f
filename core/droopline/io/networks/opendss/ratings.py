"""The ratings that an OpenDSS model states, and the loadings in OpenDSS's own solution."""

import math
import re
from collections.abc import Sequence

import numpy as np

from droopline.model.network import Network, Rating
from droopline.powerflow.opendss.context import DssContext, Script
from droopline.powerflow.opendss.elements import DssElement
from droopline.powerflow.opendss.syntax import split

_DEFAULT_A = 400.0  # What OpenDSS gives every line and line code that states no normamps.


def rate(
    network: Network, own: DssContext, script: Script, parts: Sequence[DssElement], is_solved: bool
) -> dict[str, float]:
    """Give a network its ratings, and return the loadings if there is a solution.

    A line is rated at its `normamps`, and a transformer at the `kva` of each winding.
    """
    bus_index = {bus: index for index, bus in enumerate(network.buses)}
    in_use = {each.name for each in network.circuit().elements if each.kind == "branch"}
    stated = _stating_the_default(script, [part.name for part in parts])
    ratings: dict[tuple[str, int], float] = {}
    loading: dict[str, float] = {}
    for part in (part for part in parts if part.name in in_use):
        rated_a = _line_a(own, part, stated) if part.name.startswith("line.") else _winding_a(part)
        if not (rated_a and all(0 < amps < math.inf for amps in rated_a)):
            continue
        own.dss.Circuit.SetActiveElement(part.name)
        for bus, amps in zip(own.dss.CktElement.BusNames(), rated_a, strict=True):
            if (index := bus_index.get(bus.partition(".")[0].lower())) is not None:
                ratings[part.name, index] = max(amps, ratings.get((part.name, index), 0.0))
        if is_solved:
            drawn_a = np.reshape(own.dss.CktElement.CurrentsMagAng()[::2], part.numbers.shape)
            drawn_a = np.where(part.numbers > 0, drawn_a, 0.0)
            loading[part.name] = float((drawn_a.max(axis=1) / rated_a).max())
    network.ratings = tuple(Rating(name, bus, amps) for (name, bus), amps in ratings.items())
    return loading


def _line_a(own: DssContext, part: DssElement, stated: set[str]) -> list[float]:
    lines = own.dss.Lines
    lines.Name(part.name.partition(".")[2])
    amps = float(lines.NormAmps())
    sources = {part.name, f"linecode.{lines.LineCode().lower()}"}
    # Wires and cables have no default, so a line that is made of them has only what they state.
    is_stated = amps != _DEFAULT_A or sources & stated or lines.Geometry() or lines.Spacing()
    return [amps, amps] if is_stated else []


def _winding_a(part: DssElement) -> list[float]:
    """Each winding's line current at its rated power. Its kV is line to line, if it has two."""
    root = 1.0 if part.phases == 1 else part.phases / math.sqrt(3)
    return [1e3 * w.rated_kva / (root * w.rated_v) if w.rated_v else 0.0 for w in part.windings]


def _stating_the_default(script: Script, parts: Sequence[str]) -> set[str]:
    """The lines and line codes whose normamps is the default because the script says so."""
    stated: set[str] = set()
    if not any("normamps=" in command.text for command in script.commands):
        return stated
    known, targets = set(parts), list[str]()
    for command in script.commands:
        verb, *arguments = split(command.text)
        if verb.word in ("new", "edit", "select", "batchedit") and arguments:
            target = arguments[0].value.lower()
            known.add(target)
            targets = _matching(target, known) if verb.word == "batchedit" else [target]
        for each in arguments:
            if each.name == "normamps":
                is_default = re.fullmatch(r"0*400(\.0*)?", each.value.strip()) is not None
            elif each.name == "like" and targets:
                is_default = f"{targets[0].partition('.')[0]}.{each.value.lower()}" in stated
            else:
                continue
            (stated.update if is_default else stated.difference_update)(targets)
    return stated


def _matching(target: str, names: set[str]) -> list[str]:
    kind, _, pattern = target.partition(".")
    of_kind = (name for name in names if name.startswith(f"{kind}."))
    try:
        return [name for name in of_kind if re.search(pattern, name[len(kind) + 1 :])]
    except re.error:
        return []
