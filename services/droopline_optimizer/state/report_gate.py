"""What an agent reports of its battery, as far as plans may count on it."""

from dataclasses import replace

from droopline.law import Battery
from droopline.model.device_limits import MAX_DELAY_S, POWER_LIMITS, DeviceLimits

# A battery's own gauge may count a little more than the usable capacity that the scenario gives.
_MAX_OVER_CAPACITY = 1.2
_TAPER_SHARE = 0.1  # Of the capacity, at each end of the range.


def gate_charge(battery: Battery, charge_kwh: float) -> str:
    """Nothing for a charge that may be planned from; otherwise the plan's note that names it."""
    if 0 <= charge_kwh <= _MAX_OVER_CAPACITY * battery.capacity_kwh:
        return ""
    return (
        f"the charge of {charge_kwh:,.6g} kWh that {battery.id} reported was set aside: "
        f"its capacity is {battery.capacity_kwh:g} kWh"
    )


def gate_limits(
    battery: Battery, said: DeviceLimits, before: DeviceLimits
) -> tuple[DeviceLimits, str]:
    """The limits, with any that cannot be true left as `before`, and a note that names those."""
    wrong = {
        name: value
        for name, value in said.present().items()
        if not (value >= 0 and (name in POWER_LIMITS or value <= MAX_DELAY_S))
    }
    if not 0 <= (said.min_kwh or 0.0) <= _MAX_OVER_CAPACITY * battery.capacity_kwh:
        wrong["min_kwh"] = said.min_kwh or 0.0
    if not wrong:
        return said, ""
    named = ", ".join(f"{name} = {value:,.6g}" for name, value in wrong.items())
    note = (
        f"the {named} that {battery.id} reported was set aside: "
        f"no limit is negative, no reserve is over the capacity, "
        f"and no time is over {MAX_DELAY_S:,.0f} s"
    )
    return replace(said, **{name: getattr(before, name) for name in wrong}), note


def without_taper(
    battery: Battery, said: DeviceLimits, before: DeviceLimits, charge_kwh: float
) -> DeviceLimits:
    """A full battery reports that it cannot charge, which is untrue of the day ahead.

    So near each end of the range, the limit towards that end may only rise.
    """
    near_kwh = _TAPER_SHARE * battery.capacity_kwh
    if charge_kwh >= battery.capacity_kwh - near_kwh:
        said = replace(said, max_charge_kw=_higher(said.max_charge_kw, before.max_charge_kw))
    if charge_kwh <= said.applied_to(battery).min_kwh + near_kwh:
        max_kw = _higher(said.max_discharge_kw, before.max_discharge_kw)
        said = replace(said, max_discharge_kw=max_kw)
    return said


def _higher(one_kw: float | None, other_kw: float | None) -> float | None:
    return None if one_kw is None or other_kw is None else max(one_kw, other_kw)
