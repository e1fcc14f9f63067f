"""What a year of three methods costs after the simulation, and its CSV writer beside pandas'."""

import tempfile
import time
from pathlib import Path

import pandas as pd

from benchmarks.support.harness import (
    SAMPLES,
    arguments,
    heading,
    in_fresh_process,
    peak_mib,
    require,
    row,
)
from benchmarks.support.real_streets import DAYS, START, street
from droopline import load_scenario
from droopline_simulator.study import run_study
from droopline_simulator.study.csv_files import write_table

PEER_DAYS = 7


def cpu_s(work):
    began_s = time.process_time()
    work()
    return time.process_time() - began_s


def measure(name, samples, days):
    scenario = street("J", samples) if name == "Street J" else load_scenario(name)
    week = run_study(scenario, "as4777", start=START, days=min(days, PEER_DAYS))
    table = week.batteries.drop(columns="time")
    with tempfile.TemporaryDirectory() as folder:
        ours, theirs = Path(folder, "ours.csv"), Path(folder, "theirs.csv")
        ours_s = cpu_s(lambda: write_table(ours, [table], str))
        theirs_s = cpu_s(lambda: table.round(6).to_csv(theirs, index=False))
        require(pd.read_csv(ours).equals(pd.read_csv(theirs)), "the two files differ")
        study = run_study(scenario, "as4777", start=START, days=days)
        before_mib = peak_mib()
        json_s, save_s = cpu_s(study.to_json), cpu_s(lambda: study.save(Path(folder, "out")))
        written_mib = sum(file.stat().st_size for file in Path(folder, "out").iterdir()) >> 20
    figures = f"{json_s:.1f}", f"{save_s:.1f}", f"{written_mib:,}", f"{peak_mib() - before_mib:.0f}"
    return *figures, f"{ours_s / theirs_s:.2f}"


def main():
    given = arguments(__doc__, samples=SAMPLES)
    heading("Feeder", "JSON, s", "Save, s", "Files, MiB", "More memory, MiB", "Times to_csv")
    for name in ("lv8-owners",) if given.quick else ("lv8-owners", "Street J"):
        row(name, *in_fresh_process(measure, name, given.samples, 1 if given.quick else DAYS))


if __name__ == "__main__":
    main()
