"""`opf-pc-owner` on Street J with high PV, against 0.2.0 in the same run, in seconds of CPU.

`--release DIR` is that release's source: `mkdir DIR; git archive cfd3b36 | tar -x -C DIR`. Without
it, the peer is this source. Each side runs the whole command, with its baselines.
"""

import json
import math
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import pandas as pd

from benchmarks.support.harness import SAMPLES, arguments, heading, require, row
from benchmarks.support.real_streets import master_of, street

ROOT = Path(__file__).resolve().parents[1]
PACKAGES = ("", "core", "proto", "services", "simulator", "agents", "cli")

_SCENARIO = """\
timezone = "UTC"
start = {start}
[feeder]
file = '{master}'
source_pu = {scenario.feeder.source_pu}
[customers]
file = "customers.csv"
load = "load_kw.csv"
pv = "pv_kw.csv"
[batteries]
file = "batteries.csv"
[tariff]
import_price = 0.30
export_price = 0.05
[control]
min_voltage_pu = {scenario.control.min_voltage_pu}
max_voltage_pu = {scenario.control.max_voltage_pu}
substation_kva = {scenario.control.substation_kva}
"""


def write_street(folder, samples, start):
    """As files that the release can read, with the two weeks that its forecast needs."""
    scenario = street("J", samples)
    ids, nodes = scenario.customers.ids, scenario.feeder.nodes
    places = [nodes[node].name.replace(".", ",") for node in scenario.customers.node]
    homes = (f"{name},{place},{name}\n" for name, place in zip(ids, places, strict=True))
    (folder / "customers.csv").write_text("customer,bus,phase,profile\n" + "".join(homes))
    batteries = (f"b{k},{places[k]},{ids[k]},5,10,3,0.9\n" for k in scenario.battery_owner)
    header = "battery,bus,phase,owner,rating_kva,capacity_kwh,initial_kwh,efficiency\n"
    (folder / "batteries.csv").write_text(header + "".join(batteries))
    edges = pd.date_range(pd.Timestamp(start) - pd.Timedelta(days=14), periods=17 * 24, freq="h")
    edges_s = edges.as_unit("s").astype(int).to_numpy(float)
    for name in "load_kw", "pv_kw":
        values = getattr(scenario.profiles, name).mean(edges_s)
        pd.DataFrame(values, edges[:-1].rename("time"), ids).to_csv(folder / f"{name}.csv")
    text = _SCENARIO.format(start=start, master=master_of("J", samples), scenario=scenario)
    (folder / "scenario.toml").write_text(text)


def studied(tree, folder, days):
    """The design's indices, and the command's seconds of CPU and peak MiB."""
    path = os.pathsep.join(str(Path(tree).resolve() / package) for package in PACKAGES)
    variables = {"PYTHONPATH": path, "OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    command = [sys.executable, "-c", "from droopline_cli.main import main; main()", "study", "."]
    command += ["--methods", "opf-pc-owner", "--days", str(days), "--workers", "1", "--json"]
    variables["XDG_CACHE_HOME"] = tempfile.mkdtemp(dir=folder)
    with subprocess.Popen(
        command, cwd=folder, env=os.environ | variables, stdout=subprocess.PIPE
    ) as process:
        (methods,) = json.load(process.stdout)["scenarios"].values()
        *_, usage = os.wait4(process.pid, 0)
    return methods["opf-pc-owner"], usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024


def main():
    given = arguments(__doc__, release=str(ROOT), start="2017-04-20T00:00:00", samples=SAMPLES)
    with tempfile.TemporaryDirectory() as folder:
        write_street(Path(folder), given.samples, given.start)
        ours = studied(ROOT, folder, 1 / 96 if given.quick else 1)
        peer = ours if given.quick else studied(given.release, folder, 1)
    heading(
        "Source", "CPU s", "Release's over it", "MiB", "Bills", "Minutes of violation", "Loss kWh"
    )
    for name, (found, cpu_s, mib) in ("This", ours), ("Release", peer):
        figures = (found[key] for key in ("owner_bill", "unmet_limit_minutes", "line_loss_kwh"))
        row(
            name,
            f"{cpu_s:.1f}",
            f"{peer[1] / cpu_s:.2f}",
            f"{mib:,.0f}",
            *(f"{x:.2f}" for x in figures),
        )
    require(not ours[0]["failed_plans"], "a plan failed")
    bills = ours[0]["owner_bill"], peer[0]["owner_bill"]
    require(math.isclose(*bills, rel_tol=0.005), "the bills differ")


if __name__ == "__main__":
    main()
