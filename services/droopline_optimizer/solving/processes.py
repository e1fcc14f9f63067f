"""Solver processes. Only a process can be ended in the midst of a solve, so each has its own."""

import multiprocessing
import os
import pickle
import signal
import threading
import time
from collections.abc import Callable
from contextlib import ExitStack, suppress
from multiprocessing.connection import Connection
from typing import Any

from droopline.errors import DesignError, DrooplineError
from droopline.model.plan import Plan
from droopline.model.scenario import Scenario
from droopline_optimizer.solving.forkserver import start_forkserver
from droopline_optimizer.solving.jobs import NO_MEMORY, OverdueError, PickledScenario, SolveJob

POLL_S = 0.05
SLOW_S = 2.0
"""A solve that has run this long gives up its place, so that the queue moves on without it."""
_slow_places = threading.Semaphore(16)
"""For the slow solves that run beside the workers. It bounds the memory."""
_SOLVES_PER_PROCESS = 2000
"""A process is then replaced, which frees stale models and whatever a solver has leaked."""
_LEAVE_S = 1.0
"""How long an idle process may take to leave by itself before it is killed."""


class ProcessPool:
    """Runs each solve in an idle process, by choice one that has the feeder's models built."""

    def __init__(self, keep_idle: int) -> None:
        self._keep_idle = keep_idle
        self._idle: list[_Process] = []
        self._lock = threading.Lock()
        self._context = start_forkserver()

    def warm_up(self) -> None:
        """Start one process now, so that the first solve need not wait for imports."""
        with self._lock:
            if not self._idle:
                self._idle.append(_Process(self._context))

    def solve(
        self,
        model: PickledScenario,
        job: SolveJob,
        abandoned: threading.Event,
        on_slow: Callable[[], object],
    ) -> Plan:
        """As `Solver.solve`. `on_slow` is called when it moves to a place for slow solves."""
        try:
            process = self._take(model)
        except (EOFError, OSError) as error:
            fault = f"no solver's process could be started ({error}). Check the machine's memory"
            raise DesignError(fault) from None
        try:
            answer = process.ask(model, job, abandoned, on_slow)
        except BaseException:
            process.end()
            raise
        with self._lock:
            if kept := len(self._idle) < self._keep_idle and process.solves < _SOLVES_PER_PROCESS:
                self._idle.append(process)
        if not kept:
            process.retire()
        if isinstance(answer, DrooplineError):
            raise answer
        return answer

    def close(self) -> None:
        with self._lock:
            self._keep_idle = 0
            while self._idle:
                self._idle.pop().retire()

    def _take(self, model: PickledScenario) -> "_Process":
        with self._lock:
            self._idle.sort(key=lambda process: model.key in process.models)
            while self._idle:
                if (process := self._idle.pop()).is_alive():
                    return process
                process.end()
            return _Process(self._context)


class LocalSolver:
    """Solves on this machine: `workers` at a time, not counting those that have turned slow."""

    def __init__(self, workers: int) -> None:
        self._pool = ProcessPool(keep_idle=workers)
        self._places = threading.Semaphore(workers)
        threading.Thread(target=self._pool.warm_up, daemon=True).start()

    def solve(self, model: PickledScenario, job: SolveJob, abandoned: threading.Event) -> Plan:
        with ExitStack() as place:
            place.enter_context(self._places)
            if abandoned.is_set():
                raise DesignError("the plan is no longer wanted")
            return self._pool.solve(model, job, abandoned, on_slow=place.close)

    def close(self) -> None:
        self._pool.close()


class _Process:
    def __init__(self, context: Any) -> None:
        self.models: set[str] = set()
        self.solves = 0
        self._pipe, far_end = context.Pipe()
        self._process = context.Process(target=_serve, args=(far_end,), daemon=True)
        self._process.start()
        self.is_alive = self._process.is_alive
        far_end.close()

    def ask(
        self,
        model: PickledScenario,
        job: SolveJob,
        abandoned: threading.Event,
        on_slow: Callable[[], object],
    ) -> Plan | DrooplineError:
        """The process's answer. If this raises, the process is of no more use."""
        began_s, timeout_s, is_slow = time.monotonic(), job.control.solve_timeout_s, False
        try:
            self._pipe.send((model.key, None if model.key in self.models else model.pickled, job))
            self.models.add(model.key)
            self.solves += 1
            while not self._pipe.poll(min(POLL_S, timeout_s)):
                if abandoned.is_set():
                    raise DesignError("the plan is no longer wanted")
                if (spent_s := time.monotonic() - began_s) > timeout_s:
                    fault = f"the solve was ended after {timeout_s:g} s"
                    raise OverdueError(f"{fault}. Raise solve_timeout_s")
                if spent_s > SLOW_S and not is_slow and _slow_places.acquire(blocking=False):
                    is_slow = True
                    on_slow()
            answer: Plan | DrooplineError = self._pipe.recv()
        except (EOFError, OSError):
            raise DesignError("the solver's process died. Check the machine's memory") from None
        finally:
            if is_slow:
                _slow_places.release()
        return answer

    def retire(self) -> None:
        """End an idle process. It leaves in good order once its pipe closes."""
        self._pipe.close()
        self._process.join(_LEAVE_S)
        self.end()

    def end(self) -> None:
        self._process.kill()
        self._process.join()
        self._process.close()
        self._pipe.close()


def _serve(pipe: Connection) -> None:
    """A solver process's life. Scenarios are kept, and with them their feeders' built models."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the parent, which then ends us.
    threading.Thread(target=_exit_with_parent, daemon=True).start()
    scenarios: dict[str, Scenario] = {}
    with suppress(EOFError, OSError, MemoryError):
        while True:
            key, pickled, job = pipe.recv()
            if pickled:
                scenarios[key] = pickle.loads(pickled)
            pipe.send(_answer(scenarios[key], job))


def _answer(scenario: Scenario, job: SolveJob) -> Plan | DrooplineError:
    try:
        return job.plan(scenario)
    except DrooplineError as error:
        return error
    except MemoryError:
        return DesignError(NO_MEMORY)
    except Exception as error:  # One feeder's fault must not cost the others their models.
        return DesignError(f"the planner failed with {error!r}")


def _exit_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)
