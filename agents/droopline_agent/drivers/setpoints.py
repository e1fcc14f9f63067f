"""What every driver of real hardware shares: when to write, and what to do if it is not obeyed.

A driver implements `RawDevice`, parses its options by its own rules and `PACING_RULES`, and
returns `PacedDevice(raw, overridden(Pacing(), values))`.
"""

import math
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Annotated, Protocol

from droopline_agent.device import Describable, DeviceError, Reading
from droopline_agent.drivers.following import FollowingCheck
from droopline_agent.drivers.options import NumberRange, rules_of

GRACE_S = 1.0
"""How long a register may take to show a write (SunSpec Device Information Model 1.2, 6.5)."""

NO_WATCHDOG = (
    "the device has no watchdog, so it would keep its last set-point if the agent died; "
    "to accept that, set --option allow_no_watchdog=yes"
)

_POLL_S = 0.1
_CHECK_S = 1.0
_RENEWALS_PER_WATCHDOG = 3
_FIRST_PAUSE_S, _LONGEST_PAUSE_S = 1.0, 300.0


class RawDevice(Protocol):
    """A device's bare operations, in Droopline's signs. All but `close` may raise DeviceError.

    None of them may write to a register that wears flash. It may also be `Describable`.
    """

    @property
    def watchdog_s(self) -> float | None:
        """How long a set-point outlives its last renewal; None if for ever. Asked after `read`."""

    @property
    def send_renews(self) -> bool:
        """Whether writing the set-point is itself what restarts the watchdog."""

    def read(self) -> Reading:
        """The sensors and limits. The timing fields are filled in afterwards."""

    def send(self, p_kw: float, q_kvar: float, take_control: bool) -> complex | None:
        """Write the set-point. `take_control` is true for the first since a hand-back.

        Only then are the modes written and the watchdog armed, in an order that brings no earlier
        set-point back to life. If it cuts the power to a limit, it returns what is left.
        """

    def mismatch(self) -> str:
        """Read back. Says how the registers differ from the last `send`, or "" if they do not."""

    def renew(self) -> None:
        """Restart the watchdog. Called only while `mismatch` finds nothing."""

    def release(self) -> None:
        """Write what hands the device back to its owner. It may be free already."""

    def still_held(self) -> str:
        """Read back. Says what is still under our control, or "" if the hand-back is complete."""

    def close(self) -> None:
        """Drop the connection."""


@dataclass(frozen=True, slots=True, kw_only=True)
class Pacing:
    """The options of every driver. docs/connecting/hardware.md describes them."""

    deadband_kw: Annotated[float, NumberRange(0, 1000)] = 0.02
    write_interval_s: Annotated[float, NumberRange(0, 300)] = 0.0
    read_interval_s: Annotated[float, NumberRange(0, 2)] = 0.0
    response_s: Annotated[float, NumberRange(0, 300)] = 0.0
    follow_tolerance: Annotated[float, NumberRange(0.01, 2)] = 0.1
    follow_s: Annotated[float, NumberRange(0.5, 600)] = 10.0
    allow_no_watchdog: bool = False
    renew_s: float = math.inf
    """No option: a driver sets it if its device needs renewing sooner than its watchdog says."""


PACING_RULES = rules_of(Pacing, but="renew_s")


def confirm(difference: Callable[[], str]) -> None:
    """Wait up to GRACE_S for a read-back to find nothing. Raises DeviceError with what it finds."""
    deadline_s = time.monotonic() + GRACE_S
    while found := difference():
        if time.monotonic() >= deadline_s:
            raise DeviceError(found)
        time.sleep(_POLL_S)


