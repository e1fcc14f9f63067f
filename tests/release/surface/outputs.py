"""The keys that commands print with --json, and the files and columns that a study writes."""

import re

from tests.release import runs
from tests.release.records import RELEASED, leaves
from tests.support.cli import document

_BY_NAME = re.compile(
    r"\b(batteries|series|voltage_v|voltage_pu|max_kvar|owners|scenarios\.lv8[^.]*)\.[^.]+"
)
_SCENARIO = RELEASED / "scenarios" / "every-key-1"
_WITH_OWNERS = RELEASED / "scenarios" / "owners-and-devices-1"
_WITH_CARS = RELEASED / "scenarios" / "pv-cars-and-fees-1"


def gather(folder):
    yield from keys("plan", runs.plan("direct"))
    yield from keys("study", runs.study("direct", "--out", folder))
    yield from keys("check SCENARIO", document("check", _SCENARIO))
    yield from keys("check METERS", document("check", _SCENARIO / "load.csv"))
    yield from keys("check FEEDER", document("check", _SCENARIO / "lines.csv", "--nominal-v", 400))
    yield from _files("study --out", folder)

    folder, owners = folder / "owners", ("lv8-owners", "--days", 1 / 48, "--workers", 1)
    yield from keys("check OWNERS", document("check", _WITH_OWNERS))
    yield from keys("plan OWNERS", runs.on_example("plan", "lv8-owners"))
    studied = runs.on_example("study", *owners, "--methods", "opf-pc-owner", "--out", folder)
    yield from keys("study OWNERS", studied)
    yield from _files("study OWNERS --out", folder)

    yield from keys("check CARS", document("check", _WITH_CARS))
    money = "--growth-per-year", 0.03, "--upgrade-cost", 1000, "--discount-rate", 0.06
    asked = "--methods", "self-consumption", "--add-batteries", 1, "--out", folder / "capacity"
    yield from keys("capacity", runs.on_example("capacity", *owners, *asked, *money))
    yield from _files("capacity --out", folder / "capacity")


def _files(command, folder):
    for path in folder.iterdir():
        yield f"{command} {path.name}"
        if path.suffix == ".csv":
            header = path.read_text().splitlines()[0].split(",")
            yield from (f"{command} {path.name} {column}" for column in header)


def keys(command, printed):
    """A line for each key, with `*` for the user's own names."""
    for path, _ in leaves(printed):
        general = _BY_NAME.sub(r"\1.*", path).replace("[]", "")
        parts = general.split(".")
        for depth in range(len(parts)):
            yield f"{command} --json {'.'.join(parts[: depth + 1])}"
