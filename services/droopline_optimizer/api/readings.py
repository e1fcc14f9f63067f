"""The route that takes meter readings."""

import asyncio
from typing import Annotated, NotRequired

from fastapi import Body
from pydantic import BaseModel, BeforeValidator, Discriminator, Field, Tag, with_config
from typing_extensions import TypedDict

from droopline.errors import InputError, Problem
from droopline_optimizer.api.lookup import TheFeeder
from droopline_optimizer.api.writes import write_router
from droopline_optimizer.state.feeder import ServedFeeder
from droopline_optimizer.state.loads import Given, GivenTime, Power, few_keys, readings_fault
from droopline_optimizer.storage.records import Document, Time
from droopline_proto import messages_pb2 as pb
from droopline_proto.convert import timestamp

MAX_READINGS = 4032


router = write_router()


@with_config(Given.model_config)
class CustomerReading(TypedDict):  # A body may hold 200,000, and models would take seconds.
    """A customer's mean net load (demand less PV) without the battery, all its homes together."""

    p_kw: Annotated[Power | None, Field(description="Null for a reading that is missing.")]
    q_kvar: NotRequired[Annotated[Power, Field(default=0.0)]]
    pv_kw: NotRequired[Annotated[Power, Field(ge=0)] | None]


class Readings(Given):
    """The customers' mean loads over one span, of at most a day."""

    start: GivenTime
    end: GivenTime
    customers: dict[str, Annotated[CustomerReading, BeforeValidator(few_keys)]] = Field(
        fail_fast=True, examples=[{"h1": {"p_kw": 1.2}}]
    )

    def message(self) -> pb.MeterReadings:
        return pb.MeterReadings(
            start=timestamp(self.start.timestamp()),
            end=timestamp(self.end.timestamp()),
            customers=[
                pb.CustomerReading(customer=name, **one)
                for name, one in self.customers.items()
                if one["p_kw"] is not None
            ],
        )


# With a plain union, a list's fault would come second to "it is not one span".
SpanOrList = Annotated[
    Annotated[Readings, Tag("span")]
    | Annotated[list[Readings], Field(max_length=MAX_READINGS, fail_fast=True), Tag("list")],
    Discriminator(lambda given: "list" if isinstance(given, list) else "span"),
]


class ReadingSetAside(Document):
    """A reading that cannot be true, and that no forecast uses."""

    customer: str
    end: Time
    reason: str


class Stored(BaseModel):
    readings: int = Field(description="How many customers' readings were stored for use.")
    set_aside: list[ReadingSetAside] = Field([], description="Left out if there are none.")


@router.post("/readings", tags=["loads"], response_model_exclude_defaults=True)
async def add_readings(feeder: TheFeeder, readings: Annotated[SpanOrList, Body()]) -> Stored:
    """Add meter readings, for one span or a list of them. The next plan uses them.

    A later reading of the same span replaces an earlier one. If any is refused, none is stored.
    A reading that is implausible for its customer or for the feeder is set aside and named.
    The answer is 503 if the store cannot be written; send the readings again.
    """
    spans = readings if isinstance(readings, list) else [readings]
    batch = await asyncio.to_thread(_checked, feeder, spans, feeder.clock.now_s)
    set_aside = await feeder.intake.add(batch)
    return Stored(
        readings=sum(len(message.customers) for message in batch) - len(set_aside),
        set_aside=[
            ReadingSetAside(customer=one.customer, end=feeder.local(one.end_s), reason=one.reason)
            for one in set_aside
        ],
    )


def _checked(feeder: ServedFeeder, spans: list[Readings], now_s: float) -> list[pb.MeterReadings]:
    feeder.check_customers({name for span in spans for name in span.customers})
    batch = [span.message() for span in spans]
    for span, message in zip(spans, batch, strict=True):
        if fault := readings_fault(message, now_s):
            cure = "Check the times against that in the feeder's status"
            raise InputError(Problem("", f"end {span.end.isoformat()}", fault, cure))
    return batch
