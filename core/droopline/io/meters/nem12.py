"""AEMO's NEM12: a 200 record opens a channel, and each 300 record holds one of its days.

nemreader passes over a short 300 record and makes an object of every reading, so it serves as the
tests' second opinion and not as the reader.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator
from contextlib import suppress
from datetime import datetime, timedelta, timezone, tzinfo

import numpy as np
from numpy.typing import NDArray

from droopline.arrays import Floats, Indices
from droopline.io.meters import streams
from droopline.io.meters.accounts import Flow, FlowAccount, counted_once
from droopline.io.meters.model import Channel, ReadRequest, Role
from droopline.io.meters.words import UNITS
from droopline.io.tables.numbers import distinct, not_a_number
from droopline.io.tables.sheet import Sheet
from droopline.io.vocabulary import data_file
from droopline.times import DAY_S, HOUR_S

MARKET_TIME = timezone(timedelta(hours=10))
_NULL, _ESTIMATED, _SUBSTITUTED, _VARIABLE = b"N", b"E", b"S", b"V"
_FLAGS = (b"", b"A", b"E", b"F", b"N", b"S", b"V")
_UNMEASURED = {b"E": "forward estimates", b"S": "substitutes", b"F": "final substitutes"}
_LETTERS: dict[Role, str] = data_file("meters/nem12.toml")["suffixes"]
_NET: dict[str, list[Role]] = data_file("meters/nem12.toml")["net"]
_ROLES = {letter: role for role, letters in _LETTERS.items() for letter in letters}
_ROLES |= {letter: inward for letter, (inward, _) in _NET.items()}


def is_nem(sheet: Sheet) -> bool:
    """Whether the first rows are records of NEM12, or of NEM13."""
    kinds = {row[0] for row in sheet.top[:20] if len(row) > 1}
    return {"100", "250"} <= kinds or {"200", "300"} <= kinds


def read_nem12(request: ReadRequest, sheet: Sheet) -> Iterator[Channel]:
    """The import, export and var channels. Raises InputError."""
    texts, index = distinct(sheet.column(np.arange(len(sheet)), 0))
    kind = np.array(texts)[index]
    heads = np.flatnonzero(kind == "200")
    if not len(heads):
        fault = "this is NEM13, which holds no intervals"
        raise sheet.source.refusal(fault, "Ask for the detailed report, in NEM12")
    stray = ~np.isin(kind, ["", "100", "200", "300", "400", "500", "900", "```"])
    stray[: heads[0]] = kind[: heads[0]] == "300"
    for row in np.flatnonzero(stray)[:1]:
        fault = f"a record {texts[index[row]][:20]!r} cannot stand here"
        raise sheet.source.refusal(fault, "Restore the file as it was sent", f"line {row + 1}")
    found: dict[str, dict[tuple[str, str], list[Channel]]] = defaultdict(lambda: defaultdict(list))
    zone, unmeasured_s = request.keys.timezone or MARKET_TIME, Counter[str]()
    for head, following in zip(heads, [*heads[1:], len(sheet)], strict=True):
        days, events = (head + np.flatnonzero(kind[head:following] == k) for k in ("300", "400"))
        if len(days) and (part := _channel(sheet, int(head), days, events, zone, unmeasured_s)):
            found[part.series][part.name, sheet.row(head)[6]].append(part)
    if unmeasured_s:
        said = ", ".join(f"{s / 60:,.0f} minutes are {what}" for what, s in unmeasured_s.items())
        sheet.source.warn(f"over all its channels, {said}; they are read as given")
    for nmi in list(found):
        accounts = [_account(*key, streams.joined(own)) for key, own in found.pop(nmi).items()]
        yield from counted_once(sheet.source, accounts)


def _account(suffix: str, serial: str, channel: Channel) -> FlowAccount:
    """A meter's channel, under the suffixes of the master meter, which the others fill in for."""
    letter, element = suffix[0], suffix[1]
    inward, outward = _NET["X" if channel.role.startswith("var") else "N"]
    sides = (_LETTERS[inward][0] + element, inward), (_LETTERS[outward][0] + element, outward)
    flow: Flow = "net" if letter in _NET else "forward" if channel.role == inward else "reverse"
    scope = frozenset(element), frozenset([] if letter in _NET else [flow])
    rank, meter = (_LETTERS[channel.role].find(letter),), serial and f"meter {serial}"
    return FlowAccount(channel, flow, f"channel {suffix}", meter, sides, scope, rank)


