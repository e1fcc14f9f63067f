"""Counting each flow once, where a file gives several accounts of it.

Every reader decides here: by which flows there are, by their names, or time by time.
"""

from collections import defaultdict
from collections.abc import Iterator, Set
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from droopline.arrays import Floats
from droopline.io.meters import streams
from droopline.io.meters.column_keys import FlowRole
from droopline.io.meters.model import Channel, Role
from droopline.io.meters.words import HeaderWords, words_of
from droopline.io.tables.files import Source
from droopline.times import HOUR_S

Flow = Literal["forward", "reverse", "net", "total"]
_DIRECTED = ("forward", "reverse")


def redundant_flows(flows: Set[FlowRole]) -> dict[FlowRole, str]:
    """Those of one home's flows that the others already hold, each with the reason."""
    found: dict[FlowRole, str] = {}
    if "demand" in flows or ("import" in flows and "pv" not in flows):
        found["load"] = "another column gives the consumption"
    if flows >= {"import", "export"}:
        found["net"] = "import and export give it"
    elif "pv" in flows and flows & {"demand", "load"}:
        found["net"] = "demand and PV give it"
    elif "net" in flows:
        parts: tuple[FlowRole, ...] = ("import", "export", "demand", "load")
        found |= dict.fromkeys(parts, "the net flow has it already")
    return found


def without_overlap(labels: dict[int, HeaderWords]) -> dict[int, HeaderWords]:
    """Of the names for one flow, its energy before its power, and its total before its parts."""
    flows: dict[object, dict[int, HeaderWords]] = defaultdict(dict)
    for at, label in labels.items():
        is_reactive = bool(label.unit and label.unit.is_reactive)
        what = (label.owner, label.role) if label.role else label.name.lower()
        flows[what, is_reactive, label.is_other_quantity, label.is_controlled][at] = label
    kept: set[int] = set()
    for flow in flows.values():
        flow = {at: each for at, each in flow.items() if each.unit and each.unit.is_energy} or flow
        flow = {at: each for at, each in flow.items() if not each.is_cumulative} or flow
        tariffs = [at for at, each in flow.items() if each.is_tariff]
        phases = [at for at, each in flow.items() if each.is_phase and not each.is_tariff]
        plain = [at for at in flow if at not in tariffs + phases]
        totals = [at for at in plain if "total" in words_of(flow[at].name)]
        # Beside a single tariff, a plain column is the other tariff.
        is_whole = len(plain) == 1 and (phases or len(tariffs) > 1)
        kept.update(totals or (plain if is_whole else plain + (tariffs or phases)))
    return {at: label for at, label in labels.items() if at in kept}


@dataclass(frozen=True, eq=False)
class FlowAccount:
    """Readings of one flow, where a format's codes say exactly what they count.

    `label` names them in a message, and `meter` names their meter if that is known. `sides` has
    the name and the role of the inward channel, and of the outward one. Two accounts count some of
    the same energy if all the sets of their `scope` meet, the first of which has their phases; a
    blank set meets any. Of two such, the lower `rank` stands.
    """

    channel: Channel
    flow: Flow
    label: str
    meter: str
    sides: tuple[tuple[str, Role], tuple[str, Role]]
    scope: tuple[frozenset[str], ...]
    rank: tuple[Any, ...]

    def shares_with(self, other: "FlowAccount") -> bool:
        pairs = zip(self.scope, other.scope, strict=True)
        is_alike = self.sides[0][1] == other.sides[0][1]
        return is_alike and all(own & theirs or not (own and theirs) for own, theirs in pairs)

    def given(self, flow: Flow, readings: Channel) -> "FlowAccount":
        """These readings as that flow of the same energy."""
        name, role = self.sides[flow == "reverse"]
        return replace(self, flow=flow, channel=replace(readings, name=name, role=role))


def counted_once(source: Source, accounts: list[FlowAccount]) -> list[Channel]:
    """One connection's import, export and vars. Whatever is left out or assumed is reported."""
    best: list[FlowAccount] = []
    for account in sorted(accounts, key=lambda each: each.rank):
        if len((account := _where_best(source, account, best)).channel.power):
            best.append(account)
    kept = [each for each in best if each.flow in _DIRECTED]
    for flow, sides_of in (("net", _from_net), ("total", _from_total)):
        kept += [side for e in best if e.flow == flow for side in sides_of(source, e, kept)]
    return [each.channel for each in kept]


