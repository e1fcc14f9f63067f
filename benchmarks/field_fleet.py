"""1,000 field agents behind 1 s round trips: the time to confirm a plan and a stop, and the bytes.

The agents share one process and one thread, and `--agents` sets their number.
Bytes are counted for `--window` seconds, which should hold whole heartbeats and keep-alives.
With `--method opf-feedback`, the street has a tariff and limits, and no limit is near.
With `--release DIR`, one agent of the source tree in DIR runs the same plan, for its bytes.
"""

import os
import resource
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack, contextmanager
from pathlib import Path

import httpx

from benchmarks.support.harness import arguments, heading, require, row
from benchmarks.support.slow_link import SlowLink
from benchmarks.support.streets import street
from droopline_proto import messages_pb2 as pb
from droopline_proto import topics
from tests.support.brokers import Mosquitto
from tests.support.observer import Observer
from tests.support.ports import free_port
from tests.support.system import Command
from tests.support.waiting import wait_until

TOKEN = "a-token-for-benchmarks-only"
MONTH_S = 30 * 86400
PERIOD_S = 900
WRAPPING_BYTES = 22 + 2 * 52
"""An estimate for each segment: a TLS 1.3 record, and TCP/IPv4 headers for it and for its ACK."""


@contextmanager
def agents(link, feeder, count, source=None):
    command = [sys.executable, "-m", "benchmarks.support.field_agents", link.url, feeder]
    environment = dict(os.environ)
    if source:
        folders = (Path(source, part).resolve(strict=True) for part in ("core", "proto", "agents"))
        environment["PYTHONPATH"] = os.pathsep.join(map(str, folders))
    with subprocess.Popen([*command, str(count)], env=environment) as process:
        try:
            yield
            require(process.poll() is None, f"the agents of {feeder} ended early")
        finally:
            process.kill()


class Fleet:
    """What an outside client at the broker sees of the agents."""

    def __init__(self, observer, count):
        self._observer, self._count = observer, count

    def all_report(self, mode=None, plan_id=None):
        """Whether every agent's latest status says so."""
        latest = {each.topic: each.payload for each in self._observer.seen("status")}
        statuses = map(pb.Status.FromString, latest.values())
        return len(latest) == self._count and all(
            each.online and mode in (None, each.mode) and plan_id in (None, each.plan_id)
            for each in statuses
        )

    @property
    def schedule(self):
        return self._observer.latest("b0/gains", pb.GainSchedule) or pb.GainSchedule()

    def confirm(self, request, mode, known=lambda: True):
        """Seconds from the request until the schedule is out, and until all have confirmed it.

        `known` says whether the optimizer has taken the confirmations in.
        """
        before, began_s = self.schedule.plan_id, time.monotonic()
        request().raise_for_status()
        wait_until(lambda: self.schedule.plan_id != before, "a new schedule", PERIOD_S)
        out_s = self._observer.seen("b0/gains")[-1].monotonic_s - began_s
        wait_until(lambda: self.all_report(mode, self.schedule.plan_id), f"all to be {mode}")
        wait_until(known, "the optimizer to know it")
        return out_s, time.monotonic() - began_s


def traffic(link):
    """The bytes so far: of MQTT, and with their wrapping."""
    return link.bytes.value, link.bytes.value + WRAPPING_BYTES * link.segments.value


def since(link, before):
    return [now - then for now, then in zip(traffic(link), before, strict=True)]


def steady_month(fleet, links, window_s):
    """Each link's bytes in a month without plans, from a window in which no period began."""
    for _ in range(2):
        plan_id, before = fleet.schedule.plan_id, [traffic(link) for link in links]
        time.sleep(window_s)
        if fleet.schedule.plan_id == plan_id:
            break
        wait_until(lambda: fleet.all_report("scheduled", fleet.schedule.plan_id))
    require(fleet.schedule.plan_id == plan_id, "the optimizer keeps planning for a steady fleet")
    counted = map(since, links, before)
    return [[each * MONTH_S / window_s for each in pair] for pair in counted]


def main():
    options = arguments(__doc__, release="", method="opf-pc", agents=1000, window=120)
    count, round_trip_s, window_s = (
        (7, 0.1, 1) if options.quick else (options.agents, 1.0, options.window)
    )
    _, most_files = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (min(most_files, 8192), most_files))
    with ExitStack() as stack:
        enter = stack.enter_context
        folder, broker = Path(enter(tempfile.TemporaryDirectory())), enter(Mosquitto())
        link, peer = enter(SlowLink(broker.port, round_trip_s)), enter(SlowLink(broker.port))
        watched = topics.STATUS.name("lv8"), topics.GAINS.name("lv8", "b0")
        observer, port = enter(Observer(broker.port, *watched)), free_port()
        fleet = Fleet(observer, count)
        enter(agents(link, "lv8", count))
        if options.release:
            enter(agents(peer, "released", 1, options.release))
        wait_until(fleet.all_report, "the agents to connect")
        scenario = street(folder, count, "lv8" if options.method == "opf-pc" else "lv8-owners")
        command = ("optimizer", scenario, "--broker", broker.url, "--clock", "wall")
        flags = ("--method", options.method, "--http-port", port, "--data-dir", folder)
        enter(Command(folder / "log", *command, *flags, environment={"DROOPLINE_TOKEN": TOKEN}))
        http = enter(
            httpx.Client(
                base_url=f"http://127.0.0.1:{port}/v1/feeders/lv8",
                headers={"Authorization": f"Bearer {TOKEN}"},
                params={"wait_s": 0},
                timeout=120,
                trust_env=False,
            )
        )
        wait_until(lambda: fleet.all_report("scheduled", fleet.schedule.plan_id), "a plan", 600)

        before = traffic(link)
        plan_s = fleet.confirm(lambda: http.post("/plans"), "scheduled")
        observer.publish(topics.GAINS.name("released", "b0"), fleet.schedule)
        time.sleep(2 * round_trip_s)  # For the last acknowledgements to be counted.
        plans = [each * MONTH_S / PERIOD_S for each in since(link, before)]
        steady, released = steady_month(fleet, (link, peer), window_s)
        stop_s = fleet.confirm(
            lambda: http.post("/stop"),
            "stopped",
            lambda: len(http.get("/stop").json()["confirmed"]) == count,
        )
        require(link.dials.value == count, "an agent lost its connection")

    heading(
        "Agents",
        "Plan s: out, confirmed",
        "Stop s: out, confirmed",
        "MB a month: MQTT, wrapped",
        "The release's, without plans",
    )
    row(
        count,
        *(", ".join(f"{span_s:.1f}" for span_s in spans_s) for spans_s in (plan_s, stop_s)),
        ", ".join(f"{sum(parts) / count / 1e6:.0f}" for parts in zip(steady, plans, strict=True)),
        ", ".join(f"{each / 1e6:.0f}" for each in released) if options.release else "not run",
    )


if __name__ == "__main__":
    main()
