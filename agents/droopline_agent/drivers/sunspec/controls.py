"""What the control models share: writing points, reading them back, and the hand-back."""

import math
from abc import ABC, abstractmethod

from droopline_agent.device import DeviceError
from droopline_agent.drivers.owner_settings import OwnerSettings, Settings
from droopline_agent.drivers.setpoints import confirm
from droopline_agent.drivers.sunspec.link import ModbusUnit
from droopline_agent.drivers.sunspec.settings import SunSpecSettings


class ControlModel(ABC):
    """Writes only to its own model, so never to the stored settings of 121 or 702.

    The caller refreshes the model before each call but `renew` and `mismatch`.
    """

    number: int
    _switches: tuple[str, ...]
    _harmless: Settings
    """The values, switches first, with which no power is forced even if a switch stays on."""

    def __init__(
        self, unit: ModbusUnit, settings: SunSpecSettings, needs_timer: bool, owner: OwnerSettings
    ) -> None:
        self._unit, self._settings, self._needs_timer = unit, settings, needs_timer
        self._owner = owner
        self._expected: dict[str, tuple[float, float]] = {}

    @abstractmethod
    def why_no_watts(self) -> str: ...

    @abstractmethod
    def why_no_vars(self) -> str: ...

    @abstractmethod
    def has_timer(self) -> bool: ...

    @abstractmethod
    def send(self, p_kw: float, q_kvar: float, take_control: bool) -> None: ...

    @abstractmethod
    def renew(self) -> None: ...

    @abstractmethod
    def _points(self) -> list[str]:
        """All that taking control now would write, with the switches last."""

    @abstractmethod
    def _left_on(self) -> bool:
        """Whether it looks as an agent that saved no settings would have left it."""

    def why_busy(self) -> str:
        """Why it is someone else's to control just now."""
        return ""

    def save_owners(self) -> None:
        """Call this before the first write."""
        self._expected = {}
        self._owner.keep(lambda: self._present() | self._owed())
        if self._present().keys() != self._owed().keys():
            raise DeviceError("an earlier agent's hand-back, of other points, is still owed")

    def hand_back(self) -> None:
        """The owner's timer may be off, so it is put back only once the device is free."""
        self._expected, owed = {}, self._owed()
        if not self._difference(owed):
            return
        off = {name: 0.0 for name in self._switches if name in owed}
        harmless = {name: value for name, value in self._harmless.items() if name in owed}
        if self._difference(off) or self._difference({name: owed[name] for name in harmless}):
            self._undo(harmless, off)
            confirm(lambda: self._difference_now(off))
        self._undo(owed, owed)

    def still_held(self) -> str:
        if not (found := self._difference(self._owed())):
            self._owner.forget()
        return found

    def mismatch(self) -> str:
        self._unit.refresh(self.number)
        for name, (value, slack) in self._expected.items():
            found = self._get(name)
            if found is None or abs(found - value) > slack:
                shown = "nothing" if found is None else f"{found:zg}"
                return f"it does not hold {name}: {value:zg} was written, and {shown} is read"
        return ""

    def _get(self, name: str) -> float | None:
        return self._unit.get(self.number, name)

    def _put(self, name: str, value: float, slack: float = 0.0) -> None:
        """`slack` allows for a device that rounds what it is given."""
        self._expected[name] = self._unit.put(self.number, name, value), slack

    def _ensure(self, name: str, value: float, slack: float = 0.0) -> None:
        """Write a point only if it differs."""
        if self._get(name) == value:
            self._expected[name] = value, slack
        else:
            self._put(name, value, slack)

    def _present(self) -> dict[str, float]:
        return {name: value for name in self._points() if (value := self._get(name)) is not None}

    def _owed(self) -> dict[str, float]:
        if (saved := self._owner.saved) is not None:
            return dict(saved)
        points = self._present() if self._left_on() else {}
        return {name: value for name, value in self._harmless.items() if name in points}

    def _differs(self, name: str, value: float) -> bool:
        return (found := self._get(name)) is not None and not math.isclose(found, value)

    def _difference(self, wanted: Settings) -> str:
        names = [n for n in wanted if self._get(n) is None or self._differs(n, wanted[n])]
        return f"it has not taken the hand-back of {' and '.join(names)}" if names else ""

    def _difference_now(self, wanted: Settings) -> str:
        self._unit.refresh(self.number)
        return self._difference(wanted)

    def _undo(self, writes: Settings, needed: Settings) -> None:
        """Try every write, so that one refusal leaves as little as can be in force."""
        refusals = []
        for name, value in writes.items():
            try:
                if self._differs(name, value):
                    self._unit.put(self.number, name, value)
            except DeviceError as error:
                refusals.append(error)
        if refusals and self._difference_now(needed):
            raise refusals[0]
