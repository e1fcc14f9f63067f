"""The last believable reading, for as long as it can be trusted."""

import logging
import math

from droopline_agent.device import Reading

log = logging.getLogger(__name__)

STALE_S = 3.0

FIELD_RANGE_PU = (0.7, 1.3)
"""Narrow enough to catch a nominal voltage that is out by a factor of root 3."""
SIMULATED_RANGE_PU = (0.4, 1.6)
"""Wider: a simulated feeder has no protection to trip it."""

_FIELD_HOME_RATINGS = 100  # Few enough to catch watts that were taken for kilowatts.
_SIMULATED_HOME_KW = 1e7


class Sensors:
    """Bridges bad and missing samples with the last good one, for up to STALE_S."""

    def __init__(self, battery_id: str, in_field: bool) -> None:
        self.rejected = 0
        self.fault = ""
        self.last_reading: Reading | None = None
        self._battery_id = battery_id
        self._in_field = in_field
        self._range_pu = FIELD_RANGE_PU if in_field else SIMULATED_RANGE_PU
        self._voltage_pu = self._home_kw = math.nan
        self._voltage_age_s = self._reading_age_s = self._home_age_s = math.inf

    @property
    def reading(self) -> Reading | None:
        return self.last_reading if self._reading_age_s < STALE_S else None

    @property
    def voltage_pu(self) -> float | None:
        return self._voltage_pu if self._voltage_age_s < STALE_S else None

    @property
    def home_kw(self) -> float | None:
        return self._home_kw if self._home_age_s < STALE_S else None

    def forget(self) -> None:
        self.last_reading = None
        self._voltage_age_s = self._reading_age_s = self._home_age_s = math.inf

    def forget_meter(self) -> None:
        self._home_age_s = math.inf

    def update(self, reading: Reading | None, elapsed_s: float) -> None:
        self._voltage_age_s += elapsed_s
        self._reading_age_s += elapsed_s
        self._home_age_s += elapsed_s
        if reading is None:
            return
        self.fault = _battery_fault(reading)
        if not self.fault:
            self.last_reading, self._reading_age_s = reading, 0.0
        if (voltage_pu := reading.voltage_pu) is not None:
            if self._range_pu[0] <= voltage_pu <= self._range_pu[1]:
                self._voltage_pu, self._voltage_age_s = voltage_pu, 0.0
            else:
                self.fault = "the voltage is implausible"
        if (home_kw := reading.home_kw) is not None:
            if abs(home_kw) <= self._max_home_kw(reading):
                self._home_kw, self._home_age_s = home_kw, 0.0
            else:
                self.fault = self.fault or "the home's load is implausible"
        if self.fault:
            self.rejected += 1
            if self.rejected.bit_count() == 1:  # The 1st, 2nd, 4th...: a dead sensor cannot flood.
                context = {"battery": self._battery_id, "fault": self.fault, "reading": reading}
                log.warning("rejected a sample", extra=context | {"count": self.rejected})

    def _max_home_kw(self, reading: Reading) -> float:
        if self._in_field and math.isfinite(reading.rating_kva):
            return _FIELD_HOME_RATINGS * max(reading.rating_kva, 1.0)
        return _SIMULATED_HOME_KW


def _battery_fault(reading: Reading) -> str:
    """Each test is written so that a NaN fails it."""
    limits = (
        reading.rating_kva,
        reading.capacity_kwh,
        reading.min_kwh,
        reading.max_charge_kw,
        reading.max_discharge_kw,
        reading.max_kvar,
        reading.hold_s,
        reading.response_s,
        reading.write_interval_s,
    )
    if not (all(limit >= 0 for limit in limits) and 0 < reading.efficiency <= 1):
        return "the battery's limits are implausible"
    # A charge a little outside the usable range is real, and the law only moves it back in.
    if not -0.01 * reading.capacity_kwh <= reading.charge_kwh <= 1.5 * reading.capacity_kwh:
        return "the charge is implausible"
    if not math.isfinite(math.hypot(reading.p_kw or 0.0, reading.q_kvar or 0.0)):
        return "the measured power is implausible"
    return ""
