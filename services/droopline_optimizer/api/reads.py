"""The routes that need no token."""

import asyncio
from collections.abc import Sequence
from typing import Annotated
from urllib.parse import quote

from fastapi import APIRouter, HTTPException, Path, Query, Request

from droopline.model.control import Control
from droopline_optimizer.api import views
from droopline_optimizer.api.lookup import TheFeeder, TheOptimizer, check_battery
from droopline_optimizer.api.problems import documented
from droopline_optimizer.state.feeder import ServedFeeder
from droopline_optimizer.state.loads import UserForecast
from droopline_optimizer.storage.records import PlanRecord, PlanSummary
from droopline_optimizer.storage.store import AuditEntry

router = APIRouter(
    prefix="/v1/feeders",
    responses=documented(
        {404: "No such thing, or not yet.", 422: "A bad parameter.", 429: "Too many requests."}
    ),
)
Limit = Annotated[int, Query(ge=1, le=1000)]
Before = Annotated[int | None, Query(ge=1, le=2**53, description="Only those with a lower number.")]


@router.get("", tags=["feeders"])
async def list_feeders(optimizer: TheOptimizer) -> views.FeederList:
    """The feeders served."""
    feeders = [views.FeederInfo.of(feeder) for feeder in optimizer.feeders.values()]
    return views.FeederList(feeders=feeders)


@router.get("/{feeder}/status", tags=["feeders"])
async def get_status(feeder: TheFeeder) -> views.FeederStatus:
    """The clock, and what each battery is doing."""
    return views.FeederStatus.of(feeder)


@router.get("/{feeder}/gains", tags=["gains"])
async def get_gains(feeder: TheFeeder) -> views.FeederGains:
    """Every battery's gains in force now."""
    return views.FeederGains.of(_latest_plan(feeder), feeder.clock.now_s)


@router.get("/{feeder}/batteries/{battery}/gains", tags=["gains"])
async def get_battery_gains(
    feeder: TheFeeder, battery: Annotated[str, Path(examples=["b1"])]
) -> views.BatteryGains:
    """One battery's gains in force now, and its schedule."""
    check_battery(feeder, battery, 404)
    return views.BatteryGains.of(_latest_plan(feeder), battery, feeder.clock.now_s)


@router.get("/{feeder}/plans", tags=["plans"])
async def list_plans(
    request: Request, feeder: TheFeeder, limit: Limit = 50, before: Before = None
) -> views.PlanPage:
    """Past plans of every run, newest first. Plans made meanwhile do not shift the pages."""
    plans = await asyncio.to_thread(feeder.store.plans, feeder.name, limit + 1, before)
    return views.PlanPage(plans=plans[:limit], next=_next_page(request, plans, limit))


@router.get("/{feeder}/plans/{plan_id}", tags=["plans"])
async def get_plan(
    feeder: TheFeeder, plan_id: Annotated[str, Path(description="A plan's id, or `latest`.")]
) -> PlanRecord:
    """A plan in full, with its inputs."""
    if plan_id in ("latest", feeder.plan and feeder.plan.plan_id):
        return _latest_plan(feeder)
    if plan := await asyncio.to_thread(feeder.store.plan, feeder.name, plan_id):
        return plan
    raise HTTPException(404, f"{feeder.name} has no plan {plan_id!r}, or no longer keeps it")


@router.get("/{feeder}/control", tags=["control"])
async def get_control(feeder: TheFeeder) -> Control:
    """The planner's settings."""
    return feeder.scenario.control


@router.get("/{feeder}/forecast", tags=["loads"])
async def get_forecast(feeder: TheFeeder) -> UserForecast:
    """The forecast that you gave. The one that a plan used is in that plan's inputs."""
    if feeder.intake.loads and feeder.intake.loads.user_forecast:
        return feeder.intake.loads.user_forecast
    raise HTTPException(404, f"{feeder.name} has been given no forecast in this run")


@router.get("/{feeder}/stop", tags=["control"])
async def get_stop(feeder: TheFeeder) -> views.StopStatus:
    """Whether the fleet is stopped, and which batteries have confirmed it."""
    return views.StopStatus.of(feeder)


@router.get("/{feeder}/audit", tags=["control"])
async def list_audit(
    request: Request, feeder: TheFeeder, limit: Limit = 50, before: Before = None
) -> views.AuditPage:
    """Who changed what, newest first. Changes made meanwhile do not shift the pages."""
    entries = await asyncio.to_thread(feeder.store.audit, feeder.name, limit + 1, before)
    return views.AuditPage(entries=entries[:limit], next=_next_page(request, entries, limit))


def _next_page(
    request: Request, found: Sequence[PlanSummary | AuditEntry], limit: int
) -> str | None:
    if len(found) <= limit:
        return None
    return f"{quote(request.scope['path'])}?limit={limit}&before={found[limit - 1].number}"


def _latest_plan(feeder: ServedFeeder) -> PlanRecord:
    if feeder.plan:
        return feeder.plan
    why = feeder.fault or "The first is on its way"
    raise HTTPException(404, f"{feeder.name} has no plan yet. {why}", {"Retry-After": "1"})
