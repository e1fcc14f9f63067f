"""The least and the most charge that each battery may hold: what recent days would have needed."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from droopline.arrays import Complexes, Floats
from droopline.compiled import Records, as_records, compilable, compiled
from droopline.law import CORRIDOR_H, Battery
from droopline.model.plan import SLOT_S, SLOTS
from droopline.planning.feedback.limits import LimitModel, LimitRows, rows_at
from droopline.planning.feedback.projection import no_prices, offers, project
from droopline.times import HOUR_S

_SLOT_H = SLOT_S / HOUR_S
_NOTHING_KWH = 1e-3


class DayNeeds(NamedTuple):
    """What one day asked of each battery.

    `needs_kwh` is the charge and the room that the feeder needed as each half hour began,
    (2, SLOTS, batteries). `cycled_kwh` is what self-consumption had a use for, (batteries,).
    """

    needs_kwh: Floats
    cycled_kwh: Floats


class Corridors:
    """For one fleet. `batteries` are the scenario's, with no rating where one cannot be used."""

    def __init__(self, model: LimitModel, batteries: Sequence[Battery]) -> None:
        self._model, self.battery = model, as_records(batteries, Battery)
        resources = (*batteries, *model.scenario.resources[len(batteries) :])
        self._inverter = as_records(resources, Battery)
        if model.scenario.control.vars_only:
            self.battery.max_charge_kw = self.battery.max_discharge_kw = 0.0

    def of_day(self, demand_kva: Complexes, pv_kw: Floats, home_kw: Floats) -> DayNeeds:
        """The loads are (SLOTS, ports), and `home_kw` is (SLOTS, batteries).

        Charge is for the day with more demand, and room for the day with less demand and more PV.
        """
        limits, margin = self._model.limits, self._model.scenario.control.load_margin
        high_kva = (1 + margin) * demand_kva - pv_kw
        low_kva = (1 - margin) * demand_kva - (1 + margin) * pv_kw
        fleet = limits, self.battery, self._inverter, offers(len(self._inverter))
        pv_kw = np.ascontiguousarray(pv_kw)
        needs_kwh = [
            _needs_kwh(*fleet, no_prices(), np.ascontiguousarray(load_kva), pv_kw, side)
            for side, load_kva in ((1.0, high_kva), (-1.0, low_kva))
        ]
        ways_kw = np.maximum([home_kw, -home_kw], 0.0).sum(axis=1)
        return DayNeeds(np.array(needs_kwh), _SLOT_H * ways_kw.min(axis=0))

    def approach_kw(self, bounds_kwh: Floats, charge_kwh: Floats, load_kva: Complexes) -> Floats:
        """As the function of that name, at this load by port."""
        limits = self._model.limits
        idle = rows_at(limits, np.array(load_kva), limits.ports.no_load_pu.copy())[0]
        now = self.battery, np.array(charge_kwh, dtype=float), np.ascontiguousarray(bounds_kwh)
        return approach_kw(limits, idle, *now, offers(len(limits.port)), no_prices())

    def between(self, days: Sequence[DayNeeds], edges_s: Floats) -> tuple[Floats, Floats]:
        """The floor and the ceiling at each edge, (edges, batteries).

        Each is the worst of these days at about that time of day. Capacity that the owner seldom
        cycles costs nothing to keep full, so it keeps the day's highest floor at all hours.
        """
        battery, tuning = self.battery, self._model.limits.tuning
        none_kwh = np.zeros((2, SLOTS, len(battery)))
        worst_kwh = np.max([none_kwh, *(day.needs_kwh for day in days)], axis=0)
        shifts = range(-tuning.shift_slots, tuning.shift_slots + 1)
        worst_kwh = np.max([np.roll(worst_kwh, shift, axis=1) for shift in shifts], axis=0)
        if days:
            cycled_kwh = np.quantile(
                [day.cycled_kwh for day in days], tuning.cycled_quantile, axis=0
            )
            used_kwh = np.maximum(cycled_kwh, worst_kwh[1].max(axis=0))
            idle_kwh = battery.capacity_kwh - battery.min_kwh - used_kwh
            worst_kwh[0] = np.maximum(worst_kwh[0], np.minimum(idle_kwh, worst_kwh[0].max(axis=0)))
        slot, part = np.divmod(edges_s / SLOT_S, 1)
        before_kwh, after_kwh = (worst_kwh[:, (slot.astype(int) + n) % SLOTS] for n in (0, 1))
        charge_kwh, room_kwh = before_kwh + part[:, None] * (after_kwh - before_kwh)
        floor_kwh = battery.min_kwh + charge_kwh
        return floor_kwh, np.maximum(battery.capacity_kwh - room_kwh, floor_kwh)


