"""Child processes that are restarted when they die, and never outlive their supervisor."""

import os
import signal
import subprocess
import sys
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from droopline.errors import InputError, Problem
from droopline_cli.supervisor import tether

_STEADY_S = 60.0
_LOG_TAIL_BYTES = 4000
_LOG_TAIL_LINES = 12


@dataclass(eq=False)
class Child:
    """One Python module, run as a process of its own with its output in `log`.

    `deaths` counts how often in a row it has ended within a minute of starting.
    """

    name: str
    module: str
    arguments: Sequence[str]
    log: Path
    restart_after_s: float = 1.0
    environment: Mapping[str, str] = field(default_factory=dict)
    deaths: int = field(default=0, init=False)
    _process: subprocess.Popen[bytes] | None = field(default=None, init=False)
    _started_s: float = field(default=0.0, init=False)
    _restart_s: float | None = field(default=None, init=False)

    def __post_init__(self) -> None:
        if not hasattr(os, "killpg"):
            fault = "this command starts processes in a way that Windows lacks"
            raise InputError(Problem("", "", fault, "Use Docker Compose, or run it in WSL"))

    def start(self) -> None:
        """Start it. A restart adds to the log; a first start replaces that of the last run."""
        with self.log.open("ab" if self._started_s else "wb") as log:
            self._process = subprocess.Popen(
                # -P keeps a user's own `droopline.py` or `signal.py` from shadowing ours.
                [sys.executable, "-P", "-m", tether.__name__, self.module, *self.arguments],
                stdin=subprocess.PIPE,
                stdout=log,
                stderr=log,
                # The matrices are small, so BLAS threads would only fight over the cores.
                env={"OMP_NUM_THREADS": "1", **os.environ, **self.environment},
                # Ctrl-C then reaches the supervisor alone, which stops its children in order.
                start_new_session=True,
            )
        self._started_s, self._restart_s = time.monotonic(), None

    def tend(self) -> int | None:
        """Restart it if that is due. If it has just ended, give its exit code, once."""
        now_s = time.monotonic()
        if self._restart_s is not None and now_s >= self._restart_s:
            self.start()
        if self._process is None or self._process.poll() is None:
            return None
        self.deaths = 1 if now_s - self._started_s > _STEADY_S else self.deaths + 1
        self._restart_s = now_s + self.restart_after_s
        return self._reap(self._process)

    def last_words(self) -> str:
        """The end of its log."""
        with self.log.open("rb") as log:
            log.seek(max(self.log.stat().st_size - _LOG_TAIL_BYTES, 0))
            return "\n".join(log.read().decode(errors="replace").splitlines()[-_LOG_TAIL_LINES:])

    def ask_to_stop(self) -> None:
        self._restart_s = None
        if self._process is not None:
            self._process.terminate()

    def end_by(self, deadline_s: float) -> None:
        """Wait for it to stop, and kill it at the deadline."""
        if self._process is not None:
            with suppress(subprocess.TimeoutExpired):
                self._process.wait(max(deadline_s - time.monotonic(), 0.0))
            self._reap(self._process)

    def _reap(self, process: subprocess.Popen[bytes]) -> int:
        # Its group holds any workers that it left behind.
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(process.pid, signal.SIGKILL)
        process.communicate()
        self._process = None
        return process.returncode


def stop(children: Sequence[Child]) -> None:
    """Stop these together, killing any that has not stopped within the grace period."""
    for child in children:
        child.ask_to_stop()
    deadline_s = time.monotonic() + tether.GRACE_S
    for child in children:
        child.end_by(deadline_s)
