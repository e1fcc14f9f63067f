"""The routes that need no token."""

import asyncio
from typing import Annotated
from urllib.parse import quote

from fastapi import APIRouter, HTTPException, Path, Query, Request

from droopline.model.control import Control
from droopline_optimizer.api.lookup import TheFeeder, TheOptimizer, check_battery
from droopline_optimizer.api.problems import documented
from droopline_optimizer.api.views import (
    BatteryGains,
    FeederGains,
    FeederInfo,
    FeederList,
    FeederStatus,
    PlanPage,
)
from droopline_optimizer.state.feeder import ServedFeeder
from droopline_optimizer.state.loads import UserForecast
from droopline_optimizer.storage.records import PlanRecord

router = APIRouter(
    prefix="/v1/feeders",
    responses=documented(
        {404: "No such thing, or not yet.", 422: "A bad parameter.", 429: "Too many requests."}
    ),
)


@router.get("", tags=["feeders"])
async def list_feeders(optimizer: TheOptimizer) -> FeederList:
    """The feeders served."""
    return FeederList(feeders=[FeederInfo.of(feeder) for feeder in optimizer.feeders.values()])


@router.get("/{feeder}/status", tags=["feeders"])
async def get_status(feeder: TheFeeder) -> FeederStatus:
    """The clock, and what each battery is doing."""
    return FeederStatus.of(feeder)


@router.get("/{feeder}/gains", tags=["gains"])
async def get_gains(feeder: TheFeeder) -> FeederGains:
    """Every battery's gains in force now."""
    return FeederGains.of(_latest_plan(feeder), feeder.clock.now_s)


@router.get("/{feeder}/batteries/{battery}/gains", tags=["gains"])
async def get_battery_gains(
    feeder: TheFeeder, battery: Annotated[str, Path(examples=["b1"])]
) -> BatteryGains:
    """One battery's gains in force now, and its schedule."""
    check_battery(feeder, battery, 404)
    return BatteryGains.of(_latest_plan(feeder), battery, feeder.clock.now_s)


@router.get("/{feeder}/plans", tags=["plans"])
async def list_plans(
    request: Request,
    feeder: TheFeeder,
    limit: Annotated[int, Query(ge=1, le=1000)] = 50,
    before: Annotated[
        int | None, Query(ge=1, le=2**53, description="Only plans with a lower number.")
    ] = None,
) -> PlanPage:
    """Past plans of every run, newest first. Plans made meanwhile do not shift the pages."""
    plans = await asyncio.to_thread(feeder.store.plans, feeder.name, limit + 1, before)
    following = None
    if len(plans) > limit:
        path = quote(request.scope["path"])
        following = f"{path}?limit={limit}&before={plans[limit - 1].number}"
    return PlanPage(plans=plans[:limit], next=following)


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


def _latest_plan(feeder: ServedFeeder) -> PlanRecord:
    if feeder.plan:
        return feeder.plan
    why = feeder.fault or "The first is on its way"
    raise HTTPException(404, f"{feeder.name} has no plan yet. {why}", {"Retry-After": "1"})
