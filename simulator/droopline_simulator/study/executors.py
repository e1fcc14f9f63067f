"""Where studies and capacity searches run: in this process, on local cores, or on Dask."""

import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator, MutableSequence, Sequence
from concurrent.futures import FIRST_COMPLETED, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from functools import partial
from multiprocessing import connection
from typing import TypeVar

from droopline.errors import DrooplineError
from droopline_runtime import dask_client
from droopline_simulator.study.cache import PACKAGE

J = TypeVar("J")  # A job. It can be pickled, and `str` names it.
R = TypeVar("R")

Work = Callable[[J, Callable[[int], None]], R]
"""A function that a worker can import. It does a job, and tells how many of its steps are done."""

Ended = Iterator[tuple[J, R | DrooplineError]]
"""Each job as it ends. One that fails does not stop the others."""

_POLL_S = 0.2
_MAX_WINDOWS_WORKERS = 61

_steps_done: MutableSequence[int] = []  # In a local worker: counters shared with its parent.


def run(
    work: Work[J, R],
    jobs: Sequence[J],
    on_progress: Callable[[J, int], None],
    workers: int,
    scheduler: str | None,
) -> Ended[J, R]:
    """Do the jobs on the cluster if there is one, or else in up to so many processes."""
    if scheduler and jobs:
        return _on_cluster(work, jobs, scheduler)
    if (workers := min(workers, len(jobs))) > 1:
        return _on_local_cores(work, jobs, on_progress, workers)
    return ((job, _attempt(work, job, partial(on_progress, job))) for job in jobs)


def _on_local_cores(
    work: Work[J, R], jobs: Sequence[J], on_progress: Callable[[J, int], None], workers: int
) -> Ended[J, R]:
    """In fresh processes, which end as soon as this does, however it ends."""
    if sys.platform == "win32":
        workers = min(workers, _MAX_WINDOWS_WORKERS)
    context = multiprocessing.get_context("spawn")
    steps_done = context.RawArray("q", len(jobs))
    lifeline, our_end = context.Pipe(duplex=False)
    pool = ProcessPoolExecutor(workers, context, _start_worker, (steps_done, lifeline))
    try:
        running = {pool.submit(_run_locally, work, job, at): at for at, job in enumerate(jobs)}
        while running:
            ended, _ = wait(running, _POLL_S, FIRST_COMPLETED)
            for at in running.values():
                on_progress(jobs[at], steps_done[at])
            for future in ended:
                yield jobs[running.pop(future)], future.result()
        pool.shutdown()
    except BrokenProcessPool:
        raise DrooplineError(
            "a worker process died, perhaps for lack of memory. Run the study again with fewer "
            "workers; finished cases are kept."
        ) from None
    finally:
        our_end.close()
        pool.shutdown(cancel_futures=True)


def _on_cluster(work: Work[J, R], jobs: Sequence[J], scheduler: str) -> Ended[J, R]:
    """Dask gives a lost worker's job to another."""
    with dask_client.connect(scheduler) as client:
        import distributed  # Only now, since `connect` says how to install it.

        remotely = partial(_run_remotely, work, dask_client.code_version(PACKAGE))
        running = {client.submit(remotely, job, pure=False): job for job in jobs}
        for future in distributed.as_completed(running, loop=client.loop):
            job = running[future]
            try:
                yield job, future.result()
            except (distributed.KilledWorker, distributed.client.FutureCancelledError) as error:
                yield job, DrooplineError(f"{job}: {error}")


def _attempt(work: Work[J, R], job: J, on_step: Callable[[int], None]) -> R | DrooplineError:
    try:
        return work(job, on_step)
    except DrooplineError as error:
        return error


def _start_worker(steps_done: MutableSequence[int], lifeline: connection.Connection) -> None:
    global _steps_done
    _steps_done = steps_done
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to handle.

    def exit_with_parent() -> None:
        connection.wait([lifeline])  # On Windows, `poll` raises once the other end has closed.
        os._exit(1)

    threading.Thread(target=exit_with_parent, daemon=True).start()


def _run_locally(work: Work[J, R], job: J, index: int) -> R | DrooplineError:
    return _attempt(work, job, partial(_steps_done.__setitem__, index))


def _run_remotely(work: Work[J, R], version: str, job: J) -> R | DrooplineError:
    return dask_client.version_fault(PACKAGE, version) or _attempt(work, job, lambda _: None)
