"""The connection to a Dask cluster, which the optimizer and studies share."""

from typing import Any

from droopline.errors import InputError, Problem

_CONNECT_TIMEOUT_S = 5


def connect(scheduler: str) -> Any:
    """A `distributed.Client` of the scheduler at this address. Raises InputError."""
    try:
        import distributed
    except ImportError:
        cure = "Install it with: pip install 'droopline[dask]'"
        raise InputError(Problem("", "--scheduler", "Dask is not installed", cure)) from None
    try:
        return distributed.Client(scheduler, timeout=_CONNECT_TIMEOUT_S, set_as_default=False)
    except (OSError, ValueError):
        fault = f"no Dask scheduler answers at {scheduler!r}"
        cure = "Start one with `dask scheduler`, and give the address that it prints"
        raise InputError(Problem("", "--scheduler", fault, cure)) from None
