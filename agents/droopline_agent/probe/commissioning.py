"""Trying a device at low power: its signs, its response time, and whether its watchdog works."""

import math
import time
from collections.abc import Callable
from typing import Literal

from droopline.errors import InputError, Problem
from droopline_agent.device import Describable, Device, DeviceError, Reading, Releasable
from droopline_agent.probe.survey import next_reading
from droopline_agent.result import Result
from droopline_runtime.ticker import TICK_S

_USUAL_SHARE, _MAX_SHARE = 0.1, 0.5
_NEAR = 0.25
_STEADY_READINGS = 3
_REVERSION_MARGIN_S = 1.0
_HAND_BACK_TRIES, _HAND_BACK_WAIT_S = 4, 1.0


class Commissioning:
    """`reopen` makes a new connection to the device. `interrupted` is asked at every tick.

    `response_s` is the slowest step that was measured. A DeviceError fails the check that is under
    way, and no more power is asked for.
    """

    def __init__(
        self,
        reopen: Callable[[], Device],
        power_kw: float | None,
        wait_s: float,
        interrupted: Callable[[], bool],
        report: Callable[[Result], object],
    ) -> None:
        self._reopen, self._wait_s, self._interrupted = reopen, wait_s, interrupted
        self._asked_kw, self._report = power_kw, report
        self._power_kw, self._check = 0.0, "zero"
        self.response_s: float | None = None

    def run(self, device: Device) -> None:
        """Hands the device back, however the checks end. Raises InputError."""
        self._device = device
        try:
            reading = next_reading(device)
            self._choose_power(reading)
            if not isinstance(device, Releasable):
                self._note("release", "fail", "the driver has no hand-back, so nothing was written")
            elif reading.p_kw is None:
                self._note("zero", "fail", "it measures no battery power, so nothing was written")
            else:
                try:
                    self._try_all(reading)
                except DeviceError as error:
                    self._note(self._check, "fail", str(error))
                finally:
                    self._hand_back()
        finally:
            if self._device is not device:
                self._device.close()

    def _choose_power(self, reading: Reading) -> None:
        max_kw = _MAX_SHARE * reading.rating_kva
        self._power_kw = self._asked_kw or _USUAL_SHARE * reading.rating_kva
        if self._power_kw > max_kw:
            fault = f"{self._power_kw:g} kW is over half of the device's rating"
            raise InputError(Problem("", "--power-kw", fault, f"Use at most {max_kw:g}"))

    def _try_all(self, reading: Reading) -> None:
        power_kw = self._power_kw
        needed_kwh = power_kw * (2 * self._wait_s + reading.hold_s) / 3600
        room_kwh = {
            "charge": reading.capacity_kwh - reading.charge_kwh,
            "discharge": reading.charge_kwh - reading.min_kwh,
        }
        if reading.kind == "pv":  # A limit shows only while there is sun to spare.
            room_kwh["discharge"] = math.inf if -(reading.p_kw or 0.0) > 2 * power_kw else 0.0
        max_kw = {"charge": reading.max_charge_kw, "discharge": reading.max_discharge_kw}
        self._settle(0j)
        self._note("zero", "pass", "it holds zero power")
        tried_kw, home_shifts = 0.0, []
        for check, p_kw in (("discharge", -power_kw), ("charge", power_kw)):
            if room_kwh[check] < needed_kwh or max_kw[check] < power_kw:
                self._note(check, "skip", f"it has no room to {check} at {power_kw:g} kW")
                continue
            before, after = self._step(check, complex(p_kw), f"{power_kw:g} kW")
            tried_kw = p_kw
            if before.home_kw is not None and after.home_kw is not None:
                home_shifts.append((after.home_kw - before.home_kw) / p_kw)
        if not tried_kw:
            self._check = "watts"
            raise DeviceError("it has too little room, or sun, to try either direction")
        if reading.max_kvar >= power_kw and reading.q_kvar is not None:
            self._step("vars", complex(0, power_kw), f"{power_kw:g} kvar, absorbing,")
        else:
            self._note("vars", "skip", f"it does not take and measure {power_kw:g} kvar")
        self._judge_meter(home_shifts)
        self._try_watchdog(tried_kw, reading.hold_s)

    def _step(self, check: str, power_kva: complex, words: str) -> tuple[Reading, Reading]:
        self._check = check
        before, _ = self._settle(0j)
        self._idle(before.write_interval_s, holding_kva=0j)  # Or the step would be held back.
        after, taken_s = self._settle(power_kva)
        self.response_s = max(self.response_s or 0.0, round(taken_s, 1))
        self._note(check, "pass", f"it reached {words} in {taken_s:.1f} s")
        return before, after

    def _judge_meter(self, shifts: list[float]) -> None:
        """The home's load should not move with the battery. A wrong sign moves it twice as far."""
        if not shifts:
            self._note("meter", "skip", "no meter is read")
        elif abs(shift := sum(shifts) / len(shifts)) < 0.5:
            self._note("meter", "pass", "the home's load did not move with the battery")
        else:
            cause = "is reversed" if shift < -1.5 else "may not be at the grid connection"
            reason = f"the home's load moved by {shift:.1f} times the battery's power: the meter"
            self._note("meter", "fail", f"{reason} {cause}, or a load changed")

    def _try_watchdog(self, p_kw: float, hold_s: float) -> None:
        device, self._check = self._device, "watchdog"
        if isinstance(device, Describable) and device.describe().get("watchdog") == "none":
            self._note("watchdog", "skip", "it has none, and keeps its set-point if the agent dies")
            return
        silent_s = hold_s + (self.response_s or 0.0) + _REVERSION_MARGIN_S
        self._settle(complex(p_kw))
        device.close()  # As when an agent dies: on some devices even a read feeds the timer.
        self._device = self._reopen()
        self._idle(silent_s)
        if self._is_near(next_reading(self._device), complex(p_kw)):
            raise DeviceError(f"it still held the set-point after {silent_s:.0f} s alone")
        self._note("watchdog", "pass", f"it had left the set-point after {silent_s:.0f} s alone")

    def _settle(self, power_kva: complex) -> tuple[Reading, float]:
        """Hold a power until it is measured. Returns that reading, and how long it took."""
        began_s = reached_s = time.monotonic()
        steady = opposite = 0
        measured = "nothing"
        while time.monotonic() - began_s < self._wait_s:
            self._device.write(power_kva.real, power_kva.imag)
            self._idle(TICK_S)
            if (reading := self._device.read()) is None:
                continue
            if not steady:
                reached_s = time.monotonic()
            steady = steady + 1 if self._is_near(reading, power_kva) else 0
            opposite = opposite + 1 if power_kva and self._is_near(reading, -power_kva) else 0
            if steady == _STEADY_READINGS:
                return reading, reached_s - began_s
            measured = f"{reading.p_kw or 0:z.2f} kW and {reading.q_kvar or 0:z.2f} kvar"
            if opposite == _STEADY_READINGS:
                raise DeviceError(f"a sign is reversed: it measures {measured}, the opposite")
        raise DeviceError(f"after {self._wait_s:g} s it measures {measured}")

    def _is_near(self, reading: Reading, power_kva: complex) -> bool:
        error_kva = complex(reading.p_kw or 0.0, reading.q_kvar or 0.0) - power_kva
        return abs(error_kva if reading.max_kvar else error_kva.real) <= _NEAR * self._power_kw

    def _idle(self, seconds: float, holding_kva: complex | None = None) -> None:
        end_s = time.monotonic() + seconds
        while (left_s := end_s - time.monotonic()) > 0:
            if self._interrupted():
                raise DeviceError("interrupted")
            time.sleep(min(left_s, TICK_S))
            if holding_kva is not None:
                self._device.read()
                self._device.write(holding_kva.real, holding_kva.imag)

    def _hand_back(self) -> None:
        device, fault = self._device, ""
        assert isinstance(device, Releasable)
        for attempt in range(_HAND_BACK_TRIES):
            time.sleep(_HAND_BACK_WAIT_S if attempt else 0)
            try:
                device.release()
            except DeviceError as error:
                fault = str(error)
            else:
                self._note("release", "pass", "it is back under its own control")
                return
        self._note("release", "fail", f"it may still hold a set-point, so check it: {fault}")

    def _note(self, check: str, outcome: Literal["pass", "fail", "skip"], reason: str) -> None:
        self._report(Result(check, outcome, reason))
