"""The quantities that cross to and from a federation, and their units."""

from dataclasses import dataclass
from typing import Literal

_WATTS = {"W": 1e-3, "kW": 1.0, "MW": 1e3}
_VARS = {"var": 1e-3, "kvar": 1.0, "Mvar": 1e3}
COMPLEX_UNITS = {"VA": 1e-3, "kVA": 1.0, "MVA": 1e3}
SHARE_UNITS = {"pu": 1.0, "%": 0.01}
"""Shares of a battery's capacity, or of its base voltage."""

_SPELLINGS = {
    "p.u.": "pu",
    "puv": "pu",
    "per unit": "pu",
    "percent": "%",
    "volt": "V",
    "volts": "V",
    "watt": "W",
    "watts": "W",
}


@dataclass(frozen=True)
class Quantity:
    """`units` gives each unit in volts, kW, kvar or kWh. `part` is what it takes of a complex."""

    of: Literal["battery", "customer", "phase"]
    units: dict[str, float]
    part: Literal["real", "imag", "magnitude"] = "real"
    signed: bool = True


INPUTS = {
    "voltage": Quantity("battery", {"V": 1.0, "kV": 1e3, "pu": 1.0}, "magnitude", signed=False),
    "charge": Quantity("battery", {"Wh": 1e-3, "kWh": 1.0, "MWh": 1e3} | SHARE_UNITS, signed=False),
    "battery_p": Quantity("battery", _WATTS | COMPLEX_UNITS),
    "battery_q": Quantity("battery", _VARS | COMPLEX_UNITS, "imag"),
    "load_p": Quantity("customer", _WATTS | COMPLEX_UNITS),
    "load_q": Quantity("customer", _VARS | COMPLEX_UNITS, "imag"),
    "pv": Quantity("customer", _WATTS | COMPLEX_UNITS),
    "substation_p": Quantity("phase", _WATTS | COMPLEX_UNITS),
    "substation_q": Quantity("phase", _VARS | COMPLEX_UNITS, "imag"),
}
OUTPUTS = {
    "p": Quantity("battery", _WATTS),
    "q": Quantity("battery", _VARS, "imag"),
    "s": Quantity("battery", COMPLEX_UNITS),
}

_KNOWN = {unit.lower(): unit for quantity in INPUTS.values() for unit in quantity.units}


def spelled(unit: str) -> str:
    """Our spelling of a unit, such as "kvar" for "kVAr". Milli is never taken for mega."""
    unit = unit.strip()
    if unit.startswith("m"):
        return unit
    return _SPELLINGS.get(unit.lower()) or _KNOWN.get(unit.lower(), unit)
