"""A checked profile. docs/connecting/hardware.md describes each key."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass

from droopline_agent.drivers.modbus.registers import Register
from droopline_agent.drivers.setpoints import Pacing

WATTS, VARS = ASKED = ("watts", "vars")
"""The names by which a write refers to the set-point. Both are positive when consumed."""
LIMITS = {"max_charge_w": min, "max_discharge_w": min, "min_soc_pct": max, "max_soc_pct": min}
"""The readings that are limits, and how the tightest of several is found."""


@dataclass(frozen=True, slots=True)
class Formula:
    """A constant, or a sum of products of names, each with its sign."""

    constant: float = 0.0
    terms: tuple[tuple[int, tuple[str, ...]], ...] = ()

    @property
    def names(self) -> list[str]:
        return [name for _, factors in self.terms for name in factors]

    def of(self, values: Mapping[str, float]) -> float:
        products = (sign * math.prod(map(values.__getitem__, names)) for sign, names in self.terms)
        return self.constant + sum(products)


@dataclass(frozen=True, slots=True)
class Tightest:
    """The `min` or the `max` of several limits, of those that the device states."""

    pick: Callable[[Iterable[float]], float]
    formulas: tuple[Formula, ...]

    @property
    def names(self) -> list[str]:
        return [name for formula in self.formulas for name in formula.names]

    def of(self, values: Mapping[str, float]) -> float:
        stated = [value for one in self.formulas if not math.isnan(value := one.of(values))]
        return self.pick(stated or [math.nan])


@dataclass(frozen=True, slots=True)
class RegisterWrite:
    """With `restore`, `value` is for when the owner's own value is not known."""

    register: Register
    value: Formula | None
    restore: bool = False
    wait_s: float = 0.0


@dataclass(frozen=True, slots=True)
class Requirement:
    """The device is controlled only while `register` holds one of the values."""

    register: Register
    one_of: tuple[float, ...]
    cure: str


@dataclass(frozen=True, slots=True)
class Watchdog:
    """`register` takes the timeout. Without one, the timeout is the device's own setting."""

    timeout_s: float
    register: Register | None
    renewed_by_set_point: bool
    requirements: tuple[Requirement, ...]

    @property
    def writes(self) -> list[RegisterWrite]:
        return [RegisterWrite(self.register, Formula(self.timeout_s))] if self.register else []


@dataclass(frozen=True, slots=True, kw_only=True)
class DeviceProfile:
    """`units` has the unit ids by option, and `given` the numbers that no register holds."""

    file: str
    name: str
    tested: str = ""
    sources: tuple[str, ...]
    port: int = 502
    max_gap: int = 0
    step_w: float = 0.0
    pacing: Pacing
    units: Mapping[str, int]
    registers: Mapping[str, Register]
    read: Mapping[str, Formula | Tightest]
    requirements: tuple[Requirement, ...]
    take: tuple[RegisterWrite, ...]
    take_first: bool
    charge: tuple[RegisterWrite, ...]
    discharge: tuple[RegisterWrite, ...]
    zero: tuple[RegisterWrite, ...]
    release: tuple[RegisterWrite, ...]
    watchdog: Watchdog | None
    given: Mapping[str, float]

    @property
    def takes_vars(self) -> bool:
        return any(write.value and VARS in write.value.names for write in self.charge)

    def cure_if_refused(self, register: Register) -> str:
        for key, formula in self.read.items():
            if key in LIMITS and register.name in formula.names:
                return f"If the device has no such limit, set --option read.{key}=no"
        return next((each.cure for each in self.requirements if each.register == register), "")
