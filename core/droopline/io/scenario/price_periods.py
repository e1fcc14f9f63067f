"""A price in the scenario file: one number, or periods of the day, the week and the year."""

import math
import re
from datetime import time, tzinfo
from typing import Self

import numpy as np

from droopline.arrays import Flags
from droopline.errors import InputError, Problem, suggest
from droopline.io.meters.timestamps import split_clock
from droopline.io.vocabulary import DAYS, MONTHS
from droopline.model.tariff import MAX_PRICE, WEEK_MINUTES, DemandCharge, FlatPrice, WeeklyPrice

MAX_PERIODS = 7 * 96
_DAY_MINUTES = 24 * 60
_DAY_GROUPS = {"weekday": "mon-fri", "weekend": "sat-sun"}
_KEYS = ("from", "to", "days", "months", "price")
_ERRORS_SHOWN = 20


def written_price(given: object, place: str, zone: tzinfo) -> FlatPrice | WeeklyPrice:
    """The price that the key `place` gives. Raises InputError."""
    if not isinstance(given, list | dict):
        return FlatPrice(_price(given, place))
    entries = given if isinstance(given, list) else [given]
    if not 0 < len(entries) <= MAX_PERIODS:
        cure = f"Give 1 to {MAX_PERIODS}, or a file of prices"
        raise refusal(place, f"there are {len(entries):,} periods", cure)
    periods, problems = list[_Period](), list[Problem]()
    for number, entry in enumerate(entries, 1):
        try:
            periods.append(_Period(entry, f"{place}, period {number}"))
        except InputError as error:
            problems += error.problems
    if problems := problems or _overlaps(periods, place):
        raise InputError(*problems[:_ERRORS_SHOWN])
    by_minute = np.full((12, WEEK_MINUTES), np.nan)
    for period in sorted(periods, key=lambda each: len(each.given)):
        by_minute[np.ix_(period.months, period.minutes)] = period.price
    if (gaps := np.isnan(by_minute)).any():
        month = int(np.argmax(gaps.any(axis=1)))
        when = "" if (gaps == gaps[0]).all() else f" in {MONTHS[month].title()}"
        cure = "Cover it, or add a period with only a price, for all other times"
        raise refusal(place, f"no period gives a price {_first_span(gaps[month])}{when}", cure)
    return WeeklyPrice(by_minute[0] if (by_minute == by_minute[0]).all() else by_minute, zone)


def demand_charge(given: object, zone: tzinfo) -> DemandCharge:
    """The charge of a price for each kW, or of one period with such a price. Raises InputError."""
    place = "tariff.demand_charge"
    period = _Period(given if isinstance(given, dict | list) else {"price": given}, place)
    if period.price < 0:
        raise refusal(place, "its price is negative", "Make it 0 or more")
    if np.ptp(period.minutes.reshape(-1, 30).astype(int), axis=1).any():
        raise refusal(place, "its window cuts a half hour", "Begin and end it at :00 or :30")
    window = np.outer(period.months, period.minutes).astype(float)
    return DemandCharge(period.price, WeeklyPrice(window, zone))


class _Period:
    """`minutes` is (WEEK_MINUTES,), and `given` has which of from, days and months it states.

    A period that states less has what the others leave.
    """

    def __init__(self, entry: object, place: str) -> None:
        if not isinstance(entry, dict) or not entry:
            cure = 'Write it like { from = "16:00", to = "21:00", price = 0.5 }'
            raise refusal(place, f"{entry!r:.40} is not a period", cure)
        for key in entry:
            if key not in _KEYS:
                raise refusal(place, f"the key {key!r} is unknown", suggest(key, _KEYS))
        has_times = "from" in entry or "to" in entry
        for key in ("from", "to", "price") if has_times else ("price",):
            if key not in entry:
                raise refusal(place, f"the key {key} is missing", "Add it")
        first = _minute(entry.get("from", "0:00"), place) % _DAY_MINUTES
        last = _minute(entry.get("to", "0:00"), place) % _DAY_MINUTES
        if first == last != 0:
            raise refusal(place, "it ends when it starts", "For a whole day, leave out the times")
        self.minutes: Flags = np.zeros(WEEK_MINUTES, dtype=bool)
        of_day = first + np.arange((last - first) % _DAY_MINUTES or _DAY_MINUTES)
        for day in _named(entry.get("days", "mon-sun"), DAYS, place):
            self.minutes[(day * _DAY_MINUTES + of_day) % WEEK_MINUTES] = True
        self.months = np.isin(range(12), _named(entry.get("months", "jan-dec"), MONTHS, place))
        self.price, self.given = _price(entry["price"], place), entry.keys() - {"to", "price"}

    def rivals(self, other: Self) -> bool:
        """Whether neither plainly goes first, as with "every evening" and "all of Sunday"."""
        is_nested = self.given < other.given or other.given < self.given
        is_ordered = is_nested and "from" not in self.given & other.given
        return not is_ordered and bool((self.months & other.months).any())


def _overlaps(periods: list[_Period], place: str) -> list[Problem]:
    problems = []
    for at, period in enumerate(periods):
        for before, other in enumerate(periods[:at]):
            if period.rivals(other) and (both := period.minutes & other.minutes).any():
                fault = f"periods {before + 1} and {at + 1} overlap {_first_span(both)}"
                problems.append(Problem("", place, fault, "Change when one of them applies"))
                break
    return problems


def _first_span(minutes: Flags) -> str:
    """The first run of these minutes, in words."""
    if minutes.all():
        return "at all times"
    first = int(np.argmax(minutes & ~np.roll(minutes, 1)))
    end = first + int(np.argmin(np.roll(minutes, -first)))
    is_daily = (minutes == np.roll(minutes, _DAY_MINUTES)).all()

    def clock(minute: int) -> str:
        day = "" if is_daily else f"{DAYS[minute // _DAY_MINUTES % 7].title()} "
        return f"{day}{minute // 60 % 24:02}:{minute % 60:02}"

    return f"from {clock(first)} to {clock(end)}"


def _price(given: object, place: str) -> float:
    try:
        price = float(str(given))
    except ValueError:
        price = math.nan
    if not abs(price) <= MAX_PRICE:
        cure = "Write a number for each kWh, like 0.30, with no unit"
        raise refusal(place, f"{given!r:.40} is not a price", cure)
    return price


def _minute(given: object, place: str) -> int:
    text = given.isoformat() if isinstance(given, time) else str(given)
    rest, clock = split_clock(re.sub(r"(?i)^\s*(\d\d?)\s*(?=[ap]\.?m)", r"\1:00", text))
    if rest or clock is None or clock.offset_s is not None or clock.seconds % 60:
        cure = 'Write it like "16:00", to the minute and by the clock of timezone'
        raise refusal(place, f"{text[:40]!r} is not a time of day", cure)
    return int(clock.seconds // 60)


def _named(given: object, names: tuple[str, ...], place: str) -> list[int]:
    """The places among the days or the months of a range, a list or one name."""
    text = ",".join(map(str, given)) if isinstance(given, list) else str(given)
    found = list[int]()
    for part in map(str.strip, text.lower().replace("\N{EN DASH}", "-").split(",")):
        ends = _DAY_GROUPS.get(part.removesuffix("s"), part).split("-", 1)
        first, last = (_place(ends[at].strip(), names, place) for at in (0, -1))
        found += [(first + step) % len(names) for step in range((last - first) % len(names) + 1)]
    return found


def _place(name: str, names: tuple[str, ...], place: str) -> int:
    if names is MONTHS and name.isdecimal() and 1 <= int(name[:9]) <= 12:
        return int(name[:9]) - 1
    if len(found := [at for at, known in enumerate(names) if known.startswith(name)]) == 1:
        return found[0]
    what = "month" if names is MONTHS else "day of the week"
    cure = 'Write days like "mon-fri" or ["sat", "sun"], and months like "nov-mar" or [6, 7]'
    raise refusal(place, f"{name[:40]!r} is not a {what}", cure)


def refusal(place: str, fault: str, cure: str) -> InputError:
    """The error for a fault in one key."""
    return InputError(Problem("", place, fault, cure))
