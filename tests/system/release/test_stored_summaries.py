"""A reader of the released summary.json can read today's, and finds the same run in it."""

import json

from tests.release import runs
from tests.release.records import RELEASED, columns, differences


def test_the_same_run_saves_every_key_and_value_of_each_release(tmp_path):
    today = json.loads(runs.summary(tmp_path).read_text())
    released = {file.name: json.loads(file.read_text()) for file in RELEASED.glob("summary-*.json")}
    assert released
    for name, summary in released.items():
        assert differences(columns(summary), today) == [], name
