"""`droopline check --plot`."""

import json
import re
from pathlib import Path

import pytest

from tests.support.cli import document, refusal
from tests.support.scenarios import small_scenario


@pytest.fixture(autouse=True)
def _in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def homes(names, value, hours=range(48)):
    rows = [
        f"2023-07-{1 + hour // 24:02}T{hour % 24:02}:00Z,"
        + ",".join(str(value(at, hour)) for at in range(len(names)))
        for hour in hours
    ]
    Path("street.csv").write_text("\n".join([",".join(["time", *names]), *rows]))
    return "street.csv", "--unit", "kW", "--plot"


def drawn(*arguments):
    page = Path(document("check", *arguments)["plot"]).read_text()
    return json.loads(re.search(r"^const figures = (.*);$", page, re.M)[1]), page


def test_the_days_are_drawn_by_the_clock_that_was_asked_for_with_gaps_blank():
    arguments = homes(["a"], lambda _, hour: 1 + 4 * (hour % 24 == 3), [*range(30), *range(36, 48)])
    (_, mean_day, every_day), _ = drawn(*arguments, "--timezone", "Asia/Tokyo")
    assert mean_day["data"][-1]["y"][11:14] == [1, 5, 1]
    (heatmap,) = every_day["data"]
    assert heatmap["y"] == ["2023-07-01", "2023-07-02", "2023-07-03"]
    assert heatmap["z"][1][12:22] == [5, 1, 1, *[None] * 6, 1]


def test_of_many_series_a_few_are_drawn_and_the_odd_one_is_among_them():
    names = [f"h{at}" for at in range(200)]
    figures, page = drawn(*homes(names, lambda at, hour: (9 if at == 150 else 1) + hour % 3))
    assert len(figures) == 3 * 24
    assert "<h2>h150</h2>" in page
    assert "Of 200 series, 24 are drawn" in page


def test_a_scenario_is_drawn_as_it_is_used(tmp_path):
    (first_days, *_), _ = drawn(small_scenario(tmp_path), "--plot")
    assert first_days["data"][-1]["y"][:3] == [1.25, 2.25, 3.25]


def test_only_an_earlier_plot_is_overwritten():
    arguments = homes(["a"], lambda _, hour: hour % 5)
    assert drawn(*arguments) == drawn(*arguments)
    Path("street-days.html").write_text("mine")
    assert "check did not write it" in refusal("check", *arguments)
    assert Path("street-days.html").read_text() == "mine"
