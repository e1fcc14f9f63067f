"""Green Button XML (ESPI): an Atom feed of usage points, reading types and interval blocks."""

import io
import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Literal, Self
from xml.etree.ElementTree import Element

import numpy as np
from defusedxml import DefusedXmlException
from defusedxml.ElementTree import ParseError, iterparse

from droopline.arrays import Floats
from droopline.io.meters import registers
from droopline.io.meters.accounts import Flow, FlowAccount, counted_once
from droopline.io.meters.model import Channel, ReadRequest, Role
from droopline.io.meters.shapes import goes_negative
from droopline.io.meters.words import UNITS, Unit
from droopline.io.tables.files import Source
from droopline.io.vocabulary import data_file
from droopline.times import HOUR_S

MAX_DEPTH = 64

_CODES = data_file("meters/espi.toml")
_PRIMARY_METERED = "2"
_DELTA = "4"
_EVERY_PHASE = "ABC12"
_BUCKETS = ("tou", "consumptionTier", "cpp")
_TELLING = ("uom", "flowDirection", "commodity", "dataQualifier", "phase", *_BUCKETS)
_ELECTRICITY = "0"
_MIN_IDLE_KWH = 5
_READING_CURE = "Each needs a start, a minute or more, and a value"


@dataclass(eq=False)
class _Entry:
    """One resource. `readings` has each one's start, duration and value."""

    position: int
    kinds: set[str] = field(default_factory=set)
    links: list[tuple[str, str]] = field(default_factory=list)
    fields: dict[str, str] = field(default_factory=dict)
    readings: list[tuple[str, str, str]] = field(default_factory=list)

    def hrefs(self, *relations: str) -> set[str]:
        return {href for relation, href in self.links if relation in relations}

    def holds(self, other: "_Entry") -> bool:
        below = other.hrefs("self", "up")
        return bool(self.hrefs("related") & below) or any(
            href.startswith(f"{own}/") for own in self.hrefs("self") for href in below
        )


@dataclass(frozen=True, slots=True)
class _ReadingType:
    """What a stream's codes say, as NAESB's ESPI schema defines them.

    `buckets` are its time of use, tier and critical peak, "0" for all. `accumulates` is None where
    the feed does not say.
    """

    label: str
    unit: Unit
    flow: Flow | Literal["unsaid"]
    quadrants: str
    phases: str
    buckets: tuple[str, ...]
    accumulates: bool | None
    is_primary: bool

    @classmethod
    def of(cls, fields: dict[str, str]) -> Self | str:
        """The meaning, or else why the readings are of no use."""
        code = {name: text for name, text in fields.items() if text}.get
        unit = UNITS.get(_CODES["uom"].get(code("uom", "")))
        accumulation = code("accumulationBehaviour", "0")
        if code("commodity", "0") not in _CODES["electricity"]:
            return "they are not of electricity"
        if unit is None:
            return "their unit is not W, Wh, var or varh"
        accumulates = accumulation in _CODES["accumulating"]
        if code("dataQualifier", "0") not in _CODES["plain"]:
            return "they are peaks, minima or settings, and not what flowed"
        if not unit.is_energy and accumulation in _CODES["held"]:
            return "they are peaks of demand, added up or held"
        way = _CODES["reactive" if unit.is_reactive else "real"].get(code("flowDirection", "1"))
        if way is None:
            return "their flowDirection does not tell which way the power flows"
        if (phases := _CODES["phase"].get(code("phase", "0"), _EVERY_PHASE)) == "N":
            return "they are of the neutral"
        buckets = tuple(code(name, "0") for name in _BUCKETS)
        is_register = accumulates if accumulates or accumulation == _DELTA else None
        label = f"the stream with {_codes(fields)}"
        is_primary = code("commodity") == _PRIMARY_METERED
        return cls(label, unit, way[0], way[1], phases, buckets, is_register, is_primary)

    def account(
        self, source: Source, channel: Channel, meter: str, *, has_reverse: bool
    ) -> FlowAccount:
        """These readings as the flow that their code and their signs show."""
        flow, quadrants, power = self.flow, self.quadrants, np.nan_to_num(channel.power)
        is_real, is_signed = not self.unit.is_reactive, (power < 0).any()
        if flow == "unsaid":
            taken = "import less export" if is_signed else "import"
            source.warn(f"{self.label} has no direction, and is taken as {taken}")
            flow = "net" if is_signed else "forward"
            quadrants = "1234" if is_signed else "14" if is_real else "12"
        elif is_real and flow == "reverse" and is_signed and power.max() <= 0:
            source.warn(f"{self.label} is never positive, so its sign is turned")
            channel = replace(channel, power=-channel.power)
        elif is_real and flow == "forward" and has_reverse and goes_negative(power):
            source.warn(f"{self.label} goes below zero, so is taken as import less export")
            flow, quadrants = "net", "1234"
        buckets = {name: e for name, e in zip(_BUCKETS, self.buckets, strict=True) if e != "0"}
        part = "" if self.phases == _EVERY_PHASE else f" on phase {self.phases}"
        if len(quadrants) == 1 or (not is_real and quadrants in ("14", "23")):
            part += f" in quadrant {' and '.join(quadrants)}"
        part += "".join(f" in {name} {code}" for name, code in buckets.items())
        roles: tuple[Role, Role] = ("import", "export") if is_real else ("var_import", "var_export")
        sides = (roles[0] + part, roles[0]), (roles[1] + part, roles[1])
        scope = (self.phases, quadrants, *({code} - {"0"} for code in self.buckets))
        # A whole stands before its parts, energy before power, and fine readings before coarse.
        rank = (
            (self.flow == "unsaid", not self.is_primary, -len(self.phases), -len(quadrants)),
            (bool(buckets), not self.unit.is_energy, np.median(channel.end_s - channel.start_s)),
            bool(self.accumulates),
        )
        channel = replace(channel, tariff=bool(buckets))
        return FlowAccount(
            channel, flow, self.label, meter, sides, tuple(map(frozenset, scope)), rank
        )


