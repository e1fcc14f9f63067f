"""The law as one battery applies it: within its limits, and backed off if it hunts."""

import math
from dataclasses import replace

from droopline.law import Battery, Gains, Limits, respond
from droopline.times import HOUR_S
from droopline_agent.device import Reading
from droopline_agent.schedule import Schedule

UNLIMITED = Limits(math.inf)


def backed_off(gains: Gains, scale: float) -> Gains:
    return replace(
        gains,
        alpha_kw_per_pu2=gains.alpha_kw_per_pu2 * scale,
        beta_kvar_per_pu2=gains.beta_kvar_per_pu2 * scale,
    )


def limits_now(reading: Reading, schedule: Schedule) -> Limits:
    known_kwh = reading.capacity_kwh if math.isfinite(reading.capacity_kwh) else 0.0
    battery = Battery(
        "",
        reading.rating_kva,
        reading.capacity_kwh,
        min_kwh=max(reading.min_kwh, schedule.reserve * known_kwh),
        efficiency=reading.efficiency,
        priority=schedule.priority,
        max_kvar=reading.max_kvar,
        max_charge_kw=reading.max_charge_kw,
        max_discharge_kw=reading.max_discharge_kw,
    )
    return battery.limits(reading.charge_kwh, reading.hold_s / HOUR_S)


def feed_forward_kw(gains: Gains, home_kw: float | None) -> float:
    """The law's power with the droop at rest, less the set-point: the meter band's part."""
    if not gains.has_meter_band:
        return 0.0
    return respond(gains, gains.reference_pu, UNLIMITED, home_kw)[0] - gains.p0_kw
