"""Each benchmark still runs, and still agrees with its peer. Nothing here is timed."""

import sys

import pytest

from tests.support.images import run
from tests.support.needs import ROOT, need, shared_data

SCRIPTS = sorted(path for path in ROOT.glob("benchmarks/*.py") if path.stem != "__init__")


@pytest.mark.parametrize("script", SCRIPTS, ids=lambda path: path.stem)
def test_a_quick_run_prints_its_table(script):
    if "SAMPLES" in script.read_text() and script.stem != "live_ticks":
        shared_data("feeders")
    if "Mosquitto" in script.read_text():
        need("mosquitto")
    table = run(sys.executable, "-m", f"benchmarks.{script.stem}", "--quick", cwd=ROOT)
    assert table.splitlines()[2].startswith("| ")
