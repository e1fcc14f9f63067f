"""The SunSpec driver's options. docs/connecting/hardware.md describes them."""

from dataclasses import dataclass
from typing import Annotated, Literal

from droopline_agent.drivers.options import TIMEOUT_S, UNIT_ID, NumberRange


@dataclass(frozen=True, slots=True, kw_only=True)
class SunSpecSettings:
    kind: Literal["battery", "pv"] = "battery"
    unit: Annotated[int, UNIT_ID] = 1
    timeout_s: Annotated[float, TIMEOUT_S] = 1.0
    reversion_s: Annotated[int, NumberRange(2, 600, whole=True)] = 5
    nominal_v: Annotated[float | None, NumberRange(1, 1e6)] = None
    capacity_kwh: Annotated[float | None, NumberRange(0.01, 1e6)] = None
    min_soc: Annotated[float, NumberRange(0, 1)] = 0.0
    efficiency: Annotated[float, NumberRange(0.1, 1)] = 1.0
    positive_var: Literal["injecting", "absorbing"] = "injecting"
    vars: bool = True
    set_point: Literal["auto", "percent"] = "auto"
    power_from: Literal["auto", "ac"] = "auto"
    meter_unit: Annotated[int | None, UNIT_ID] = None
    positive_meter: Literal["importing", "exporting"] = "importing"

    @property
    def var_sign(self) -> int:
        """Turns the device's vars into Droopline's, and back."""
        return -1 if self.positive_var == "injecting" else 1
