"""The SunSpec driver's options. docs/connecting/hardware.md describes them."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal, Self

from droopline_agent.drivers.options import NumberRange, OptionRule, check_options
from droopline_agent.drivers.setpoints import PACING_RULES

_RULES: Mapping[str, OptionRule] = {
    "kind": ("battery", "pv"),
    "unit": NumberRange(0, 255, whole=True),
    "timeout_s": NumberRange(0.05, 30),
    "reversion_s": NumberRange(2, 600, whole=True),
    "nominal_v": NumberRange(1, 1e6),
    "capacity_kwh": NumberRange(0.01, 1e6),
    "min_soc": NumberRange(0, 1),
    "efficiency": NumberRange(0.1, 1),
    "positive_var": ("injecting", "absorbing"),
    "vars": ("yes", "no"),
    "set_point": ("auto", "percent"),
    "power_from": ("auto", "ac"),
    "meter_unit": NumberRange(0, 255, whole=True),
    "positive_meter": ("importing", "exporting"),
}


@dataclass(frozen=True, slots=True, kw_only=True)
class SunSpecSettings:
    kind: Literal["battery", "pv"] = "battery"
    unit: int = 1
    timeout_s: float = 1.0
    reversion_s: int = 5
    nominal_v: float | None = None
    capacity_kwh: float | None = None
    min_soc: float = 0.0
    efficiency: float = 1.0
    positive_var: str = "injecting"
    vars: str = "yes"
    set_point: str = "auto"
    power_from: str = "auto"
    meter_unit: int | None = None
    positive_meter: str = "importing"

    @classmethod
    def parse(cls, options: Mapping[str, str]) -> Self:
        """Checks the pacing options too. Raises InputError."""
        check_options(options, {**_RULES, **PACING_RULES})
        given: dict[str, Any] = {key: text for key, text in options.items() if key in _RULES}
        for key, text in given.items():
            if isinstance(rule := _RULES[key], NumberRange):
                given[key] = int(float(text)) if rule.whole else float(text)
        return cls(**given)

    @property
    def var_sign(self) -> int:
        """Turns the device's vars into Droopline's, and back."""
        return -1 if self.positive_var == "injecting" else 1