def _codes(fields: dict[str, str]) -> str:
    """The codes by which a user can find a ReadingType in the feed."""
    return ", ".join(f"{name} {fields[name]}" for name in _TELLING if fields.get(name)) or "no uom"


def read_green_button(request: ReadRequest) -> Iterator[Channel]:
    """The electricity readings of every usage point. Raises InputError."""
    source, earlier = request.source, len(request.source.warnings)
    entries = _entries(source)
    points, meters, types = (
        [entry for entry in entries if kind in entry.kinds]
        for kind in ("UsagePoint", "MeterReading", "ReadingType")
    )
    titles = [point.fields.get("title", "") for point in points]
    blocks: dict[tuple[str, _Entry | None, _Entry], list[_Entry]] = defaultdict(list)
    for block in (entry for entry in entries if entry.readings):
        meter = _owner(meters, block)
        point = _owner(points, meter or block)
        kind = next((each for each in types if (meter or block).holds(each)), None)
        if not (kind := kind or (types[0] if len(types) == 1 else _owner(types, block))):
            raise source.refusal("the readings have no ReadingType", "Export the whole feed")
        name = point.fields.get("title", "") if point else ""
        if point and titles.count(name) > 1:
            name = f"{name} {points.index(point) + 1}".strip()
        if point and point.fields.get("kind", _ELECTRICITY) != _ELECTRICITY:
            source.warn(f"{name!r} is not electricity, and is left out")
        else:
            blocks[name or request.own_name, meter, kind].append(block)
    found: dict[str, list[tuple[_ReadingType, Channel]]] = defaultdict(list)
    for (name, _, kind), own in blocks.items():
        found[name] += _streams(request, name, own, kind.fields)
    if not any(found.values()):
        said = [text.removeprefix(f"{source.file}: ") for text in source.warnings[earlier:]]
        fault = "it holds no readings of power or energy at intervals of 1 to 60 minutes"
        raise source.refusal("; ".join([fault, *said[:3]]), "Export the interval data")
    for streams in found.values():
        has_reverse = any(e.flow == "reverse" and not e.unit.is_reactive for e, _ in streams)
        accounts = [
            kind.account(source, channel, f"MeterReading {number}", has_reverse=has_reverse)
            for number, (kind, channel) in enumerate(streams, 1)
        ]
        yield from counted_once(source, accounts)


def _owner(candidates: list[_Entry], entry: _Entry) -> _Entry | None:
    """The one that links to the entry; in a feed with no such links, the last one before it."""
    linked = [each for each in candidates if each.holds(entry)]
    before = [each for each in candidates if each.position <= entry.position]
    return linked[0] if linked else before[-1] if before else next(iter(candidates), None)


def _streams(
    request: ReadRequest, name: str, blocks: list[_Entry], fields: dict[str, str]
) -> Iterator[tuple[_ReadingType, Channel]]:
    """One MeterReading's readings: a register, or a stream for each length of interval."""
    source = request.source
    if isinstance(kind := _ReadingType.of(fields), str):
        source.warn(f"readings with {_codes(fields)} are left out: {kind}")
        return
    tables = [_readings(source, block, fields, kind) for block in blocks]
    start_s, end_s, values = np.hstack(tables)
    counts = registers.in_order(end_s, values)
    if _is_register(request, kind, counts[1]):
        is_net = kind.flow == "net"  # Which runs backwards while the home exports.
        powers = registers.powers(source, kind.label, request.zone, *counts, is_signed=is_net)
        spans = [np.array(powers)]
    elif (end_s <= start_s).any():
        fault = "an IntervalReading cannot be used (it lasts under a minute)"
        raise source.refusal(fault, _READING_CURE)
    else:
        by_length: dict[float, list[Floats]] = defaultdict(list)
        for table in tables:
            if kind.unit.is_energy:
                table[2] *= HOUR_S / (table[1] - table[0])
            by_length[float(np.min(table[1] - table[0]))].append(table)
        spans = [np.hstack(each) for each in by_length.values()]
    for start_s, end_s, power in spans:
        if np.min(end_s - start_s, initial=np.inf) > HOUR_S:
            source.warn(f"readings of more than 60 minutes are left out, in {kind.label}")
        else:
            yield kind, Channel(name, "", "load", start_s, end_s, power)


