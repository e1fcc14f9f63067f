"""An operator's changes to one feeder: each takes effect first, and is then stored and audited."""

import asyncio
import hashlib
import logging
from typing import Any

from droopline_optimizer.state.clock import until, within
from droopline_optimizer.state.feeder import PlanCall, ServedFeeder
from droopline_optimizer.state.loads import UserForecast
from droopline_optimizer.state.overrides import STOP_METHOD

log = logging.getLogger(__name__)

_POLL_S = 0.02
_STORE_WAIT_S = 3.0


async def stop(feeder: ServedFeeder, who: str, options: dict[str, Any], wait_s: float) -> bool:
    """Stop the fleet, and wait for the agents that are in touch. Says whether the stop is stored.

    `options` are changes of `[control]` that come with it. Raises InputError if they are bad.
    """
    before = _control(feeder)
    feeder.overrides.change(options)
    feeder.dispatcher.stop()
    stored, _ = await asyncio.gather(
        _record(feeder, who, "stop", before), _await_confirmations(feeder, wait_s)
    )
    return stored


async def change_control(
    feeder: ServedFeeder, who: str, options: dict[str, Any], resume: bool = False
) -> tuple[PlanCall, bool]:
    """Change `[control]` keys and plan anew; and say whether that is stored. Raises InputError.

    Naming a method lifts a stop, as does `resume`.
    """
    before = _control(feeder)
    feeder.overrides.change(options)
    if resume or options.get("method", STOP_METHOD) != STOP_METHOD:
        feeder.dispatcher.resume()
    call = feeder.ask("control")
    return call, await _record(feeder, who, "resume" if resume else "control", before)


async def set_forecast(
    feeder: ServedFeeder, who: str, forecast: UserForecast | None
) -> tuple[PlanCall, bool]:
    """Use the user's forecast in this run, or with None stop using it. Raises DrooplineError."""
    await asyncio.to_thread(feeder.check_customers, forecast.customers if forecast else ())
    before = feeder.intake.loads.user_forecast if feeder.intake.loads else None
    await feeder.intake.set_forecast(forecast)
    stored = await audit(feeder, who, "forecast", _in_brief(before), _in_brief(forecast))
    return feeder.ask("forecast"), stored


async def audit(feeder: ServedFeeder, who: str, action: str, before: object, after: object) -> bool:
    """Add to the audit record. False if the store keeps the entry to write it when it can."""
    return await asyncio.to_thread(feeder.store.add_audit, feeder.name, who, action, before, after)


def _in_brief(forecast: UserForecast | None) -> dict[str, Any] | None:
    """A forecast may be megabytes, and the audit record is kept for ever."""
    if forecast is None:
        return None
    digest = hashlib.sha256(forecast.model_dump_json().encode()).hexdigest()
    start = forecast.start.isoformat()
    return {"start": start, "customers": len(forecast.customers), "sha256": digest}


def _control(feeder: ServedFeeder) -> dict[str, Any]:
    return feeder.scenario.control.model_dump(mode="json")


async def _record(feeder: ServedFeeder, who: str, action: str, before: dict[str, Any]) -> bool:
    feeder.apply_orders()
    after = {key: to for key, to in _control(feeder).items() if to != before[key]}
    log.info("control changed", extra={"feeder": feeder.name, "who": who, "changes": after})
    was = {key: before[key] for key in after}
    writes = asyncio.gather(feeder.store_orders(), audit(feeder, who, action, was, after))
    # A disk that hangs must not hold up the answer.
    stored = await within(_STORE_WAIT_S, asyncio.shield(writes))
    return stored is not None and all(stored)


async def _await_confirmations(feeder: ServedFeeder, wait_s: float) -> None:
    dispatcher, agents = feeder.dispatcher, feeder.fleet.resources
    patience_s = max((one.presence.acknowledge_s for one in agents.values()), default=0.0)

    def no_more_may_come() -> bool:
        if not dispatcher.stop_is_sent:
            return not (dispatcher.connected and dispatcher.orders.stop_id)
        return not any(agents[name].online for name in agents.keys() - feeder.fleet.confirmed())

    await until(no_more_may_come, min(wait_s, patience_s), feeder.clock.host, _POLL_S)
