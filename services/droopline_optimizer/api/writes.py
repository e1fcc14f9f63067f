"""The routes that stop a fleet or change what is planned. The guards have checked their token."""

from typing import Annotated, Any
from urllib.parse import quote

from fastapi import APIRouter, Depends, HTTPException, Query, Request, Response
from fastapi.security import HTTPBearer
from pydantic import ConfigDict, Field

from droopline.errors import InputError, Problem, suggest
from droopline.model.control import Control
from droopline_optimizer.api.bodies import BodyRoute
from droopline_optimizer.api.lookup import TheFeeder
from droopline_optimizer.api.problems import documented
from droopline_optimizer.api.views import StopStatus
from droopline_optimizer.state import operation
from droopline_optimizer.state.clock import within
from droopline_optimizer.state.feeder import PlanCall, ServedFeeder
from droopline_optimizer.state.loads import Given, UserForecast
from droopline_optimizer.state.overrides import STOP_METHOD
from droopline_optimizer.storage.records import Document, PlanRecord


def write_router() -> APIRouter:
    """A router whose routes are documented as needing the token."""
    return APIRouter(
        prefix="/v1/feeders/{feeder}",
        route_class=BodyRoute,
        dependencies=[Depends(HTTPBearer(auto_error=False))],
        responses=documented(
            {
                400: "The body cannot be read.",
                401: "The token is missing or wrong.",
                404: "No such feeder.",
                409: "It cannot be done in the feeder's present state.",
                413: "The body is too large.",
                422: "A bad value.",
                429: "Too many requests.",
            }
        ),
    )


router = write_router()

Wait = Annotated[
    float, Query(ge=0, le=600, description="Seconds to wait for the plan, or for agents.")
]
WAIT_S = 30.0


async def _who(request: Request) -> str:
    return str(request.state.token_name)


async def _led(feeder: TheFeeder) -> ServedFeeder:
    if feeder.lease.rival:
        raise HTTPException(409, f"This optimizer stands by for {feeder.name}. Ask the leader")
    return feeder


Who = Annotated[str, Depends(_who)]
LedFeeder = Annotated[ServedFeeder, Depends(_led)]


class Replanned(Document):
    """The plan that a change led to."""

    plan_id: str | None = Field(description="Null while it is still being made.")
    method: str
    stability_margin: float
    notes: list[str]
    stored: bool = Field(True, description="Whether the change and its plan are on the disk.")
    confirmed: list[str] | None = Field(None, description="In a stop, the batteries at rest.")
    unconfirmed: list[str] | None = Field(None, description="In a stop, those that may still run.")


_STILL_PLANNING: dict[int | str, dict[str, Any]] = {
    202: {"model": Replanned, "description": "Accepted; the plan is still being made."}
}


class ControlChange(Control, Given):
    """The keys of `[control]` to change. One that is left out keeps its value, not the default."""

    model_config = ConfigDict(json_schema_extra={"examples": [{"method": "opf-pc-anchored"}]})


@router.post("/plans", tags=["plans"], status_code=201, responses=_STILL_PLANNING)
async def plan_now(
    feeder: LedFeeder, who: Who, response: Response, wait_s: Wait = WAIT_S
) -> Replanned:
    """Plan again now. If the solve fails, the answer is 409 and the last schedule stands."""
    call = feeder.ask("request")
    stored = await operation.audit(feeder, who, "plan", feeder.plan and feeder.plan.plan_id, None)
    made = await _outcome(feeder, call, response, wait_s, stored)
    if made.plan_id:
        response.headers["Location"] = f"/v1/feeders/{quote(feeder.name)}/plans/{made.plan_id}"
    return made


@router.put("/control", tags=["control"], responses=_STILL_PLANNING)
async def change_control(
    feeder: TheFeeder, who: Who, change: ControlChange, response: Response, wait_s: Wait = WAIT_S
) -> Replanned:
    """Change the method, the margin or another setting, and plan again. `none` stops the fleet.

    The change outlasts a restart. It also stays if the solve fails, which gives a 409.
    A standby accepts only a stop.
    """
    options = change.model_dump(mode="json", exclude_unset=True)
    if options.get("method") == STOP_METHOD:
        stored = await operation.stop(feeder, who, options, wait_s)
        return _replanned(feeder, feeder.plan, stored)
    call, stored = await operation.change_control(await _led(feeder), who, options)
    return await _outcome(feeder, call, response, wait_s, stored)


