"""A capacity run on workers, and its report in Chromium."""

from dataclasses import replace

import pandas as pd
import pytest

from droopline import load_scenario
from droopline_simulator.capacity import run_capacity
from tests.support.browser import chromium, opened
from tests.support.ports import free_port
from tests.system.test_many_machines import dask_cluster

NAME = "=<b>street</b>"
STREET = replace(load_scenario("suburb"), name=NAME).with_control(
    max_line_loading=1.6, min_voltage_v=200
)


def cars(**options):
    money = {"growth_per_year": 0.05, "upgrade_cost": 50_000, "discount_rate": 0.06}
    methods = ["self-consumption", "flexible-export"]
    asked = {"start": "2017-03-06T15:00", "days": 0.7, "draws": 3, "seed": 4}
    return run_capacity(STREET, "ev", methods, **asked, **money, **options)


@pytest.fixture(scope="module")
def serial():
    return cars()


def test_a_seed_gives_one_answer_in_this_process_on_local_cores_and_on_dask(serial, tmp_path):
    expected = serial.to_json()
    assert len(set(expected["scenarios"][NAME]["self-consumption"]["capacity_by_draw"])) > 1
    assert cars(workers=2).to_json() == expected
    with dask_cluster(tmp_path, free_port(), 1) as (address, _):
        assert cars(scheduler=address).to_json() == expected


def test_the_first_screen_has_the_verdict_the_limits_and_the_chart(serial, tmp_path):
    report = serial.save(tmp_path)
    assert set(pd.read_csv(tmp_path / "capacity.csv").scenario) == {f"'{NAME}"}
    with chromium() as browser, opened(browser, report.as_uri(), 1280, 720) as page:
        assert page.locator("h2").inner_text().startswith(NAME)
        assert "With today's practice, the feeder takes" in page.locator(".finding").inner_text()
        for shown in (page.get_by_text("limit of 200 V").last, page.locator(".bars")):
            box = shown.bounding_box()
            assert box["y"] + box["height"] < 720
        usual, other = (bar.bounding_box()["width"] for bar in page.locator(".bars rect").all())
        capacity = serial.summary.capacity
        assert usual / other == pytest.approx(capacity.iloc[0] / capacity.iloc[1], rel=0.01)
