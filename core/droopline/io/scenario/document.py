"""The scenario file's keys, read and checked section by section."""

import re
import tomllib
from datetime import UTC, datetime
from pathlib import Path
from typing import Annotated, Any, TypeVar

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainValidator,
    ValidationError,
)

from droopline.errors import InputError, Problem, suggest
from droopline.io.meters.options import DateOrder, MeterFile, MeterKeys, Zone
from droopline.io.scenario.devices import LEAST_POWER_FACTOR, POWER_FACTOR_CURE
from droopline.io.scenario.tariff_keys import TariffKeys
from droopline.io.tables.files import MIB, read_source
from droopline.model.control import VOLTAGE_KEYS, Control, true_errors, validation_problems
from droopline.model.span import moment

VERSION = 1
MAX_SCENARIO_BYTES = MIB

Section = TypeVar("Section", bound=BaseModel)


def _as_files(value: Any) -> Any:
    entries = value if isinstance(value, list) else [value]
    return [{"file": entry} if isinstance(entry, str) else entry for entry in entries]


def _power_factor(value: float) -> float:
    if not LEAST_POWER_FACTOR <= abs(value) <= 1:
        raise ValueError(f"{value:g} is not a power factor. {POWER_FACTOR_CURE}")
    return value


_Files = Annotated[list[MeterFile], BeforeValidator(_as_files)]


class _Keys(BaseModel):
    model_config = MeterKeys.model_config | ConfigDict(str_strip_whitespace=True)


class TopKeys(_Keys):
    """The keys above the first table."""

    version: int = VERSION
    name: str | None = None
    about: str = ""
    timezone: Zone = UTC
    start: Annotated[datetime, PlainValidator(moment)] | None = None


class FeederKeys(_Keys):
    """`[feeder]`."""

    file: str
    source_bus: str | None = None
    nominal_v: Annotated[float, Field(gt=0, le=2e6)] | None = None
    source_pu: Annotated[float, Field(ge=0.5, le=1.5)] | None = None
    source_profile: str | None = None


class CustomerKeys(MeterKeys):
    """`[customers]`."""

    file: str
    load: Annotated[_Files, Field(min_length=1)]
    pv: _Files = Field(default_factory=list)
    power_factor: Annotated[float, AfterValidator(_power_factor)] = 0.95
    net_load: bool | None = None

    def with_defaults(self, files: list[MeterFile]) -> list[MeterFile]:
        """These files, with this table's keys where they set none of their own."""
        shared = {key: getattr(self, key) for key in MeterKeys.model_fields}
        return [
            MeterFile(**shared | {key: getattr(f, key) for key in f.model_fields_set})
            for f in files
        ]


class BatteryKeys(_Keys):
    """`[batteries]`."""

    file: str


class EvKeys(_Keys):
    """`[ev]`."""

    file: str
    timezone: Zone | None = None
    date_order: DateOrder | None = None


_TABLES: dict[str, type[BaseModel]] = {
    "feeder": FeederKeys,
    "customers": CustomerKeys,
    "batteries": BatteryKeys,
    "ev": EvKeys,
    "tariff": TariffKeys,
    "control": Control,
}


class ScenarioDocument:
    """A parsed scenario file. A section that cannot be used is None, and `problems` says why."""

    def __init__(self, path: Path) -> None:
        self.file = str(path)
        self.problems: list[Problem] = []
        source = read_source(path, MAX_SCENARIO_BYTES)
        raw = self._parsed(source.utf8().decode())
        self.warnings = source.warnings
        top = {key: value for key, value in raw.items() if key not in _TABLES}
        self.top = self._section(TopKeys, "", top)
        self.feeder = self._section(FeederKeys, "feeder", raw.get("feeder", {}))
        self.customers = self._section(CustomerKeys, "customers", raw.get("customers", {}))
        self.control = self._section(Control, "control", raw.get("control", {}))
        for in_v, in_pu in VOLTAGE_KEYS.items():
            if self.control and {in_v, in_pu} <= self.control.model_fields_set:
                self.refuse(f"control.{in_v}", f"{in_pu} is given as well", "Keep one of the two")
        self.batteries = None
        if "batteries" in raw:
            self.batteries = self._section(BatteryKeys, "batteries", raw["batteries"])
        self.ev = self._section(EvKeys, "ev", raw["ev"]) if "ev" in raw else None
        self.tariff = None
        if "tariff" in raw:
            self.tariff = self._section(TariffKeys, "tariff", raw["tariff"])

    def beside(self, name: str) -> Path:
        """A path that the file names. Backslashes from Windows work everywhere."""
        return Path(self.file).parent / name.replace("\\", "/")

    def refuse(self, place: str, fault: str, cure: str) -> None:
        """Gather a problem with a key."""
        self.problems.append(Problem(self.file, place, fault, cure))

    def _parsed(self, text: str) -> dict[str, Any]:
        text = re.sub(r"(?m)^```\w*$", "", text).replace("\N{NO-BREAK SPACE}", " ")
        try:
            raw = _lower_keys(tomllib.loads(text))
        except (ValueError, RecursionError) as error:
            cure = "Mend that line: text needs quotes, paths take /, and decimals take a point"
            raise InputError(
                Problem(self.file, "", f"this is not valid TOML: {error}", cure)
            ) from None
        version = raw.get("version", VERSION)
        if str(version) not in map(str, range(1, VERSION + 1)):
            # Nothing else is judged: a newer version may have keys that we do not know.
            fault = f"this release reads scenarios up to version {VERSION}, not {version!r}"
            raise InputError(Problem(self.file, "version", fault, "Upgrade Droopline"))
        return dict(raw)

    def _section(self, model: type[Section], name: str, given: Any) -> Section | None:
        """The section without its refused keys, if it can stand so, to find further problems."""
        if not isinstance(given, dict):
            self.refuse(name, "this is not a table", f"Write [{name}], with its keys below")
            return None
        try:
            return model.model_validate(given)
        except ValidationError as error:
            refused = true_errors(error)
            for item, problem in zip(refused, validation_problems(error, self.file), strict=True):
                place = ".".join(filter(None, [name, problem.place]))
                if item["type"] == "extra_forbidden":
                    self.refuse(place, "this key is unknown", _key_cure(model, item["loc"]))
                elif item["type"] == "missing":
                    self.refuse(place, "this key is missing", f"Add it under [{name}]")
                else:
                    self.refuse(place, problem.fault, problem.cure)
        spoiled = {item["loc"][0] for item in refused if item["loc"]}
        try:
            return model.model_validate({k: v for k, v in given.items() if k not in spoiled})
        except ValidationError:
            return None


def _key_cure(model: type[BaseModel], place: tuple[int | str, ...]) -> str:
    key = str(place[-1])
    if len(place) > 1:
        return suggest(key, MeterFile.model_fields)
    if key in TopKeys.model_fields:
        return "Move it above the first table"
    for table, other in _TABLES.items():
        if key in other.model_fields:
            return f"Move it under [{table}]"
    return suggest(key, [*model.model_fields, *(_TABLES if model is TopKeys else ())])


def _lower_keys(value: Any) -> Any:
    if isinstance(value, list):
        return [_lower_keys(item) for item in value]
    if not isinstance(value, dict):
        return value
    lowered = {key.strip().lower(): _lower_keys(item) for key, item in value.items()}
    if len(lowered) < len(value):
        raise ValueError(f"two of the keys {', '.join(value)} differ only in case")
    return lowered
