"""What one run has taught the optimizer about the customers' loads, and the forecast from it."""

import math
from collections import Counter
from collections.abc import Iterable
from dataclasses import replace
from typing import Annotated, Self

import numpy as np
from pydantic import AfterValidator, BaseModel, ConfigDict, Field, model_validator

from droopline.errors import counted, some_names
from droopline.model.plan import Forecast
from droopline.model.scenario import Scenario
from droopline.planning.forecasts import forecast, overlay
from droopline.planning.forecasts.meter_log import MeterLog
from droopline.times import DAY_S, HOUR_S, STEP_S, iso
from droopline_optimizer.state.reading_gate import ReadingGate, SetAside
from droopline_optimizer.storage.records import Time
from droopline_proto import messages_pb2 as pb
from droopline_proto.convert import seconds

MAX_POWER_KW = 1e7
MAX_FORECAST_STEPS = 2016
_NAMED_FOR_S = DAY_S
_RECENT_S = HOUR_S  # Many meters report each half hour.
_MAX_KEYS = 100  # More than any body has fields.

Power = Annotated[float, Field(ge=-MAX_POWER_KW, le=MAX_POWER_KW, strict=True)]
Powers = Annotated[list[Power], Field(max_length=MAX_FORECAST_STEPS, fail_fast=True)]


def _in_range(time: Time) -> Time:
    if not 1900 <= time.year <= 2999:
        raise ValueError("the year is out of range. Give one from 1900 to 2999")
    return time


GivenTime = Annotated[Time, AfterValidator(_in_range)]


def few_keys(given: object) -> object:
    """Refuse an object with a flood of keys, for each of which pydantic would make an error."""
    if isinstance(given, dict) and len(given) > _MAX_KEYS:
        raise ValueError(f"it has {len(given):,} keys, so most are unknown. See /docs")
    return given


class Given(BaseModel):
    """Base of what users send."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, str_max_length=1000)

    _few_keys = model_validator(mode="before")(few_keys)


class CustomerForecast(Given):
    """A customer's net load (demand less PV) without the battery, all its homes together."""

    p_kw: Powers = Field(min_length=1)
    q_kvar: Powers | None = Field(None, description="Zero if left out.")


class UserForecast(Given):
    """Replaces the optimizer's own forecast, for these customers and this span."""

    start: GivenTime
    step_minutes: int = Field(ge=1, le=1440, examples=[30])
    customers: dict[str, CustomerForecast] = Field(
        min_length=1, fail_fast=True, examples=[{"h1": {"p_kw": [1.2, 3.4, 7.0]}}]
    )

    @model_validator(mode="after")
    def _one_length(self) -> Self:
        lists = [each for one in self.customers.values() for each in (one.p_kw, one.q_kvar)]
        if len({len(each) for each in lists if each is not None}) > 1:
            raise ValueError("the lists differ in length. Give each a value for every step")
        return self

    @property
    def edges_s(self) -> list[float]:
        steps = len(next(iter(self.customers.values())).p_kw)
        return [self.start.timestamp() + 60 * self.step_minutes * n for n in range(steps + 1)]


def readings_fault(readings: pb.MeterReadings, now_s: float) -> str | None:
    """Why these readings cannot be used, if they cannot."""
    start_s, end_s = seconds(readings.start), seconds(readings.end)
    if not 0 < end_s - start_s <= DAY_S:
        return "the end is not within a day after the start"
    # Readings of the future would push those of the past out of the log.
    return "the readings end in the future" if end_s > now_s + STEP_S else None


class Loads:
    """`readings_end_s` is the end of the latest readings. Use it from one thread at a time."""

    def __init__(self, scenario: Scenario, start_s: float, *, on_wall_clock: bool) -> None:
        """The scenario's profiles before `start_s` are the history that the run starts with."""
        self.start_s = start_s
        self.readings_end_s = -math.inf
        self.user_forecast: UserForecast | None = None
        self._log = MeterLog(scenario, start_s)
        self._latest: dict[str, tuple[float, complex]] = {}
        self._on_wall_clock = on_wall_clock
        self._gate = ReadingGate(scenario)
        # By customer: the latest reading set aside and until when plans name it, and how many.
        self._set_aside: dict[str, tuple[SetAside, float]] = {}
        self._set_aside_count: Counter[str] = Counter()

    def add(self, batch: Iterable[pb.MeterReadings], now_s: float = -math.inf) -> list[SetAside]:
        """Take in the readings that pass the gate, and give the rest. `now_s` is when they came."""
        set_aside = []
        for readings in batch:
            customers, refused = self._gate.sift(readings)
            end_s = seconds(readings.end)
            self._log.add(
                seconds(readings.start),
                end_s,
                [one.customer for one in customers],
                [one.p_kw for one in customers],
                [one.q_kvar for one in customers],
                [one.pv_kw if one.HasField("pv_kw") else math.nan for one in customers],
            )
            for one in customers:
                if end_s >= self._latest.get(one.customer, (-math.inf,))[0]:
                    self._latest[one.customer] = end_s, complex(one.p_kw, one.q_kvar)
            self.readings_end_s = max(self.readings_end_s, end_s)
            for bad in refused:
                self._set_aside[bad.customer] = bad, max(now_s, self.readings_end_s) + _NAMED_FOR_S
                self._set_aside_count[bad.customer] += 1
            set_aside += refused
        return set_aside

    def recent_kva(self, time_s: float) -> dict[str, complex]:
        """Each customer's latest net load, unless that is stale. Any thread may call this."""
        latest = self._latest.copy().items()
        return {name: kva for name, (end_s, kva) in latest if time_s - end_s < _RECENT_S}

    def forecast(self, scenario: Scenario, time_s: float) -> Forecast:
        # Where no meter ever reports, the log would run dry; the scenario's data never does.
        unmetered = self._on_wall_clock and self.readings_end_s == -math.inf
        log = None if unmetered else self._log
        ours = forecast(scenario, time_s, log)
        ours = replace(ours, notes=(*ours.notes, *self._set_aside_notes(scenario, time_s)))
        if not (theirs := self.user_forecast):
            return ours
        load_kva = {
            name: np.array(one.p_kw) + 1j * np.array(one.q_kvar or 0.0)
            for name, one in theirs.customers.items()
            if name in scenario.customers.ids  # A stored forecast may outlive a customer.
        }
        return overlay(ours, scenario, np.array(theirs.edges_s), load_kva, log)

    def _set_aside_notes(self, scenario: Scenario, time_s: float) -> list[str]:
        recent = [one for one, until_s in self._set_aside.values() if time_s < until_s]
        if not recent:
            return []
        count = sum(self._set_aside_count[one.customer] for one in recent)
        names = some_names(
            f"{one.customer} (at {iso(one.end_s, scenario.timezone)}, {one.reason})"
            for one in sorted(recent, key=lambda one: -one.end_s)
        )
        return [f"set aside {counted(count, 'reading')} of {names}"]
