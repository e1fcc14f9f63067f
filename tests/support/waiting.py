"""Waiting on conditions. The timeouts are generous: they only end a test that has failed."""

import asyncio
import time

TIMEOUT_S = 120
_POLL_S = 0.05


def wait_until(condition, what="the condition", timeout_s=TIMEOUT_S):
    """The first true value of `condition()`."""
    deadline_s = time.monotonic() + timeout_s
    while not (value := condition()):
        if time.monotonic() > deadline_s:
            raise TimeoutError(f"waited {timeout_s} s for {what}")
        time.sleep(_POLL_S)
    return value


async def eventually(condition, what="the condition", timeout_s=TIMEOUT_S):
    """`wait_until`, without blocking the event loop."""
    return await asyncio.to_thread(wait_until, condition, what, timeout_s)
