"""The memory of every process of `droopline up`, through a simulated week."""

import tempfile
from pathlib import Path

import psutil

from benchmarks.support.harness import arguments, heading, require, row
from droopline import load_scenario
from droopline_proto import messages_pb2 as pb
from tests.support.observer import Observer
from tests.support.system import Up
from tests.support.waiting import wait_until


def sizes_mib(up):
    optimizer = up.child("optimizer")
    groups = {name: [up.child(name)] for name in ("broker", "simulator", "optimizer")}
    groups |= {
        "solvers": optimizer.children(recursive=True),
        "an agent": [up.child("b7")],
        "supervisor": [psutil.Process(up.process.pid)],
    }
    return {
        name: max(each.memory_info().rss for each in group) / 2**20
        for name, group in groups.items()
    }


def main():
    days = (0.02, 0.04) if arguments(__doc__).quick else (1, 3, 5, 7)
    start_s, found = load_scenario("lv8").start_s, []
    with tempfile.TemporaryDirectory() as folder, Up(Path(folder), "--speed", 2400) as up:
        up.wait_until_scheduled()
        with Observer(up.mqtt_port, "droopline/v1/lv8/clock") as observer:
            observer.wait_for("clock", pb.Clock)
            for day in days:
                end_s = start_s + 86400 * day
                wait_until(
                    lambda s=end_s: observer.latest("clock", pb.Clock).time.seconds >= s,
                    "the day",
                    300,
                )
                found.append(sizes_mib(up))
        plans = up.get("/v1/feeders/lv8/plans?limit=1")["plans"][0]["number"]
        require("starts again" not in up.output and plans > 48 * days[-1], "the run was not whole")
    heading("Resident MiB", *(f"Day {day}" for day in days))
    for name in found[0]:
        row(name, *(f"{each[name]:.1f}" for each in found))
    print(f"\n{plans} plans.")


if __name__ == "__main__":
    main()
