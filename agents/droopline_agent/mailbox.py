"""Where messages wait between the connection's thread and the control cycle."""

import threading
import time
from dataclasses import replace
from typing import Any

from droopline_agent.agent import Inputs

_EMPTY = Inputs()


class Mailbox:
    """Keeps the latest message of each kind, so a flood takes no memory and builds no backlog."""

    def __init__(self) -> None:
        self._changed = threading.Condition()
        self._inputs = _EMPTY
        self._measured_s = 0.0

    def put(self, **message: Any) -> None:
        """The keyword is a field of Inputs."""
        with self._changed:
            self._inputs = replace(self._inputs, **message)
            if "measurement" in message:
                self._measured_s = time.monotonic()
            self._changed.notify()

    def measurement_age_s(self) -> float:
        """For how long a measurement has been waiting; zero if none is."""
        with self._changed:
            return 0.0 if self._inputs.measurement is None else time.monotonic() - self._measured_s

    def take(self, timeout_s: float, *, anything: bool = False) -> Inputs:
        """Empty the box, after waiting up to this long for a measurement, or for `anything`."""
        with self._changed:
            self._changed.wait_for(
                lambda: (
                    self._inputs is not _EMPTY if anything else self._inputs.measurement is not None
                ),
                timeout_s,
            )
            inputs, self._inputs = self._inputs, _EMPTY
            return inputs
