"""The live loop at 100 ms on Mosquitto: ticks missed, and the time from measurement to power.

An outside client times a sample of the batteries, on the same cores as everything else. The
optimizer runs with --no-telemetry, as it should for a large fleet.
"""

import os
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks.support.feeders import EUROPEAN, initialised
from benchmarks.support.harness import SAMPLES, arguments, heading, require, row
from benchmarks.support.streets import street
from droopline import load_scenario
from droopline_proto import messages_pb2 as pb
from tests.support.brokers import Mosquitto
from tests.support.observer import Observer
from tests.support.system import Up

TIMED_BATTERIES = 8


def delays_ms(observer, battery):
    sent_s = {
        pb.Measurement.FromString(m.payload).tick: m.monotonic_s
        for m in observer.seen(f"/{battery}/measurement")
    }
    answers = reversed(observer.seen(f"/{battery}/power"))
    answered_s = {pb.Power.FromString(each.payload).tick: each.monotonic_s for each in answers}
    return [1e3 * (answered_s[tick] - at_s) for tick, at_s in sent_s.items() if tick in answered_s]


def measure(folder, path, processes, seconds, speed):
    scenario = load_scenario(path)
    ids = [battery.id for battery in scenario.batteries]
    sample = ids[:: max(len(ids) // TIMED_BATTERIES, 1)]
    topics = [
        f"droopline/v1/+/battery/{name}/{kind}"
        for name in sample
        for kind in ("measurement", "power")
    ]
    with (
        Mosquitto() as broker,
        Up(folder, path, "--agent-processes", processes, "--speed", speed, broker=broker) as up,
    ):
        up.wait_until_scheduled(scenario.name)
        with Observer(broker.port, "droopline/v1/+/grid", *topics) as observer:
            time.sleep(seconds)
    first, *_, last = observer.messages("grid", pb.GridState)
    require(any(battery.q_kvar for battery in last.batteries), "the batteries are idle")
    ticks = last.tick - first.tick
    late = (last.missed_answers - first.missed_answers) / (ticks * len(ids))
    p50, p99 = np.percentile([ms for name in sample for ms in delays_ms(observer, name)], [50, 99])
    missed = (last.missed_ticks - first.missed_ticks) / ticks
    return (
        len(ids),
        min(processes, len(ids)),
        f"{missed:.2%}",
        f"{late:.2%}",
        f"{p50:.0f}",
        f"{p99:.0f}",
    )


def main():
    given = arguments(__doc__, samples=SAMPLES, seconds=30, speed=1)
    os.environ["DROOPLINE_TELEMETRY"] = "false"
    cases = [
        ("lv8's line", 41, 41),
        ("lv8's line", 200, 2),
        ("lv8's line", 200, 25),
        ("European, 906 buses", None, 64),
    ]
    heading("Feeder", "Agents", "Processes", "Ticks missed", "Answers late", "p50 ms", "p99 ms")
    for name, batteries, processes in [("lv8's line", 7, 1)] if given.quick else cases:
        with tempfile.TemporaryDirectory() as temporary:
            folder = Path(temporary)
            path = (
                street(folder, batteries)
                if batteries
                else initialised(given.samples, EUROPEAN, folder)
            )
            seconds = 1 if given.quick else given.seconds
            try:
                row(name, *measure(folder, path, processes, seconds, given.speed))
            except TimeoutError:
                if given.quick:
                    raise
                row(name, batteries, processes, "overloaded: no steady run", "", "", "")


if __name__ == "__main__":
    main()
