"""From the meter files that a scenario names to the profiles of its customers."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from droopline.arrays import Floats, Indices
from droopline.errors import InputError, Problem, some_names, suggest
from droopline.io.meters.model import Meter
from droopline.io.meters.options import MeterFile
from droopline.io.meters.reading import read_meters
from droopline.io.meters.words import HeaderWords
from droopline.io.scenario.devices import var_rules
from droopline.io.scenario.document import CustomerKeys, ScenarioDocument
from droopline.io.tables import Table
from droopline.model.scenario import Gap, Profiles, VarRule
from droopline.series import Series
from droopline.times import DAY_S

MAX_PROFILE_CELLS = 400_000_000
_HISTORY_DAYS = 7


@dataclass(frozen=True, eq=False)
class HomeData:
    """`profile` is each customer's column. `usual_start_s` leaves some days of history."""

    profiles: Profiles
    profile: Indices
    gaps: tuple[Gap, ...]
    usual_start_s: float


def read_profiles(
    document: ScenarioDocument, keys: CustomerKeys, homes: Table | None
) -> HomeData | None:
    """The profiles in use, on one grid; None if an error has been gathered. Raises InputError."""
    loads = _read(document, keys.with_defaults(keys.load), is_pv=False)
    pvs = _read(document, keys.with_defaults(keys.pv), is_pv=True)
    if homes is None or loads is None or pvs is None:
        return None
    names, by_name = homes.text("profile"), _by_name(loads)
    chosen = [by_name.get(name) or by_name.get(name.casefold()) for name in names]
    for row, (name, meter) in enumerate(zip(names, chosen, strict=True)):
        if name and not meter:
            fault = f"no load file has a series {name!r}"
            homes.refuse(row, "profile", fault, suggest(name, loads))
    rules = var_rules(homes, keys.power_factor)
    if None in chosen:
        return None
    uses = _uses(document, list(filter(None, chosen)), rules, VarRule(keys.power_factor))
    column = {use: at for at, use in enumerate(dict.fromkeys(uses))}
    pairs = _paired(document, list(dict.fromkeys(meter for meter, _ in column)), pvs)
    meters = [*pairs, *filter(None, pairs.values())]
    edges_s = _common_edges_s(document, meters, len(column))
    values = np.empty((3, len(edges_s) - 1, len(column)))
    for at, (load, rule) in enumerate(column):
        values[:, :, at] = _one_home(load, pairs[load], rule, keys, edges_s)
    step_s = edges_s[1] - edges_s[0]
    load_kw, load_kvar, pv_kw = (Series(edges_s[0], step_s, each) for each in values)
    first_s, last_s = max(each.start_s for each in meters), min(each.end_s for each in meters)
    history_days = np.clip((last_s - first_s) // DAY_S - 1, 0, _HISTORY_DAYS)
    used, used_rules = zip(*column, strict=True)
    return HomeData(
        Profiles(tuple(meter.name for meter in used), load_kw, load_kvar, pv_kw, used_rules),
        np.array([column[use] for use in uses], dtype=np.intp),
        tuple(Gap(m.file, m.name, *gap) for m in meters for gap in m.missing_s(*edges_s[[0, -1]])),
        float(first_s + history_days * DAY_S),
    )


def _uses(
    document: ScenarioDocument, meters: list[Meter], rules: list[VarRule], usual: VarRule
) -> list[tuple[Meter, VarRule | None]]:
    """Each customer's meter, with its rule of vars unless the meter records them."""
    measured = {meter for meter in set(meters) if meter.kvar is not None}
    pairs = list(zip(meters, rules, strict=True))
    if overruled := {meter.name: 0 for meter, rule in pairs if meter in measured and rule != usual}:
        document.warnings.append(
            f"the vars of {some_names(overruled)} are measured, so the power factors and "
            "fixed_kvar of their customers are not used"
        )
    return [(meter, None if meter in measured else rule) for meter, rule in pairs]


def _read(
    document: ScenarioDocument, files: list[MeterFile], *, is_pv: bool
) -> dict[str, Meter] | None:
    folder, zone = Path(document.file).parent, document.top.timezone
    with document.gathering():
        return read_meters(files, folder, zone, document.warnings, is_pv=is_pv) if files else {}
    return None


def _by_name(meters: dict[str, Meter]) -> dict[str, Meter]:
    """By its name, else by its column's header, else by either in another letter case."""
    headers = {meter.alias: meter for meter in meters.values() if meter.alias}
    # A lone "Purchased (kWh)" now takes its file's name, but a stored scenario may say "Purchased".
    exact = {HeaderWords.of(text).name: meter for text, meter in headers.items()} | headers | meters
    return {name.casefold(): meter for name, meter in exact.items()} | exact


def _paired(
    document: ScenarioDocument, loads: list[Meter], pvs: dict[str, Meter]
) -> dict[Meter, Meter | None]:
    by_name = _by_name(pvs)
    pairs = {
        load: by_name.get(load.name) or by_name.get(load.name.casefold()) or by_name.get(load.alias)
        for load in loads
    }
    if pvs and not any(pairs.values()):
        fault = f"its series ({some_names(pvs)}) match none of the profiles in use"
        cure = "Name them as in the load file, or set name beside the file"
        raise InputError(Problem(next(iter(pvs.values())).file, "", fault, cure))
    if pvs and (without := [load.name for load, pv in pairs.items() if not pv]):
        document.warnings.append(f"the pv files have no series for {some_names(without)}")
    return pairs


def _common_edges_s(document: ScenarioDocument, meters: list[Meter], columns: int) -> Floats:
    start_s, end_s = min(each.start_s for each in meters), max(each.end_s for each in meters)
    lengths_s = [length for each in meters for length in (each.step_s, each.start_s - start_s)]
    step_s = float(np.gcd.reduce(np.array(lengths_s, dtype=np.int64)))
    if (end_s - start_s) / step_s * columns > MAX_PROFILE_CELLS:
        fault = (
            f"{columns:,} profiles over {(end_s - start_s) / DAY_S:,.0f} days at "
            f"{step_s / 60:g} minutes exceed the limit of {MAX_PROFILE_CELLS:,} values"
        )
        raise document.source.refusal(fault, "Use a shorter span", "customers.load")
    return np.arange(start_s, end_s + step_s / 2, step_s)


def _one_home(
    load: Meter, pv: Meter | None, rule: VarRule | None, keys: CustomerKeys, edges_s: Floats
) -> Floats:
    """Demand, its vars and PV: (3, intervals)."""
    net_kw = load.on(edges_s, load.net_kw)
    own_pv_kw = 0 * net_kw if load.pv_kw is None else load.on(edges_s, load.pv_kw)
    pv_kw = pv.on(edges_s, pv.generation_kw) if pv else own_pv_kw
    # A meter at the connection has the PV in it already, and must not lose it twice.
    is_net = load.is_net if keys.net_load is None else keys.net_load
    demand_kw = net_kw + (pv_kw if is_net and load.pv_kw is None else own_pv_kw)
    if keys.net_load and load.power.keys() >= {"load", "pv"}:  # net_kw has it off once more.
        demand_kw = demand_kw + own_pv_kw
    if (kvar := load.kvar) is not None:
        return np.array([demand_kw, load.on(edges_s, kvar), pv_kw])
    assert rule
    return np.array([demand_kw, rule.kvar(demand_kw, pv_kw), pv_kw])
