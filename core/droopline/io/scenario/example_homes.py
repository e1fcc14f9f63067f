"""Demand and PV for the devices of a network file: its own shapes, or else the example homes."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from droopline.arrays import Complexes, Floats
from droopline.errors import counted
from droopline.io.meters.words import HeaderWords
from droopline.io.networks.parsed import LoadOrGenerator, Shape
from droopline.io.scenario.devices import MIN_POWER_FACTOR
from droopline.io.scenario.loading import load_scenario
from droopline.model.scenario import Profiles, VarRule
from droopline.series import Series
from droopline.times import DAY_S, STEP_S

_HISTORY_DAYS = 10
_DEALT_DAYS = 28
_MAX_VALUES = 20_000_000
_CROWD_HOMES = 5
"""A load of more homes than this is as smooth as a street, and gets a mean of several."""
_STREET_HOMES = 7
_LIKE_SIZE = 2.0  # Loads are of like size if their energies in a day are within this factor.
_ALIKE_SHARE = 1e-4


@dataclass(frozen=True, eq=False)
class DraftProfile:
    """One series of the meter files: (intervals,). `kvar` is None if a rule gives the vars.

    `level_kva` is what a count of one stands for at the file's own loads.
    """

    load_kw: Floats
    pv_kw: Floats
    level_kva: complex
    is_generator: bool = False
    kvar: Floats | None = None


@dataclass(frozen=True, slots=True)
class DraftCustomer:
    """One device as a customer. `homes` is how many real homes it is worth."""

    profile: str
    count: float
    homes: float
    rule: VarRule | None


@cache
def home_peak_kw() -> float:
    """One example home's share of the peak, in the first weeks: those that a first study sees."""
    return float(_example().load_kw.values[: _DEALT_DAYS * 24].mean(axis=1).max())


def power_factor_of(power_kva: complex) -> float:
    """Negative if leading, for a load and a generator alike."""
    if not power_kva:
        return 1.0
    sign = -1 if power_kva.real * power_kva.imag < 0 else 1
    return sign * round(abs(power_kva.real) / abs(power_kva), 7) or 0.0


class Homes:
    """Profiles under which the feeder's peak is about that of the file's own loads.

    They lie between `edges_s`. `customers` has one for each device.
    """

    def __init__(self, devices: Sequence[LoadOrGenerator]) -> None:
        shaped = {at: device for at, device in enumerate(devices) if device.shape}
        shapes = [device.shape for device in devices if device.shape]
        leaders = _leaders(shaped)
        names = _own_names(shaped, leaders)
        # The loader keeps a column for each profile and power factor.
        factors = {power_factor_of(device.power_kva) for device in devices if not device.shape}
        stand_ins = min(len(devices) - len(shaped), 2 * len(_example().names) * len(factors))
        self.edges_s = _edges_s(shapes, len(names) + stand_ins)
        self.profiles: dict[str, DraftProfile] = {}
        self.customers: list[DraftCustomer] = []
        self._has_own_pv = bool(shaped) or any(device.is_generator for device in devices)
        mean_home_kw, dealable = _example().load_kw.values.mean(), []
        for at, device in enumerate(devices):
            if not device.shape:
                self.customers.append(self._stand_in(device, at))
                continue
            leader, count = leaders[at]
            if (name := names[leader]) not in self.profiles:
                self.profiles[name] = _own_profile(devices[leader], self.edges_s)
            own = self.profiles[name]
            if _is_dealable(device) and own.kvar is None:
                dealable.append(self._by_day(own.load_kw))
            rule = _rule(device, device.is_generator, 1) if own.kvar is None else None
            homes = np.abs(device.shape.power_kva.real).mean() / mean_home_kw
            self.customers.append(DraftCustomer(name, count, float(homes), rule))
        dealt = _deal(dealable)
        is_dated = any(shape.start_s is not None for shape in shapes)
        start_day = self._heaviest_day() if is_dated else _HISTORY_DAYS
        self.start_s = float(self.edges_s[0] + start_day * DAY_S)
        repeated = sum(map(_is_daily, shapes)) - dealt
        self.notes = _notes(len(shaped), dealt, repeated, len(devices) - len(shaped), is_dated)

    def _stand_in(self, device: LoadOrGenerator, position: int) -> DraftCustomer:
        """For a device with no shape: the example homes at the same time of year."""
        example, kw, home_kw = _example(), device.power_kva.real, home_peak_kw()
        demand, sun, homes = example.load_kw, example.pv_kw, abs(kw) / home_kw
        if kw == 0 and device.power_kva:
            zero = np.zeros(len(self.edges_s) - 1)
            self.profiles["idle"] = DraftProfile(zero, zero, 0j)
            return DraftCustomer("idle", 1.0, 0.0, _rule(device, False, 1.0))
        if kw < 0 or (device.is_generator and kw == 0):
            if "solar1kw" not in self.profiles:
                pv_kw = self._mean(sun, range(len(example.names))) / sun.values.mean(axis=1).max()
                self.profiles["solar1kw"] = DraftProfile(0 * pv_kw, pv_kw, -1 + 0j, True)
            return DraftCustomer("solar1kw", abs(kw), homes, _rule(device, True, abs(kw)))
        index, size = position % len(example.names), _STREET_HOMES if homes > _CROWD_HOMES else 1
        name = example.names[index] if size == 1 else f"street{index + 1}"
        if name not in self.profiles:
            members = [(index + step) % len(example.names) for step in range(size)]
            pv_kw = self._mean(sun, members) * (not self._has_own_pv)
            self.profiles[name] = DraftProfile(self._mean(demand, members), pv_kw, home_kw)
        return DraftCustomer(name, homes, homes, _rule(device, False, homes))

    def _mean(self, series: Series, members: Sequence[int]) -> Floats:
        year = series.values[:, list(members)].mean(axis=1).astype(complex)
        return _on_grid(Shape(series.step_s, year, series.start_s), self.edges_s).real

    def _by_day(self, values: Floats) -> Floats:
        """A view of them as (days, intervals)."""
        return values.reshape(round(np.ptp(self.edges_s) / DAY_S), -1)

    def _heaviest_day(self) -> int:
        """The day with the most net power either way, with days before and after it."""
        used = ((each.count, self.profiles[each.profile]) for each in self.customers)
        net_kw = sum(count * (profile.load_kw - profile.pv_kw) for count, profile in used)
        peak_kw = self._by_day(np.abs(net_kw)).max(axis=1)
        return _HISTORY_DAYS + int(peak_kw[_HISTORY_DAYS:-_HISTORY_DAYS].argmax())


