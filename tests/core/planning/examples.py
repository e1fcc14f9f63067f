"""Scenarios that are loaded once. Tests that share a feeder share its compiled programs too."""

from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

from droopline import load_scenario
from tests.support.three_phase import three_phase_scenario

LV8_OWNERS = load_scenario("lv8-owners")


@cache
def three_phase_street():
    with TemporaryDirectory() as folder:
        return load_scenario(three_phase_scenario(Path(folder)))
