"""The optimizer on a real broker, in this process or as one of its own."""

import asyncio
import socket
import sqlite3
import threading
from contextlib import closing, contextmanager
from dataclasses import dataclass

import httpx
import uvicorn

from droopline_optimizer.app import create_app
from droopline_optimizer.service import Optimizer
from droopline_optimizer.settings import ClockSource, OptimizerSettings
from droopline_optimizer.storage.store import FILE_NAME
from droopline_proto import messages_pb2 as pb
from droopline_proto.convert import timestamp
from droopline_runtime.mqtt.broker import Broker
from tests.support.clocks import SkippingClock
from tests.support.observer import Observer
from tests.support.ports import free_port
from tests.support.scenarios import LV8
from tests.support.system import Command
from tests.support.waiting import TIMEOUT_S, wait_until

TOKEN = "a-token-for-tests-only"


@dataclass
class Served:
    optimizer: Optimizer
    http: httpx.Client
    mqtt: Observer
    loop: asyncio.AbstractEventLoop

    def pass_time(self, seconds, feeder="lv8"):
        """Move the optimizer's clock on, and return once it has made any plan that is then due."""
        wake = self.optimizer.feeders[feeder].wake

        async def whole_turn():
            for _ in range(2):  # The scheduler clears it as each turn begins.
                wake.set()
                while wake.is_set():
                    await asyncio.sleep(0.001)

        async def skip():
            await whole_turn()
            self.optimizer.clock.skip(seconds)
            await whole_turn()

        asyncio.run_coroutine_threadsafe(skip(), self.loop).result(TIMEOUT_S)

    def tell_time(self, after_start_s=0, run_id="run", feeder="lv8"):
        times = {"time": timestamp(LV8.start_s + after_start_s), "start": timestamp(LV8.start_s)}
        clock = pb.Clock(run_id=run_id, speed=1, paused=True, **times)
        self.mqtt.publish(f"droopline/v1/{feeder}/clock", clock, retain=True)

    def tell_status(self, battery, **fields):
        status = pb.Status(**{"online": True, "mode": "scheduled"} | fields)
        self.mqtt.publish(f"droopline/v1/lv8/battery/{battery}/status", status, retain=True)

    def plan(self, condition=lambda plan: True, feeder="lv8"):
        """The latest plan, once it meets the condition."""

        def found():
            answer = self.http.get(f"/v1/feeders/{feeder}/plans/latest")
            return answer.is_success and condition(answer.json()) and answer.json()

        return wait_until(found, "such a plan")


@contextmanager
def served(broker, folder, scenarios=(LV8,), solver=None, **settings):
    settings = {"workers": 1, "max_requests_per_s": 10_000, "clock": "simulator"} | settings
    clock = ClockSource(settings.pop("clock"))
    options = OptimizerSettings(Broker(broker.host, broker.port), folder, clock=clock, **settings)
    with (
        socket.create_server(("127.0.0.1", 0)) as listener,
        closing(Optimizer(scenarios, options, solver, SkippingClock())) as optimizer,
        Observer(broker.port) as mqtt,
        _client(listener.getsockname()[1]) as http,
    ):
        app = create_app(optimizer, TOKEN, lambda: server.should_exit)
        server = uvicorn.Server(uvicorn.Config(app, log_config=None))
        thread = threading.Thread(target=server.run, args=([listener],))
        thread.start()
        try:
            wait_until(lambda: server.started and optimizer.connection.connected, "the optimizer")
            yield Served(optimizer, http, mqtt, server.servers[0].get_loop())
        finally:
            server.should_exit = True
            thread.join()


@contextmanager
def optimizer_process(broker, folder, *flags, until="published a plan"):
    """`droopline optimizer lv8` on the wall clock, once its log says `until`; and a client."""
    port, log = free_port(), folder / "log"
    flags += ("--broker", broker.url, "--data-dir", folder, "--http-port", port, "--clock", "wall")
    log.unlink(missing_ok=True)
    with (
        Command(log, "optimizer", "lv8", *flags, environment={"DROOPLINE_TOKEN": TOKEN}) as command,
        _client(port) as http,
    ):

        def is_up():
            assert command.process.poll() is None, command.output
            return until in command.output

        wait_until(is_up, until)
        yield command, http


@contextmanager
def locked(folder):
    """Another program holds the store's write lock."""
    with closing(sqlite3.connect(folder / FILE_NAME, timeout=TIMEOUT_S)) as db:
        db.execute("BEGIN IMMEDIATE")
        yield


def _client(port):
    return httpx.Client(
        base_url=f"http://127.0.0.1:{port}",
        headers={"Authorization": f"Bearer {TOKEN}"},
        timeout=TIMEOUT_S,
        trust_env=False,
    )