@cache
def _example() -> Profiles:
    return load_scenario("lv8").profiles


def _rule(device: LoadOrGenerator, is_generator: bool, count: float) -> VarRule:
    factor = power_factor_of(device.power_kva)
    if abs(factor) < MIN_POWER_FACTOR:
        return VarRule(1.0, 1.0, device.power_kva.imag / count)
    return VarRule(1.0, factor) if is_generator else VarRule(factor)


def _is_dealable(device: LoadOrGenerator) -> bool:
    shape = device.shape
    is_load = not device.is_generator
    return bool(shape and is_load and _is_daily(shape) and min(shape.power_kva.real) >= 0)


def _leaders(shaped: dict[int, LoadOrGenerator]) -> dict[int, tuple[int, float]]:
    """For each device, the one whose profile it follows, and its count of that."""
    leaders, by_name = {}, dict[str, list[int]]()
    for at, device in sorted(shaped.items(), key=lambda item: -abs(item[1].power_kva)):
        leaders[at] = at, 1.0
        if device.shape and device.shape.name and not _is_dealable(device):
            others = by_name.setdefault(device.shape.name, [])
            for other in others[:20]:
                if (count := _multiple_of(device, shaped[other])) is not None:
                    leaders[at] = other, count
                    break
            else:
                others.append(at)
    return leaders


def _own_names(
    shaped: dict[int, LoadOrGenerator], leaders: dict[int, tuple[int, float]]
) -> dict[int, str]:
    """Each leader's profile is named after it, or else numbered."""
    names, taken = {}, set[str]()
    for at in sorted({leader for leader, _ in leaders.values()}):
        kind = "pv" if shaped[at].is_generator else "shape"
        name = f"{kind}.{shaped[at].name}"
        if HeaderWords.of(name).unit:  # Which a meter file's reader would take off the name.
            name = f"{kind}.n{at + 1}"
        names[at] = f"{name}~{at}" if name.casefold() in taken else name
        taken.add(name.casefold())
    return names


def _own_profile(device: LoadOrGenerator, edges_s: Floats) -> DraftProfile:
    assert device.shape
    cycle, own_kva = device.shape.power_kva, device.power_kva
    drawn_kw = cycle.real if device.is_generator else np.maximum(cycle.real, 0.0)
    ruled_kvar = drawn_kw * own_kva.imag / own_kva.real if own_kva.real else 0 * drawn_kw
    has_own_vars = np.abs(cycle.imag - ruled_kvar).max() > _ALIKE_SHARE * np.abs(cycle).max()
    power_kva = _on_grid(device.shape, edges_s)
    kw, is_mostly_vars = power_kva.real, abs(power_factor_of(own_kva)) < MIN_POWER_FACTOR
    kvar = power_kva.imag if is_mostly_vars or has_own_vars else None
    load_kw, pv_kw = (0 * kw, -kw) if device.is_generator else (kw.copy(), 0 * kw)
    return DraftProfile(load_kw, pv_kw, device.power_kva, device.is_generator, kvar)


