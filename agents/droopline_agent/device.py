"""What the agent needs of a device. Power is positive when consumed, as in `droopline.law`."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal, Protocol, runtime_checkable

from droopline.errors import DrooplineError
from droopline_runtime.ticker import TICK_S


class DeviceError(DrooplineError):
    """The device cannot be used just now. The agent says so, and tries again at the next tick."""


@dataclass(frozen=True, slots=True, kw_only=True)
class Reading:
    """A device at one tick: its sensors, and the limits that it has now.

    `voltage_pu` is None when there is no new voltage. `p_kw` and `q_kvar` are measured; without
    them the agent reports the power that it asked for. `efficiency` is round-trip. `hold_s` is how
    long the next set-point may stay in force, and so how long the stored energy must last.
    `home_kw` is the owner's net load without the battery, or None when no meter has a new one.
    `response_s` is how long the device takes to reach a set-point, and `write_interval_s` is the
    least time between two that it is given. `unavailable` says why a device that can be read
    cannot be controlled just now: the agent then hands it back, and reports that reason.
    `min_kwh` is the reserve, below which it must not discharge.

    A PV inverter stores nothing and cannot charge. Its `p_kw` is minus its generation, and what is
    written to it is a limit: `write(-3, 0)` lets it generate up to 3 kW.
    """

    voltage_pu: float | None
    charge_kwh: float
    rating_kva: float
    capacity_kwh: float
    p_kw: float | None = None
    q_kvar: float | None = None
    min_kwh: float = 0.0
    efficiency: float = 1.0
    max_charge_kw: float = math.inf
    max_discharge_kw: float = math.inf
    hold_s: float = TICK_S
    max_kvar: float = math.inf
    home_kw: float | None = None
    response_s: float = 0.0
    write_interval_s: float = 0.0
    unavailable: str = ""
    kind: Literal["battery", "pv"] = "battery"


class Device(Protocol):
    """A driver's object. One thread calls it: `read` and then `write`, once a tick.

    It should also have the method of `Releasable`.
    """

    def read(self) -> Reading | None:
        """The battery now, or None if nothing is new. Raises DeviceError."""

    def write(self, p_kw: float, q_kvar: float) -> None:
        """Hold this power until the next call. Raises DeviceError."""

    def close(self) -> None:
        """Let go of the device. The agent has just handed it back, or written zero power."""


@runtime_checkable
class Releasable(Protocol):
    """The optional part of a `Device`. One that lacks it is held at zero power instead."""

    def release(self) -> None:
        """Hand the device back to its owner's control, until the next `write`.

        Return only once the device has taken it: a stop is confirmed on that. Raises DeviceError.
        """


@runtime_checkable
class Describable(Protocol):
    """An optional part of a `Device`, for `droopline probe`."""

    def describe(self) -> Mapping[str, str]:
        """Facts such as "maker" and "model", as of the last `read`, even if that failed."""
