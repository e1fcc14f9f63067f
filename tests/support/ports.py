"""Loopback ports for servers that tests start."""

import os
import random
import socket

# Below the range from which the system numbers outgoing connections, one of which could
# otherwise take a port before its server has started, or while it restarts.
# Each parallel worker has ports of its own, for the same reason.
_WORKER = int(os.environ.get("PYTEST_XDIST_WORKER", "gw7").removeprefix("gw"))
_OWN = range(15000 + _WORKER % 8, 32000, 8)
_PORTS = iter(random.SystemRandom().sample(_OWN, len(_OWN)))


def free_port():
    """A port that nothing listens on, and that this process has not been given before."""
    for port in _PORTS:
        with socket.socket() as probe:
            try:
                probe.bind(("127.0.0.1", port))
            except OSError:
                continue
        return port
    raise RuntimeError("no free port is left")
