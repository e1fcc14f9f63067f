"""Checks of sense on what was read from a table. Each failure is a doubt, with its cure."""

import re
from collections import defaultdict
from itertools import combinations

import numpy as np

from droopline.arrays import Floats
from droopline.io.meters import shapes
from droopline.io.meters.cell_units import bare_numbers
from droopline.io.meters.directions import check_directions
from droopline.io.meters.findings import UNKNOWN_CHANNEL, ColumnStream, Findings
from droopline.io.meters.intervals import RowTimes
from droopline.io.meters.model import ReadRequest
from droopline.io.meters.one_meter import (
    MOST_COMPARED,
    check_lone_generation,
    check_one_meter,
    check_unknown_channels,
)
from droopline.io.meters.quantities import NO_FLOW, NO_UNIT, NO_UNIT_OR_FLOW
from droopline.io.meters.references import reference_to
from droopline.io.meters.shapes import MOST_JUDGED
from droopline.io.meters.words import (
    HeaderWords,
    other_quantity,
    says,
)
from droopline.times import DAY_S, HOUR_S

MOST_MEAN_KW = 100.0
LEAST_PEAK_KW = 0.02
_MOST_BESIDE_A_PRICE = 4
_LEAST_STILL_KW = 10.0
_LEAST_READINGS = 6
_NIGHT_SHARE = 0.1
_MAINS = ((49, 51), (59, 61), (105, 132), (205, 260), (380, 430))


def check_sense(findings: Findings, times: RowTimes, request: ReadRequest) -> None:
    """Gather the doubts about these streams."""
    streams = [each for each in findings.counted if not each.unit.is_reactive]
    guessed = [each for each in streams if not each.values.is_told]
    homes = _homes(findings, guessed)
    if not request.is_pv:
        check_directions(findings, streams, times)
    if request.keys.max_kw is None:
        _still_registers(findings, streams)
    if len(streams) > 1:
        _other_quantities(findings, homes)
        if not request.is_pv:
            check_one_meter(findings, [each for each in homes if not each.cured], times)
            unknown = [each for each in guessed if each.reason == UNKNOWN_CHANNEL]
            own = [each for each in unknown if each.labels.series == unknown[0].labels.series]
            check_unknown_channels(findings, own, times)
        _sums(findings, [each for each in streams if not each.cured])
    elif streams and not request.is_pv:
        check_lone_generation(findings, streams[0], times)
    _unused_export(findings, streams, times)
    _named_totals(findings, streams)
    _pv_at_night(findings, streams, times, is_pv=request.is_pv)
    if request.keys.max_kw is None:
        _sizes(findings, [each for each in streams if not each.cured])


def _homes(findings: Findings, streams: list[ColumnStream]) -> list[ColumnStream]:
    """The streams that are each a home's whole load: a wide table's columns, or a long one's."""
    if findings.layout.series is None:
        return [each for each in streams if each.values.series and each.flow == "load"]
    if findings.layout.channel is not None or len({e.values.column for e in streams}) > 1:
        return []
    return [each for each in streams if each.flow in ("load", "demand")]


def _still_registers(findings: Findings, streams: list[ColumnStream]) -> None:
    """An idle or a net register does not climb, but as intervals it is large and hardly moves."""
    found = [
        each
        for each in streams
        if each.flow in ("import", "export", "net", "pv") and each.unit.is_energy
        if not (each.is_register or each.cured) and each.values.cumulative is None
        if len(power := np.nan_to_num(each.channel.power[:MOST_JUDGED])) >= _LEAST_READINGS
        if np.abs(power).min() > _LEAST_STILL_KW and shapes.roughness(power) < 0.05
    ]
    if found:
        fault = f"{findings.names(found)} is large and hardly moves, as a register does"
        findings.doubt(f"{fault}, but is read as intervals", found, cumulative=True)


def _other_quantities(findings: Findings, homes: list[ColumnStream]) -> None:
    """Homes with no unit whose numbers are not like a home's, or whose names are not."""
    is_long = findings.layout.series is not None
    # The rows of a long table mostly share a quantity, so only a name can speak against one.
    bare = [e for e in homes if not (e.values.label.unit or e.is_register or is_long)]
    numbers = {each: each.sample[np.isfinite(each.sample)] for each in bare}
    numbers = {each: found for each, found in numbers.items() if len(found) >= _LEAST_READINGS}
    rough = [np.abs(found).mean() for found in numbers.values() if shapes.roughness(found) > 0.2]
    usual = float(np.median(rough)) if rough else None
    kinds = defaultdict(list)
    for each, found in numbers.items():
        if other_quantity(each.values.label) == "a price":
            kinds["a price, by its header"].append(each)
        elif kind := _kind(found, usual) or (_is_price(each, numbers) and "a price"):
            kinds[kind].append(each)
    for each in homes:
        if other_quantity(each.said) and not any(each in e for e in kinds.values()):
            kinds["another quantity, by its header"].append(each)
    for kind, streams in kinds.items():
        fault = f"{findings.names(streams)} is read as a home, but looks like {kind}"
        findings.doubt(fault, streams, dropped=True)
        findings.names_are_channels |= is_long and len(homes) <= MOST_COMPARED
    with_unit = [each for each in homes if each.values.label.unit]
    rest = [each for each in bare if not each.cured]
    if rest and any(not says(each.values.label.name, "total") for each in with_unit):
        fault = f"{findings.names(rest)} is read as a home, but has no unit as the others do"
        findings.doubt(fault, rest, dropped=True)


def _is_price(stream: ColumnStream, numbers: dict[ColumnStream, Floats]) -> bool:
    """Whether it moves as a tariff or a spot price does, beside a column that moves as a home."""
    own = numbers[stream]
    others = {each: found for each, found in numbers.items() if each is not stream}
    if shapes.has_few_levels(own):
        return any(len(np.unique(found)) > 12 for found in others.values())
    # Among many homes, a flat or a smooth one is more likely than a price.
    if len(numbers) > _MOST_BESIDE_A_PRICE or np.count_nonzero(own) < 0.9 * len(own):
        return False
    if len(own := _hourly(stream, own)) < 24 or not shapes.drifts(own):
        return False
    rough = shapes.roughness(own)
    for found in (_hourly(each, found) for each, found in others.items()):
        theirs = shapes.roughness(found) if len(found) >= 24 else 0
        is_smooth = rough < min(0.2, theirs / 2) and own.max() < 2 * np.median(own)
        if theirs > 0.2 and (is_smooth or np.median(own) > max(5, 10 * found.mean())):
            return True
    return False


def _hourly(stream: ColumnStream, numbers: Floats) -> Floats:
    step_s = float(np.median(stream.channel.end_s[:50] - stream.channel.start_s[:50]))
    return shapes.hourly_means(numbers, max(round(HOUR_S / step_s), 1))


def _kind(numbers: Floats, usual: float | None) -> str | None:
    """`usual` is the mean of the columns that jump about as homes do, if there are any."""
    low, high, steps = numbers.min(), numbers.max(), np.diff(numbers)
    if not (numbers % 1).any() and (steps == 1).all():
        return "a row's number"
    if low < high and any(least <= low and high <= most for least, most in _MAINS):
        return "a voltage or a frequency"
    if usual is None or shapes.roughness(numbers) > 0.2 or not numbers.any():
        return None
    ratio = np.abs(numbers).mean() / usual
    if low == high:
        return "an id" if low >= 1000 and low % 1 == 0 and ratio > 10 else None
    if low > 0 and len(np.unique(numbers)) <= 4 and np.count_nonzero(steps) < len(steps) / 4:
        return "a price"
    if low >= -40 and high <= 100 and not 0.2 < ratio < 5:
        if high >= 1:
            return "a temperature or a percentage"
        return "a price" if len(numbers) < 24 or shapes.drifts(numbers) else None
    return None


def _unused_export(findings: Findings, streams: list[ColumnStream], times: RowTimes) -> None:
    """Beside an import with no export, a column that was left out for its unknown header."""
    flows, table, layout = {each.flow for each in streams}, findings.table, findings.layout
    if "import" not in flows or flows & {"export", "net"} or layout.day_columns:
        return
    stamps = times.stamps[np.arange(min(len(table), MOST_JUDGED))]
    is_absolute = stamps.absolute.all()
    hours = times.hours_of_day(stamps.seconds) if is_absolute else stamps.seconds % DAY_S / HOUR_S
    sizes = {
        at: np.abs(np.nan_to_num(bare_numbers(table.notation, table.head(at, MOST_JUDGED))[0]))
        for at, reason in findings.unused.items()
        if reason in (NO_FLOW, NO_UNIT, NO_UNIT_OR_FLOW)
    }
    sunny = [
        at for at in sizes if shapes.follows_the_sun(hours, sizes[at], any_clock=times.are_utc)
    ]
    if sunny:
        at = min(sunny, key=lambda at: sizes[at].sum())  # The export is a part of the PV.
        findings.doubt(f"{table.header[at]!r} is left out, but looks like export")
        entry = {"column": reference_to(table, at)}
        has_unit = HeaderWords.of(table.header[at]).unit
        findings.cured["export"] = entry if has_unit else entry | {"unit": streams[0].unit.name}


def _sums(findings: Findings, streams: list[ColumnStream]) -> None:
    """A total beside its parts: among homes, or among the columns that add up to one flow."""
    sets = defaultdict(list)
    for each in streams:
        is_home = each.flow == "load" and each.values.series
        if not (is_home and each.values.is_told):
            sets["" if is_home else (each.channel.series, each.flow)].append(each)
    for name, members in sets.items():
        if len(members) < 2 or len({len(each.channel.power) for each in members}) > 1:
            continue
        power = np.nan_to_num([each.channel.power[:200] for each in members])
        varied = np.flatnonzero(np.ptp(power, axis=1) > 0) if power.size else np.zeros(0, int)
        if power.shape[1] < _LEAST_READINGS or len(varied) < 2:
            continue
        largest = varied[np.argmax(np.abs(power[varied]).sum(axis=1))]
        trials = [(largest, tuple(varied[varied != largest]))]
        if len(varied) <= MOST_COMPARED:
            trials += [(a, p) for p in combinations(varied, 2) for a in varied if a not in p]
        for total, parts in trials:
            error = np.abs(power[total] - power[list(parts)].sum(axis=0)).sum()
            if error > 0.01 * np.abs(power[total]).sum():
                continue
            # Homes that are copies of one shape add up by chance.
            if name or np.corrcoef(power[[total, *parts[:3]]]).min() < 0.999:
                whole, rest = members[total], [members[at] for at in parts]
                fault = f"{findings.names(rest)} add up to {findings.names([whole])}"
                findings.doubt(f"{fault}, and all are counted", [whole], dropped=True)
                break


def _named_totals(findings: Findings, streams: list[ColumnStream]) -> None:
    """In a long table, a series that is called a total, beside others."""
    names, column = {each.labels.series for each in streams}, findings.layout.series
    totals = [name for name in names if re.match(r"(?i)(total|gesamt|totaal)\b", name)]
    if column is None or findings.names_are_channels:
        return
    if len(totals) == 1 < len(names) and not streams[0].values.is_told:
        fault = f"{totals[0]!r} is read as a home, and so are what may be its parts"
        findings.doubt(fault, streams, where={reference_to(findings.table, column): totals[0]})


def _share(stream: ColumnStream, times: RowTimes, first: int, last: int) -> float | None:
    """The share of its energy between these hours; None without readings in and out of them."""
    channel = stream.channel
    if not len(channel.power):
        return None
    size = np.abs(np.nan_to_num(channel.power[:MOST_JUDGED]))
    inside = (times.hours_of_day(channel.start_s[:MOST_JUDGED]) - first) % 24 < (last - first) % 24
    if inside.all() or not inside.any() or not np.ptp(size):
        return None
    return float(size[inside].sum() / size.sum())


def _pv_at_night(
    findings: Findings, streams: list[ColumnStream], times: RowTimes, *, is_pv: bool
) -> None:
    has_pv = {each.channel.series for each in streams if each.flow in ("pv", "export")}
    dark = [
        each
        for each in streams
        if each.flow == "pv" or (is_pv and each.channel.series not in has_pv)
        if not each.cured and (_share(each, times, 22, 3) or 0) > _NIGHT_SHARE
    ]
    if dark:
        findings.doubt(
            f"{findings.names(dark)} is read as PV, but generates at night: either it is "
            "something else, or timezone is not that of its clock"
        )


def _sizes(findings: Findings, streams: list[ColumnStream]) -> None:
    large, small = [], []
    peak_kw: dict[str, float] = defaultdict(float)
    for each in streams:
        size = np.abs(each.channel.power)
        peak = float(np.fmax.reduce(size, initial=0))
        peak_kw[each.channel.series] = max(peak_kw[each.channel.series], peak)
        # The median, since a spike has a remedy of its own.
        if peak > MOST_MEAN_KW and np.nanmedian(size[size > 0]) > MOST_MEAN_KW:
            large.append(each)
    if 0 < max(peak_kw.values(), default=0) < LEAST_PEAK_KW:
        small = streams
    for found, size_text, step in (
        (large, f"mostly over {MOST_MEAN_KW:g} kW", 1e-3),
        (small, f"never over {1000 * LEAST_PEAK_KW:g} W", 1e3),
    ):
        if not found:
            continue
        findings.doubt(
            f"{findings.names(found)} is {size_text}, which is implausible for a home: its unit "
            "may be wrong, or it is no power at all (if it is right, set max_kw)"
        )
        for each in found:
            if each.unit.is_energy and not each.is_register and (np.diff(each.sample) >= 0).all():
                each.cured["cumulative"] = True
            elif unit := each.unit.scaled(step):
                each.cured["unit"] = unit.name