def _channel(
    sheet: Sheet, head: int, days: Indices, events: Indices, zone: tzinfo, tally_s: Counter[str]
) -> Channel | None:
    """The time that was not measured is added to `tally_s`."""
    _, nmi, _, _, suffix, _, _, unit_text, minutes, *_ = [*sheet.row(head), *[""] * 8]
    suffix, unit = suffix.rpartition("#")[2].upper(), UNITS.get(unit_text.lower())
    if len(suffix) != 2 or (role := _ROLES.get(suffix[0])) is None:
        sheet.source.warn(f"channel {suffix} is not import, export or vars, and is left out")
        return None
    if unit is None or not (minutes.isdecimal() and 0 < int(minutes) <= 60 and nmi):
        fault = f"channel {nmi} {suffix} has the unit {unit_text!r} and the interval {minutes!r}"
        cure = "A 200 record needs an NMI, a unit such as kWh, and 1 to 60 minutes"
        raise sheet.source.refusal(fault, cure, f"line {head + 1}")
    if unit.is_reactive and not role.startswith("var"):
        sheet.source.warn(
            f"channel {suffix} is left out, since its suffix means real power and its unit is "
            f"{unit_text}"
        )
        return None
    step_s = 60 * int(minutes)
    values = _values(sheet, days, count := DAY_S // step_s)
    quality = _quality(sheet, days, events, count)
    values[quality == _NULL] = np.nan
    for flag, what in _UNMEASURED.items():
        tally_s += Counter({what: step_s * int(np.count_nonzero(quality == flag))})
    if suffix[0] in _NET:
        sheet.source.warn(
            f"channel {suffix} is a net flow, and is taken as positive when the home draws from "
            "the grid. If it is not, ask for the E and B channels"
        )
    elif (values < 0).any():
        sheet.source.warn(
            f"channel {suffix} has negative values, which NEM12 does not allow. Check its sums"
        )
    # Where the update times do not decide, what is final stands before a substitute, and that
    # before a forward estimate.
    rank = np.select(
        [quality == _ESTIMATED, quality == _SUBSTITUTED], [0, 0.25], streams.FINAL_RANK
    )
    midnights_s = np.array([_midnight_s(sheet, int(row), zone) for row in days])
    # A reading with no update time is still no older than its day, as a forward estimate is.
    day_ends = np.array(sheet.column(days, 1).to_pylist(), dtype=float)[:, None] * 1e6 + 240000
    updated = _updated(sheet, days, count)[:, None]
    revision = (np.where((updated == 0) & (rank > 0), day_ends, updated) + rank).ravel()
    start_s = (midnights_s[:, None] + step_s * np.arange(count)).ravel()
    scale = unit.to_kilo * (HOUR_S / step_s if unit.is_energy else 1.0)
    power, end_s = scale * values.ravel(), start_s + step_s
    return Channel(nmi, suffix, role, start_s, end_s, power, zone=zone, revision=revision)


def _quality(sheet: Sheet, days: Indices, events: Indices, count: int) -> NDArray[np.bytes_]:
    """Each interval's quality flag, from its day's and from the 400 records: (days, count)."""
    texts, index = distinct(sheet.column(days, 2 + count))
    flags = np.array([text.upper().encode()[:1] for text in texts], dtype="S1")[index]
    quality = np.repeat(flags[:, None], count, axis=1)
    for event in events:
        _, first, last, flag, *_ = [*sheet.row(event), "", "", ""]
        is_range = re.fullmatch(r"\d{1,4} \d{1,4}", f"{first} {last}")
        if not (is_range and 1 <= int(first) <= int(last) <= count and event > days[0]):
            fault = "the 400 record does not name intervals of the day above it"
            cure = f"Put it under its 300 record, with a first and a last from 1 to {count}"
            raise sheet.source.refusal(fault, cure, f"line {event + 1}")
        day = np.searchsorted(days, event) - 1
        quality[day, int(first) - 1 : int(last)] = flag.upper().encode()[:1]
    for flag in np.unique(quality[~np.isin(quality, _FLAGS)]):
        sheet.source.warn(f"quality {flag.decode('latin-1')} is unknown, and is read as actual")
    if (quality == _VARIABLE).any():
        sheet.source.warn("some days of quality V lack 400 records; their zeros may be nulls")
    return quality


def _updated(sheet: Sheet, days: Indices, count: int) -> Floats:
    """Each day's UpdateDateTime as the number that it spells, which sorts by time; else 0."""
    texts, index = distinct(sheet.column(days, 5 + count))
    sound = [text if re.fullmatch(r"\d{8}(\d{4}(\d\d)?)?", text) else "" for text in texts]
    if sound != texts:
        sheet.source.warn("some update times cannot be read, so they do not order the revisions")
    return np.array([float(text.ljust(14, "0")) for text in sound])[index]


def _values(sheet: Sheet, days: Indices, count: int) -> Floats:
    """(days, count)."""
    cells = sheet.block(days, 2, count)
    values, bad = sheet.notation.read(cells)
    flags, index = distinct(sheet.column(days, 2 + count))
    is_flag = np.array([not flag or flag[0].isalpha() for flag in flags])[index]
    ends_early = np.array([cells[at].as_py()[0].isalpha() for at in np.flatnonzero(bad)[:1]])
    wrong = ~is_flag | (sheet.widths(days) < 2 + count)
    if wrong.any() or ends_early.any():
        row = days[np.argmax(wrong) if wrong.any() else np.argmax(bad) // count]
        fault = f"the day does not have the {count} numbers that its 200 record calls for"
        raise sheet.source.refusal(fault, "Mend the day or the interval", f"line {row + 1}")
    for at in np.flatnonzero(bad)[:1]:
        raise sheet.source.refusal(*not_a_number(str(cells[at])), f"line {days[at // count] + 1}")
    return values.reshape(len(days), count)


def _midnight_s(sheet: Sheet, row: int, zone: tzinfo) -> float:
    text = sheet.cells[sheet.bounds[row] + 1].as_py().strip()
    with suppress(ValueError):
        if len(text) == 8:
            return datetime.strptime(text, "%Y%m%d").replace(tzinfo=zone).timestamp()
    fault = f"{text[:20]!r} is not a date"
    raise sheet.source.refusal(fault, "Write it like 20240331", f"line {row + 1}")
