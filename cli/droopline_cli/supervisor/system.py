"""The life of `up`: start everything, restart what dies, and stop it all in order."""

import json
import os
import threading
import time
from contextlib import AbstractContextManager, ExitStack
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from droopline.errors import DrooplineError, InputError, Problem
from droopline_cli.supervisor import children
from droopline_cli.supervisor.children import Child
from droopline_cli.supervisor.display import Display
from droopline_cli.supervisor.launch import Launch
from droopline_cli.supervisor.ports import is_listening
from droopline_cli.supervisor.watch import Watch
from droopline_optimizer.state import overrides
from droopline_optimizer.storage.files import writing
from droopline_optimizer.storage.token import VARIABLE, kept_token
from droopline_runtime.mqtt.broker import read_secret

MAX_DEATHS = 5
"""A service that ends this often in a row, each time within a minute, is given up on."""

_POLL_S = 0.1
_OUTSIDE_BROKER_TIMEOUT_S = 5.0
_BAD_INPUT = 2


def run(launch: Launch, stop: threading.Event, as_json: bool) -> dict[str, Any] | None:
    """Run until the simulator finishes or `stop` is set. Show and give its summary, if any."""
    display = Display(launch, stderr=as_json)
    launch.check()
    with _claimed(launch):
        token_file = os.environ.get(f"{VARIABLE}_FILE")
        token = read_secret(Path(token_file) if token_file else None, VARIABLE)
        # What an earlier run was told over REST must not change this one unseen.
        overrides.forget(launch.data_dir, launch.scenario.name)
        system = _System(launch, display, stop)
        system.run(token or kept_token(launch.data_dir))
        summary = system.summary()
    if as_json:
        print(json.dumps(summary))
    elif summary:
        display.summary(summary)
    return summary


def _claimed(launch: Launch) -> AbstractContextManager[object]:
    """Hold the data folder, so that two runs never share a store and logs."""
    folder, cure = launch.data_dir, "Choose another folder with --data-dir"
    with writing(folder, cure):
        launch.log_dir.mkdir(parents=True, exist_ok=True)
        try:
            return FileLock(folder / "up.lock").acquire(timeout=0)
        except Timeout:
            raise InputError(Problem(str(folder), "", "another `up` uses it", cure)) from None


class _System:
    def __init__(self, launch: Launch, display: Display, stop: threading.Event) -> None:
        self._launch = launch
        self._display = display
        self._stop = stop
        self._watch = Watch(launch.broker, launch.scenario.name, launch.agent_ids)
        self._brokers = [launch.broker_child()] if launch.embedded else []
        self._simulator = launch.simulator_child()
        self._optimizers = [launch.optimizer_child()] if launch.own_optimizer else []
        self._agents = launch.agent_children()
        self._old_summary_ns = self._summary_ns()

    def run(self, token: str) -> None:
        self._display.starting()
        clients = [*self._optimizers, self._simulator, *self._agents]
        # These unwind in reverse: the clients say goodbye while the broker still listens.
        with ExitStack() as stack:
            stack.callback(children.stop, self._brokers)
            stack.callback(self._watch.connection.close)
            self._reach_broker()
            stack.callback(children.stop, clients)
            for child in clients:
                if not self._stop.is_set():
                    child.start()
            while self._optimizers and self._tend() and not is_listening(self._launch.http_port):
                pass
            if not self._stop.is_set():
                self._display.ready(token)
            with self._display.status(self._watch) as refresh:
                while self._tend():
                    refresh()

    def summary(self) -> dict[str, Any] | None:
        """The simulator's summary, unless the file is from an earlier run."""
        if self._summary_ns() == self._old_summary_ns:
            return None
        return dict(json.loads(self._launch.summary_file.read_text()))

    def _summary_ns(self) -> int | None:
        file = self._launch.summary_file
        return file.stat().st_mtime_ns if file.exists() else None

    def _reach_broker(self) -> None:
        launch, connection = self._launch, self._watch.connection
        for broker in self._brokers:
            broker.start()
            while self._tend() and not is_listening(launch.broker.port):
                pass
        connection.start()
        deadline_s = time.monotonic() + _OUTSIDE_BROKER_TIMEOUT_S
        while not connection.wait_connected(_POLL_S) and self._tend():
            if not launch.embedded and time.monotonic() > deadline_s:
                fault = f"{launch.broker.url} cannot be used: {connection.fault}"
                cure = "Start that broker, or leave --broker out to get the embedded one"
                raise InputError(Problem("", "--broker", fault, cure))

    def _tend(self) -> bool:
        """Wait a moment and see to the children. False once the system should stop."""
        if self._stop.wait(_POLL_S):
            return False
        for child in (*self._brokers, *self._optimizers, self._simulator, *self._agents):
            if (code := child.tend()) is not None:
                self._on_exit(child, code)
        return not self._stop.is_set()

    def _on_exit(self, child: Child, code: int) -> None:
        federate = child is self._simulator and bool(self._launch.federation)
        complete = child is self._simulator and (self.summary() or {}).get("complete")
        if complete or (federate and code == 0):
            self._stop.set()
            return
        how = f"was ended by signal {-code}" if code < 0 else f"exited with code {code}"
        if child not in self._agents:
            if code == _BAD_INPUT:
                fault = f"the {child.name} refused to start:\n{child.last_words()}\nNothing runs"
                raise InputError(Problem(str(child.log), "", fault, "Mend that and start again"))
            # A new run would start the hours again, and its summary would hide the break.
            # Nor can a federate join a federation that has begun.
            lost = federate or (child is self._simulator and self._launch.simulator.hours)
            if lost or child.deaths >= MAX_DEATHS:
                words = f"The end of {child.log}:\n{child.last_words()}"
                raise DrooplineError(f"the {child.name} {how}, so the run is over. {words}")
        self._display.note(
            f"The {child.name} {how}, and starts again in {child.restart_after_s:g} s. "
            f"See {child.log}"
        )
