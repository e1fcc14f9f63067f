"""What every request must pass before a route sees it: the rate, the token and the body's size."""

import secrets
import time
from collections import OrderedDict
from collections.abc import Callable

from fastapi import HTTPException, Response
from starlette.datastructures import Headers
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from droopline_optimizer.api.problems import problem

_READS = ("GET", "HEAD", "OPTIONS")
_PROBES = ("/healthz", "/readyz")
_CLIENTS_KEPT = 10_000


class RateLimit:
    """A token bucket for each client, which holds one second's worth of requests."""

    def __init__(self, per_s: float, monotonic: Callable[[], float] = time.monotonic) -> None:
        self.per_s = per_s
        self._monotonic = monotonic
        self._buckets: OrderedDict[object, tuple[float, float]] = OrderedDict()

    def allows(self, client: object) -> bool:
        now_s = self._monotonic()
        left, then_s = self._buckets.pop(client, (self.per_s, now_s))
        left = min(self.per_s, left + (now_s - then_s) * self.per_s)
        allowed = left >= 1
        self._buckets[client] = left - allowed, now_s
        if len(self._buckets) > _CLIENTS_KEPT:
            self._buckets.popitem(last=False)
        return allowed


class Guards:
    """Middleware, so that no write can forget the token and no stranger's body is ever read."""

    def __init__(self, app: ASGIApp, token: str, max_body_bytes: int, max_per_s: float) -> None:
        self._app = app
        self._token = token.encode()
        self._max_body_bytes = max_body_bytes
        self._too_large = f"The body is over {max_body_bytes} bytes. Send it in smaller parts"
        self._rate = RateLimit(max_per_s)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)
        received_bytes = 0

        async def receive_within_limit() -> Message:
            nonlocal received_bytes
            message = await receive()
            received_bytes += len(message.get("body", b""))
            if received_bytes > self._max_body_bytes:
                raise HTTPException(413, self._too_large)
            return message

        return await (self._refusal(scope) or self._app)(scope, receive_within_limit, send)

    def _refusal(self, scope: Scope) -> Response | None:
        headers = Headers(scope=scope)
        scheme, _, offered = headers.get("authorization", "").partition(" ")
        trusted = scheme.lower() == "bearer" and secrets.compare_digest(
            offered.strip().encode("latin-1"), self._token
        )
        # Behind a proxy all clients share an address: strangers must not use up the operator's.
        client = (scope.get("client") or ("",))[0], trusted
        if scope["path"] not in _PROBES and not self._rate.allows(client):
            detail = f"Over {self._rate.per_s:g} requests a second. Slow down"
            return problem(429, detail, {"Retry-After": "1"})
        if scope["method"] not in _READS and not trusted:
            detail = "A write needs the optimizer's token. Send 'Authorization: Bearer TOKEN'"
            return problem(401, detail, {"WWW-Authenticate": "Bearer"})
        if int(headers.get("content-length", 0)) > self._max_body_bytes:
            return problem(413, self._too_large)
        return None
