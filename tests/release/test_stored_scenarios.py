"""Released scenario files open, and mean what they meant."""

from pathlib import Path

import pytest

from tests.release import runs
from tests.release.records import RELEASED, assert_as_recorded
from tests.support.cli import refusal

SCENARIOS = RELEASED / "scenarios"


@pytest.mark.parametrize("file", sorted(SCENARIOS.glob("*/*.toml")), ids=lambda f: f.parent.name)
def test_it_is_understood_and_planned_as_it_was(file):
    assert_as_recorded(Path(f"{file.parent}.json"), runs.understood(file))


@pytest.mark.parametrize("table", ["lines", "customers", "batteries", "source"])
def test_every_released_column_is_still_read(table, tmp_path):
    """Each column is spoilt in turn. One that was ignored would not be refused."""
    for path in (SCENARIOS / "every-key-1").iterdir():
        (tmp_path / path.name).write_bytes(path.read_bytes())
    file = tmp_path / f"{table}.csv"
    header, *rest, last = (line.split(",") for line in file.read_text().splitlines())
    for at, column in enumerate(header):
        spoilt = "" if column in ("from", "to", "customer", "battery") else "nonsense"
        rows = [header, *rest, [*last[:at], spoilt, *last[at + 1 :]]]
        file.write_text("".join(",".join(row) + "\n" for row in rows))
        assert file.name in refusal("check", tmp_path / "scenario.toml"), column
