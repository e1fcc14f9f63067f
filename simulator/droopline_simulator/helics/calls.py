"""Calls into HELICS, which can block for ever, made so that they time out and can be stopped."""

import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, wait
from queue import SimpleQueue

from droopline_runtime.ticker import TICK_S

_STOP_GRACE_S = 1.0


class StoppedError(Exception):
    """The run was stopped while a call was still waiting."""


class CallThread:
    """Runs one call at a time. Once one has been given up on, `stuck` is set for good."""

    def __init__(self, stop: threading.Event) -> None:
        self.stuck = False
        self.while_waiting: Callable[[], None] = lambda: None
        self._stop = stop
        self._queue: SimpleQueue[tuple[Callable[[], None], Future[None]]] = SimpleQueue()
        # Not an executor, whose threads are waited for when the process ends.
        threading.Thread(target=self._serve, name="helics", daemon=True).start()

    def call(self, function: Callable[[], None], timeout_s: float) -> None:
        """Raises what the function does, or TimeoutError or StoppedError."""
        future: Future[None] = Future()
        self._queue.put((function, future))
        began_s = time.monotonic()
        while not wait([future], TICK_S).done:
            waited_s = time.monotonic() - began_s
            stopped = self._stop.is_set() and waited_s > _STOP_GRACE_S
            if stopped or waited_s > timeout_s:
                self.stuck = True
                raise StoppedError if stopped else TimeoutError
            self.while_waiting()
        future.result()

    def _serve(self) -> None:
        while True:
            function, future = self._queue.get()
            try:
                future.set_result(function())
            except Exception as error:
                future.set_exception(error)
