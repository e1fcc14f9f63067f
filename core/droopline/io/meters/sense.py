"""Checks of sense on each stream of a table. Each failure is a doubt, with its cure."""

import numpy as np

from droopline.errors import counted, some_names
from droopline.io.meters import shapes
from droopline.io.meters.findings import ONLY_WHILE_FLOWING, ColumnStream, Findings, by_series
from droopline.io.meters.model import ReadRequest
from droopline.io.meters.one_meter import check_one_meter
from droopline.io.meters.words import other_quantity, says, spaced
from droopline.io.tables.table import key
from droopline.io.vocabulary import WORDS
from droopline.times import DAY_S, HOUR_S

_MAX_USUAL_KW = 100.0
_MIN_PEAK_KW = 0.02
_MIN_STILL_KW = 10.0
_MAX_BESIDE_A_PRICE = 4
_MAINS = ((49, 51), (59, 61), (105, 132), (205, 260), (380, 430))


def check_sense(findings: Findings, request: ReadRequest) -> None:
    streams = [e for e in findings.counted if not e.unit.is_reactive and len(e.channel.power)]
    judged = [each for each in streams if len(each.kw) >= shapes.MIN_JUDGED]
    _invalid_rows(findings)
    if not request.is_pv:
        _signs(findings, [each for each in judged if not each.values.is_flow_told])
    if request.keys.max_kw is None:
        fault = "{} is large and hardly moves, as a register does, but is read as intervals"
        findings.doubt(fault, filter(_is_still, judged), cumulative=True)
    if len(streams) > 1:
        _other_quantities(findings, [*findings.homes])
    if not request.is_pv:
        check_one_meter(findings, streams)
    generating = {each.channel.series for each in streams if each.flow in ("pv", "export")}
    given = [each for each in streams if request.is_pv and each.channel.series not in generating]
    pv = [each for each in streams if each.flow == "pv"] + given
    fault = "{} is read as PV, but generates at night, so is something else, or timezone is wrong"
    findings.doubt(fault, filter(_flows_at_night, pv))
    if request.keys.max_kw is None:
        _sizes(findings, [each for each in streams if not each.cured])


def _invalid_rows(findings: Findings) -> None:
    table, taken = findings.table, findings.layout.ignored
    for at, name in enumerate(table.header):
        if at not in taken and says(spaced(name), "status"):
            of_validity = says(spaced(name), "validity")
            marks = [e for e in table.labels(at)[0] if _marks_invalid(e, of_validity=of_validity)]
            if count := table.rows_where(at, marks.__contains__).sum():
                findings.doubt(
                    f"{name!r} marks {counted(count, 'row')} as invalid, by {some_names(marks)}, "
                    "but they are read. The line leaves them out; to keep them, ignore that column"
                )
                skipped = findings.cured.setdefault("skip", [*findings.told.skip])
                skipped += [f"{name}={mark}" for mark in marks[:12]]


def _marks_invalid(text: str, *, of_validity: bool) -> bool:
    is_denied = says(text, "denial") and says(text, "validity")
    return says(text, "invalid") or is_denied or (of_validity and key(text) in WORDS["no"])


def _signs(findings: Findings, streams: list[ColumnStream]) -> None:
    turned = [each for each in streams if each.flow not in ("export", "pv") and _is_turned(each)]
    # A convention of signs is the whole file's. One odd series may be a generator.
    if len(by_series(turned)) > len(by_series(streams)) / 2:
        fault = "{} may count consumption as negative, unless timezone is wrong"
        for each in turned:
            # A demand was taken for a net flow only because of its sign.
            flow = "demand" if each.values.role == "demand" else each.flow
            findings.doubt(fault, [each], scale=-each.values.scale, flow=flow)
    resting = [each for each in streams if each.flow in ("export", "pv") and _skips_nights(each)]
    findings.doubt(ONLY_WHILE_FLOWING, resting, missing="zero")


def _is_turned(stream: ColumnStream) -> bool:
    # A home may export all through a few hours, but not all through a day.
    kw, is_long = stream.kw, np.ptp(stream.channel.start_s) > 0.9 * DAY_S
    if np.mean(kw < 0) > 0.9 and (is_long or stream.flow == "demand"):
        return True
    if stream.flow == "import" and kw.min() < 0 >= kw.max():
        return True
    return not stream.cured and stream.draws_only_by_day(np.maximum(kw, 0), np.maximum(-kw, 0))


def _skips_nights(stream: ColumnStream) -> bool:
    """Whether it has a long gap on most days, and hardly a zero."""
    gaps_s = np.diff(np.sort(stream.channel.start_s))
    nights = np.count_nonzero((gaps_s > 6 * HOUR_S) & (gaps_s < DAY_S))
    return bool(np.mean(stream.kw == 0) <= 0.3 and nights > gaps_s.sum() / DAY_S / 2)


def _is_still(stream: ColumnStream) -> bool:
    """An idle or a net register does not climb, but as intervals it is large and hardly moves."""
    is_said = stream.is_register or stream.cured or stream.values.cumulative is not None
    if is_said or stream.flow in ("load", "demand") or not stream.unit.is_energy:
        return False
    return bool(np.abs(stream.kw).min() > _MIN_STILL_KW and shapes.roughness(stream.kw) < 0.05)


def _flows_at_night(stream: ColumnStream) -> bool:
    is_night, size = (stream.hours - 22) % 24 < 5, np.abs(stream.kw)
    is_shown = not stream.cured and not is_night.all() and np.ptp(size) > 0
    return bool(is_shown and size[is_night].sum() > 0.1 * size.sum())


def _other_quantities(findings: Findings, homes: list[ColumnStream]) -> None:
    """Homes whose names are not a home's, or that have no unit and do not move as a home does."""
    # The rows of a long table mostly share a quantity, so only a name can speak against one.
    bare = [e for e in homes if not (e.values.label.unit or e.is_register or e.labels.series)]
    bare = [each for each in bare if len(each.sample) >= shapes.MIN_JUDGED]
    rough = [np.abs(each.sample).mean() for each in bare if shapes.roughness(each.sample) > 0.2]
    usual = float(np.median(rough)) if rough else 0.0
    for each in homes:
        kind = (named := other_quantity(each.said)) and f"{named}, by its header"
        if each in bare and not kind:
            kind = _kind(each, usual, is_among_few=len(bare) <= _MAX_BESIDE_A_PRICE)
        if kind:
            findings.doubt(f"{{}} is read as a home, but looks like {kind}", [each], dropped=True)
    if any(each.said.unit and not says(each.said.name, "total") for each in homes):
        fault = "{} is read as a home, but has no unit as the others do"
        findings.doubt(fault, [each for each in bare if not each.cured], dropped=True)


def _kind(stream: ColumnStream, usual: float, *, is_among_few: bool) -> str:
    """`usual` is the mean of the columns that jump about as homes do, or 0 if there are none."""
    numbers = stream.sample
    low, high, steps = numbers.min(), numbers.max(), np.diff(numbers)
    if not (numbers % 1).any() and (steps == 1).all():
        return "a row's number"
    if low < high and any(least <= low and high <= most for least, most in _MAINS):
        return "a voltage or a frequency"
    if not usual or not numbers.any():
        return ""
    if low == high >= max(1000, 10 * usual):
        return "an id"
    if low > 0 and len(np.unique(numbers)) <= 6 and 0 < np.count_nonzero(steps) < len(steps) / 3:
        return "a price"
    # A quiet home is as smooth, but its steps are not small beside its spread.
    is_smooth = shapes.roughness(numbers) <= 0.2
    drifts = np.abs(steps).mean() <= 0.55 * numbers.std()
    is_odd_size = not 0.2 < np.abs(numbers).mean() / usual < 5
    if is_smooth and is_odd_size and low < high and low >= -40 and 1 <= high <= 100:
        return "a temperature or a percentage"
    is_level = is_smooth and high < 2 * np.median(numbers) and len(numbers) >= 24
    is_price = (is_smooth and is_odd_size and low < high) or (is_among_few and is_level)
    return "a price" if drifts and is_price else ""


def _sizes(findings: Findings, streams: list[ColumnStream]) -> None:
    is_small = 0 < max((np.abs(each.kw).max() for each in streams), default=0) < _MIN_PEAK_KW
    size, step = ("never over 20 W", 1e3) if is_small else ("mostly over 100 kW", 1e-3)
    fault = (
        f"{{}} is {size}, which is implausible for a home: its unit may be wrong, or it is no "
        "power at all (if it is right, set max_kw)"
    )
    for each in streams:
        # Most of its readings, since a spike has a remedy of its own.
        if is_small or 2 * np.sum(np.abs(each.kw) > _MAX_USUAL_KW) > np.count_nonzero(each.kw):
            findings.doubt(fault, [each], unit=each.unit.scaled(step).name)
