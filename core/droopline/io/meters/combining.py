"""From one series' channels to a Meter. Repeats, spikes and gaps are mended and reported."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from datetime import tzinfo

import numpy as np

from droopline.arrays import Flags, Floats, Indices
from droopline.errors import counted, some_names
from droopline.io.meters import streams
from droopline.io.meters.model import Channel, Meter, ReadRequest, Role
from droopline.io.meters.shapes import runs
from droopline.times import DAY_S, HOUR_S, iso

MAX_SLOTS = 6_000_000
"""Over ten years of minutes."""
_SPIKE_RATIO = 100
_MIN_SPIKE_KW = 50.0


@dataclass(frozen=True)
class TimeAxis:
    """Even slots that every reading of a series fills exactly. `say` takes a remark and a time."""

    start_s: float
    step_s: float
    size: int
    say: Callable[[str, float], None]

    def time_s(self, slot: int | np.integer) -> float:
        return float(self.start_s + self.step_s * slot)

    def slots(self, start_s: Floats, end_s: Floats) -> tuple[Indices, Indices]:
        """The slots of these intervals, one after another, and how many each has."""
        first = np.round((start_s - self.start_s) / self.step_s).astype(np.intp)
        count = np.round((end_s - start_s) / self.step_s).astype(np.intp)
        return np.repeat(first - np.cumsum(count) + count, count) + np.arange(count.sum()), count

    def minutes(self, slots: Flags) -> str:
        return f"{np.count_nonzero(slots) * self.step_s / 60:,.0f} minutes"


def combine_all(
    requests: dict[str, ReadRequest], channels: dict[str, list[Channel]]
) -> dict[str, Meter]:
    """Every series that has readings; `channels` is emptied on the way. Raises InputError."""
    found = {name: _combined(each, name, channels.pop(name)) for name, each in requests.items()}
    meters = {name: meter for name, meter in found.items() if meter}
    if empty := [name for name in found if name not in meters]:
        source = requests[empty[0]].source
        verb = "have" if len(empty) > 1 else "has"
        fault = f"{some_names(map(repr, empty))} {verb} no sound readings"
        if not meters:
            raise source.refusal(fault, "Check max_kw and the unit, and the quality flags")
        source.warn(f"{fault}: left out")
    return meters


def _combined(request: ReadRequest, name: str, given: list[Channel]) -> Meter | None:
    if not (channels := [each for each in map(_trimmed, given) if each]):
        return None
    keys, zone = request.keys, channels[0].zone or request.zone
    grid = _grid(request, name, channels, zone)
    max_gap_s = 60 * keys.max_gap_minutes
    power: dict[Role, Floats] = {}
    above_kwh, below_kwh = defaultdict[str, float](float), defaultdict[str, float](float)
    short, long = np.zeros((2, grid.size), dtype=bool)
    registers, stated = _registers(request, channels, grid), _stated(given, grid)
    for (role, label), values in registers.items():
        if role in ("export", "pv") and np.nanmax(values) <= 0 > np.nanmin(values):
            grid.say(f"{label} is never positive, so its sign is turned", grid.start_s)
            values = -values
        energy_kwh = np.nan_to_num(values) * grid.step_s / HOUR_S
        above_kwh[role] += float(energy_kwh[energy_kwh > 0].sum())
        below_kwh[role] -= float(energy_kwh[energy_kwh < 0].sum())
        values = _to_the_ends(values, label, stated[role, label], grid)
        values, own_short, own_long = _filled(values, grid, max_gap_s)
        power[role] = power[role] + values if role in power else values
        short, long = short | own_short, long | own_long
    if not power:
        return None
    for role, label in (key for key in stated if key not in registers):
        grid.say(f"{label} has no sound readings, and is left out", grid.start_s)
        # Without it, the export alone would pass for the whole home.
        long |= role in ("import", "demand", "load") and role not in power
    long |= _bridged(channels, grid, max_gap_s)
    if short.any():
        gaps = counted(len(runs(short)), "gap")
        text = f"{grid.minutes(short)} in {gaps} are filled by straight lines"
        grid.say(text, grid.time_s(np.argmax(short)))
    # The energies are the meter's own two registers' if it has them; else gross demand and PV.
    inward = next((role for role in ("import", "demand") if role in power), "load")
    outward = "export" if power.keys() & {"import", "export"} else "pv"
    return Meter(
        name,
        request.source.file,
        zone,
        grid.start_s,
        grid.step_s,
        power,
        import_kwh=above_kwh[inward] + below_kwh[outward],
        export_kwh=above_kwh[outward] + below_kwh[inward],
        filled_s=float(short.sum() * grid.step_s),
        gaps=[(grid.time_s(first), grid.time_s(last)) for first, last in runs(long)],
        alias=channels[0].alias,
    )


def _trimmed(channel: Channel) -> Channel | None:
    """Only the readings that are known, or None if there are none."""
    known = np.isfinite(channel.power)
    return None if not known.any() else channel if known.all() else streams.picked(channel, known)


def _stated(given: list[Channel], grid: TimeAxis) -> dict[tuple[Role, str], tuple[float, float]]:
    """The span of each register's rows, null ones included. Those off the grid are reported."""
    spans: dict[tuple[Role, str], tuple[float, float]] = {}
    for channel in (each for each in given if len(each.power)):
        start_s, end_s = spans.get(_register(channel), (np.inf, -np.inf))
        own_s = float(channel.start_s.min()), float(channel.end_s.max())
        spans[_register(channel)] = min(start_s, own_s[0]), max(end_s, own_s[1])
    start_s, end_s = min(span[0] for span in spans.values()), max(s[1] for s in spans.values())
    if (outside_s := end_s - start_s - grid.size * grid.step_s) > 0:
        text = f"{outside_s / 60:,.0f} minutes at its ends have no readings, and are left out"
        grid.say(text, start_s if start_s < grid.start_s else grid.time_s(grid.size))
    return spans


