"""Droopline's own commands as real processes: any one service, or the whole of `up`."""

import json
import os
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import httpx
import psutil

from tests.support.ports import free_port
from tests.support.waiting import TIMEOUT_S, wait_until

DROOPLINE = str(Path(sys.executable).with_name("droopline"))


class Command:
    """`droopline ARGUMENTS...` in the background, as a context manager. Output goes to `log`."""

    def __init__(self, log, *arguments, environment=None, program=DROOPLINE):
        self.log = Path(log)
        self._arguments = [program, *map(str, arguments)]
        self._environment = os.environ | (environment or {})

    def __enter__(self):
        self.log.parent.mkdir(parents=True, exist_ok=True)
        with self.log.open("ab") as log:
            self.process = subprocess.Popen(
                self._arguments,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                env=self._environment,
            )
        return self

    def __exit__(self, *_):
        self.process.terminate()
        with suppress(subprocess.TimeoutExpired):
            self.process.wait(30)
        self.process.kill()
        self.process.wait()

    @property
    def output(self):
        return self.log.read_text()

    def wait(self, timeout_s=TIMEOUT_S):
        """Its exit code."""
        return self.process.wait(timeout_s)


class Up(Command):
    """`droopline up ARGUMENTS...` on free ports, with its data in `folder`."""

    token = "a-token-for-tests-only"

    def __init__(self, folder, *arguments, broker=None):
        self.data_dir = Path(folder, "data")
        self.http_port = free_port()
        self.mqtt_port = broker.port if broker else free_port()
        self.url = f"http://127.0.0.1:{self.http_port}"
        self.broker_url = f"mqtt://127.0.0.1:{self.mqtt_port}"
        self.http = httpx.Client(
            base_url=self.url,
            headers={"Authorization": f"Bearer {self.token}"},
            timeout=60,
            trust_env=False,
        )
        super().__init__(
            Path(folder, "up.log"),
            *("up", *arguments, "--http-port", self.http_port, "--data-dir", self.data_dir),
            *(("--broker", broker.url) if broker else ("--mqtt-port", self.mqtt_port)),
            environment={"DROOPLINE_TOKEN": self.token},
        )

    def __exit__(self, *_):
        self.http.close()
        super().__exit__()

    def get(self, path):
        """The JSON at this route, or None while it cannot be had."""
        assert self.process.poll() is None, self.output
        with suppress(httpx.HTTPError):
            return self.http.get(path).raise_for_status().json()
        return None

    def wait_until_scheduled(self, feeder="lv8", but=()):
        """Wait until every battery, but those named, is running a schedule; give the status."""

        def scheduled():
            status = self.get(f"/v1/feeders/{feeder}/status")
            ours = status and [v for k, v in status["batteries"].items() if k not in but]
            return ours and all(b["online"] and b["mode"] == "scheduled" for b in ours) and status

        return wait_until(scheduled, "every agent to run its schedule")

    def children(self):
        return psutil.Process(self.process.pid).children()

    def child(self, name):
        """The process of "broker", "optimizer" or "simulator", or of the agent of a battery."""
        words = {name, f"droopline_cli.supervisor.{name}", f"--battery={name}"}
        (found,) = (child for child in self.children() if words & set(child.cmdline()))
        return found

    def summary(self, timeout_s=TIMEOUT_S):
        """Wait for a run with --hours to end, and give the summary that it saved."""
        assert self.wait(timeout_s) == 0, self.output
        return json.loads((self.data_dir / "summary.json").read_text())
