"""What the models of the inverter, battery and meter say, whichever series the device has."""

import logging
import math
import time
from dataclasses import dataclass

from droopline_agent.device import DeviceError
from droopline_agent.drivers.sunspec.link import Link, ModbusUnit
from droopline_agent.drivers.sunspec.settings import SunSpecSettings

log = logging.getLogger(__name__)

AC_MODELS = (701, 103, 102, 101, 113, 112, 111)
METER_MODELS = (201, 202, 203, 204, 211, 212, 213, 214)
MEASURED_MODELS = (713, 714, 124, 160, 802)
RATING_MODELS = (702, 120, 121)
WATT_RATINGS = ((702, "WMax"), (702, "WMaxRtg"), (121, "WMax"), (120, "WRtg"))

_ESS_PORT, _PV_PORT = 1, 0
_LINE_PER_PHASE = {1: 1.0, 2: 2.0, 3: math.sqrt(3)}
_MAX_PU = 1.4
_METER_RETRY_S = 30.0
_OFF, _FAULT = "the inverter is off", "the inverter reports a fault"
_STOPPED = {  # Points, and the values with which the device cannot take a set-point.
    (701, "St"): {0: _OFF},
    (701, "ConnSt"): {0: "the inverter is disconnected from the grid"},
    (701, "InvSt"): {6: _FAULT},
    (713, "Sta"): {2: "the battery reports an error"},
    (802, "State"): {1: "the battery is disconnected", 99: "the battery reports a fault"},
    **{(model, "St"): {1: _OFF, 7: _FAULT} for model in AC_MODELS[1:]},
}


@dataclass(frozen=True, slots=True)
class Ratings:
    """Each is infinite where the device states none."""

    total_kva: float
    charge_kva: float
    discharge_kva: float
    charge_kw: float
    discharge_kw: float
    injecting_kvar: float
    absorbing_kvar: float


def ratings(unit: ModbusUnit, is_pv: bool) -> Ratings:
    def lowest(*points: tuple[int, str]) -> float:
        """Devices leave zero in ratings that they do not state."""
        return min((value / 1e3 for p in points if (value := unit.get(*p))), default=math.inf)

    def directed(setting: str, *others: tuple[int, str]) -> float:
        """A zero setting beside a stated rating is meant: it shuts that direction."""
        if unit.get(702, setting) == 0 and unit.get(702, f"{setting}Rtg"):
            return 0.0
        return lowest((702, setting), (702, f"{setting}Rtg"), *others)

    watts = (*WATT_RATINGS, (124, "WChaMax"))
    charge_kw = directed("WChaRteMax", (120, "MaxChaRte"), (802, "WChaRteMax"), *watts)
    discharge_kw = directed("WDisChaRteMax", (120, "MaxDisChaRte"), (802, "WDisChaRteMax"), *watts)
    if is_pv:
        charge_kw, discharge_kw = 0.0, lowest(*WATT_RATINGS)
    total_kva = lowest((702, "VAMax"), (702, "VAMaxRtg"), (121, "VAMax"), (120, "VARtg"))
    if math.isinf(total_kva):
        total_kva = max(charge_kw, discharge_kw)
    charge_kva = min(total_kva, directed("VAChaRteMax"))
    discharge_kva = min(total_kva, directed("VADisChaRteMax"))
    return Ratings(
        max(charge_kva, discharge_kva),
        charge_kva,
        discharge_kva,
        min(charge_kw, charge_kva),
        min(discharge_kw, discharge_kva),
        directed("VarMaxInj"),
        directed("VarMaxAbs"),
    )


def why_stopped(unit: ModbusUnit) -> str:
    for point, reasons in _STOPPED.items():
        if (value := unit.get(*point)) is not None and round(value) in reasons:
            return reasons[round(value)]
    return ""


def phases(unit: ModbusUnit, model: int) -> int:
    """2 is split phase."""
    count = round(unit.get(701, "ACType") or 0) + 1 if model == 701 else model % 10
    return count if count in _LINE_PER_PHASE else 1


def phase_voltage_v(unit: ModbusUnit, model: int) -> float:
    """Phase to neutral; over several phases, the root of the mean square. NaN if there is none."""
    count = phases(unit, model)
    if model == 701:
        to_neutral, between = ("VL1", "VL2", "VL3"), ("VL1L2", "VL2L3", "VL3L1")
    else:
        to_neutral, between = ("PhVphA", "PhVphB", "PhVphC"), ("PPVphAB", "PPVphBC", "PPVphCA")
    ratio = _LINE_PER_PHASE[count]
    sources = [
        (to_neutral[:count], 1.0),
        (("LNV",), 1.0),
        (between[: 3 if count == 3 else 1], ratio),
        (("LLV",), ratio),
    ]
    if count == 1:
        sources[:2] = sources[1::-1]
    for names, divisor in sources:
        volts = [value for name in names if (value := unit.get(model, name)) is not None]
        if len(volts) == len(names) and any(volts):
            return math.hypot(*volts) / math.sqrt(len(volts)) / divisor
    return math.nan


