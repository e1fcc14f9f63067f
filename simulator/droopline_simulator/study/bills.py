"""What a method costs each site, against idle batteries and self-consumption.

Arrays by site follow `Scenario.meters`, which begins with the batteries' owners.
"""

import math
from weakref import WeakKeyDictionary

import numpy as np

from droopline.arrays import Flags, Floats
from droopline.model.resource import Kind
from droopline.powerflow.lindistflow.forest import gather
from droopline.times import HOUR_S, STEP_S
from droopline_simulator.study.case import StudyCase
from droopline_simulator.study.measures import minutes, peak_kva
from droopline_simulator.study.trace import CaseResult, Trace

_NOTHING_SHARE = 1e-3  # A smaller saving, or cut in the peak, is too small to divide by.
_STEP_H = STEP_S / HOUR_S
_SITE_TOLERANCE_KW = 1e-3

_bills: WeakKeyDictionary[Trace, Floats] = WeakKeyDictionary()


def is_owner(case: StudyCase) -> Flags:
    """The sites with a battery, a car, or PV that is controlled."""
    scenario = case.scenario
    owned = [each.controlled or each.kind == Kind.EV for each in scenario.all_resources]
    return np.isin(np.arange(len(scenario.meters.names)), scenario.resource_site[owned])


def is_billed(result: CaseResult) -> Flags:
    """The owners, and any other site whose PV was curtailed."""
    curtailed = _by_site(result.case, Kind.PV, result.trace.pv_kva.real.sum(axis=0)[None])
    return np.asarray(is_owner(result.case) | (curtailed[0] > 0))


def metered_kwh(case: StudyCase, trace: Trace) -> Floats:
    """The energy through each site's meter, (steps, sites). Import is positive."""
    scenario, edges_s = case.scenario, case.edges_s[: len(trace.loss_kw) + 1]
    customers, profiles = scenario.customers, scenario.profiles
    homes = (scenario.meters.shares * customers.count) @ gather(
        customers.profile, len(profiles.names)
    ).T
    meter_kw = homes @ (profiles.load_kw.mean(edges_s) - profiles.pv_kw.mean(edges_s)).T
    powers_kw = trace.battery_kva.real, trace.pv_kva.real, trace.ev_kw
    for kind, power_kw in zip(Kind, powers_kw, strict=True):
        if power_kw.size:
            meter_kw += _by_site(case, kind, power_kw).T
    meter_kw *= _STEP_H
    return np.asarray(meter_kw.T)


def _by_site(case: StudyCase, kind: Kind, values: Floats) -> Floats:
    """(rows, resources of this kind, or none) as (rows, sites)."""
    scenario = case.scenario
    site = scenario.resource_site[[each.kind == kind for each in scenario.all_resources]]
    return np.asarray((gather(site[: values.shape[1]], len(scenario.meters.names)) @ values.T).T)


def bills(case: StudyCase, trace: Trace | None) -> Floats:
    """What each site's meter costs. NaN without a tariff or a trace."""
    if (tariff := case.scenario.tariff) is None or trace is None:
        return np.full(len(case.scenario.meters.names), np.nan)
    if trace not in _bills:
        edges_s = case.edges_s[: len(trace.loss_kw) + 1]
        _bills[trace] = tariff.cost(edges_s, metered_kwh(case, trace))
    return _bills[trace]


def owner_bills(case: StudyCase, trace: Trace | None) -> Floats:
    return bills(case, trace)[is_owner(case)]


def extra_costs(result: CaseResult) -> Floats:
    """What each billed site pays beyond its bill under self-consumption."""
    extra = bills(result.case, result.trace) - bills(result.case, result.self_consumption)
    return extra[is_billed(result)]


def adjustments(result: CaseResult) -> Floats:
    """What bills leave out, against self-consumption, for each billed site.

    That is wear, and at the mean import price, the charge left and the energy that cars lack.
    """
    case, ours, usual = result.case, result.trace, result.self_consumption
    scenario = case.scenario
    if scenario.tariff is None or usual is None:
        return extra_costs(result)
    ours_kwh, usual_kwh = (
        np.minimum(each.battery_kva.real, 0.0).sum(axis=0) * -_STEP_H for each in (ours, usual)
    )
    efficiency = np.sqrt([battery.efficiency for battery in scenario.batteries])
    price = max(scenario.tariff.mean_prices(case.start_s, case.end_s)[0], 0.0)
    cost = scenario.control.wear_price * (ours_kwh - usual_kwh)
    cost -= price * efficiency * (ours.charge_kwh[-1] - usual.charge_kwh[-1])
    by_site = _by_site(case, Kind.BATTERY, cost[None])
    lacking_kwh = _STEP_H * (usual.ev_kw.sum(axis=0) - ours.ev_kw.sum(axis=0))
    by_site += _by_site(case, Kind.EV, price * lacking_kwh[None])
    return np.asarray(by_site[0, is_billed(result)])


def compensation(result: CaseResult) -> Floats:
    """What each billed site must be paid to be no worse off than under self-consumption."""
    return np.asarray(np.maximum(extra_costs(result) + adjustments(result), 0.0))


def site_excess_kw(case: StudyCase, trace: Trace) -> Floats | None:
    """How far each site is beyond its own limits, (steps, sites); None if no site has one."""
    meters = case.scenario.meters
    if np.isinf([meters.export_limit_kw, meters.import_limit_kw]).all():
        return None
    grid_kw = metered_kwh(case, trace) / _STEP_H
    excess_kw = np.maximum(grid_kw - meters.import_limit_kw, -grid_kw - meters.export_limit_kw)
    return np.where(excess_kw > _SITE_TOLERANCE_KW, excess_kw, 0.0)


def site_limit_minutes(case: StudyCase, trace: Trace) -> float:
    """The time in which any site is; NaN if no site has a limit."""
    excess_kw = site_excess_kw(case, trace)
    return math.nan if excess_kw is None else minutes(excess_kw > 0)


def total(by_owner: Floats) -> float:
    """NaN if there is no owner."""
    return float(by_owner.sum()) if len(by_owner) else math.nan


def worst(by_owner: Floats) -> float:
    """NaN if there is no owner."""
    return float(by_owner.max()) if len(by_owner) else math.nan


def saving_kept_share(result: CaseResult) -> float:
    """Of what self-consumption saves the owners against idle batteries; NaN if it saves nothing."""
    idle = owner_bills(result.case, result.idle)
    saving = total(idle - owner_bills(result.case, result.self_consumption))
    if not saving > _NOTHING_SHARE * np.abs(idle).sum():
        return math.nan
    return 1 - total(extra_costs(result)) / saving


def cost_per_peak_kva(result: CaseResult) -> float:
    """The owners' extra cost for each kVA off self-consumption's worst peak; NaN if none is."""
    if result.self_consumption is None:
        return math.nan
    usual_kva = peak_kva(result.self_consumption)
    cut_kva = usual_kva - peak_kva(result.trace)
    is_material = cut_kva > _NOTHING_SHARE * usual_kva
    return total(extra_costs(result)) / cut_kva if is_material else math.nan
