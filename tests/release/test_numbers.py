"""Plans and studies of the examples give the recorded numbers.

To change a method's on purpose, run `scripts/record_release.py --numbers METHOD` and read the diff.
"""

import json

import pytest

from tests.release import runs
from tests.release.records import RELEASED, assert_as_recorded


@pytest.mark.parametrize("method", runs.METHODS)
def test_a_method_gives_its_recorded_numbers(method, tmp_path):
    assert_as_recorded(RELEASED / "numbers" / f"{method}.json", runs.numbers(method, tmp_path))


@pytest.mark.parametrize("method", ["opf-pc", "opf-pc-anchored"])
def test_the_default_solver_comes_within_a_thousandth_of_the_recorded_loss(method):
    plan = runs.on_example("plan", "lv8", "--at", runs.EVENING, "--method", method)
    recorded = json.loads((RELEASED / "numbers" / f"{method}.json").read_text())
    assert [plan["objective_kwh"]] == pytest.approx(recorded["plan.objective_kwh"], rel=1e-3)
