"""The part of `opf-feedback` that runs inside a study's steps, compiled."""

import math
from typing import NamedTuple

import numpy as np

from droopline.arrays import Complexes, Floats
from droopline.compiled import Records, compiled
from droopline.model.resource import Kind
from droopline.planning.feedback.corridor import approach_kw
from droopline.planning.feedback.estimate import Estimator, monitored_kva
from droopline.planning.feedback.limits import LimitRows, rows_at
from droopline.planning.feedback.trim import TrimMemory, as_trim, trim_round
from droopline_simulator.study.port_loop import Seen
from droopline_simulator.study.resources.fleet import FleetArrays

_BATTERY, _PV = int(Kind.BATTERY), int(Kind.PV)
_NOTHING_KWH = 1e-3


class Trimming(NamedTuple):
    """The optimizer's side of some steps. It has its own model, and sees only what is measured.

    `known_kva` is (steps, the model's ports), and `true_phases` is for the monitor. A plan is made
    every `period_steps`, from `battery`, with `offer` and `priced` as scratch.
    """

    limits: LimitRows
    estimator: Estimator
    state: TrimMemory
    known_kva: Complexes
    true_phases: Floats
    period_s: float
    period_steps: int
    battery: Records
    offer: Records
    priced: Records


@compiled
def plan_approach(trimming: Trimming, fleet: FleetArrays, gains: Records, step: int) -> None:
    """As a period begins, do the part of its plan that rests on the present charge and load."""
    steps, count = min(trimming.period_steps, len(gains) - step), gains.shape[1]
    bounds_kwh, charge_kwh, is_outside = np.empty((2, steps, count)), np.empty(count), False
    for at in range(count):
        charge_kwh[at] = fleet.state[at].charge_kwh
        for each in range(steps):
            its = gains[step + each, at]
            bounds_kwh[0, each, at], bounds_kwh[1, each, at] = its.floor_kwh, its.ceiling_kwh
            is_outside |= charge_kwh[at] < its.floor_kwh - _NOTHING_KWH
            is_outside |= charge_kwh[at] > its.ceiling_kwh + _NOTHING_KWH
    allowed_kw = np.zeros(count)
    if is_outside:
        idle = rows_at(trimming.limits, trimming.known_kva[step], trimming.state.v)[0]
        now = trimming.battery, charge_kwh, bounds_kwh, trimming.offer, trimming.priced
        allowed_kw = approach_kw(trimming.limits, idle, *now)
    for at in range(count):
        for each in range(steps):
            gains[step + each, at].approach_kw = allowed_kw[at]


@compiled
def trim(trimming: Trimming, fleet: FleetArrays, step: int, seen: Seen) -> bool:
    """Run one round on what is seen, and say whether any trim has changed."""
    offer, resource, state = trimming.state.offer, fleet.resource, fleet.state
    for at in range(len(offer)):
        one, now, site = offer[at], state[at], fleet.site[resource[at].site]
        one.voltage_pu, one.now_kva, one.wish_kva = now.voltage_pu, seen.power_kva[at], now.wish_kva
        one.min_kw, one.max_kw, one.max_kvar = now.min_kw, now.max_kw, resource[at].max_kvar
        if one.kind == _BATTERY:
            high_kw = resource[at].share * site.import_limit_kw - now.home_kw
            low_kw = -resource[at].share * site.export_limit_kw - now.home_kw
            one.min_kw = min(max(low_kw, now.min_kw), now.max_kw)
            one.max_kw = max(min(high_kw, now.max_kw), now.min_kw)
        elif one.kind == _PV and not now.min_kw:
            one.max_kvar = 0.0
    monitor_kva = monitored_kva(trimming.true_phases, seen.port_kva, seen.total[0].source_kva)
    limits, known_kva = trimming.limits, trimming.known_kva[step]
    room = trim_round(limits, trimming.estimator, trimming.state, known_kva, monitor_kva)

    # Many changes that are each too small to write can add up to a violation.
    has_changed, still_share = False, limits.tuning.still_share
    for row in range(len(room)):
        is_voltage = row < len(limits.watched)
        if room[row] < -(limits.tuning.inside_pu if is_voltage else limits.tuning.inside_share) / 3:
            still_share = limits.tuning.still_share / 20
    for at in range(len(offer)):
        one, now = offer[at], state[at]
        trim_kva, cap_kw = as_trim(one)
        change_kva = abs(trim_kva - now.trim_kva)
        change_kva += abs(min(cap_kw, one.rating_kva) - min(now.cap_kw, one.rating_kva))
        is_over = not trim_kva and cap_kw == math.inf
        if change_kva > still_share * one.rating_kva or (is_over and change_kva):
            now.trim_kva, now.cap_kw, has_changed = trim_kva, cap_kw, True
    return has_changed
