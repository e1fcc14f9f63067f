"""A battery: `droopline.law` on rows of arrays. A property test holds the two equal."""

import math

from droopline.compiled import Records, compiled
from droopline.law import CORRIDOR_H

PRIORITIES = ("scale", "p", "q")
"""A row's `priority` indexes this."""
VARS_FIRST = PRIORITIES.index("q")


@compiled
def begin(battery: Records, state: Records, hold_h: float) -> None:
    """As `Battery.limits`."""
    efficiency = math.sqrt(battery.efficiency)
    room_kwh = max(battery.capacity_kwh - state.charge_kwh, 0.0) / efficiency
    stock_kwh = max(state.charge_kwh - battery.min_kwh, 0.0) * efficiency
    state.max_kw = min(room_kwh / hold_h, battery.max_charge_kw)
    state.min_kw = -min(stock_kwh / hold_h, battery.max_discharge_kw)


@compiled
def respond(battery: Records, state: Records, gains: Records, voltage_pu: float) -> complex:
    """As `respond`, with no trim. An absent field is NaN, which fails every comparison."""
    home_kw = state.home_kw
    edge_pu = min(
        max(voltage_pu, gains.reference_pu - gains.deadband_below_pu),
        gains.reference_pu + gains.deadband_above_pu,
    )
    excess_pu2 = voltage_pu * voltage_pu - edge_pu * edge_pu
    p_kw = gains.p0_kw
    if home_kw > gains.meter_high_kw:
        p_kw += gains.meter_high_kw - home_kw
    elif home_kw < gains.meter_low_kw:
        p_kw += gains.meter_low_kw - home_kw
    if not (math.isnan(gains.floor_kwh) and math.isnan(gains.ceiling_kwh)):
        approach_kw = math.inf if math.isnan(gains.approach_kw) else gains.approach_kw
        if not math.isnan(gains.ceiling_kwh):
            p_kw = min(p_kw, max((gains.ceiling_kwh - state.charge_kwh) / CORRIDOR_H, -approach_kw))
        if not math.isnan(gains.floor_kwh):
            p_kw = max(p_kw, min((gains.floor_kwh - state.charge_kwh) / CORRIDOR_H, approach_kw))
        p_kw = clip(battery, state, complex(p_kw, 0.0)).real
    q_kvar = gains.q0_kvar + gains.beta_kvar_per_pu2 * excess_pu2
    return clip(battery, state, complex(p_kw + gains.alpha_kw_per_pu2 * excess_pu2, q_kvar))


@compiled
def clip(inverter: Records, state: Records, power_kva: complex) -> complex:
    """As `clip`."""
    p_kw = min(max(power_kva.real, state.min_kw), state.max_kw)
    q_kvar = min(max(power_kva.imag, -inverter.max_kvar), inverter.max_kvar)
    rating_kva, square = inverter.rating_kva, p_kw * p_kw + q_kvar * q_kvar
    if square <= rating_kva * rating_kva:
        return complex(p_kw, q_kvar)
    if not inverter.priority:
        return complex(p_kw, q_kvar) * float(rating_kva / math.sqrt(square))
    vars_first = inverter.priority == VARS_FIRST
    first, second = (q_kvar, p_kw) if vars_first else (p_kw, q_kvar)
    first = min(max(first, -rating_kva), rating_kva)
    left = math.sqrt(rating_kva * rating_kva - first * first)
    second = min(max(second, -left), left)
    return complex(second, first) if vars_first else complex(first, second)


@compiled
def stored_kw(battery: Records, p_kw: float) -> float:
    """As `Battery.stored_kw`."""
    efficiency = math.sqrt(battery.efficiency)
    return p_kw * efficiency if p_kw > 0 else p_kw / efficiency
