"""The routes that stop a fleet and start it again."""

from fastapi import HTTPException, Response

from droopline.errors import suggest
from droopline_optimizer.api.lookup import TheFeeder
from droopline_optimizer.api.views import StopStatus
from droopline_optimizer.api.writes import (
    STILL_PLANNING,
    WAIT_S,
    LedFeeder,
    Replanned,
    Wait,
    Who,
    outcome,
    write_router,
)
from droopline_optimizer.state import operation

router = write_router()


@router.post("/stop", tags=["control"])
async def stop_fleet(feeder: TheFeeder, who: Who, wait_s: Wait = WAIT_S) -> StopStatus:
    """Hand every battery back to its owner's control. A standby accepts this too.

    The answer waits for the agents that are in touch. Those in `unconfirmed` may still be running.
    """
    await operation.stop(feeder, who, {}, wait_s)
    return StopStatus.of(feeder)


@router.delete("/stop", tags=["control"], responses=STILL_PLANNING)
async def resume_fleet(
    feeder: LedFeeder, who: Who, response: Response, wait_s: Wait = WAIT_S
) -> Replanned:
    """Lift the stop, and plan with the method that was in use before it."""
    call, stored = await operation.change_control(feeder, who, {}, resume=True)
    return await outcome(feeder, call, response, wait_s, stored)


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
