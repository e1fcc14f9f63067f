"""A device's registers as a `Reading`."""

import logging
import math
import time
from collections.abc import Mapping
from contextlib import suppress

from droopline_agent.device import Reading
from droopline_agent.drivers.modbus.link import RefusedError, RegisterLink, worth
from droopline_agent.drivers.modbus.profile import LIMITS, DeviceProfile
from droopline_agent.drivers.modbus.registers import Register, Words

log = logging.getLogger(__name__)

_SLOW_S = 60.0


class ProfiledSensors:
    """NaN marks what cannot be true; the agent counts it and bridges the gap."""

    def __init__(self, link: RegisterLink, profile: DeviceProfile) -> None:
        self._link, self._profile = link, profile
        self._required = [each.register.name for each in profile.requirements]
        self._formulas = {key: one for key, one in profile.read.items() if key != "grid_w"}
        if "capacity_kwh" in profile.given:
            self._formulas.pop("capacity_wh", None)
        self._meter = profile.read.get("grid_w")
        self._meter_fault = ""
        self._slow: dict[str, float] = {}
        self._slow_s = -math.inf

    def read(self, owners: Mapping[Register, Words | None]) -> Reading:
        """A limit in a register that now holds our set-point is taken from `owners`."""
        given = self._profile.given
        try:
            values = self._values(owners)
        except RefusedError as error:
            # A device with another map lacks some registers; the requirement has the cure.
            raise RefusedError(self.unmet() or str(error)) from error
        for one, words in owners.items():
            saved = one.decode(words) * worth(one, values) if words else math.nan
            values.setdefault(one.name, saved)
        found = {key: formula.of(values) for key, formula in self._formulas.items()}

        def limit(reading: str, option: str) -> float:
            # A NaN in the first place survives min().
            return min(found.get(reading, math.inf) / 1e3, given.get(option, math.inf))

        rating_kva = limit("rating_va", "rating_kva")
        capacity_kwh = given.get("capacity_kwh") or found["capacity_wh"] / 1e3
        p_kw = found["battery_w"] / 1e3
        if abs(p_kw) > 10 * rating_kva:
            p_kw = math.nan
        share = found["soc_pct"] / 100 if 0 <= found["soc_pct"] <= 100 else math.nan
        # A NaN in a later place does not, so a bound that the device does not state is none.
        reserve = max(given.get("min_soc", 0.0), found.get("min_soc_pct", 0.0) / 100)
        ceiling = max(min(1.0, found.get("max_soc_pct", 100.0) / 100), share, reserve)
        unavailable = self._unmet(values)
        for option, size in (("rating_kva", rating_kva), ("capacity_kwh", capacity_kwh)):
            if size == 0 and not unavailable:
                unavailable = f"the device gives its {option} as zero; check it and the profile"
        return Reading(
            voltage_pu=found["voltage_v"] / given["nominal_v"],
            charge_kwh=share * capacity_kwh,
            rating_kva=rating_kva,
            capacity_kwh=ceiling * capacity_kwh,
            p_kw=p_kw,
            q_kvar=found["battery_var"] / 1e3 if "battery_var" in found else None,
            min_kwh=reserve * capacity_kwh,
            efficiency=given.get("efficiency", 1.0),
            max_charge_kw=limit("max_charge_w", "max_charge_kw"),
            max_discharge_kw=limit("max_discharge_w", "max_discharge_kw"),
            max_kvar=math.inf if self._profile.takes_vars else 0.0,
            home_kw=self._home_kw(values, p_kw),
            unavailable=unavailable,
        )

    def unmet(self) -> str:
        """The first of the profile's requirements that the device does not meet now."""
        return self._unmet(self._link.values(self._required))

    def _values(self, owners: Mapping[Register, Words | None]) -> dict[str, float]:
        """As few requests as can be, since some devices take only one a second."""
        registers, now_s = self._profile.registers, time.monotonic()
        names = set(self._required)
        for key, formula in self._formulas.items():
            names |= {n for n in formula.names if not (key in LIMITS and registers[n] in owners)}
        slow = {name for name in names if registers[name].slow}
        if now_s - self._slow_s >= _SLOW_S:
            self._slow, self._slow_s = self._link.values(slow), now_s
        if self._meter and not self._meter_fault:
            with suppress(RefusedError):
                return self._slow | self._link.values(names - slow | {*self._meter.names}, owners)
        return self._slow | self._link.values(names - slow, owners)

    def _unmet(self, values: Mapping[str, float]) -> str:
        for each in self._profile.requirements:
            value = values[each.register.name]
            if not any(math.isclose(value, wanted) for wanted in each.one_of):
                wanted_text = " or ".join(f"{wanted:g}" for wanted in each.one_of)
                return f"{each.register} is {value:g}, not {wanted_text}. {each.cure}"
        return ""

    def _home_kw(self, values: Mapping[str, float], p_kw: float) -> float | None:
        """A meter that was refused is read apart from then on, and costs only its own reading."""
        if self._meter is None:
            return None
        try:
            if not values.keys() >= {*self._meter.names}:
                values = self._link.values(self._meter.names)
        except RefusedError as error:
            if str(error) != self._meter_fault:
                log.warning("no meter", extra={"fault": str(error)})
            self._meter_fault = str(error)
            return None
        home_kw = self._meter.of(values) / 1e3 - p_kw
        return home_kw if math.isfinite(home_kw) else None
