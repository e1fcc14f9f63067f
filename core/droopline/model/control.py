"""The `[control]` table of a scenario: which design runs, and its options."""

import math
from collections.abc import Mapping
from typing import Annotated, Literal, Self

import pydantic
from pydantic import BeforeValidator, Field, WithJsonSchema
from pydantic_core import ErrorDetails

from droopline.errors import InputError, Problem, suggest
from droopline.law import Priority
from droopline.methods import FORECASTS, METHODS
from droopline.model.feeder import Feeder
from droopline.model.voltage_base import low_voltage_bases_v

VOLTAGE_KEYS = {"min_voltage_v": "min_voltage_pu", "max_voltage_v": "max_voltage_pu"}
# Volts between phases, or across a split phase, fall outside this range.
_CREDIBLE_LIMIT_PU = 0.7, 1.3


def _pair(steps: object) -> object:
    if not isinstance(steps, list | tuple) or len(steps) != 2:
        raise ValueError(f"{steps!r:.40} is not a count and its minutes. Write it like [6, 5]")
    return steps


_Share = Annotated[float, Field(ge=0, le=1)]
_VoltagePu = Annotated[float, Field(ge=0.5, le=1.5)]
_VoltageV = Annotated[float, Field(ge=50, le=1000)]
_Count = Annotated[int, Field(ge=1, le=288)]
_Minutes = Annotated[int, Field(ge=5, le=1440, multiple_of=5)]
# A count of steps and their minutes. Few OpenAPI tools follow the schema of a tuple.
_Steps = Annotated[
    tuple[_Count, _Minutes],
    BeforeValidator(_pair),
    WithJsonSchema({"type": "array", "items": {"type": "integer"}, "minItems": 2, "maxItems": 2}),
]


class Control(pydantic.BaseModel):
    """Every option of the planner. docs/studying/scenario.md describes each.

    In a scenario, a limit given in volts has its key in pu filled in as well.
    """

    model_config = pydantic.ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    method: str = "opf-pc"
    forecast: str = "history"
    stability_margin: Annotated[float, Field(gt=0, le=1)] = 0.1
    period_minutes: _Minutes = 15
    horizon: Annotated[tuple[_Steps, ...], Field(min_length=1, max_length=8, fail_fast=True)] = (
        (6, 5),
        (7, 30),
        (10, 120),
    )
    fallback: Literal["direct", "none"] = "direct"
    reference_pu: _VoltagePu | None = None
    priority: Priority = "scale"
    vars_only: bool = False
    kva_limit: Literal["circle", "octagon"] = "circle"
    norm: Literal["frobenius", "1", "inf", "2"] = "frobenius"
    final_charge: _Share | Literal["initial"] | None = None
    reserve: _Share = 0.0
    conversion_loss_weight: Annotated[float, Field(ge=0, le=1000)] = 0.0
    wear_weight: Annotated[float, Field(ge=0, le=1000)] = 0.0
    min_voltage_pu: _VoltagePu | None = None
    max_voltage_pu: _VoltagePu | None = None
    min_voltage_v: _VoltageV | None = None
    max_voltage_v: _VoltageV | None = None
    substation_kva: Annotated[float, Field(gt=0, le=1e9)] | None = None
    max_line_loading: Annotated[float, Field(gt=0, le=10)] | None = None
    load_margin: _Share = 0.05
    trim_period_s: Annotated[float, Field(gt=0, le=300)] = 5.0
    static_export_kw: Annotated[float, Field(ge=0, le=1e9)] | None = None
    wear_price: Annotated[float, Field(ge=0, le=1e6)] = 0.0
    solver: Literal["auto", "cvxpy"] = "auto"
    solve_timeout_s: Annotated[float, Field(gt=0, le=86400)] = 600.0

    @property
    def voltage_limits_pu(self) -> list[float]:
        """Those of the lower and the upper limit that are set."""
        return [pu for pu in (self.min_voltage_pu, self.max_voltage_pu) if pu is not None]

    @property
    def has_limits(self) -> bool:
        """Whether the plan is to keep any limit of the feeder."""
        return bool(self.voltage_limits_pu or self.substation_kva or self.max_line_loading)

    def changed(self, **options: object) -> Self:
        """A validated copy with these keys changed; None keeps a key. Raises InputError."""
        return self.updated({key: value for key, value in options.items() if value is not None})

    def updated(self, options: Mapping[str, object]) -> Self:
        """As `changed`, but None unsets a key. A new voltage limit replaces both its keys."""
        own = self.model_dump()
        new = {key: to for key, to in options.items() if key not in own or to != own[key]}
        for keys in VOLTAGE_KEYS.items():
            if all(new.get(key) is not None for key in keys):
                cure = "Keep one of the two"
                raise InputError(Problem("", keys[0], f"{keys[1]} is given as well", cure))
            if new.keys() & keys:
                own |= dict.fromkeys(keys)
        return self._validated(own | new)

    def on(self, feeder: Feeder) -> Self:
        """With each limit in volts as this feeder's pu too. Raises InputError."""
        given_v = {key: volts for key in VOLTAGE_KEYS if (volts := getattr(self, key))}
        if not given_v:
            return self
        bases_v = low_voltage_bases_v(feeder)
        in_pu = {VOLTAGE_KEYS[key]: _in_pu(key, volts, bases_v) for key, volts in given_v.items()}
        return self._validated(self.model_dump() | in_pu)

    @classmethod
    def _validated(cls, options: Mapping[str, object]) -> Self:
        try:
            return cls.model_validate(options)
        except pydantic.ValidationError as error:
            raise InputError(*validation_problems(error, file="")) from None

    @pydantic.field_validator("method", "forecast")
    @classmethod
    def _known(cls, name: str, info: pydantic.ValidationInfo) -> str:
        known = METHODS if info.field_name == "method" else FORECASTS
        if name not in known:
            raise ValueError(f"there is no {info.field_name} {name!r}. {suggest(name, known)}")
        return name

    @pydantic.model_validator(mode="after")
    def _consistent(self) -> Self:
        if sum(count * minutes for count, minutes in self.horizon) < self.period_minutes:
            raise ValueError("the horizon ends before the next plan. Lengthen the horizon")
        if (self.min_voltage_v or 0.0) >= (self.max_voltage_v or math.inf):
            raise ValueError("min_voltage_v is not below max_voltage_v. Widen the band")
        if (self.min_voltage_pu or 0.0) >= (self.max_voltage_pu or 2.0):
            raise ValueError("min_voltage_pu is not below max_voltage_pu. Widen the band")
        return self