def _readings(source: Source, block: _Entry, fields: dict[str, str], kind: _ReadingType) -> Floats:
    """Starts and ends to the minute, and values in kW, kWh, kvar or kvarh: (3, readings)."""
    try:
        usual = fields.get("intervalLength") or "0"
        rows = [(start, length or usual, value or "nan") for start, length, value in block.readings]
        start_s, length_s, values = np.array(rows, dtype=float).T
        values = values * kind.unit.to_kilo * 10.0 ** int(fields.get("powerOfTenMultiplier") or 0)
        has_length = ((length_s >= 60) | (length_s == 0)) & (length_s < 7e9)
        if not np.all((start_s > 0) & (start_s < 7e9) & has_length & ~np.isinf(values)):
            raise ValueError("a time or a value is out of range")
    except (ValueError, OverflowError) as error:
        fault = f"an IntervalReading cannot be used ({error})"
        raise source.refusal(fault, _READING_CURE) from None
    return np.array([np.round(start_s / 60) * 60, np.round((start_s + length_s) / 60) * 60, values])


def _is_register(request: ReadRequest, kind: _ReadingType, counts: Floats) -> bool:
    """Utilities also put a register's code on plain intervals, so the values must bear it out."""
    source, told = request.source, request.keys.cumulative
    if not kind.unit.is_energy or told is False or len(counts) < 2:
        return False
    steps = np.diff(counts)
    if kind.accumulates:
        # A count far above its own steps may fall once more, as when a dial rolls over.
        may_roll = len(steps) > 3 and counts.max() > 20 * np.median(np.abs(steps)) > 0
        climbs = np.sum(steps < 0) <= np.sum(steps > 0) // 10 + may_roll
        wanders = kind.flow == "net" and np.abs(counts).min() > 20 * np.median(np.abs(steps))
        if not (is_register := bool(told or climbs or wanders)):
            fault = f"{kind.label} is coded as a register, but rises and falls"
            source.warn(f"{fault}, so is read as intervals. Set cumulative = true if it is one")
        return is_register
    if told and (kind.accumulates is None or (steps >= 0).all()):
        return True
    # An idle register does not climb, but no home draws so much so evenly.
    is_idle = kind.accumulates is None and counts[0] > _MIN_IDLE_KWH and (steps >= 0).all()
    if is_idle or registers.looks_cumulative(counts):
        fault = f"{kind.label} climbs or rests like a register, but is read as intervals, as coded"
        source.warn(f"{fault}. Set cumulative = true if it is one, or false if not")
    return False


def _entries(source: Source) -> list[_Entry]:
    entries, depth = [_Entry(0)], 0
    # The text is UTF-8 by now, whatever the declaration says.
    stream = io.BytesIO(re.sub(rb"^\s*<\?xml\s[^>]*>", b"", source.utf8()).strip())
    try:
        for event, element in iterparse(stream, ("start", "end"), forbid_dtd=True):
            depth += 1 if event == "start" else -1
            if depth > MAX_DEPTH:
                fault = f"its elements nest deeper than the limit of {MAX_DEPTH}"
                raise source.refusal(fault, "Export it again, as Green Button XML")
            if event == "end":
                _take(element, entries)
    except DefusedXmlException:
        fault = "it declares a DTD or entities, which Green Button never does"
        raise source.refusal(fault, "Remove the DOCTYPE") from None
    except ParseError as error:
        raise source.refusal(f"this is not valid XML ({error})", "Export it again") from None
    return entries


def _take(element: Element, entries: list[_Entry]) -> None:
    entry, tag = entries[-1], element.tag.rpartition("}")[2]
    if tag == "IntervalReading":
        start, length, value = (
            (element.findtext(f".//{{*}}{name}") or "").strip()
            for name in ("start", "duration", "value")
        )
        entry.readings.append((start, length, value))
        element.clear()
    elif tag in ("UsagePoint", "MeterReading", "ReadingType"):
        entry.kinds.add(tag)
        entry.fields |= {
            each.tag.rpartition("}")[2]: (each.text or "").strip() for each in element.iter()
        }
    elif tag == "entry":
        entry.fields["title"] = " ".join((element.findtext("{*}title") or "").split())
        links = element.findall("{*}link")
        entry.links = [(link.get("rel", ""), link.get("href", "").rstrip("/")) for link in links]
        entries.append(_Entry(len(entries)))
        element.clear()
