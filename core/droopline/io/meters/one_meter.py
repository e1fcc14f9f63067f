"""Series that are read as homes, but behave as the channels of one meter."""

import re
from collections.abc import Collection
from itertools import combinations, permutations

import numpy as np

from droopline.io.meters import shapes
from droopline.io.meters.column_keys import FLOWS, FlowRole
from droopline.io.meters.findings import UNKNOWN_CHANNEL, ColumnStream, Findings, by_series
from droopline.io.meters.words import says, words_of

_MAX_COMPARED = 12
_PHASE = re.compile(r"(?<![^_])(?:l|ph|phase|fase)_?([123abc])(?![^_])")

_Flows = dict[ColumnStream, FlowRole]


def check_one_meter(findings: Findings, streams: list[ColumnStream]) -> None:
    """Doubt the homes for the first sign that they are one meter's, the surest sign first."""
    if len(streams) == 1:
        lone = streams[0]
        flows = ("load", "demand") if lone.times.are_utc else ("load", "demand", "import")
        if lone.flow in flows and not (lone.values.is_told or lone.cured) and lone.is_sunny():
            fault = "{} is read as a home's load, but looks like export or PV"
            findings.doubt(fault, streams, flow="export", series="")
        return
    homes = [each for each in findings.homes if not each.cured]
    is_named = len({each.named_flow for each in homes} - {None}) > 1
    few = homes if len(homes) <= _MAX_COMPARED else []
    unknown = [each for each in streams if each.reason == UNKNOWN_CHANNEL]
    _import_and_export(findings, next(iter(by_series(unknown)), [])[:_MAX_COMPARED], "consumption")
    is_one = not is_named and (
        _import_and_export(findings, few, "homes")
        or _phases(findings, few)
        or _tariffs(findings, streams)
    )
    if not is_one:
        _twins(findings, few)
        _flows_among_homes(findings, [each for each in homes if not each.cured], streams)
    _totals(findings, [each for each in streams if not each.cured])


def _as_one_home(findings: Findings, fault: str, flows: _Flows) -> bool:
    """Note the doubt, with a line that reads these flows as one home."""
    for each, flow in flows.items():
        findings.doubt(fault, [each], flow=flow, series="")
    for each in (each for each in findings.counted if each not in flows):
        is_its_export = each.flow == "export" and not {"export", "net", "pv"} & {*flows.values()}
        each.cured |= {"series": ""} if is_its_export else {"dropped": True}
    return True


def _import_and_export(findings: Findings, streams: list[ColumnStream], read_as: str) -> bool:
    # By a distant clock the import follows the sun too, but the export is the one that flows less.
    givers = [each for each in streams if each.is_sunny() or each.is_sunny(sign=-1)]
    for given in sorted(givers, key=lambda each: np.count_nonzero(each.kw)):
        for taken in sorted(streams, key=lambda each: each in givers):
            may_be_import = taken not in givers or taken.times.are_utc
            if may_be_import and shapes.take_turns(taken.kw, given.kw):
                pv = [each for each in givers if each not in (taken, given) and each.is_sunny()]
                flows: _Flows = {taken: "import", given: "export", **dict.fromkeys(pv[:1], "pv")}
                fault = f"{{}} are read as {read_as}, but take turns as import and export do"
                return _as_one_home(findings, fault, flows)
    return False


def _phases(findings: Findings, homes: list[ColumnStream]) -> bool:
    """Three names that differ only in a phase's mark."""
    names = {each: _PHASE.subn("", "_".join(words_of(each.said.name))) for each in homes}
    phases = {each: each.flow for each, (_, marks) in names.items() if marks}
    if len(phases) != 3 or len({(names[each], each.unit) for each in phases}) != 1:
        return False
    return _as_one_home(findings, "{} are read as homes, but are named as phases", phases)


def _tariffs(findings: Findings, streams: list[ColumnStream]) -> bool:
    """Series that take turns and never overlap in time, as a meter's tariff registers do."""
    drawn = [e for e in streams if e.flow != "export" and not (e.cured or e.values.is_told)]
    drawn = [each for each in drawn if not each.channel.tariff]
    active = {each: each.channel.start_s[: len(each.kw)][each.kw != 0] for each in drawn}
    registers: dict[str, bool] = {}
    for one, other in permutations(active if len(active) <= _MAX_COMPARED else (), 2):
        ours, theirs = active[one], active[other]
        count = min(len(ours), len(theirs))
        if one.channel.series == other.channel.series or count < shapes.MIN_JUDGED:
            continue
        # The interval in which the tariff changes may count on both. Two homes whose readings
        # merely cover different months do not alternate.
        alternate = max(ours.min(), theirs.min()) < min(ours.max(), theirs.max())
        if alternate and np.isin(ours, theirs).sum() < 0.1 * count:
            is_listed = np.isin(one.channel.start_s, other.channel.start_s).mean() > 0.5
            registers[one.channel.series] = is_listed
    flows = {each: each.flow for each in streams if each.channel.series in registers}
    for each in (each for each in flows if not registers[each.channel.series]):
        each.cured["missing"] = "zero"
    fault = "{} are read as several homes, but never overlap in time, as one meter's tariffs do not"
    return bool(flows) and _as_one_home(findings, fault, flows)


