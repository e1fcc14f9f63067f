"""The scenario file's keys, read and checked section by section."""

import re
import tomllib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Annotated, Any, TypeVar

import pydantic

from droopline.errors import InputError, Problem, suggest
from droopline.ids import ID_CURE, id_fault
from droopline.io.meters.column_keys import ColumnRows, TimeColumns
from droopline.io.meters.options import DateOrder, MeterFile, MeterKeys, TimeLabel, Zone
from droopline.io.scenario.devices import MIN_POWER_FACTOR, POWER_FACTOR_CURE
from droopline.io.tables.files import MIB, read_source
from droopline.model.control import VOLTAGE_KEYS, Control, true_errors, validation_problems
from droopline.model.span import moment

VERSION = 1
MAX_SCENARIO_BYTES = MIB

Section = TypeVar("Section", bound=pydantic.BaseModel)


def _as_files(value: Any) -> Any:
    entries = value if isinstance(value, list) else [value]
    return [{"file": entry} if isinstance(entry, str) else entry for entry in entries]


def _power_factor(value: float) -> float:
    if not MIN_POWER_FACTOR <= abs(value) <= 1:
        raise ValueError(f"{value:g} is not a power factor. {POWER_FACTOR_CURE}")
    return value


_Files = Annotated[list[MeterFile], pydantic.BeforeValidator(_as_files)]
_Scale = Annotated[float, pydantic.Field(ge=-1e6, le=1e6)]


class _Keys(pydantic.BaseModel):
    model_config = MeterKeys.model_config | pydantic.ConfigDict(str_strip_whitespace=True)


class TopKeys(_Keys):
    """The keys above the first table."""

    version: int = VERSION
    name: str | None = None
    about: str = ""
    timezone: Zone = UTC
    start: Annotated[datetime, pydantic.PlainValidator(moment)] | None = None


class FeederKeys(_Keys):
    file: str
    source_bus: str | None = None
    nominal_v: Annotated[float, pydantic.Field(gt=0, le=2e6)] | None = None
    source_pu: Annotated[float, pydantic.Field(ge=0.5, le=1.5)] | None = None
    source_profile: str | None = None


class CustomerKeys(MeterKeys):
    file: str
    load: Annotated[_Files, pydantic.Field(min_length=1)]
    pv: _Files = pydantic.Field(default_factory=list)
    power_factor: Annotated[float, pydantic.AfterValidator(_power_factor)] = 0.95
    net_load: bool | None = None

    def with_defaults(self, files: list[MeterFile]) -> list[MeterFile]:
        """These files, with this table's keys where they set none of their own."""
        shared = {key: getattr(self, key) for key in MeterKeys.model_fields}
        own = ({key: getattr(each, key) for key in each.model_fields_set} for each in files)
        return [MeterFile(**shared | keys) for keys in own]


class BatteryKeys(_Keys):
    file: str


class EvKeys(_Keys):
    file: str
    timezone: Zone | None = None
    date_order: DateOrder | None = None


class PriceColumns(TimeColumns):
    """Once a column of prices is named, no other is guessed."""

    import_price: ColumnRows | None = None
    export_price: ColumnRows | None = None


class TariffKeys(pydantic.BaseModel):
    """`[tariff]`. A price, fee or charge is a number or periods, which `price_periods` checks.

    The keys after `file` describe it.
    """

    model_config = MeterKeys.model_config

    import_price: Any = None
    export_price: Any = None
    import_fee: Any = None
    export_fee: Any = None
    demand_charge: Any = None
    file: str | None = None
    columns: PriceColumns | None = None
    import_scale: _Scale | None = None
    export_scale: _Scale | None = None
    timezone: Zone | None = None
    date_order: DateOrder | None = None
    time_label: TimeLabel | None = None


_TABLES: dict[str, type[pydantic.BaseModel]] = {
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
        self.source = read_source(path, MAX_SCENARIO_BYTES)
        self.file, self.warnings = self.source.file, self.source.warnings
        self.problems: list[Problem] = []
        raw = self._parsed(self.source.utf8().decode())
        top = {key: value for key, value in raw.items() if key not in _TABLES}
        self.top = self._section(TopKeys, "", top) or TopKeys()
        self.feeder = self._section(FeederKeys, "feeder", raw.get("feeder", {}))
        self.customers = self._section(CustomerKeys, "customers", raw.get("customers", {}))
        self.control = self._section(Control, "control", raw.get("control", {}))
        for in_v, in_pu in VOLTAGE_KEYS.items():
            if self.control and {in_v, in_pu} <= self.control.model_fields_set:
                self.refuse(f"control.{in_v}", f"{in_pu} is given as well", "Keep one of the two")
        self.batteries = self._section(BatteryKeys, "batteries", raw.get("batteries"))
        self.ev = self._section(EvKeys, "ev", raw.get("ev"))
        self.tariff = self._section(TariffKeys, "tariff", raw.get("tariff"))
        path = path.resolve()
        own_name = path.parent.name if path.stem.lower() == "scenario" else path.stem
        self.name = own_name if self.top.name is None else self.top.name
        if fault := id_fault(self.name):
            self.refuse("name", fault, ID_CURE)

    @contextmanager
    def gathering(self) -> Iterator[None]:
        """Add what an InputError says to `problems`, and go on after the block."""
        try:
            yield
        except InputError as error:
            self.problems += [replace(each, file=each.file or self.file) for each in error.problems]

    def beside(self, name: str) -> Path:
        """A path that the file names. Backslashes from Windows work everywhere."""
        return Path(self.file).parent / name.replace("\\", "/")

    def refuse(self, place: str, fault: str, cure: str) -> None:
        """Gather an error in a key."""
        self.problems.append(Problem(self.file, place, fault, cure))

    def _parsed(self, text: str) -> dict[str, Any]:
        text = re.sub(r"(?m)^```\w*$", "", text).replace("\N{NO-BREAK SPACE}", " ")
        try:
            raw = _lower_keys(tomllib.loads(text))
        except (ValueError, RecursionError) as error:
            cure = "Mend that line: text needs quotes, paths take /, and decimals take a point"
            raise self.source.refusal(f"this is not valid TOML: {error}", cure) from None
        version = raw.get("version", VERSION)
        if str(version) not in map(str, range(1, VERSION + 1)):
            # Nothing else is judged: a newer version may have keys that we do not know.
            fault = f"this release reads scenarios up to version {VERSION}, not {version!r}"
            raise self.source.refusal(fault, "Upgrade Droopline", "version")
        return dict(raw)

    def _section(self, model: type[Section], name: str, given: Any) -> Section | None:
        """The section without its refused keys, if it can stand so, to find further problems."""
        if given is None:
            return None
        if not isinstance(given, dict):
            self.refuse(name, "this is not a table", f"Write [{name}], with its keys below")
            return None
        try:
            return model.model_validate(given)
        except pydantic.ValidationError as error:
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
        except pydantic.ValidationError:
            return None


def _key_cure(model: type[pydantic.BaseModel], place: tuple[int | str, ...]) -> str:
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
