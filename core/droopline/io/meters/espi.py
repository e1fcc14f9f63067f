"""What the codes of a Green Button ReadingType say, as NAESB's ESPI schema defines them."""

from dataclasses import dataclass, replace
from typing import Literal, Self

import numpy as np

from droopline.io.meters.accounts import Flow, FlowAccount
from droopline.io.meters.model import Channel, Role
from droopline.io.meters.shapes import goes_negative
from droopline.io.meters.words import UNITS, Unit
from droopline.io.tables.files import Source
from droopline.io.vocabulary import data_file

_CODES = data_file("meters/espi.toml")
_PRIMARY_METERED = "2"
_DELTA = "4"
_EVERY_PHASE = "ABC12"
_BUCKETS = ("tou", "consumptionTier", "cpp")
_TELLING = ("uom", "flowDirection", "commodity", "dataQualifier", "phase", *_BUCKETS)


@dataclass(frozen=True, slots=True)
class ReadingType:
    """A stream's meaning. `buckets` are its time of use, tier and critical peak, "0" for all.

    `accumulates` is None where the feed does not say.
    """

    label: str
    unit: Unit
    flow: Flow | Literal["unsaid"]
    quadrants: str
    phases: str
    buckets: tuple[str, ...]
    accumulates: bool | None
    is_primary: bool

    @classmethod
    def of(cls, fields: dict[str, str]) -> Self | str:
        """The meaning, or else why the readings are of no use."""
        code = {name: text for name, text in fields.items() if text}.get
        unit = UNITS.get(_CODES["uom"].get(code("uom", "")))
        accumulation = code("accumulationBehaviour", "0")
        if code("commodity", "0") not in _CODES["electricity"]:
            return "they are not of electricity"
        if unit is None:
            return "their unit is not W, Wh, var or varh"
        accumulates = accumulation in _CODES["accumulating"]
        if code("dataQualifier", "0") not in _CODES["plain"]:
            return "they are peaks, minima or settings, and not what flowed"
        if not unit.is_energy and accumulation in _CODES["held"]:
            return "they are peaks of demand, added up or held"
        way = _CODES["reactive" if unit.is_reactive else "real"].get(code("flowDirection", "1"))
        if way is None:
            return "their flowDirection does not tell which way the power flows"
        if (phases := _CODES["phase"].get(code("phase", "0"), _EVERY_PHASE)) == "N":
            return "they are of the neutral"
        buckets = tuple(code(name, "0") for name in _BUCKETS)
        is_register = accumulates if accumulates or accumulation == _DELTA else None
        label = f"the stream with {codes(fields)}"
        is_primary = code("commodity") == _PRIMARY_METERED
        return cls(label, unit, way[0], way[1], phases, buckets, is_register, is_primary)

    def account(
        self, source: Source, channel: Channel, meter: str, *, has_reverse: bool
    ) -> FlowAccount:
        """These readings as the flow that their code and their signs show."""
        flow, quadrants, power = self.flow, self.quadrants, np.nan_to_num(channel.power)
        is_real, is_signed = not self.unit.is_reactive, (power < 0).any()
        if flow == "unsaid":
            taken = "import less export" if is_signed else "import"
            source.warn(f"{self.label} has no direction, and is taken as {taken}")
            flow = "net" if is_signed else "forward"
            quadrants = "1234" if is_signed else "14" if is_real else "12"
        elif is_real and flow == "reverse" and is_signed and power.max() <= 0:
            source.warn(f"{self.label} is never positive, so its sign is turned")
            channel = replace(channel, power=-channel.power)
        elif is_real and flow == "forward" and has_reverse and goes_negative(power):
            source.warn(f"{self.label} goes below zero, so is taken as import less export")
            flow, quadrants = "net", "1234"
        buckets = {name: e for name, e in zip(_BUCKETS, self.buckets, strict=True) if e != "0"}
        part = "" if self.phases == _EVERY_PHASE else f" on phase {self.phases}"
        if len(quadrants) == 1 or (not is_real and quadrants in ("14", "23")):
            part += f" in quadrant {' and '.join(quadrants)}"
        part += "".join(f" in {name} {code}" for name, code in buckets.items())
        roles: tuple[Role, Role] = ("import", "export") if is_real else ("var_import", "var_export")
        sides = (roles[0] + part, roles[0]), (roles[1] + part, roles[1])
        scope = (self.phases, quadrants, *({code} - {"0"} for code in self.buckets))
        # A whole stands before its parts, energy before power, and fine readings before coarse.
        rank = (
            (self.flow == "unsaid", not self.is_primary, -len(self.phases), -len(quadrants)),
            (bool(buckets), not self.unit.is_energy, np.median(channel.end_s - channel.start_s)),
            bool(self.accumulates),
        )
        channel = replace(channel, tariff=bool(buckets))
        return FlowAccount(
            channel, flow, self.label, meter, sides, tuple(map(frozenset, scope)), rank
        )


def codes(fields: dict[str, str]) -> str:
    """The codes by which a user can find a ReadingType in the feed."""
    return ", ".join(f"{name} {fields[name]}" for name in _TELLING if fields.get(name)) or "no uom"
