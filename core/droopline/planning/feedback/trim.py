"""One round of the trim: the least change of power that brings the measured limits back."""

import math
from typing import NamedTuple, Self

import numpy as np

from droopline.arrays import Complexes, Floats
from droopline.compiled import Records, compiled
from droopline.model.resource import Kind
from droopline.planning.feedback.estimate import Estimator, predicted, surprise
from droopline.planning.feedback.limits import LimitModel, LimitRows
from droopline.planning.feedback.projection import no_prices, offers, project
from droopline.powerflow.placement import with_resources

_BATTERY, _PV = int(Kind.BATTERY), int(Kind.PV)
_NOTHING_KVA = 1e-6


class TrimMemory(NamedTuple):
    """What the rounds keep: the `offer` of each resource, the prices, and the model's voltages.

    `miss` is how far each measurement last was from its prediction, and `monitor_kva` is the
    last reading of the substation.
    """

    offer: Records
    priced: Records
    v: Complexes
    miss: Floats
    monitor_kva: Complexes

    @classmethod
    def of(cls, model: LimitModel, estimator: Estimator) -> Self:
        resources = model.scenario.resources
        offer = offers(len(resources))
        for name in ("kind", "rating_kva", "max_kvar"):
            offer[name] = [getattr(each, name) for each in resources]
        v = model.limits.ports.no_load_pu.copy()
        miss, monitor_kva = np.zeros(len(estimator.used)), np.zeros(len(model.phases), complex)
        return cls(offer, no_prices(), v, miss, monitor_kva)


@compiled
def trim_round(
    limits: LimitRows,
    estimator: Estimator,
    state: TrimMemory,
    known_kva: Complexes,
    monitor_kva: Complexes,
) -> Floats:
    """Set each offer's `answer_kva`, and give the room that each row has left.

    `known_kva` is the last known load at each port, with all of its PV and no controlled battery
    or car. The offers have their measurements, wishes and bounds.
    """
    offer, tuning = state.offer, limits.tuning
    added_kva, trimmed = np.zeros(len(offer), np.complex128), np.zeros(2 * len(offer))
    for at in range(len(offer)):
        one = offer[at]
        trim_kva = one.now_kva - one.wish_kva
        added_kva[at] = trim_kva if one.kind == _PV else one.now_kva
        trimmed[2 * at], trimmed[2 * at + 1] = trim_kva.real, trim_kva.imag
        one.kw_per_price, one.kvar_per_price = one.rating_kva, tuning.vars_per_watt * one.rating_kva
        if one.kind == _PV:
            one.min_price, one.kw_per_price = tuning.pv_price, -one.min_kw / tuning.pv_price_range
    port_kva = with_resources(limits.port, added_kva, known_kva)
    values, miss = predicted(limits, estimator, port_kva, state.v, offer, monitor_kva)
    correction = (miss @ estimator.gain).view(np.complex128)
    by_trims = (trimmed @ limits.effect).view(np.complex128)
    sigmas = tuning.back_off_sigmas * surprise(estimator, miss)
    radius, room = np.empty(len(values)), np.empty(len(values))
    for row in range(len(values)):
        value, aim = values[row] + correction[row], limits.aim[row]
        size = np.sqrt(value.real**2 + value.imag**2)
        margin = 0.0 if estimator.used[-1] else estimator.margin[row]
        aim -= min(margin + sigmas * estimator.sigma[row], tuning.max_back_off_share * aim)
        room[row] = aim - size
        gain = tuning.relax_gain if room[row] > 0 else tuning.tighten_gain
        values[row], radius[row] = value - by_trims[row], size + gain * room[row]
    for at in range(len(miss)):
        state.miss[at] = miss[at]
    for phase in range(len(monitor_kva)):
        state.monitor_kva[phase] = monitor_kva[phase]
    project(limits, values, radius, offer, state.priced)
    return room


@compiled
def as_trim(offer: Records) -> tuple[complex, float]:
    """An answer as what is added to the power, and as a cap on it, like `droopline.law.Trim`."""
    trim_kva = offer.answer_kva - offer.wish_kva
    p_kw = trim_kva.real if abs(trim_kva.real) > _NOTHING_KVA else 0.0
    q_kvar = trim_kva.imag if abs(trim_kva.imag) > _NOTHING_KVA else 0.0
    if offer.kind == _BATTERY:
        return complex(p_kw, q_kvar), math.inf
    return complex(0.0, q_kvar), abs(offer.answer_kva.real) if p_kw else math.inf
