"""What a profiled device is owed: its owner's settings, and the writes that put them back."""

import logging
import math
from collections.abc import Callable, Sequence

from droopline_agent.device import DeviceError
from droopline_agent.drivers.modbus.link import Encoded, RefusedError, RegisterLink, runs
from droopline_agent.drivers.modbus.profile import DeviceProfile, RegisterWrite
from droopline_agent.drivers.modbus.registers import Register, Words
from droopline_agent.drivers.owner_settings import OwnerSettings, Settings
from droopline_agent.drivers.setpoints import confirm

log = logging.getLogger(__name__)

Faults = list[tuple[Register, DeviceError]]


class HandBack:
    """Runs the profile's `release`. Every method may raise DeviceError."""

    def __init__(self, link: RegisterLink, profile: DeviceProfile) -> None:
        self._link, self._profile = link, profile
        self._file = OwnerSettings("modbus", link.address, profile.units["unit"])
        self._restored = {write.register for write in profile.release if write.restore}
        # With no switch, the device is still ours while any of these writes is missing.
        self._switches = {write.register for write in profile.take[-1:] or profile.release}
        self._wanted: dict[Register, Words] = {}
        self._written = False  # By this agent, since the last hand-back that was read back.

    def owners(self) -> dict[Register, Words | None]:
        """What the owner had in each register that we may have changed; None if it is unknown."""
        if (saved := self._file.saved) is None:
            return {}
        numbers = {one: saved.get(_key(one)) for one in self._restored}
        return {one: None if n is None else _words(one, int(n)) for one, n in numbers.items()}

    def prepare(self) -> None:
        """Call this before the first write."""
        if self._restored:
            self._file.keep(self._read_owners)
        self._written = True

    def write(self, unmet: Callable[[], str]) -> None:
        """No failed write keeps the switch from being written. What follows the switch waits for
        it, so that a limit or a timer is put back only on a free device.
        """
        self._wanted = {}
        if not (self._written or self._was_left_ours(unmet())):
            return
        self._written, release = True, self._profile.release
        count = max(at for at, write in enumerate(release, 1) if write.register in self._switches)
        self._judge(self._try_each(release[:count], DeviceError))
        if release[count:]:
            confirm(lambda: self._link.difference(self._wanted))
            self._judge(self._try_each(release[count:], RefusedError))

    def still_owed(self) -> str:
        """Reads back the switch and every restored setting."""
        if not (found := self._link.difference(self._wanted)):
            self._file.forget()
            self._written = False
        return found

    def _read_owners(self) -> Settings:
        if self._switch_is_on():  # Then the registers hold an earlier controller's values.
            return {}
        return {
            _key(one): sum(word << 16 * at for at, word in enumerate(reversed(words)))
            for one, words in self._link.words(self._restored).items()
            if not math.isnan(one.decode(words))
        }

    def _was_left_ours(self, unmet: str) -> bool:
        """Whether an earlier agent may have left it so. Another kind of device is never written."""
        if self._file.saved is not None:
            if unmet:
                raise DeviceError(f"the owner's settings cannot be put back while {unmet}")
            return True
        take = self._profile.take
        return not unmet and (not take or take[-1].register.write_only or self._switch_is_on())

    def _switch_is_on(self) -> bool:
        switch = self._profile.take[-1:]
        if not switch or switch[0].register.write_only:
            return False
        ((write, words),) = self._link.encoded(switch)
        return not self._link.difference({write.register: words})

    def _try_each(self, writes: Sequence[RegisterWrite], tolerated: type[DeviceError]) -> Faults:
        faults: Faults = []
        for run in runs(writes):
            try:
                self._put(run)
            except tolerated as error:
                if len(run) == 1:
                    faults.append((run[0].register, error))
                else:
                    faults += [fault for one in run for fault in self._try_each([one], tolerated)]
        return faults

    def _put(self, run: Sequence[RegisterWrite]) -> None:
        owners, encoded = self.owners(), Encoded()
        for write in run:
            if write.restore and (words := owners.get(write.register)):
                encoded.append((write, words))
            elif write.value:
                self._wanted.pop(write.register, None)
                encoded += self._link.encoded([write])
        for write, words in encoded:
            if write.restore or write.register in self._switches:
                self._wanted[write.register] = words
        # With no switch, any write would take control afresh and restart the watchdog.
        self._link.put(self._link.changes(encoded, spare_all=not self._profile.take))

    def _judge(self, faults: Faults) -> None:
        """A failed write does no harm if the register shows the right value all the same."""
        for one, fault in faults:
            if one not in self._restored | self._switches:
                log.warning("a write of the hand-back failed", extra={"fault": str(fault)})
            elif (
                one.write_only
                or one not in self._wanted
                or self._link.difference({one: self._wanted[one]})
            ):
                raise fault


def _key(register: Register) -> str:
    """By address, so that an edit of the profile's names loses nothing."""
    return f"{register.unit} {register.address}"


def _words(register: Register, number: int) -> Words:
    return tuple(number >> 16 * at & 0xFFFF for at in reversed(range(register.size)))
