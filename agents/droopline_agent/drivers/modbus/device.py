"""A profile's writes: taking control, the set-point, and the watchdog."""

import math
import time
from collections.abc import Mapping

from droopline.law import Limits, clip
from droopline_agent.device import DeviceError, Reading
from droopline_agent.drivers.modbus.hand_back import HandBack
from droopline_agent.drivers.modbus.link import Encoded, RegisterLink, by_register
from droopline_agent.drivers.modbus.profile import VARS, WATTS, DeviceProfile
from droopline_agent.drivers.modbus.readings import ProfiledSensors
from droopline_agent.drivers.modbus.registers import Register, Words
from droopline_agent.drivers.setpoints import confirm

FLASH_TAKES = 12
"""How often control may be taken in a row if that writes flash. One more is earned each hour."""
_FLASH_EARNED_S = 3600.0
_HAND_BACK_RETRY_S = 1.0


class ProfiledDevice:
    """A `RawDevice`. The last write of the profile's `take` is the switch that gives us control."""

    def __init__(self, link: RegisterLink, profile: DeviceProfile) -> None:
        self._link, self._profile = link, profile
        self._sensors = ProfiledSensors(link, profile)
        self._hand_back = HandBack(link, profile)
        watchdog = profile.watchdog
        self.watchdog_s = watchdog.timeout_s if watchdog else None
        self.send_renews = bool(watchdog and watchdog.renewed_by_set_point)
        self._timer = watchdog.writes if watchdog else []
        self._limits = Limits(0.0)
        self._asked_kva = 0j
        self._taken: dict[Register, Words] = {}
        self._sent: dict[Register, Words] = {}
        self._flash_takes, self._flash_s = float(FLASH_TAKES), time.monotonic()
        self._fault, self._retry_s = "", -math.inf

    def read(self) -> Reading:
        reading = self._sensors.read(self._hand_back.owners())
        # Under outside control, some devices keep neither their reserve nor their battery's limit.
        discharge_kw = 0.0 if reading.charge_kwh <= reading.min_kwh else reading.max_discharge_kw
        sizes = (reading.rating_kva, reading.max_charge_kw, discharge_kw)
        if all(size >= 0 for size in sizes):
            self._limits = Limits(*sizes, max_kvar=reading.max_kvar)
        return reading

    def describe(self) -> Mapping[str, str]:
        profile = self._profile
        facts = {"profile": profile.name, "file": profile.file, "tested": profile.tested}
        return {key: text for key, text in facts.items() if text}

    def send(self, p_kw: float, q_kvar: float, take_control: bool) -> complex:
        self._asked_kva = complex(p_kw, q_kvar)
        p_kw, q_kvar = clip(p_kw, q_kvar, self._limits)
        set_point = self._set_point(p_kw, q_kvar)
        if take_control:
            self._take(set_point)
        elif self.send_renews:
            self._link.put(set_point)
            timer = [write for write in self._timer if not write.register.flash]
            self._link.put(self._link.encoded(timer))
        else:
            sent = self._sent
            self._link.put([(one, new) for one, new in set_point if sent.get(one.register) != new])
        self._sent = by_register(set_point)
        return complex(p_kw, q_kvar)

    def renew(self) -> None:
        if self.send_renews:
            self.send(self._asked_kva.real, self._asked_kva.imag, take_control=False)
        else:
            self._link.put(self._link.encoded(self._timer))

    def mismatch(self) -> str:
        if found := self._link.difference(self._taken | self._sent):
            return found
        for write in self._timer:
            if not (timer := write.register).write_only:
                left_s = self._link.values([timer.name])[timer.name]
                if not 0 < left_s <= (self.watchdog_s or 0) + 1e-6:  # Some count down.
                    return f"{self._link.name}: its watchdog, {timer}, reads {left_s:g} s"
        return ""

    def release(self) -> None:
        if time.monotonic() < self._retry_s:
            raise DeviceError(self._fault)
        try:
            self._hand_back.write(self._sensors.unmet)
        except DeviceError as error:
            pause_s = max(_HAND_BACK_RETRY_S, self._profile.pacing.write_interval_s)
            self._fault, self._retry_s = str(error), time.monotonic() + pause_s
            raise

    def still_held(self) -> str:
        return self._hand_back.still_owed()

    def close(self) -> None:
        self._link.close()

    def _set_point(self, p_kw: float, q_kvar: float) -> Encoded:
        profile = self._profile
        watts = round(p_kw * 1e3, 6)
        if profile.step_w:
            watts = math.trunc(watts / profile.step_w) * profile.step_w
        writes = profile.charge if watts > 0 else profile.discharge if watts < 0 else profile.zero
        return self._link.encoded(writes, {WATTS: watts, VARS: q_kvar * 1e3})

    def _take(self, set_point: Encoded) -> None:
        profile, link = self._profile, self._link
        take = link.encoded(profile.take)
        changes, timer = link.changes(take), link.changes(link.encoded(self._timer))
        if any(write.register.flash for write, _ in changes + timer):
            self._spend_flash()
        self._hand_back.prepare()
        if profile.take_first:
            link.put(changes)
        link.put(set_point)
        if take and not profile.take_first:
            # Or the switch could bring an earlier set-point back to life.
            confirm(lambda: link.difference(by_register(set_point)))
            link.put(timer)
            link.put(changes)
            timer = [(write, words) for write, words in timer if not write.register.flash]
        link.put(timer)  # Again after the switch: some timers run only once it is on.
        self._taken = by_register(take)
        for write in (*profile.charge, *profile.discharge, *profile.zero):
            self._taken.pop(write.register, None)

    def _spend_flash(self) -> None:
        now_s = time.monotonic()
        earned = (now_s - self._flash_s) / _FLASH_EARNED_S
        self._flash_takes, self._flash_s = min(self._flash_takes + earned, FLASH_TAKES), now_s
        if self._flash_takes < 1:
            raise DeviceError(
                f"{self._link.name}: taking control writes its flash, and has been done "
                f"{FLASH_TAKES} times of late, so it is tried only once an hour"
            )
        self._flash_takes -= 1