def nominal_phase_v(unit: ModbusUnit, model: int) -> float | None:
    stated_v = unit.get(702, "VNom") or unit.get(702, "VNomRtg") or unit.get(121, "VRef")
    if not stated_v:
        return None
    # Model 702 states it between lines. Some devices state it to neutral, and 121 does not say.
    to_neutral_v = stated_v / _LINE_PER_PHASE[phases(unit, model)]
    return stated_v if phase_voltage_v(unit, model) > _MAX_PU * to_neutral_v else to_neutral_v


def battery_power(
    unit: ModbusUnit, model: int, settings: SunSpecSettings
) -> tuple[float | None, str]:
    """The battery's own kW, and where they come from. A hybrid's AC power includes its solar."""
    if settings.power_from == "auto" and settings.kind == "battery":
        modules = {
            unit.text(160, "IDStr", module).partition(" ")[0]: unit.get(160, "DCW", module)
            for module in unit.groups(160, "module")
        }
        if "StCha" in modules and "StDisCha" in modules:
            flows_w = modules["StCha"], modules["StDisCha"]
            net_w = math.nan if flows_w == (None, None) else (flows_w[0] or 0) - (flows_w[1] or 0)
            return net_w / 1e3, "the storage modules of model 160"
        ports = [
            (unit.get(714, "PrtTyp", port), unit.get(714, "DCW", port))
            for port in unit.groups(714, "Prt")
        ]
        if stores_w := [watts for kind, watts in ports if kind == _ESS_PORT and watts is not None]:
            return -sum(stores_w) / 1e3, "the storage ports of model 714"
        has_solar = bool(modules) or any(kind == _PV_PORT for kind, _ in ports)
        for number, name in ((802, "W"),) if has_solar else ((802, "W"), (714, "DCW")):
            if (watts := unit.get(number, name)) is not None:
                return -watts / 1e3, f"{name} of model {number}"
        if has_solar:
            return None, "nowhere: its AC power includes solar"
    watts = unit.get(model, "W")
    return math.nan if watts is None else -watts / 1e3, f"W of model {model}"


def charge_pct(unit: ModbusUnit) -> float | None:
    found = (unit.get(*point) for point in ((713, "SoC"), (802, "SoC"), (124, "ChaState")))
    return next((value for value in found if value is not None), None)


def capacity_kwh(unit: ModbusUnit) -> float:
    """The rating, less what age has taken. Zero if it states none."""
    rated_wh = unit.get(713, "WHRtg") or unit.get(802, "WHRtg") or unit.get(120, "WHRtg") or 0.0
    health_pct = unit.get(713, "SoH") or unit.get(802, "SoH") or 100.0
    return rated_wh / 1e3 * min(health_pct, 100.0) / 100


def reserve_share(unit: ModbusUnit) -> float:
    """The floor that the owner or the maker has set in the device."""
    points = ((124, "MinRsvPct"), (802, "SoCRsvMin"), (802, "SoCMin"))
    return min(max(unit.get(*point) or 0.0 for point in points), 100.0) / 100


class GridMeter:
    """The home's meter. One that fails costs the meter band, and not the control of the battery."""

    def __init__(self, link: Link, unit: int, positive: str) -> None:
        self._link, self._number, self._unit = link, unit, link.unit(unit)
        self._sign = 1 if positive == "importing" else -1
        self._retry_s = -math.inf
        self.state = f"unit {unit}"

    def import_kw(self) -> float | None:
        if time.monotonic() < self._retry_s:
            return None
        unit = self._unit
        try:
            with self._link.session():
                if not unit.models:
                    unit.scan()
                if (model := unit.first(METER_MODELS)) is None:
                    raise DeviceError("it has no meter model (201 to 204, or 211 to 214)")
                unit.refresh(model)
        except DeviceError as error:
            unit.models, self._retry_s = {}, time.monotonic() + _METER_RETRY_S
            self._link.forgo_wait()
            self.state = f"unit {self._number} cannot be read: {error}"
            log.warning("no meter", extra={"fault": self.state})
            return None
        self.state = f"model {model} on unit {self._number}"
        watts = unit.get(model, "W")
        return None if watts is None else self._sign * watts / 1e3
