"""Solving on a Dask cluster.

Dask cannot stop a task that is running, so a task hands its solve to a process that it can end.
"""

import multiprocessing
import os
import secrets
import threading
import time
from functools import cache
from typing import Any

from droopline.errors import DesignError, DrooplineError, InputError
from droopline.model.plan import Plan
from droopline_optimizer.solving.jobs import OverdueError, PickledScenario, SolveJob
from droopline_optimizer.solving.processes import POLL_S, ProcessPool
from droopline_runtime import dask_client

QUEUE_S = 60.0
"""How long past its deadline a solve may be, for want of a free worker, before it is given up."""

_PACKAGE = "droopline_optimizer"


class ClusterSolver:
    """A client of the scheduler at this address, which it finds again after losing it."""

    def __init__(self, scheduler: str) -> None:
        """Raises InputError."""
        self._scheduler = scheduler
        self._client = dask_client.connect(scheduler)
        self._connecting = threading.Lock()
        self._closed = False
        self._models: dict[str, Any] = {}
        self._id = secrets.token_hex(8)

    def solve(self, model: PickledScenario, job: SolveJob, abandoned: threading.Event) -> Plan:
        self._reconnect()
        try:
            return self._solve(model, job, abandoned)
        except DrooplineError:
            raise
        except Exception as error:  # Dask has many errors for a lost worker or scheduler.
            self._models.pop(model.key, None)
            raise DesignError(f"the cluster failed with {error!r}") from None

    def close(self) -> None:
        with self._connecting:
            self._closed = True
            self._client.close()

    def _reconnect(self) -> None:
        """Dask's client tries for a few seconds, and then closes for good."""
        fault = f"no Dask scheduler answers at {self._scheduler}. Start it again"
        if self._client.status not in ("closing", "closed"):
            return
        if not self._connecting.acquire(blocking=False):
            raise DesignError(fault)
        try:
            if not self._closed:
                self._client, self._models = dask_client.connect(self._scheduler), {}
        except InputError:
            raise DesignError(fault) from None
        finally:
            self._connecting.release()

    def _solve(self, model: PickledScenario, job: SolveJob, abandoned: threading.Event) -> Plan:
        # As a task of its own the model is sent once, draws its solves to the worker that has it,
        # and is made again if that worker dies.
        client, models = self._client, self._models
        if model.key not in models:
            models[model.key] = client.submit(PickledScenario, model.key, model.pickled)
        version = dask_client.code_version(_PACKAGE)
        future = client.submit(
            _solve_on_worker, models[model.key], job, self._id, version, pure=False
        )
        deadline_s = time.monotonic() + job.control.solve_timeout_s + QUEUE_S
        while not future.done():
            if abandoned.wait(POLL_S) or time.monotonic() > deadline_s:
                future.cancel()
                raise OverdueError("the cluster gave no answer. Check that it has workers")
        answer: Plan | DrooplineError = future.result()
        if isinstance(answer, DrooplineError):
            raise answer
        return answer


# On a worker: what ends the latest solve of each optimizer's feeder.
_latest: dict[tuple[str, str], threading.Event] = {}


def _solve_on_worker(
    model: PickledScenario, job: SolveJob, asker: str, version: str
) -> Plan | DrooplineError:
    from distributed import secede

    if fault := dask_client.version_fault(_PACKAGE, version):
        return fault
    # A feeder has one solve at a time, so this one's coming says that the last is not wanted.
    _latest.get((asker, model.key), threading.Event()).set()
    _latest[asker, model.key] = abandoned = threading.Event()
    try:
        return _pool().solve(model, job, abandoned, on_slow=secede)
    except DrooplineError as error:
        return error


@cache
def _pool() -> ProcessPool:
    # Dask's workers are daemons, which may have no children lest they be orphaned. Ours exit
    # with their parent.
    multiprocessing.current_process().daemon = False
    return ProcessPool(keep_idle=os.cpu_count() or 1)