def _register(channel: Channel) -> tuple[Role, str]:
    """What a channel is summed into: the tariffs of one role are one register."""
    return channel.role, channel.role if channel.tariff else channel.name


def _grid(request: ReadRequest, name: str, channels: list[Channel], zone: tzinfo) -> TimeAxis:
    start_s = min(each.start_s.min() for each in channels)
    end_s = max(each.end_s.max() for each in channels)
    edges_s = np.concatenate([edge for each in channels for edge in (each.start_s, each.end_s)])
    step_s = float(np.gcd.reduce((edges_s - start_s).astype(np.int64), initial=HOUR_S))
    if (end_s - start_s) / step_s > MAX_SLOTS:
        fault = (
            f"{name!r} runs from {iso(start_s, zone)} to {iso(end_s, zone)}, which is over the "
            f"limit of {MAX_SLOTS:,} intervals"
        )
        raise request.source.refusal(fault, "Correct the stray time, or shorten the file")

    def say(text: str, time_s: float) -> None:
        request.source.warn(f"{name!r}: {text}, first at {iso(time_s, zone)}")

    return TimeAxis(float(start_s), step_s, round((end_s - start_s) / step_s), say)


def _registers(
    request: ReadRequest, channels: list[Channel], grid: TimeAxis
) -> dict[tuple[Role, str], Floats]:
    """Each channel on the grid, with the tariffs of one role summed."""
    parts: dict[tuple[Role, str], list[Channel]] = defaultdict(list)
    for channel in channels:
        parts[channel.role, channel.name].append(channel)
    found: dict[tuple[Role, str], Floats] = {}
    for pieces in parts.values():
        values = _placed(_revised(streams.joined(pieces), grid), grid, request.keys.max_kw)
        if pieces[0].zero_if_missing:
            values = np.nan_to_num(values)
        key = _register(pieces[0])
        if (other := found.get(key)) is not None:
            values = np.where(np.isnan(values), other, values + np.nan_to_num(other))
        if not np.isnan(values).all():
            found[key] = values
    return found


def _revised(whole: Channel, grid: TimeAxis) -> Channel:
    """Without the readings that a later revision replaces, wherever in the files it stands."""
    if whole.revision is None or (whole.start_s[1:] >= whole.end_s[:-1]).all():
        return whole
    slots, count = grid.slots(whole.start_s, whole.end_s)
    newest = np.full(grid.size, -np.inf)
    np.maximum.at(newest, slots, np.repeat(whole.revision, count))
    replaced = np.minimum.reduceat(newest[slots], np.cumsum(count) - count) > whole.revision
    if replaced.any():
        minutes = grid.minutes(np.bincount(slots[np.repeat(replaced, count)]) > 0)
        text = f"{minutes} of {whole.name} are revised, and the latest revision stands"
        grid.say(text, whole.start_s[replaced].min())
    order = np.argsort(whole.revision, kind="stable")
    return streams.picked(whole, order[~replaced[order]])