@router.put("/forecast", tags=["loads"], responses=_STILL_PLANNING)
async def set_forecast(
    feeder: LedFeeder, who: Who, forecast: UserForecast, response: Response, wait_s: Wait = WAIT_S
) -> Replanned:
    """Give your own forecast, in place of any that you gave before, and plan again."""
    if feeder.following and forecast.edges_s[-1] <= feeder.clock.now_s:
        now = feeder.local(feeder.clock.now_s).isoformat(timespec="seconds")
        fault = f"the forecast ends before the scenario's time, {now}"
        raise InputError(Problem("", "start", fault, "Give one that reaches past that"))
    call, stored = await operation.set_forecast(feeder, who, forecast)
    return await _outcome(feeder, call, response, wait_s, stored)


@router.delete("/forecast", tags=["loads"], responses=_STILL_PLANNING)
async def drop_forecast(
    feeder: LedFeeder, who: Who, response: Response, wait_s: Wait = WAIT_S
) -> Replanned:
    """Go back to the optimizer's own forecast, and plan again."""
    call, stored = await operation.set_forecast(feeder, who, None)
    return await _outcome(feeder, call, response, wait_s, stored)


@router.post("/stop", tags=["control"])
async def stop_fleet(feeder: TheFeeder, who: Who, wait_s: Wait = WAIT_S) -> StopStatus:
    """Hand every battery back to its owner's control. A standby accepts this too.

    The answer waits for the agents that are in touch. Those in `unconfirmed` may still be running.
    """
    await operation.stop(feeder, who, {}, wait_s)
    return StopStatus.of(feeder)


@router.delete("/stop", tags=["control"], responses=_STILL_PLANNING)
async def resume_fleet(
    feeder: LedFeeder, who: Who, response: Response, wait_s: Wait = WAIT_S
) -> Replanned:
    """Lift the stop, and plan with the method that was in use before it."""
    call, stored = await operation.change_control(feeder, who, {}, resume=True)
    return await _outcome(feeder, call, response, wait_s, stored)


@router.delete("/removed/{battery}", tags=["control"])
async def write_off_battery(feeder: LedFeeder, who: Who, battery: str) -> StopStatus:
    """State that a battery which has left the scenario is disconnected, and will never confirm."""
    if battery not in feeder.fleet.removed:
        cure = suggest(battery, feeder.fleet.removed)
        raise HTTPException(404, f"{feeder.name} awaits no removed battery {battery!r}. {cure}")
    feeder.dispatcher.write_off(battery)
    stored = await feeder.store_fleet()
    stored &= await operation.audit(feeder, who, "write-off", {"removed": battery}, None)
    return StopStatus.of(feeder, stored)


async def _outcome(
    feeder: ServedFeeder, request: PlanCall, response: Response, wait_s: float, stored: bool
) -> Replanned:
    """The answer once the plan has been made, or `wait_s` has passed."""
    await within(wait_s, request.done.wait())
    if request.fault:
        raise HTTPException(409, f"The last schedule stands, as {request.fault}")
    if not request.plan:
        response.status_code = 202
    return _replanned(feeder, request.plan, stored and request.stored)


def _replanned(feeder: ServedFeeder, plan: PlanRecord | None, stored: bool) -> Replanned:
    control = feeder.scenario.control
    confirmed, unconfirmed = feeder.dispatcher.confirmations() if feeder.stop_id else (None, None)
    return Replanned(
        plan_id=plan.plan_id if plan else None,
        method=control.method,
        stability_margin=control.stability_margin,
        notes=plan.notes if plan else [],
        stored=stored,
        confirmed=confirmed,
        unconfirmed=unconfirmed,
    )
