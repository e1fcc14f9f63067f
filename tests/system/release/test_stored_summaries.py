"""A reader of the released summary.json can read today's, and finds the same run in it."""

import json

from tests.release import runs
from tests.release.records import RELEASED, columns, differences


def test_the_same_run_saves_every_key_and_value_of_version_1(tmp_path):
    released = json.loads((RELEASED / "summary-1.json").read_text())
    today = json.loads(runs.summary(tmp_path).read_text())
    assert differences(columns(released), today) == []
