"""Runs a module for as long as the supervisor lives: `python -m ...tether MODULE ARGUMENTS...`.

The supervisor holds the other end of standard input. However it ends, even by `kill -9`, the pipe
closes, and this process stops as if it had been asked to.
"""

import os
import runpy
import signal
import sys
import threading
import time

GRACE_S = 5.0
"""How long a process may take to stop by itself before it is killed."""


def _stop_when_orphaned() -> None:
    while os.read(0, 1):
        pass
    # The process leads its own group, which holds any workers that it started.
    os.killpg(0, signal.SIGTERM)
    time.sleep(GRACE_S)
    os.killpg(0, signal.SIGKILL)


if __name__ == "__main__":
    if os.getpgrp() != os.getpid():
        os.setpgid(0, 0)
    threading.Thread(target=_stop_when_orphaned, daemon=True).start()
    del sys.argv[0]
    runpy.run_module(sys.argv[0], run_name="__main__", alter_sys=True)
