"""A store written by each released version opens whole. Never write these files again."""

import shutil
from pathlib import Path

import pytest

from droopline_optimizer.store import FILE_NAME, VERSION
from tests.support.optimizer import served

pytestmark = pytest.mark.live


@pytest.mark.parametrize("version", range(1, VERSION + 1))
def test_its_plan_readings_forecast_and_control_are_taken_up(broker, tmp_path, version):
    shutil.copy(
        Path(__file__).with_name("released") / f"store-{version}.sqlite", tmp_path / FILE_NAME
    )
    with served(broker, tmp_path) as service:
        service.tell_time(400)
        kept = service.plan()
        forecast = service.http.get("/v1/feeders/lv8/forecast").json()
        service.http.post("/v1/feeders/lv8/plans")
        fresh = service.plan()
    assert (kept["number"], kept["method"], len(kept["steps"])) == (3, "direct", 6)
    assert [each["p_kw"] for each in forecast["customers"].values()] == [[4.0]]
    assert (fresh["number"], fresh["method"]) == (4, "direct")
    assert fresh["inputs"]["forecast_kw"]["1"][0] > 5  # From a stored reading of 20 kW.
