"""The keys of a map file, read and checked without the scenario."""

import re
import tomllib
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field, ValidationError, field_validator

from droopline.errors import InputError, Problem, suggest
from droopline.io.tables.files import MIB, read_source
from droopline.model.control import validation_problems
from droopline.times import STEP_S

VERSION = 1
MAX_MAP_BYTES = 4 * MIB

_Name = Annotated[str, Field(min_length=1, max_length=1000)]
_Timeout = Annotated[float, Field(ge=0.1, le=86400)]


class _MapTable(BaseModel):
    model_config = ConfigDict(
        extra="forbid", frozen=True, strict=True, allow_inf_nan=False, str_strip_whitespace=True
    )


class FederationKeys(_MapTable):
    name: _Name = "droopline"
    core_type: Literal["zmq", "zmq_ss", "tcp", "tcp_ss", "udp", "ipc"] = "zmq"
    broker: str = "tcp://127.0.0.1"
    core_init: str = ""
    step_s: Annotated[float, Field(ge=0.001, le=STEP_S)] = 0.1
    join_timeout_s: _Timeout = 120.0
    step_timeout_s: _Timeout = 30.0
    max_age_s: Annotated[float, Field(gt=0)] = 600.0

    @field_validator("broker")
    @classmethod
    def _is_address(cls, broker: str) -> str:
        if not re.fullmatch(r"[\w.:/\[\]-]+", broker):
            raise ValueError(f"{broker!r} is not an address. Write it like tcp://127.0.0.1:23404")
        return broker


class SignalKeys(_MapTable):
    """`[inputs.QUANTITY]` or `[outputs.QUANTITY]`."""

    name: _Name | None = None
    names: dict[str, _Name] = Field(default_factory=dict)
    unit: str
    positive: Literal["consumed", "generated"] | None = None
    base_v: Annotated[float, Field(ge=1, le=2e6)] | None = None


class MapKeys(_MapTable):
    """The whole file."""

    version: int
    loads: Literal["federation", "scenario"] = "federation"
    federation: FederationKeys = FederationKeys()
    inputs: dict[str, SignalKeys]
    outputs: dict[str, SignalKeys]


def read_keys(path: Path) -> MapKeys:
    """Raises InputError, with every problem."""
    file, raw = str(path), _parsed(path)
    try:
        return MapKeys.model_validate(raw)
    except ValidationError as error:
        problems = []
        for item, problem in zip(error.errors(), validation_problems(error, file), strict=True):
            *table, key = map(str, item["loc"])
            fault, cure = problem.fault, problem.cure
            if item["type"] == "extra_forbidden":
                model = (MapKeys, FederationKeys, SignalKeys)[len(table)]
                fault, cure = "this key is unknown", suggest(key, model.model_fields)
            elif item["type"] == "missing":
                fault, cure = "this key is missing", _missing_cure(table, key)
            elif item["type"] in ("model_type", "dict_type"):
                fault, cure = "this is not a table", f"Write [{problem.place}], with its keys below"
            problems.append(Problem(file, problem.place, fault, cure))
        raise InputError(*problems) from None


def _missing_cure(table: list[str], key: str) -> str:
    if table:
        return f"Add it under [{'.'.join(table)}]"
    if key == "version":
        return f"Begin the file with: version = {VERSION}"
    return f"Add a table [{key}.QUANTITY] for each quantity; docs/connecting/helics.md lists them"


def _parsed(path: Path) -> dict[str, Any]:
    source = read_source(path, MAX_MAP_BYTES)
    text = re.sub(r"(?m)^```\w*$", "", source.utf8().decode()).replace("\N{NO-BREAK SPACE}", " ")
    try:
        raw = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        cure = "Mend that line: text needs straight quotes, and decimals take a point"
        raise source.refusal(f"this is not valid TOML: {error}", cure) from None
    version = raw.get("version", VERSION)
    if isinstance(version, int) and version != VERSION:
        # Nothing else is judged: a newer version may have keys that we do not know.
        fault = f"this release reads maps of version {VERSION}, not {version}"
        raise source.refusal(fault, "Upgrade Droopline, or correct the number", "version")
    return raw