def _edges_s(shapes: list[Shape], columns: int) -> Floats:
    """The example's year; or with the file's own shapes, their dates or some weeks."""
    example = _example().load_kw
    start_s, step_s, span_s = example.start_s, example.step_s, example.end_s - example.start_s
    if shapes:
        fitting = (s for s in (3600, 1800, 900) if not any(each.step_s % s for each in shapes))
        step_s = next(fitting, STEP_S)
        longest_s = max(shape.step_s * len(shape.power_kva) for shape in shapes)
        span_s = math.ceil(min(longest_s, 366 * DAY_S) / DAY_S) * DAY_S
        dates_s = [shape.start_s for shape in shapes if shape.start_s is not None]
        start_s = min(dates_s, default=start_s) // DAY_S * DAY_S
    affordable_s = _MAX_VALUES * step_s / max(columns, 1) // DAY_S * DAY_S
    span_s = max(min(span_s, affordable_s), _DEALT_DAYS * DAY_S)
    return start_s + np.arange(0, span_s + step_s / 2, step_s)


def _notes(shaped: int, dealt: int, repeated: int, others: int, is_dated: bool) -> list[str]:
    notes = {
        f"The file's own shapes drive {counted(shaped, 'device')}.": shaped,
        "The scenario starts on the day of the most net power, either way.": is_dated,
        f"So that the days differ, {counted(dealt, 'load')} of similar sizes swap their one-day "
        "shapes at random. On the day of the start, each has its own shape.": dealt,
        f"One day repeats for {counted(repeated, 'device')}, which makes the forecast "
        "unrealistically good.": repeated,
        f"The example homes (Californian, from CityLearn, MIT licence) stand in for "
        f"{counted(others, 'device')} with no shape, scaled to the file's power; generators among "
        "them are taken as PV.": others,
    }
    return [note for note, count in notes.items() if count]


def _is_daily(shape: Shape) -> bool:
    return shape.start_s is None and abs(shape.step_s * len(shape.power_kva) - DAY_S) < 1


def _on_grid(shape: Shape, edges_s: Floats) -> Complexes:
    """The mean power between the edges, with the cycle repeated: (intervals,)."""
    cycle_s = shape.step_s * len(shape.power_kva)
    origin_s = edges_s[0] // DAY_S * DAY_S if shape.start_s is None else shape.start_s
    since_s = edges_s - edges_s[0] + (edges_s[0] - origin_s) % cycle_s
    repeated = np.resize(shape.power_kva, int(since_s[-1] // shape.step_s) + 1)
    parts = Series(0.0, shape.step_s, np.column_stack([repeated.real, repeated.imag]))
    return np.asarray(parts.mean(since_s) @ np.array([1, 1j]))


def _multiple_of(device: LoadOrGenerator, other: LoadOrGenerator) -> float | None:
    """How many of the other make this device, if its power and its shape both say so."""
    assert device.shape
    assert other.shape
    ours = np.append(device.shape.power_kva, device.power_kva)
    theirs = np.append(other.shape.power_kva, other.power_kva)
    times = [(shape.start_s, shape.step_s) for shape in (device.shape, other.shape)]
    if len(ours) != len(theirs) or times[0] != times[1] or not theirs.any():
        return None
    count = float(np.abs(ours).sum() / np.abs(theirs).sum())
    is_alike = np.abs(ours - count * theirs).max() <= _ALIKE_SHARE * np.abs(ours).max()
    return count if is_alike and device.is_generator == other.is_generator else None


def _deal(days_kw: Sequence[Floats]) -> int:
    """Deal one-day shapes afresh each day among loads of like size, and count those loads.

    Each is (days, intervals), and is changed in place. One day repeated would make the history
    forecast perfect. Every load keeps its own energy, and on the day of the start its own shape.
    """
    size_kw, dealt = np.array([each[0].mean() for each in days_kw]), 0
    random, rest = np.random.default_rng(0), np.argsort(size_kw, kind="stable")
    rest = rest[size_kw[rest] > 0]
    while len(rest):
        end = np.searchsorted(size_kw[rest], _LIKE_SIZE * size_kw[rest[0]], side="right")
        group, rest = rest[:end].tolist(), rest[end:]
        if len(group) > 1:
            shapes = np.array([days_kw[at][0] / size_kw[at] for at in group])
            for day in sorted(set(range(len(days_kw[0]))) - {_HISTORY_DAYS}):
                for at, shape in zip(group, random.permutation(shapes), strict=True):
                    days_kw[at][day] = size_kw[at] * shape
            dealt += len(group)
    return dealt
