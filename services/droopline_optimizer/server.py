"""Running the optimizer and its web server until a signal stops them."""

import errno
import logging
import signal
import socket
from collections.abc import Sequence
from contextlib import closing

import uvicorn

from droopline.errors import InputError, Problem
from droopline.model.scenario import Scenario
from droopline_optimizer.app import create_app
from droopline_optimizer.service import Optimizer
from droopline_optimizer.settings import OptimizerSettings
from droopline_optimizer.storage.token import kept_token

log = logging.getLogger(__name__)

_MAX_CONNECTIONS = 1000
_GOODBYE_S = 1


def serve(scenarios: Sequence[Scenario], settings: OptimizerSettings) -> None:
    """Serve these feeders. Call it on the main thread. Raises InputError."""
    with _listen(settings) as listener, closing(Optimizer(scenarios, settings)) as optimizer:
        token = settings.token or kept_token(settings.data_dir)
        config = uvicorn.Config(
            create_app(optimizer, token, lambda: server.should_exit),
            lifespan="on",  # By default, a failure to start the optimizer would go unnoticed.
            log_config=None,
            log_level=logging.WARNING,
            access_log=False,
            server_header=False,
            ws="none",
            limit_concurrency=_MAX_CONNECTIONS,
            timeout_graceful_shutdown=_GOODBYE_S,
        )
        server: uvicorn.Server = uvicorn.Server(config)
        # Once it has stopped, uvicorn raises the signal again for the handler that it found.
        for number in signal.SIGINT, signal.SIGTERM:
            signal.signal(number, server.handle_exit)
        host = f"[{settings.host}]" if ":" in settings.host else settings.host
        url = f"http://{host}:{listener.getsockname()[1]}"
        log.info("serving", extra={"url": url, "feeders": len(scenarios)})
        server.run([listener])


def _listen(settings: OptimizerSettings) -> socket.socket:
    family = socket.AF_INET6 if ":" in settings.host else socket.AF_INET
    try:
        listener = socket.create_server((settings.host, settings.http_port), family=family)
    except (OSError, TypeError) as error:
        number = getattr(error, "errno", None)
        if number in (errno.EADDRINUSE, errno.EACCES):
            state = "in use" if number == errno.EADDRINUSE else "not open to this user"
            fault = f"port {settings.http_port} is {state}"
            raise InputError(Problem("", "--http-port", fault, "Choose another port")) from None
        fault = f"{settings.host!r} is not an address of this machine"
        raise InputError(Problem("", "--host", fault, "Use 127.0.0.1, or 0.0.0.0")) from None
    # Accepted sockets inherit this. Without it, each answer on a kept connection waits 40 ms.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener
