"""What every request must pass before a route sees it: the rate, the token and the body's size."""

import re
from collections import OrderedDict
from collections.abc import Callable

from fastapi import HTTPException, Response
from starlette.datastructures import Headers
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from droopline_optimizer.api.problems import PROBES, problem
from droopline_optimizer.settings import OptimizerSettings
from droopline_optimizer.state.clock import HostClock
from droopline_optimizer.storage.named_tokens import AcceptedTokens, NamedToken

_READS = ("GET", "HEAD", "OPTIONS")
_WITHOUT_DATA = re.compile(
    r"/|/docs|/openapi\.json|/static-offline-docs/[\w.-]+|/dashboard/[\w-]+\.(js|css)"
)
"""The pages' own files. A browser must load them before its user can give a token."""
_CLIENTS_KEPT = 10_000


class RateLimit:
    """A token bucket for each client, which holds one second's worth of requests."""

    def __init__(self, per_s: float, monotonic: Callable[[], float]) -> None:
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
    """Middleware, so that no route can forget the token and no stranger's body is ever read.

    It gives a route `request.state.token_name`, which is empty for a read without a token, and
    `request.state.may_read()`, by which a stream learns that its token has been revoked.
    """

    def __init__(
        self, app: ASGIApp, tokens: AcceptedTokens, settings: OptimizerSettings, clock: HostClock
    ) -> None:
        self._app = app
        self._tokens = tokens
        self._reads_need_token = settings.reads_need_token
        self._max_body_bytes = settings.max_body_bytes
        self._too_large = f"The body is over {self._max_body_bytes} bytes. Send it in smaller parts"
        self._rate = RateLimit(settings.max_requests_per_s, clock.monotonic)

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

        token = self._token_of(scope)
        scope["state"] = scope.get("state", {}) | {
            "token_name": token.name if token else "",
            "may_read": lambda: not self._reads_need_token or bool(self._token_of(scope)),
        }
        return await (self._refusal(scope, token) or self._app)(scope, receive_within_limit, send)

    def _token_of(self, scope: Scope) -> NamedToken | None:
        scheme, _, offered = Headers(scope=scope).get("authorization", "").partition(" ")
        if scheme.lower() != "bearer":
            return None
        return self._tokens.find(offered.strip().encode("latin-1"))

    def _refusal(self, scope: Scope, token: NamedToken | None) -> Response | None:
        path, is_write = scope["path"], scope["method"] not in _READS
        # Behind a proxy all clients share an address: no other may use up the operator's rate.
        client = (scope.get("client") or ("",))[0], token and token.name
        if path not in PROBES and not self._rate.allows(client):
            detail = f"Over {self._rate.per_s:g} requests a second. Slow down"
            return problem(429, detail, {"Retry-After": "1"})
        is_open = not self._reads_need_token or path in PROBES or _WITHOUT_DATA.fullmatch(path)
        if not token and (is_write or not is_open):
            need = "A write needs the optimizer's token" if is_write else "A read needs a token"
            detail = f"{need}. Send 'Authorization: Bearer TOKEN'"
            return problem(401, detail, {"WWW-Authenticate": "Bearer"})
        if token and is_write and token.access != "write":
            detail = f"The token {token.name!r} may only read. Use one that was made with --write"
            return problem(403, detail, {"WWW-Authenticate": 'Bearer error="insufficient_scope"'})
        if int(Headers(scope=scope).get("content-length", 0)) > self._max_body_bytes:
            return problem(413, self._too_large)
        return None