def _twins(findings: Findings, homes: list[ColumnStream]) -> None:
    """Doubt a column that gives another's readings again, as power beside energy does."""
    for first, second in combinations(homes, 2):
        # Homes that are copies of one another have one unit, and are no registers or named flows.
        may_be_copy = first.unit == second.unit and not (first.is_register or first.named_flow)
        ours, theirs = first.kw[: len(second.kw)], second.kw[: len(first.kw)]
        is_same = np.abs(ours - theirs).sum() < 0.05 * np.abs(ours).sum()
        if is_same and len(ours) >= shapes.MIN_JUDGED and not (may_be_copy or first.cured):
            findings.doubt("{} are read as homes, but give the same power", [first, second])
            second.cured["dropped"] = True


def _flows_among_homes(
    findings: Findings, homes: list[ColumnStream], streams: list[ColumnStream]
) -> None:
    """Homes that are flows by their names or shapes, and the homes that stand beside flows."""
    named = {each: each.named_flow for each in homes if each.named_flow}
    pv = [each for each in named if named[each] == "pv"]
    if not pv and len(homes) <= _MAX_COMPARED:
        pv = [each for each in homes if each not in named and each.is_sunny()]
    flows: _Flows = named | dict.fromkeys(pv, "pv")
    rest = [each for each in homes if each not in flows]
    metered = [each for each in streams if each.values.role and each not in findings.homes]
    if pv and not all(each.is_zero for each in streams if each not in pv):
        findings.doubt("{} is read as a home's load, but looks like PV", pv, flow="pv")
        whole = [each for each in rest if len(rest) == 1 or _is_sum(each, {*homes} - {each})]
        whole = whole or [each for each in rest if each.kw.min() < 0]
        if len(whole) == 1 and {*flows.values()} == {"pv"} and not metered:
            flow: FlowRole = "net" if whole[0].kw.min() < 0 else "demand"
            _as_one_home(findings, "{} may be one home's flows", flows | {whole[0]: flow})
    if {*named.values()} - {"pv"} and len(streams) > 1:
        _as_one_home(findings, "{} are read as homes, but are named as flows", flows)
    if named or metered:
        fault = "{} is read as a home only because it names no flow, as the others do"
        for each in (each for each in rest if "flow" not in each.cured):
            findings.doubt(fault, [each], dropped=bool(metered or each.cured))


def _totals(findings: Findings, streams: list[ColumnStream]) -> None:
    """A total beside its parts: among homes, or among the columns that add up to one flow."""
    homes = [each for each in streams if each in findings.homes]
    totals = [e for e in homes if e.labels.series and says(words_of(e.labels.series)[0], "total")]
    if len(totals) == 1 < len(homes):
        findings.doubt("{} is read as a home, and so are what may be its parts", totals)
        for each in homes:
            each.cured["dropped"] = each not in totals
        return
    several = [own for own in by_series(streams) if len(own) > 1]
    flows = [[each for each in own if each.flow == flow] for own in several for flow in FLOWS]
    for members in ([each for each in homes if not each.labels.series], *flows):
        varied = [e for e in members if len(e.kw) == len(members[0].kw) and np.ptp(e.kw[:200])]
        if len(varied) < 2 or len(varied[0].kw) < shapes.MIN_JUDGED:
            continue
        *rest, largest = sorted(varied, key=lambda each: np.abs(each.kw).sum())
        trials = [[largest, *rest]]
        if len(varied) <= _MAX_COMPARED:
            trials += [
                [e, *pair] for pair in combinations(varied, 2) for e in varied if e not in pair
            ]
        for whole, *parts in trials:
            # Homes that are copies of one shape add up by chance.
            alike = (np.corrcoef(whole.kw, each.kw)[0, 1] > 0.999 for each in parts)
            if _is_sum(whole, parts) and not (whole in homes and all(alike)):
                fault = f"{findings.names(parts)} add up to {{}}, and all are counted"
                findings.doubt(fault, [whole], dropped=True)
                return


def _is_sum(whole: ColumnStream, parts: Collection[ColumnStream]) -> bool:
    if any(len(each.kw) != len(whole.kw) for each in parts):
        return False
    error_kw = whole.kw[:200] - sum(each.kw[:200] for each in parts)
    return bool(np.abs(error_kw).sum() <= 0.01 * np.abs(whole.kw[:200]).sum())