@compiled
def _needs_kwh(
    limits: LimitRows,
    battery: Records,
    inverter: Records,
    offer: Records,
    priced: Records,
    load_kva: Complexes,
    pv_kw: Floats,
    side: float,
) -> Floats:
    """Backwards through a day that repeats: the charge needed if `side` is 1, or the room if -1."""
    needs_kwh, need_kwh = np.zeros((SLOTS, len(battery))), np.zeros(len(battery))
    v, tuning = limits.ports.no_load_pu.copy(), limits.tuning
    for back in range(2 * SLOTS):
        slot = SLOTS - 1 - back % SLOTS
        is_needed = np.any(need_kwh > _NOTHING_KWH)
        if back >= SLOTS and not is_needed:
            break
        values, violates = rows_at(limits, load_kva[slot], v)[0], False
        for row in range(len(values)):
            violates |= abs(values[row]) > limits.aim[row]
        if not (violates or is_needed):
            continue
        for at in range(len(offer)):
            one, rating_kva = offer[at], inverter[at].rating_kva
            one.rating_kva, one.kvar_per_price = rating_kva, tuning.vars_per_watt * rating_kva
            one.max_kvar = inverter[at].max_kvar
            if at < len(battery):
                _offer_battery(battery[at], one, need_kwh[at], side, violates, tuning.fairness)
                values += one.wish_kva.real * limits.effect[2 * at].view(np.complex128)
            else:
                output_kw = pv_kw[slot, limits.port[at, 0]]
                spare_kvar = math.sqrt(max(rating_kva**2 - output_kw**2, 0.0))
                one.max_kvar = min(one.max_kvar, spare_kvar) if output_kw > 0 else 0.0
        project(limits, values, limits.aim, offer, priced)
        for at in range(len(battery)):
            p_kw, efficiency = offer[at].answer_kva.real, math.sqrt(battery[at].efficiency)
            stored_kwh = _SLOT_H * min(p_kw * efficiency, p_kw / efficiency)
            need_kwh[at] = max(need_kwh[at] - side * stored_kwh, 0.0)
            needs_kwh[slot, at] = max(needs_kwh[slot, at], need_kwh[at])
    return needs_kwh


@compilable
def _offer_battery(
    battery: Records, offer: Records, need_kwh: float, side: float, violates: bool, fairness: float
) -> None:
    """At a violation it takes on need as far as it has charge to spare. Otherwise it prepares."""
    usable_kwh = max(battery.capacity_kwh - battery.min_kwh, _NOTHING_KWH)
    efficiency, spare_kwh = math.sqrt(battery.efficiency) ** side, max(usable_kwh - need_kwh, 0.0)
    charge_kw = min(battery.max_charge_kw, battery.rating_kva)
    discharge_kw = min(battery.max_discharge_kw, battery.rating_kva)
    prepare_kw, give_kw = (charge_kw, discharge_kw) if side > 0 else (discharge_kw, charge_kw)
    prepare_kw = min(prepare_kw, need_kwh / efficiency / _SLOT_H)
    give_kw = min(give_kw, spare_kwh * efficiency / _SLOT_H) if violates else 0.0
    offer.min_kw, offer.max_kw = (-give_kw, prepare_kw) if side > 0 else (-prepare_kw, give_kw)
    offer.wish_kva = 0.0 if violates else side * prepare_kw
    share = max(spare_kwh / usable_kwh, 0.1) ** fairness if violates else 1.0
    offer.kw_per_price = battery.rating_kva * share


@compiled
def approach_kw(
    limits: LimitRows,
    idle: Complexes,
    battery: Records,
    charge_kwh: Floats,
    bounds_kwh: Floats,
    offer: Records,
    priced: Records,
) -> Floats:
    """The power at which each battery may head for its floors and ceilings, (2, steps, batteries).

    Without this they would all rush back at once, into a limit, and go on if the link were lost.
    `idle` has the rows' values with idle batteries. The last two are scratch.
    """
    moves = np.zeros(2 * len(offer))
    for at in range(len(battery)):
        one, reached_kwh, wish_kw = offer[at], charge_kwh[at], 0.0
        for step in range(bounds_kwh.shape[1]):
            next_kwh = max(min(reached_kwh, bounds_kwh[1, step, at]), bounds_kwh[0, step, at])
            if abs(next_kwh - reached_kwh) > abs(wish_kw) * CORRIDOR_H:
                wish_kw = (next_kwh - reached_kwh) / CORRIDOR_H
            reached_kwh = next_kwh
        one.rating_kva = one.kw_per_price = battery[at].rating_kva
        wish_kw /= battery[at].efficiency
        one.max_kw = min(max(wish_kw, 0.0), battery[at].max_charge_kw, one.rating_kva)
        one.min_kw = max(min(wish_kw, 0.0), -battery[at].max_discharge_kw, -one.rating_kva)
        one.wish_kva = moves[2 * at] = one.max_kw + one.min_kw
    wished = idle + (moves @ limits.effect).view(np.complex128)
    project(limits, wished, limits.tuning.approach_share * limits.aim, offer, priced)
    allowed_kw = np.empty(len(battery))
    for at in range(len(battery)):
        allowed_kw[at] = abs(offer[at].answer_kva.real)
    return allowed_kw
