"""Checks on loopback ports."""

import socket

from droopline.errors import InputError, Problem
from droopline_cli.supervisor.broker import LOOPBACK


def require_free(port_by_flag: dict[str, int]) -> None:
    """Raise InputError naming every port that cannot be listened on, or that is given twice."""
    problems = []
    taken: dict[int, str] = {}
    for flag, port in port_by_flag.items():
        if port in taken:
            fault = f"port {port} is also that of {taken[port]}"
            problems.append(Problem("", flag, fault, "Give each its own port"))
        elif reason := _refusal(port):
            cure = f"Stop the program that has it, or choose another port with {flag}"
            problems.append(Problem("", flag, f"cannot listen on port {port}: {reason}", cure))
        taken[port] = flag
    if problems:
        raise InputError(*problems)


def is_listening(port: int) -> bool:
    """Whether anything accepts connections on this loopback port."""
    with socket.socket() as probe:
        probe.settimeout(1.0)
        return probe.connect_ex((LOOPBACK, port)) == 0


def _refusal(port: int) -> str | None:
    with socket.socket() as probe:
        # As the servers do, so that the closed connections of the last run are no obstacle.
        probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        try:
            probe.bind((LOOPBACK, port))
        except OSError as error:
            return (error.strerror or str(error)).lower()
    return None