def _placed(channel: Channel, grid: TimeAxis, max_kw: float | None) -> Floats:
    """Known readings as a power in each slot, NaN for none. Of two, the later one stands."""
    slots, count = grid.slots(channel.start_s, channel.end_s)
    name, power = channel.name, np.repeat(channel.power, count)
    values = np.full(grid.size, np.nan)
    values[slots] = power
    if (repeated := np.bincount(slots, minlength=grid.size) > 1).any():
        how = "and differ; the later stand (if they are two meters, set name beside each file)"
        how = "alike" if np.array_equal(values[slots], power) else how
        text = f"{grid.minutes(repeated)} of {name} are repeated, {how}"
        grid.say(text, grid.time_s(np.argmax(repeated)))
    if (absurd := _absurd(values, max_kw)).any():
        text = (
            f"{grid.minutes(absurd)} of {name} are dropped as spikes, of up to "
            f"{np.abs(values[absurd]).max():,.0f} kW (max_kw sets the limit)"
        )
        grid.say(text, grid.time_s(np.argmax(absurd)))
        values[absurd] = np.nan
    return values


def _filled(values: Floats, grid: TimeAxis, max_gap_s: float) -> tuple[Floats, Flags, Flags]:
    """The values with none missing, the slots of short gaps, and those of long ones.

    A short gap gets a straight line. A long one gets the mean for its time of day, which keeps a
    forecast sensible; no run or study may cross it.
    """
    missing = np.isnan(values)
    short = missing.copy()
    if not missing.any():
        return values, short, missing
    slots, known = np.arange(len(values)), ~missing
    values = np.interp(slots, slots[known], values[known])
    for first, last in runs(missing):
        short[first:last] = (last - first) * grid.step_s <= max_gap_s
    if (long := missing & ~short).any():
        of_day = (slots * grid.step_s % DAY_S / grid.step_s).astype(np.intp)
        seen = np.bincount(of_day, known)[of_day]
        usual = np.bincount(of_day, values * known)[of_day] / np.maximum(seen, 1)
        values = np.where(long & (seen > 0), usual, values)
    return values, short, long


def _absurd(values: Floats, max_kw: float | None) -> Flags:
    size = np.nan_to_num(np.abs(values))
    if max_kw is None:
        if size.max() <= _MIN_SPIKE_KW:
            return np.zeros(len(size), dtype=bool)
        usual_kw = np.quantile(size[size > 0], 0.9, method="lower")
        max_kw = max(_SPIKE_RATIO * float(usual_kw), _MIN_SPIKE_KW)
    return np.asarray(size > max_kw)


def _to_the_ends(values: Floats, name: str, span_s: tuple[float, float], grid: TimeAxis) -> Floats:
    """A channel that begins late or ends early, as when PV is fitted, is zero outside its span.

    Within it, a null is a gap.
    """
    times_s = grid.start_s + grid.step_s * np.arange(grid.size)
    outside = ((times_s < span_s[0]) | (times_s >= span_s[1])) & np.isnan(values)
    if outside.sum() * grid.step_s <= HOUR_S:
        return values
    text = f"{name} is taken as zero for the {grid.minutes(outside)} before or after its readings"
    grid.say(text, grid.time_s(np.argmax(outside)))
    return np.where(outside, 0.0, values)


def _bridged(channels: list[Channel], grid: TimeAxis, max_gap_s: float) -> Flags:
    """The long gaps between a register's readings. Their energy is known, but not their shape."""
    long = np.zeros(grid.size, dtype=bool)
    for channel in channels:
        length_s = channel.end_s - channel.start_s
        wide = np.flatnonzero(length_s > HOUR_S)
        if len(wide):
            text = f"the energy of {channel.name} is spread evenly over {counted(len(wide), 'gap')}"
            grid.say(text, channel.start_s[wide[0]])
        wide = wide[length_s[wide] > max_gap_s]
        long[grid.slots(channel.start_s[wide], channel.end_s[wide])[0]] = True
    return long