class PacedDevice:
    """A `Device` that writes on change, checks that it is obeyed, and otherwise hands back.

    After a fault it leaves the device to its owner for a pause, which doubles while faults recur.
    """

    def __init__(self, raw: RawDevice, pacing: Pacing) -> None:
        self.raw, self.pacing = raw, pacing
        self._sent_kva: complex | None = None
        self._following = self._new_check()
        self._unconfirmed = self._owes_hand_back = False
        self._read_s = self._sent_s = self._checked_s = self._renewed_s = -math.inf
        self._reading: Reading | None = None
        self._taken_s = self._paused_until_s = -math.inf
        self._pause_s, self._fault = _FIRST_PAUSE_S, ""

    def read(self) -> Reading | None:
        now_s, pacing = time.monotonic(), self.pacing
        if now_s - self._read_s < pacing.read_interval_s:
            return None
        self._reading = reading = self.raw.read()
        self._read_s = now_s
        held_s = self.raw.watchdog_s or GRACE_S
        return replace(
            reading,
            response_s=pacing.response_s,
            write_interval_s=pacing.write_interval_s,
            hold_s=held_s + pacing.write_interval_s + pacing.response_s,
            unavailable=self._obstacle(reading),
        )

    def write(self, p_kw: float, q_kvar: float) -> None:
        if self._owes_hand_back:
            self.release()
        if time.monotonic() < self._paused_until_s:
            raise DeviceError(self._fault)
        try:
            if not math.isfinite(math.hypot(p_kw, q_kvar)):
                raise DeviceError(f"{p_kw} kW and {q_kvar} kvar is no set-point")
            reading = self._reading = self._reading or self.raw.read()
            if fault := self._obstacle(reading) or self._following.fault(reading, time.monotonic()):
                raise DeviceError(fault)
            self._hold(complex(p_kw, q_kvar if reading.max_kvar else 0.0))
        except DeviceError as error:
            raise DeviceError(self._give_up(str(error))) from error

    def release(self) -> None:
        """Returns only once the device shows that it has taken the hand-back."""
        self._sent_kva, self._unconfirmed, self._following = None, False, self._new_check()
        self._owes_hand_back = True
        self.raw.release()
        confirm(self.raw.still_held)
        self._owes_hand_back = False

    def describe(self) -> Mapping[str, str]:
        facts = dict(self.raw.describe()) if isinstance(self.raw, Describable) else {}
        watchdog_s = self.raw.watchdog_s
        return facts | {"watchdog": f"{watchdog_s:g} s" if watchdog_s else "none"}

    def close(self) -> None:
        """If the hand-back failed, the watchdog returns the device to its own control."""
        self.raw.close()

    def _new_check(self) -> FollowingCheck:
        pacing = self.pacing
        return FollowingCheck(pacing.response_s, pacing.follow_tolerance, pacing.follow_s)

    def _obstacle(self, reading: Reading) -> str:
        if reading.unavailable:
            return reading.unavailable
        watchdog_s, interval_s = self.raw.watchdog_s, self.pacing.write_interval_s
        if not watchdog_s and not self.pacing.allow_no_watchdog:
            return NO_WATCHDOG
        if watchdog_s and self.raw.send_renews and interval_s > watchdog_s / 2:
            return f"write_interval_s must be at most half of the watchdog's {watchdog_s:g} s"
        return self._fault if time.monotonic() < self._paused_until_s else ""

    def _hold(self, power_kva: complex) -> None:
        raw, now_s = self.raw, time.monotonic()
        if self._unconfirmed:
            self._read_back()
        may_write = now_s - self._sent_s >= self.pacing.write_interval_s
        if may_write and self._is_news(power_kva):
            self._send(power_kva)
        if self._sent_kva is None or self._unconfirmed:
            return
        period_s = min((raw.watchdog_s or math.inf) / _RENEWALS_PER_WATCHDOG, self.pacing.renew_s)
        renew = now_s - self._renewed_s >= period_s and (may_write or not raw.send_renews)
        if self._checked_s < now_s and (renew or now_s - self._checked_s >= _CHECK_S):
            self._read_back()
        if renew:
            raw.renew()
            self._renewed_s = now_s
            if raw.send_renews:
                self._sent_s = now_s

    def _is_news(self, power_kva: complex) -> bool:
        sent = self._sent_kva
        if sent is None or (sent.real and not power_kva.real) or (sent.imag and not power_kva.imag):
            return True
        # One at a time, or a device that is slow to show a write could never be checked.
        return not self._unconfirmed and abs(power_kva - sent) > self.pacing.deadband_kw

    def _send(self, power_kva: complex) -> None:
        take_control, began_s = self._sent_kva is None, time.monotonic()
        cut_kva = self.raw.send(power_kva.real, power_kva.imag, take_control)
        self._sent_kva, self._sent_s, self._unconfirmed = power_kva, time.monotonic(), True
        self._following.note(power_kva if cut_kva is None else cut_kva, self._sent_s)
        if take_control:
            self._taken_s = began_s
        if take_control or self.raw.send_renews:
            self._renewed_s = began_s
        self._read_back()

    def _read_back(self) -> None:
        found = self.raw.mismatch()
        self._checked_s = time.monotonic()
        if not found:
            self._unconfirmed = False
        elif not self._unconfirmed or self._checked_s - self._sent_s >= GRACE_S:
            raise DeviceError(found)

    def _give_up(self, fault: str) -> str:
        """Hand back, start the pause, and return what to report."""
        # The longest that a device which never obeys can go unnoticed.
        lapse_s = GRACE_S + self.pacing.response_s + self.pacing.follow_s
        if self._sent_kva is not None and time.monotonic() - self._taken_s > 2 * lapse_s:
            self._pause_s = _FIRST_PAUSE_S  # It had worked for long enough to be a fresh fault.
        self._fault = fault
        try:
            self.release()
        except DeviceError as error:
            if str(error) != fault:
                self._fault = f"{fault}; the hand-back failed too: {error}"
        self._paused_until_s = time.monotonic() + self._pause_s
        self._pause_s = min(2 * self._pause_s, _LONGEST_PAUSE_S)
        return self._fault
