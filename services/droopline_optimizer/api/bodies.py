"""The reading of JSON bodies, such that no body holds up a stop."""

import asyncio
import gc
import json
import time
from collections.abc import Callable, Coroutine
from typing import Any

from fastapi import HTTPException, Request, Response
from fastapi.routing import APIRoute

from droopline_optimizer.api.problems import InvalidRequestError

_SMALL_BYTES = 16 * 1024
"""A body up to this size, as every stop is, takes about a millisecond and waits for no other."""


class BodyRoute(APIRoute):
    """A route whose large bodies are parsed and validated in a thread, and one at a time."""

    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        handle = super().get_route_handler()

        async def handle_in_turn(request: Request) -> Response:
            return await handle(_Request(request.scope, request.receive))

        return handle_in_turn


class _Request(Request):
    async def json(self) -> Any:
        """FastAPI calls this for the body. It does not validate a model for a second time."""
        body = await self.body()
        if len(body) <= _SMALL_BYTES:
            return _parsed(body)
        turn: asyncio.Lock = self.app.state.large_body_turn
        await turn.acquire()
        began_s = time.monotonic()
        gc.disable()  # It would scan a million new lists again and again, with every thread held.
        try:
            value = await asyncio.to_thread(self._validated, body)
        finally:
            gc.enable()
            # The parser holds the interpreter, so leave the event loop as long again to itself.
            asyncio.get_running_loop().call_later(time.monotonic() - began_s, turn.release)
        if isinstance(value, InvalidRequestError):
            raise value
        return value

    def _validated(self, body: bytes) -> Any:
        """An error is returned, since its traceback would keep all that was parsed."""
        value, errors = self.scope["route"].body_field.validate(_parsed(body), loc=("body",))
        return InvalidRequestError(errors) if errors else value


def _parsed(body: bytes) -> Any:
    try:
        return json.loads(body)
    except RecursionError:
        raise HTTPException(400, "The body's JSON is nested too deeply. See /docs") from None
