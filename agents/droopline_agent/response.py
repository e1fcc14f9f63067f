"""The law as one battery applies it: within its limits, and backed off if it hunts."""

import math
from dataclasses import dataclass, replace
from functools import partial

from droopline.law import NO_TRIM, Battery, Gains, Limits, Trim, respond
from droopline.times import HOUR_S
from droopline_agent.device import Reading
from droopline_agent.hunting import HuntingGuard
from droopline_agent.schedule import Schedule

_UNLIMITED = Limits(math.inf)


@dataclass(frozen=True, slots=True)
class Response:
    """A battery at one tick, with the latest believable voltage and load."""

    reading: Reading
    voltage_pu: float
    home_kw: float | None
    schedule: Schedule

    def power_kva(
        self, gains: Gains, trim: Trim, guard: HuntingGuard, elapsed_s: float, speed: float
    ) -> tuple[complex, complex]:
        """With the trim, and without it. The guard scales the droop, and watches the outcome."""
        reading, voltage_pu, home_kw = self.reading, self.voltage_pu, self.home_kw
        if guard.scale < 1:
            gains = replace(
                gains,
                alpha_kw_per_pu2=gains.alpha_kw_per_pu2 * guard.scale,
                beta_kvar_per_pu2=gains.beta_kvar_per_pu2 * guard.scale,
            )
        law = partial(respond, gains, voltage_pu, home_kw=home_kw, charge_kwh=reading.charge_kwh)
        limits = self._limits()
        asked_kva = complex(*law(limits, trim=trim))
        per_kva = 1 / reading.rating_kva if reading.rating_kva else 0.0
        guard.watch(
            voltage_pu,
            asked_kva * per_kva,
            asked_kva != complex(*law(_UNLIMITED, trim=trim)),
            elapsed_s,
            speed,
            _feed_forward_kw(gains, home_kw) * per_kva,
            reading.response_s + reading.write_interval_s,
            complex(trim.p_kw, trim.q_kvar) * per_kva,
        )
        return asked_kva, asked_kva if trim == NO_TRIM else complex(*law(limits))

    def _limits(self) -> Limits:
        reading = self.reading
        known_kwh = reading.capacity_kwh if math.isfinite(reading.capacity_kwh) else 0.0
        battery = Battery(
            "",
            reading.rating_kva,
            reading.capacity_kwh,
            min_kwh=max(reading.min_kwh, self.schedule.reserve * known_kwh),
            efficiency=reading.efficiency,
            priority=self.schedule.priority,
            max_kvar=reading.max_kvar,
            max_charge_kw=reading.max_charge_kw,
            max_discharge_kw=reading.max_discharge_kw,
        )
        return battery.limits(reading.charge_kwh, reading.hold_s / HOUR_S)


def _feed_forward_kw(gains: Gains, home_kw: float | None) -> float:
    """The law's power with the droop at rest, less the set-point: the meter band's part."""
    if not gains.has_meter_band:
        return 0.0
    return respond(gains, gains.reference_pu, _UNLIMITED, home_kw)[0] - gains.p0_kw
