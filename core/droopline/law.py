"""The proportional law that every battery applies. Standard library only, for the agent's sake.

Signs, here and everywhere in Droopline: power is positive when consumed. A charging battery has
p > 0, and one that absorbs vars has q > 0.
"""

import math
from dataclasses import dataclass, field, fields
from typing import Any, Literal

Priority = Literal["scale", "p", "q"]

CORRIDOR_H = 5 / 60
"""A battery heads for its corridor at the power that would take it there in this time."""


def _shown(label: str, unit: str, decimals: int = 2, default: Any = 0.0, **more: Any) -> Any:
    metadata = {"label": label, "unit": unit, "decimals": decimals, **more}
    return field(default=default, metadata=metadata)


def _optional(label: str, unit: str) -> Any:
    """Pydantic leaves it out when it is absent, as `Gains.present` does."""
    return _shown(label, unit, default=None, exclude_if=lambda value: value is None)


def _dead_band(label: str) -> Any:
    """Pydantic leaves a zero out, so gains with no band keep the released form."""
    return _shown(label, "pu", 3, exclude_if=lambda value: not value)


@dataclass(frozen=True, slots=True)
class Gains:
    """One battery's law. With n its owner's net load without the battery, and v its voltage:

        p = p0 + clip(n, meter_low, meter_high) - n + alpha e
        q = q0 + beta e
        e = v^2 - clip(v^2, (reference - deadband_below)^2, (reference + deadband_above)^2)

    The meter band is the grid power that the battery leaves alone: 0 to 0 is self-consumption, and
    an absent edge is no limit on that side. The dead band is where the droop is silent.

    The corridor, from `floor_kwh` to `ceiling_kwh`, limits the part of p that is planned: it never
    takes the charge out of the corridor, and brings it back in with at most `approach_kw`. The
    droop and a trim may take it out.
    """

    alpha_kw_per_pu2: float = _shown("alpha", "kW/pu²")
    beta_kvar_per_pu2: float = _shown("beta", "kvar/pu²")
    p0_kw: float = _shown("p0", "kW")
    q0_kvar: float = _shown("q0", "kvar")
    reference_pu: float = _shown("reference", "pu", 4, default=1.0)
    meter_low_kw: float | None = _optional("meter low", "kW")
    meter_high_kw: float | None = _optional("meter high", "kW")
    deadband_below_pu: float = _dead_band("dead band below")
    deadband_above_pu: float = _dead_band("dead band above")
    floor_kwh: float | None = _optional("floor", "kWh")
    ceiling_kwh: float | None = _optional("ceiling", "kWh")
    approach_kw: float | None = _optional("approach", "kW")

    @property
    def has_corridor(self) -> bool:
        return self.floor_kwh is not None or self.ceiling_kwh is not None

    @property
    def has_meter_band(self) -> bool:
        return self.meter_low_kw is not None or self.meter_high_kw is not None

    def present(self) -> dict[str, float]:
        """The fields by name, without those that are absent."""
        return {name: value for name in GAIN_FIELDS if (value := getattr(self, name)) is not None}


GAIN_FIELDS = {each.name: each for each in fields(Gains)}
"""The one declaration of the law's fields. Plans, messages, REST, CSV and the dashboard follow it
by name, so a new field needs only a line in `Gains` and its namesakes in messages.proto."""


@dataclass(frozen=True, slots=True)
class Trim:
    """What measured limits ask of one resource, on top of what it would do by itself.

    A battery adds `p_kw` and `q_kvar` to its law. A PV inverter or a charger keeps the size of its
    real power under `cap_kw`, and the inverter also gives `q_kvar`.
    """

    p_kw: float = 0.0
    q_kvar: float = 0.0
    cap_kw: float = math.inf


NO_TRIM = Trim()


@dataclass(frozen=True, slots=True)
class Limits:
    """What a battery can do for the coming interval. Every limit is zero or more."""

    rating_kva: float
    max_charge_kw: float = math.inf
    max_discharge_kw: float = math.inf
    priority: Priority = "scale"
    max_kvar: float = math.inf


