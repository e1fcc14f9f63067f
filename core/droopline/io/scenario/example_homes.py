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
from droopline.io.scenario import own_shapes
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


@dataclass(frozen=True, eq=False)
class Homes:
    """The profiles between `edges_s`, and a customer for each device."""

    edges_s: Floats
    start_s: float
    profiles: dict[str, DraftProfile]
    customers: list[DraftCustomer]
    notes: list[str]


def home_peak_kw() -> float:
    """One example home's share of the peak, in the first weeks: those that a first study sees."""
    return float(_example().load_kw.values[: _DEALT_DAYS * 24].mean(axis=1).max())


def power_factor_of(power_kva: complex) -> float:
    """Negative if leading, for a load and a generator alike."""
    if not power_kva:
        return 1.0
    sign = -1 if power_kva.real * power_kva.imag < 0 else 1
    return sign * round(abs(power_kva.real) / abs(power_kva), 7) or 0.0


def homes_for(devices: Sequence[LoadOrGenerator], seed: int = 0) -> Homes:
    """Profiles under which the feeder's peak is about that of the file's own loads."""
    shaped = {at: device for at, device in enumerate(devices) if device.shape}
    leaders = _leaders(shaped)
    # The loader keeps a column for each profile and power factor.
    factors = {power_factor_of(device.power_kva) for device in devices if not device.shape}
    columns = len({leader for leader, _ in leaders.values()})
    columns += min(len(devices) - len(shaped), 2 * len(_example().names) * len(factors))
    shapes = [device.shape for device in shaped.values() if device.shape]
    edges_s = _edges_s(shapes, columns)
    has_own_pv = bool(shaped) or any(device.is_generator for device in devices)
    stand_ins = _StandIns(edges_s, with_pv=not has_own_pv)
    profiles, customers = stand_ins.profiles, []
    names, dealable = _own_names(shaped, leaders), []
    mean_home_kw = _example().load_kw.values.mean()
    for at, device in enumerate(devices):
        if not device.shape:
            customers.append(stand_ins.customer(device, at))
            continue
        leader, count = leaders[at]
        if (name := names[leader]) not in profiles:
            own = profiles[name] = _own_profile(devices[leader], edges_s)
            if _is_dealable(device) and own.kvar is None:
                dealable.append(own.load_kw.reshape(-1, round(DAY_S / np.diff(edges_s)[0])))
        rule = None if profiles[name].kvar is not None else _rule(device, device.is_generator, 1)
        homes = np.abs(device.shape.power_kva.real).mean() / mean_home_kw
        customers.append(DraftCustomer(name, count, float(homes), rule))
    dealt = own_shapes.deal(dealable, _HISTORY_DAYS, np.random.default_rng(seed))
    is_dated = any(shape.start_s is not None for shape in shapes)
    start_s = edges_s[0] + _HISTORY_DAYS * DAY_S
    if is_dated:
        start_s = _heaviest_day_s(edges_s, profiles, customers)
    repeated = sum(map(own_shapes.is_daily, shapes)) - dealt
    notes = _notes(len(shaped), dealt, repeated, len(devices) - len(shaped), is_dated=is_dated)
    return Homes(edges_s, float(start_s), profiles, customers, notes)


@cache
def _example() -> Profiles:
    return load_scenario("lv8").profiles


class _StandIns:
    """The example homes at the same time of year, as profiles for devices with no shape."""

    def __init__(self, edges_s: Floats, *, with_pv: bool) -> None:
        self.profiles: dict[str, DraftProfile] = {}
        self._edges_s, self._with_pv, self._home_kw = edges_s, with_pv, home_peak_kw()

    def customer(self, device: LoadOrGenerator, position: int) -> DraftCustomer:
        example, kw = _example(), device.power_kva.real
        demand, sun, homes = example.load_kw, example.pv_kw, abs(kw) / self._home_kw
        if kw == 0 and device.power_kva:
            zero = np.zeros(len(self._edges_s) - 1)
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
            pv_kw = self._mean(sun, members) * self._with_pv
            self.profiles[name] = DraftProfile(self._mean(demand, members), pv_kw, self._home_kw)
        return DraftCustomer(name, homes, homes, _rule(device, False, homes))

    def _mean(self, series: Series, members: Sequence[int]) -> Floats:
        year = series.values[:, list(members)].mean(axis=1).astype(complex)
        return own_shapes.on_grid(Shape(series.step_s, year, series.start_s), self._edges_s).real


def _rule(device: LoadOrGenerator, is_generator: bool, count: float) -> VarRule:
    factor = power_factor_of(device.power_kva)
    if abs(factor) < MIN_POWER_FACTOR:
        return VarRule(1.0, 1.0, device.power_kva.imag / count)
    return VarRule(1.0, factor) if is_generator else VarRule(factor)


def _is_dealable(device: LoadOrGenerator) -> bool:
    shape = device.shape
    is_load = not device.is_generator
    return bool(shape and is_load and own_shapes.is_daily(shape) and min(shape.power_kva.real) >= 0)


def _leaders(shaped: dict[int, LoadOrGenerator]) -> dict[int, tuple[int, float]]:
    """For each device, the one whose profile it follows, and its count of that."""
    leaders, by_name = {}, dict[str, list[int]]()
    for at, device in sorted(shaped.items(), key=lambda item: -abs(item[1].power_kva)):
        leaders[at] = at, 1.0
        if device.shape and device.shape.name and not _is_dealable(device):
            others = by_name.setdefault(device.shape.name, [])
            for other in others[:20]:
                if (count := own_shapes.multiple_of(device, shaped[other])) is not None:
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
    power_kva: Complexes = own_shapes.on_grid(device.shape, edges_s)
    kw, is_mostly_vars = power_kva.real, abs(power_factor_of(device.power_kva)) < MIN_POWER_FACTOR
    kvar = power_kva.imag if is_mostly_vars or own_shapes.has_own_vars(device) else None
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


def _heaviest_day_s(
    edges_s: Floats, profiles: dict[str, DraftProfile], customers: list[DraftCustomer]
) -> float:
    """Midnight of the day with the most net power either way, with days before and after it."""
    net_kw = np.zeros(len(edges_s) - 1)
    for each in customers:
        net_kw += each.count * (profiles[each.profile].load_kw - profiles[each.profile].pv_kw)
    peak_kw = np.abs(net_kw).reshape(round((edges_s[-1] - edges_s[0]) / DAY_S), -1).max(axis=1)
    day = _HISTORY_DAYS + peak_kw[_HISTORY_DAYS:-_HISTORY_DAYS].argmax()
    return float(edges_s[0] + day * DAY_S)


def _notes(shaped: int, dealt: int, repeated: int, others: int, *, is_dated: bool) -> list[str]:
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
