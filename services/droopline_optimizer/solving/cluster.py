"""Solving on a Dask cluster.

Dask cannot stop a task that is running, so a task hands its solve to a process that it can end.
"""

import multiprocessing
import os
import threading
import time
from functools import cache
from typing import Any

from droopline.errors import DesignError, DrooplineError
from droopline.plan import Plan
from droopline_optimizer.solving.jobs import Job, Model, OverdueError
from droopline_optimizer.solving.processes import POLL_S, ProcessPool

QUEUE_S = 60.0
"""How long past its deadline a solve may be, for want of a free worker, before it is given up."""


class ClusterSolver:
    """`client` is a connected `distributed.Client`."""

    def __init__(self, client: Any) -> None:
        self._client = client
        self._models: dict[str, Any] = {}

    def solve(self, model: Model, job: Job, abandoned: threading.Event) -> Plan:
        try:
            return self._solve(model, job, abandoned)
        except DrooplineError:
            raise
        except Exception as error:  # Dask has many errors for a lost worker or scheduler.
            self._models.pop(model.key, None)
            raise DesignError(f"the cluster failed with {error!r}") from None

    def close(self) -> None:
        self._client.close()

    def _solve(self, model: Model, job: Job, abandoned: threading.Event) -> Plan:
        # As a task of its own the model is sent once, draws its solves to the worker that has it,
        # and is made again if that worker dies.
        if model.key not in self._models:
            self._models[model.key] = self._client.submit(Model, model.key, model.pickled)
        future = self._client.submit(_solve_on_worker, self._models[model.key], job, pure=False)
        timeout_s = job.control.solve_timeout_s
        deadline_s = time.monotonic() + timeout_s + QUEUE_S
        while not future.done():
            if abandoned.wait(POLL_S) or time.monotonic() > deadline_s:
                future.cancel()
                raise OverdueError("the cluster gave no answer. Check that it has workers")
        answer: Plan | DrooplineError = future.result()
        if isinstance(answer, DrooplineError):
            raise answer
        return answer


def _solve_on_worker(model: Model, job: Job) -> Plan | DrooplineError:
    from distributed import secede

    try:
        return _pool().solve(model, job, threading.Event(), on_slow=cache(secede))
    except DrooplineError as error:
        return error


@cache
def _pool() -> ProcessPool:
    # Dask's workers are daemons, which may have no children lest they be orphaned. Ours exit
    # with their parent.
    multiprocessing.current_process().daemon = False
    return ProcessPool(keep_idle=os.cpu_count() or 1)