@dataclass(frozen=True, slots=True)
class Battery:
    """A battery's fixed data. `efficiency` is round-trip, shared equally between the two ways.

    It goes 90% of the way to a set-point in `response_s`, and is given one every
    `write_interval_s` at most.
    """

    id: str
    rating_kva: float
    capacity_kwh: float
    initial_kwh: float = 0.0
    min_kwh: float = 0.0
    efficiency: float = 1.0
    priority: Priority = "scale"
    max_kvar: float = math.inf
    max_charge_kw: float = math.inf
    max_discharge_kw: float = math.inf
    response_s: float = 0.0
    write_interval_s: float = 0.0

    def limits(self, charge_kwh: float, hold_h: float) -> Limits:
        """The limits on a power that is to be held for `hold_h` hours from this charge.

        A charge outside its range may move back in, and never further out.
        """
        efficiency = math.sqrt(self.efficiency)
        room_kwh = max(self.capacity_kwh - charge_kwh, 0.0) / efficiency
        stock_kwh = max(charge_kwh - self.min_kwh, 0.0) * efficiency
        hold_h = max(hold_h, 1e-12)
        return Limits(
            self.rating_kva,
            min(room_kwh / hold_h, self.max_charge_kw),
            min(stock_kwh / hold_h, self.max_discharge_kw),
            self.priority,
            self.max_kvar,
        )

    def stored_kw(self, p_kw: float) -> float:
        """The rate at which the charge changes while the terminals take `p_kw`."""
        efficiency = math.sqrt(self.efficiency)
        return p_kw * efficiency if p_kw > 0 else p_kw / efficiency


def respond(
    gains: Gains,
    voltage_pu: float,
    limits: Limits,
    home_kw: float | None = None,
    charge_kwh: float | None = None,
    trim: Trim = NO_TRIM,
) -> tuple[float, float]:
    """The (p_kw, q_kvar) that the law asks for at this voltage, within the limits.

    `home_kw` is the owner's net load without the battery. Without it the meter band does nothing,
    and without `charge_kwh` nor does the corridor. A trim adds to what the battery would deliver.
    """
    edge_pu = min(
        max(voltage_pu, gains.reference_pu - gains.deadband_below_pu),
        gains.reference_pu + gains.deadband_above_pu,
    )
    excess_pu2 = voltage_pu * voltage_pu - edge_pu * edge_pu
    p_kw = gains.p0_kw
    if home_kw is not None:
        if gains.meter_high_kw is not None and home_kw > gains.meter_high_kw:
            p_kw += gains.meter_high_kw - home_kw
        elif gains.meter_low_kw is not None and home_kw < gains.meter_low_kw:
            p_kw += gains.meter_low_kw - home_kw
    if charge_kwh is not None and gains.has_corridor:
        p_kw = within_corridor_kw(p_kw, gains, limits, charge_kwh, CORRIDOR_H)
    p_kw, q_kvar = clip(
        p_kw + gains.alpha_kw_per_pu2 * excess_pu2,
        gains.q0_kvar + gains.beta_kvar_per_pu2 * excess_pu2,
        limits,
    )
    if trim.p_kw or trim.q_kvar:
        return clip(p_kw + trim.p_kw, q_kvar + trim.q_kvar, limits)
    return p_kw, q_kvar


def within_corridor_kw(
    p_kw: float, gains: Gains, limits: Limits, charge_kwh: float, hours: float
) -> float:
    """The planned power, changed so that it leaves the charge in the corridor after `hours`."""
    approach_kw = math.inf if gains.approach_kw is None else gains.approach_kw
    if gains.ceiling_kwh is not None:
        p_kw = min(p_kw, max((gains.ceiling_kwh - charge_kwh) / hours, -approach_kw))
    if gains.floor_kwh is not None:
        p_kw = max(p_kw, min((gains.floor_kwh - charge_kwh) / hours, approach_kw))
    return clip(p_kw, 0.0, limits)[0]  # Or the droop would first have to undo the excess.


def clip(p_kw: float, q_kvar: float, limits: Limits) -> tuple[float, float]:
    """Cut p and q each to its own limits, then bring (p, q) inside the kVA circle."""
    if abs(q_kvar) > limits.max_kvar:
        q_kvar = math.copysign(limits.max_kvar, q_kvar)
    if p_kw > limits.max_charge_kw:
        p_kw = limits.max_charge_kw
    elif p_kw < -limits.max_discharge_kw:
        p_kw = -limits.max_discharge_kw
    rating_kva = limits.rating_kva
    apparent_kva = math.hypot(p_kw, q_kvar)
    if apparent_kva <= rating_kva:
        return p_kw, q_kvar
    if limits.priority == "p":
        return _first_served(p_kw, q_kvar, rating_kva)
    if limits.priority == "q":
        q_kvar, p_kw = _first_served(q_kvar, p_kw, rating_kva)
        return p_kw, q_kvar
    return p_kw * rating_kva / apparent_kva, q_kvar * rating_kva / apparent_kva


def _first_served(first: float, second: float, radius: float) -> tuple[float, float]:
    first = min(max(first, -radius), radius)
    left = math.sqrt(radius * radius - first * first)
    return first, min(max(second, -left), left)