def _in_pu(key: str, limit_v: float, bases_v: list[float]) -> float:
    cure = f"Give {VOLTAGE_KEYS[key]} instead"
    levels = " and ".join(f"{base_v:.0f} V" for base_v in bases_v)
    if not bases_v:
        fault = "this feeder has no low-voltage customers"
    elif len(bases_v) > 1:
        fault = f"this feeder serves customers at {levels}, so {limit_v:g} V is ambiguous"
    elif _CREDIBLE_LIMIT_PU[0] <= (limit_pu := limit_v / bases_v[0]) <= _CREDIBLE_LIMIT_PU[1]:
        return limit_pu
    else:
        fault = f"{limit_v:g} V is {limit_pu:.2f} pu, since this feeder's customers get {levels}"
        cure = f"Give the limit on that scale, or give {VOLTAGE_KEYS[key]} instead"
    raise InputError(Problem("", key, fault, cure))


def true_errors(error: pydantic.ValidationError) -> list[ErrorDetails]:
    """Without the complaint that a list is too short, where its items were only refused."""
    errors = error.errors()
    parents = {item["loc"][:end] for item in errors for end in range(len(item["loc"]))}
    return [item for item in errors if item["type"] != "too_short" or item["loc"] not in parents]


def validation_problems(error: pydantic.ValidationError, file: str) -> list[Problem]:
    """Pydantic's complaints as problems. Our own validators word theirs as "fault. Cure"."""
    problems = []
    for item in true_errors(error):
        key = ".".join(map(str, item["loc"]))
        if item["type"] == "value_error":
            fault, _, cure = item["msg"].removeprefix("Value error, ").rpartition(". ")
        else:
            fault, cure = f"{item['input']!r} is refused", item["msg"].replace("Input", "It")
        problems.append(Problem(file, key, fault, cure))
    return problems
