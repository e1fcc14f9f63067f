"""Whether what an agent reports of its battery can be true."""

from dataclasses import replace

from droopline.law import Battery
from droopline.model.device_limits import MAX_DELAY_S, POWER_LIMITS, DeviceLimits

# A battery's own gauge may count a little more than the usable capacity that the scenario gives.
_MAX_OVER_CAPACITY = 1.2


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
