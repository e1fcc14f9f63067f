"""The web application, which runs the optimizer for as long as it is served."""

import asyncio
from collections.abc import Callable
from importlib.metadata import version

from fastapi import FastAPI
from fastapi_offline import FastAPIOffline

from droopline_optimizer.api import probes, problems, readings, reads, simulator, writes
from droopline_optimizer.api.guards import Guards
from droopline_optimizer.dashboard import routes as dashboard
from droopline_optimizer.service import Optimizer
from droopline_optimizer.settings import TOKENS_FILE_NAME
from droopline_optimizer.storage.named_tokens import AcceptedTokens

_DESCRIPTION = """\
Droop gains for home batteries, planned for each feeder and sent to its agents over MQTT.

Each battery applies `p = p0 + alpha (v² - reference²)`, and the same for `q` with `beta`.
Power is positive when consumed. Times are scenario time, in ISO 8601 with an offset.
Every write needs a bearer token. Errors are RFC 9457 problem documents.
"""


def create_app(
    optimizer: Optimizer, token: str, is_stopping: Callable[[], bool] = lambda: False
) -> FastAPI:
    """Every route, behind the guards. `token` is the default one. Raises InputError."""
    app = FastAPIOffline(
        title="Droopline optimizer",
        description=_DESCRIPTION,
        version=version("droopline"),
        redoc_url=None,
        redirect_slashes=False,
        lifespan=lambda _: optimizer.running(),
        generate_unique_id_function=lambda route: route.name,
    )
    app.state.optimizer = optimizer
    app.state.large_body_turn = asyncio.Lock()
    settings = optimizer.settings
    tokens = AcceptedTokens(token, settings.tokens_file or settings.data_dir / TOKENS_FILE_NAME)
    app.add_middleware(Guards, tokens, settings, optimizer.clock)
    problems.install(app, settings.reads_need_token)
    for routes in reads, writes, readings, simulator, probes:
        app.include_router(routes.router)
    dashboard.install(app, optimizer, is_stopping)
    return app
