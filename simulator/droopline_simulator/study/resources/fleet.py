"""Every resource of a feeder at its site, and what they do together in one step."""

import math
from typing import NamedTuple

import numpy as np

from droopline.arrays import Complexes, Floats, Indices
from droopline.compiled import Records, compilable, compiled
from droopline.model.resource import Kind
from droopline.times import HOUR_S, STEP_S
from droopline_simulator.study.resources import battery, ev, pv

NO_CAR = -1
_BATTERY, _PV, _EV = map(int, Kind)
_STEP_H = STEP_S / HOUR_S


class FleetArrays(NamedTuple):
    """`resource` and `state` have a row for each of the scenario's `all_resources`.

    `port` is (resources, 3), of which each uses its first `ports`. `site` has a row for each
    meter, and `car` for each session. `curves` is empty, or has a standard's volt-var and
    volt-watt curves as rows of x and y. `idle` batteries do nothing, even for a site's limits.
    If `flexible`, each step has the highest safe export limit.
    """

    resource: Records
    state: Records
    port: Indices
    site: Records
    car: Records
    curves: Floats
    allowance: float
    idle: bool
    flexible: bool


class DayInputs(NamedTuple):
    """What is given in some consecutive steps, which are the first axis of every array.

    `demand_kva` is by port, `site_kw` is each site's demand less its available PV, and
    `available_kw` and `car` are by resource. `prices` goes on past the last step, and is empty
    if cars charge at once.
    """

    start_s: float
    source_pu: Floats
    demand_kva: Complexes
    site_kw: Floats
    available_kw: Floats
    car: Indices
    prices: Floats
    gains: Records


@compiled
def begin(fleet: FleetArrays, day: DayInputs, step: int) -> None:
    """Set what each resource can do in this step."""
    resource, state, site = fleet.resource, fleet.state, fleet.site
    for at in range(len(site)):
        site[at].load_kw = day.site_kw[step, at]
    for at in range(len(resource)):
        if resource[at].kind == _BATTERY:
            battery.begin(resource[at], state[at], _STEP_H)
        elif resource[at].kind == _PV:
            pv.begin(state[at], day.available_kw[step, at])
        elif day.car[step, at] == NO_CAR:
            ev.begin_unplugged(state[at])
        else:
            car, start_s = fleet.car[day.car[step, at]], day.start_s + step * STEP_S
            ev.begin(state[at], car, start_s, day.prices[step:], fleet.allowance)


@compiled
def answer(fleet: FleetArrays, gains: Records) -> Complexes:
    """Each resource's power at its `voltage_pu`.

    A battery's meter sees the site's cars. The battery is the first to keep the site's limits,
    and then cars dim or PV curtails.
    """
    resource, state, site, curves = fleet.resource, fleet.state, fleet.site, fleet.curves
    power_kva = np.zeros(len(resource), np.complex128)
    for at in range(len(site)):
        site[at].grid_kw, site[at].home_kw = site[at].load_kw, site[at].load_kw
    for at in range(len(gains), len(resource)):
        if resource[at].kind == _EV:
            power_kva[at], its = ev.answer(state[at]), site[resource[at].site]
            its.home_kw += power_kva[at].real
            its.grid_kw += power_kva[at].real
    for at in range(0 if fleet.idle else len(gains)):
        one, now, its = resource[at], state[at], site[resource[at].site]
        now.home_kw = one.share * its.home_kw
        now.wish_kva = battery.respond(one, now, gains[at], now.voltage_pu)
        asked_kva = now.wish_kva + now.trim_kva
        if len(curves):
            cap_kw, q_kvar = _on_curves(curves, one, now)
            asked_kva = complex(max(-now.home_kw, -cap_kw), q_kvar)
        p_kw = min(asked_kva.real, one.share * its.import_limit_kw - now.home_kw)
        p_kw = max(p_kw, -one.share * its.export_limit_kw - now.home_kw)
        power_kva[at] = battery.clip(one, now, complex(p_kw, asked_kva.imag))
        its.grid_kw += power_kva[at].real
    for at in range(len(gains), len(resource)):
        one, now, its = resource[at], state[at], site[resource[at].site]
        if one.kind == _EV:
            cut_kw = min(its.grid_kw - its.import_limit_kw, power_kva[at].real - now.dimmed_kw)
            power_kva[at] -= max(cut_kw, 0.0)
            its.grid_kw -= max(cut_kw, 0.0)
        else:
            cap_kw, q_kvar = now.cap_kw, now.trim_kva.imag
            if len(curves):
                cap_kw, q_kvar = _on_curves(curves, one, now)
            cap_kw = min(cap_kw, its.grid_kw - now.min_kw + its.export_limit_kw)
            power_kva[at] = pv.answer(one, now, cap_kw, q_kvar)
            its.grid_kw += power_kva[at].real - now.min_kw
    return power_kva


@compilable
def _on_curves(curves: Floats, inverter: Records, state: Records) -> tuple[float, float]:
    """Volt-watt's cap on output, and volt-var's kvar."""
    voltage, rating_kva = state.voltage_pu * inverter.curve_unit, inverter.rating_kva
    share = _along(curves[2], curves[3], voltage)
    cap_kw = share * rating_kva if share < 1 else math.inf
    return cap_kw, _along(curves[0], curves[1], voltage) * rating_kva


@compilable
def _along(xs: Floats, ys: Floats, x: float) -> float:
    y = ys[0]
    for at in range(1, len(xs)):
        if x > xs[at - 1] and xs[at] > xs[at - 1]:
            y += (ys[at] - ys[at - 1]) * min((x - xs[at - 1]) / (xs[at] - xs[at - 1]), 1.0)
    return float(y)


@compiled
def commit(
    fleet: FleetArrays, day: DayInputs, step: int, power_kva: Complexes, charge_kwh: Floats
) -> None:
    """Move the charge of batteries and cars by the step's mean power, and note the batteries'."""
    resource, state = fleet.resource, fleet.state
    for at in range(len(resource)):
        if resource[at].kind == _BATTERY:
            state[at].charge_kwh += _STEP_H * battery.stored_kw(resource[at], power_kva[at].real)
            charge_kwh[at] = state[at].charge_kwh
        elif day.car[step, at] != NO_CAR:
            fleet.car[day.car[step, at]].wanted_kwh -= _STEP_H * power_kva[at].real


@compiled
def as_planned_kva(fleet: FleetArrays, gains: Records, plan_kva: Complexes) -> Complexes:
    """After a step, the batteries' planned power within their limits; NaN with no droop.

    A meter band plans to follow the real home load.
    """
    planned_kva = np.full(len(gains), math.nan + 0j)
    for at in range(len(gains)):
        one, now, its = fleet.resource[at], fleet.state[at], gains[at]
        if its.alpha_kw_per_pu2 or its.beta_kvar_per_pu2:
            planned_kva[at] = battery.clip(one, now, plan_kva[at])
            if not (math.isnan(its.meter_low_kw) and math.isnan(its.meter_high_kw)):
                planned_kva[at] = battery.respond(one, now, its, its.reference_pu)
    return planned_kva
