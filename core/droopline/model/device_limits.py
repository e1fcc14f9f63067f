"""Where a battery falls short of its kVA rating, and of answering at once."""

import math
from dataclasses import dataclass, fields, replace
from typing import Self

from droopline.law import Battery

POWER_LIMITS = ("max_charge_kw", "max_discharge_kw", "max_kvar")
MAX_DELAY_S = 3600.0
"""The longest response time, and the longest write interval, that is believed."""


def has_effect(name: str, value: float, rating_kva: float) -> bool:
    """Whether this value of the named limit holds back a device of this rating."""
    return value < rating_kva if name in POWER_LIMITS else 0 < value < math.inf


@dataclass(frozen=True, slots=True)
class DeviceLimits:
    """What limits a device. Each is absent where there is no such limit."""

    max_charge_kw: float | None = None
    max_discharge_kw: float | None = None
    max_kvar: float | None = None
    response_s: float | None = None
    write_interval_s: float | None = None
    min_kwh: float | None = None
    """The device's own reserve. Only an agent reports it, so it is not one of LIMIT_FIELDS."""

    @classmethod
    def of(cls, battery: Battery) -> Self:
        """Those of the battery's limits that have any effect."""
        values = {name: getattr(battery, name) for name in LIMIT_FIELDS}
        kept = (name for name in values if has_effect(name, values[name], battery.rating_kva))
        return cls(**{name: values[name] for name in kept})

    def present(self) -> dict[str, float]:
        """The fields by name, without those that are absent."""
        return {name: value for name in LIMIT_FIELDS if (value := getattr(self, name)) is not None}

    def applied_to(self, battery: Battery) -> Battery:
        """The battery with the lower of each limit on power, and the longer of each time."""
        stricter = {
            name: (min if name in POWER_LIMITS else max)(value, getattr(battery, name))
            for name, value in self.present().items()
        }
        if self.min_kwh is not None:
            stricter["min_kwh"] = min(max(self.min_kwh, battery.min_kwh), battery.capacity_kwh)
        return replace(battery, **stricter) if stricter else battery  # type: ignore[arg-type]

    def differs_in_power(self, other: "DeviceLimits", rating_kva: float, share: float) -> bool:
        """Whether a limit is over `share` of the rating from the other's, or only one is zero."""
        ours, theirs = self.present(), other.present()
        pairs = (
            (ours.get(name, rating_kva), theirs.get(name, rating_kva)) for name in POWER_LIMITS
        )
        return any(abs(a - b) > share * rating_kva or (a == 0) != (b == 0) for a, b in pairs)


LIMIT_FIELDS = tuple(each.name for each in fields(DeviceLimits) if each.name != "min_kwh")
"""`Battery`, the batteries' table, a driver's `Reading` and the messages use these same names."""
