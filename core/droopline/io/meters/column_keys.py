"""The key `columns`, with which the user says what a table's columns are."""

import json
import re
from collections.abc import Iterator, Sequence
from typing import Annotated, Any, Literal, Self, get_args

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from droopline.errors import suggest

FlowRole = Literal["import", "export", "net", "demand", "pv", "load", "var_import", "var_export"]
"""What a column measures. "net" is import less export."""

FLOWS: tuple[FlowRole, ...] = get_args(FlowRole)
_UNITS = ("W", "kW", "MW", "Wh", "kWh", "MWh", "var", "kvar", "Mvar", "varh", "kvarh", "Mvarh")
_CONFIG = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, coerce_numbers_to_str=True)


def _known_keys(given: Any, known: Sequence[str], what: str) -> None:
    if not isinstance(given, dict):
        raise ValueError("this is not a table. Write it like { time = 'Date', import = 'kWh' }")
    for name in given:
        if name not in known:
            raise ValueError(f"there is no {what} {name!r}. {suggest(name, known)}")


class ColumnRows(BaseModel):
    """A column, or those of its rows whose other cells are as in `where`."""

    model_config = _CONFIG

    column: str
    where: dict[str, str] = Field(default_factory=dict)

    @model_validator(mode="before")
    @classmethod
    def _from_header(cls, given: Any) -> Any:
        given = given if isinstance(given, dict) else {"column": given}
        _known_keys(given, list(cls.model_fields), "key")
        if "column" not in given:
            raise ValueError("it names no column. Add column, with the header")
        return given


def _known_unit(unit: str) -> str:
    if unit and unit.lower() not in map(str.lower, _UNITS):
        raise ValueError(f"there is no unit {unit!r}. {suggest(unit, _UNITS)}")
    return unit


class ColumnEntry(ColumnRows):
    """A column of readings, and how to read it."""

    series: str = ""
    unit: Annotated[str, AfterValidator(_known_unit)] | None = None
    cumulative: bool | None = None
    scale: Annotated[float, Field(ge=-1e9, le=1e9)] = 1
    missing: Literal["zero"] | None = None


def _listed(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [value]


def _two(headers: tuple[str, ...]) -> tuple[str, ...]:
    if len(headers) not in (0, 2):
        raise ValueError("day_columns needs two headers. Give the day's first and its last")
    return headers


_Headers = Annotated[tuple[str, ...], BeforeValidator(_listed)]
_Entries = Annotated[tuple[ColumnEntry, ...], BeforeValidator(_listed)]


class TimeColumns(BaseModel):
    """What `columns` may say of any table that has a time in each row."""

    model_config = _CONFIG

    time: _Headers = ()
    end: str | None = None
    interval_number: str | None = None
    time_format: str | None = None
    timezone: str | None = None
    ignore: _Headers = ()
    skip: _Headers = ()
    decimal: Literal[".", ","] | None = None

    @model_validator(mode="before")
    @classmethod
    def _known_roles(cls, given: Any) -> Any:
        _known_keys(given, [name.rstrip("_") for name in cls.model_fields], "role")
        return given

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if (self.time_format or self.interval_number) and not self.time:
            raise ValueError("time is not given. Add it, with the header of the dates")
        if len(self.time) > 2 and not self.time_format:
            raise ValueError("time has over two columns. Add time_format, such as '%Y %m %d %H'")
        return self

    def written(self) -> dict[str, Any]:
        """As the user would write it."""
        return self.model_dump(by_alias=True, exclude_defaults=True)

    def line(self, changes: dict[str, Any]) -> str:
        """The line that says this, with these roles added or replaced."""
        return columns_line(self.written() | changes)


class ColumnKeys(TimeColumns):
    """Each role's headers. Once a column of readings is named, no other is guessed."""

    day_columns: Annotated[_Headers, AfterValidator(_two)] = ()
    name: str | None = None
    channel: str | None = None
    unit: str | None = None
    value: _Entries = ()
    import_: _Entries = Field(default=(), alias="import")
    export: _Entries = ()
    net: _Entries = ()
    demand: _Entries = ()
    pv: _Entries = ()
    load: _Entries = ()
    var_import: _Entries = ()
    var_export: _Entries = ()
    homes: _Entries = ()
    repeats: Literal["add", "last"] | None = None

    def flows(self) -> Iterator[tuple[FlowRole, ColumnEntry]]:
        for flow in FLOWS:
            for entry in getattr(self, "import_" if flow == "import" else flow):
                yield flow, entry

    @property
    def names_readings(self) -> bool:
        return bool(self.value or self.homes or any(self.flows()))


def columns_line(roles: dict[str, Any]) -> str:
    """One line of TOML, whatever the headers hold."""
    return f"columns = {_toml(roles)}"


def _toml(value: Any) -> str:
    if isinstance(value, list | tuple):
        return _toml(value[0]) if len(value) == 1 else f"[{', '.join(map(_toml, value))}]"
    if isinstance(value, dict):
        if list(value) == ["column"]:
            return _toml(value["column"])
        keys = (name if re.fullmatch(r"[\w-]+", name, re.ASCII) else _toml(name) for name in value)
        pairs = (f"{name} = {_toml(each)}" for name, each in zip(keys, value.values(), strict=True))
        return f"{{ {', '.join(pairs)} }}"
    text = json.dumps(value, ensure_ascii=False)
    return "".join(each if each.isprintable() else f"\\U{ord(each):08X}" for each in text)
