"""Waiting on the event loop, for no longer than is allowed."""

import asyncio
from collections.abc import Awaitable, Callable
from contextlib import suppress
from typing import TypeVar

from droopline_optimizer.state.clock import HostClock

_T = TypeVar("_T")


async def within(wait_s: float, awaited: Awaitable[_T]) -> _T | None:
    """Its result, or None after this many real seconds."""
    with suppress(TimeoutError):
        async with asyncio.timeout(wait_s):
            return await awaited
    return None


async def until(is_so: Callable[[], bool], wait_s: float, clock: HostClock, poll_s: float) -> bool:
    """Whether it came to be so within this many of the clock's seconds."""
    deadline_s = clock.monotonic() + wait_s
    while not (answer := is_so()) and clock.monotonic() < deadline_s:
        await asyncio.sleep(poll_s)
    return answer
