"""Each benchmark's quick run gives a right result. Nothing here is timed.

A benchmark with a peer compares the two answers itself, by `require`. The others' are judged here.
"""

import re
import sys

import pytest

from benchmarks.support.harness import require
from tests.support.images import run
from tests.support.needs import ROOT, need, shared_data

SCRIPTS = sorted(path for path in ROOT.glob("benchmarks/*.py") if path.stem != "__init__")


def first_table(printed):
    """Its rows, each a dictionary by heading."""
    lines = re.search(r"(?m)(^\|.*\n)+", printed)[0].splitlines()
    headings, _, *rows = ([cell.strip() for cell in line[1:-1].split("|")] for line in lines)
    assert rows
    assert not re.search(r"\b(nan|inf|None)\b", "\n".join(lines))
    return [dict(zip(headings, row, strict=True)) for row in rows]


def figures(rows, label, column):
    return {row[label]: float(row[column].strip("%").replace(",", "")) for row in rows}


def the_designs_lose_less_than_idle_batteries(rows):
    change = figures(rows, "Method", "Against opf-pc")
    assert change.pop("none") > max(change.values())
    assert {row["Unsettled steps, failed plans"] for row in rows} == {"0, 0"}


def vars_lower_the_peak_and_no_device_costs_its_owner(rows):
    peak_kva = figures(rows, "Devices", "Worst peak, kVA")
    assert peak_kva["ideal"] < peak_kva["watts only"] == peak_kva["self-consumption"]
    assert min(figures(rows, "Devices", "Saving kept").values()) > 99


def owners_keep_their_saving_and_the_peak_falls(rows):
    peak_kva = figures(rows, "Control", "Worst peak, kVA")
    assert peak_kva["opf-pc-owner"] < peak_kva["self-consumption"]
    assert min(figures(rows, "Control", "Saving kept").values()) > 99


def droop_lifts_the_lowest_voltage_of_the_heavy_day(rows):
    (row,) = (row for row in rows if "heavy" in row["Day"] and row["Index"] == "min_voltage_pu")
    assert float(row["none"]) < float(row["direct"]) <= 1


RESULTS = {
    "designs": the_designs_lose_less_than_idle_batteries,
    "device_limits": vars_lower_the_peak_and_no_device_costs_its_owner,
    "owners": owners_keep_their_saving_and_the_peak_falls,
    "paper_tables": droop_lifts_the_lowest_voltage_of_the_heavy_day,
}


@pytest.mark.parametrize("script", SCRIPTS, ids=lambda path: path.stem)
def test_a_quick_run_gives_the_right_result(script):
    source = script.read_text()
    assert script.stem in RESULTS or "require(" in source, "nothing checks this one's result"
    if "SAMPLES" in source and script.stem not in {*RESULTS, "live_ticks"}:
        shared_data("feeders")
    if "Mosquitto" in source:
        need("mosquitto")
    rows = first_table(run(sys.executable, "-m", f"benchmarks.{script.stem}", "--quick", cwd=ROOT))
    if script.stem in RESULTS:
        RESULTS[script.stem](rows)


def test_answers_that_disagree_end_a_benchmark():
    with pytest.raises(SystemExit, match="disagree: 1 and 2"):
        require(False, "1 and 2")
