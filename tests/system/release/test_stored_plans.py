"""A store written by each released version opens whole. Never write these files again."""

import json
import shutil
import sqlite3
import zlib
from contextlib import closing

import pytest

from droopline_optimizer.storage.named_tokens import AcceptedTokens
from tests.release.records import RELEASED, columns, differences
from tests.support.optimizer import served


@pytest.mark.parametrize("version", [1, 2])
def test_its_plan_readings_forecast_and_control_are_taken_up(broker, tmp_path, version):
    store = shutil.copy(RELEASED / f"store-{version}.sqlite", tmp_path / "optimizer.sqlite")
    with closing(sqlite3.connect(store)) as database:
        ((summary, record),) = database.execute("SELECT summary, record FROM plans")
    with served(broker, tmp_path) as service:
        service.tell_time(400)
        kept = service.plan()
        listed, forecast, control = (
            service.http.get(f"/v1/feeders/lv8/{route}").json()
            for route in ("plans", "forecast", "control")
        )
        service.http.post("/v1/feeders/lv8/plans")
        fresh = service.plan()
    assert differences(columns(json.loads(zlib.decompress(record))), kept) == []
    assert differences(columns({"plans": [json.loads(summary)]}), listed) == []
    assert [each["p_kw"] for each in forecast["customers"].values()] == [[4.0]]
    assert control["method"] == "direct"  # The scenario's is opf-pc.
    assert (kept["number"], fresh["number"], fresh["method"]) == (3, 4, "direct")
    assert fresh["inputs"]["forecast_kw"]["1"][0] > 5  # From a stored reading of 20 kW.


@pytest.mark.parametrize("released", sorted(RELEASED.glob("data-*")), ids=lambda f: f.name)
def test_a_data_folder_keeps_its_meter_bands_its_audit_and_its_token(broker, tmp_path, released):
    folder = shutil.copytree(released, tmp_path / "data")
    with closing(sqlite3.connect(folder / "optimizer.sqlite")) as database:
        (record,) = database.execute("SELECT record FROM plans ORDER BY number DESC").fetchone()
    with served(broker, folder) as service:
        service.tell_time(60)
        kept, audit = service.plan(), service.http.get("/v1/feeders/lv8/audit").text
    assert differences(columns(json.loads(zlib.decompress(record))), kept) == []
    assert "meter_low_kw" in kept["steps"][0]["batteries"]["b1"]
    assert "opf-pc-owner" in audit
    token = AcceptedTokens("unused", folder / "tokens.json").find(
        (folder / "secret.txt").read_bytes()
    )
    assert (token.name, token.access) == ("ana", "write")