def _where_best(source: Source, account: FlowAccount, earlier: list[FlowAccount]) -> FlowAccount:
    """Without the readings that a better account has, and renamed if it is a second meter's."""
    account = account.given(account.flow, account.channel)
    flows = _DIRECTED if account.flow in _DIRECTED else (account.flow,)
    rivals = [each for each in earlier if each.flow in flows and account.shares_with(each)]
    standing = account.flow, account.scope, account.rank
    twins = [each for each in rivals if (each.flow, each.scope, each.rank) == standing]
    channel = _where_missing(source, account, [each for each in rivals if each not in twins])
    first = [each.channel for each in twins if each.sides == account.sides]
    if first and account.meter and streams.is_another_meter(channel, streams.joined(first)):
        source.warn(
            f"{channel.series!r}: {account.meter} gives {channel.name} for the same times as "
            "another, so the two are added as two meters. If one corrects it, remove the older"
        )
        inward, outward = ((f"{name} of {account.meter}", role) for name, role in account.sides)
        account = replace(account, sides=(inward, outward))
    return account.given(account.flow, channel)


def _where_missing(source: Source, lesser: FlowAccount, better: list[FlowAccount]) -> Channel:
    if (twice := streams.overlapped(lesser.channel, [each.channel for each in better])).any():
        source.warn(f"{lesser.label} is left out where a better account of the same flow is given")
    return streams.picked(lesser.channel, ~twice)


def _known_sides(account: FlowAccount, own: Channel, kept: list[FlowAccount]) -> Iterator[Floats]:
    """The forward power, then the reverse, that others give for these readings; NaN for none."""
    for flow in _DIRECTED:
        parts: dict[str, list[Channel]] = defaultdict(list)
        for each in (each for each in kept if each.flow == flow and account.shares_with(each)):
            parts[each.channel.name].append(each.channel)
        yield streams.sum_over(own, [streams.joined(each) for each in parts.values()])


def _from_net(source: Source, net: FlowAccount, kept: list[FlowAccount]) -> Iterator[FlowAccount]:
    """The inward and the outward flow that a net reading shows, where they are not given."""
    # A net reading of one phase says nothing about the sum of all of them.
    wider = [each for each in kept if net.shares_with(each) and not each.scope[0] <= net.scope[0]]
    own = _where_missing(source, net, wider)
    given_in, given_out = _known_sides(net, own, kept)
    lacks_in, lacks_out = np.isnan(given_in), np.isnan(given_out)
    into = np.where(lacks_in, np.maximum(own.power + np.nan_to_num(given_out), 0), given_in)
    out = np.where(lacks_out, np.maximum(into - own.power, 0), given_out)
    hours = (own.end_s - own.start_s) / HOUR_S
    unexplained = np.nansum(np.abs(into - out - own.power) * hours)
    if unexplained > streams.AGREEMENT * np.nansum((into + out) * hours):
        source.warn(
            f"{own.series!r}: {net.label} is not import less export, by {unexplained:,.3g} kWh or "
            "kvarh in all; the file's import and export are used"
        )
    yield net.given("forward", streams.picked(replace(own, power=into), lacks_in))
    yield net.given("reverse", streams.picked(replace(own, power=out), lacks_out))


def _from_total(
    source: Source, total: FlowAccount, kept: list[FlowAccount]
) -> Iterator[FlowAccount]:
    """A total is import plus export, so it gives either from the other."""
    own = total.channel
    given_in, given_out = _known_sides(total, own, kept)
    lacks_in, lacks_out = np.isnan(given_in), np.isnan(given_out)
    if (lacks_in & lacks_out).any():
        source.warn(f"{total.label} is import plus export; with neither given, all is import")
    inward = replace(own, power=np.maximum(own.power - np.nan_to_num(given_out), 0))
    outward = replace(own, power=np.maximum(own.power - given_in, 0))
    yield total.given("forward", streams.picked(inward, lacks_in))
    yield total.given("reverse", streams.picked(outward, lacks_out & ~lacks_in))
