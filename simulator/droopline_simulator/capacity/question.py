"""What a capacity search is asked, and the period that it studies."""

from collections.abc import Mapping
from datetime import datetime
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from droopline.errors import InputError, Problem, suggest
from droopline.model.control import validation_problems
from droopline.model.scenario import Scenario
from droopline.model.span import parse_time
from droopline.times import DAY_S, STEP_S, iso
from droopline_simulator.study.case import StudyCase

_TOLERATED_SHARE = 0.001
_Share = Annotated[float, Field(ge=0, le=1)]


class Question(BaseModel):
    """Each field is a flag of `droopline capacity`, whose help describes it."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    grow: Literal["load", "pv", "ev", "heat-pump"] = "load"
    tolerance_minutes: Annotated[float, Field(ge=0)] | None = None
    max_curtailed_share: _Share = 0.05
    max_unserved_share: _Share = 0.01
    draws: Annotated[int, Field(ge=1, le=1000)] = 10
    seed: Annotated[int, Field(ge=0)] = 0
    profiles: Path | None = None
    size_kw: Annotated[float, Field(ge=0.1, le=1e5)] | None = None
    coldest_month: Annotated[int, Field(ge=1, le=12)] = 1
    growth_per_year: Annotated[float, Field(ge=0.001, le=1)] | None = None
    upgrade_cost: Annotated[float, Field(ge=0, le=1e15)] | None = None
    discount_rate: _Share | None = None
    add_batteries: Annotated[int, Field(ge=0, le=100)] = 0

    @classmethod
    def of(cls, options: Mapping[str, object]) -> Self:
        """An option that is None keeps its default. Raises InputError."""
        for key in options.keys() - cls.model_fields.keys():
            cure = suggest(key, cls.model_fields)
            raise InputError(Problem("", key, "there is no such option", cure))
        given = {key: value for key, value in options.items() if value is not None}
        try:
            question = cls.model_validate(given)
        except ValidationError as error:
            found = validation_problems(error, file="")
            raise InputError(*(_problem(p.place, p.fault, p.cure) for p in found)) from None
        missing = sorted({"growth_per_year", "upgrade_cost", "discount_rate"} - given.keys())
        if 0 < len(missing) < 3:
            cure = "Give --growth-per-year, --upgrade-cost and --discount-rate together"
            raise InputError(_problem(missing[0], "the value of waiting needs it too", cure))
        if question.profiles and question.grow in ("load", "ev"):
            cure = "Choose --grow pv or heat-pump. Cars repeat the sessions of the scenario's [ev]"
            raise InputError(_problem("profiles", f"--grow {question.grow} takes none", cure))
        return question

    def tolerated_minutes(self, case: StudyCase) -> float:
        if self.tolerance_minutes is None:
            return _TOLERATED_SHARE * case.steps * STEP_S / 60
        return self.tolerance_minutes


def _problem(key: str, fault: str, cure: str) -> Problem:
    return Problem("", f"--{key.replace('_', '-')}", fault, cure)


def period(
    scenario: Scenario, start: str | datetime | None, days: float | None
) -> tuple[str | datetime | None, float]:
    """A study's start and days. With no days: the longest span with all its readings and prices."""
    if days is not None:
        return start, days
    data = scenario.profiles.load_kw
    first_s, last_s = scenario.tariff.known_s if scenario.tariff else (data.start_s, data.end_s)
    first_s, last_s = max(first_s, data.start_s), min(last_s, data.end_s)
    if start is not None:
        first_s = parse_time(str(start), scenario, "--start")
    spans_s = []
    for gap in sorted(scenario.gaps, key=lambda gap: gap.start_s):
        if gap.end_s > first_s:
            spans_s.append((first_s, min(gap.start_s, last_s)))
            first_s = gap.end_s
    spans_s.append((first_s, last_s))
    first_s, last_s = spans_s[0] if start else max(spans_s, key=lambda span: span[1] - span[0])
    first_s = -(-first_s // STEP_S) * STEP_S
    return iso(first_s, scenario.timezone), max((last_s - first_s) // STEP_S, 1) * STEP_S / DAY_S
