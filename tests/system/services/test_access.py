"""Named tokens, reads that need one, and the audit record, on a running optimizer."""

import json
import re
import sqlite3
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from datetime import UTC, datetime

import httpx
import pytest

from droopline_optimizer.storage.named_tokens import add_token, read_tokens
from tests.support.brokers import EmbeddedBroker
from tests.support.cli import droopline, refusal
from tests.support.optimizer import TOKEN, served
from tests.support.waiting import wait_until

FEEDER = "/v1/feeders/lv8"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("access")


@pytest.fixture(scope="module")
def service(folder):
    with EmbeddedBroker() as broker, served(broker, folder, reads_need_token=True) as running:
        running.tell_time()
        running.plan()
        yield running


@pytest.fixture
def anyone(service):
    with httpx.Client(base_url=service.http.base_url, timeout=60, trust_env=False) as client:
        yield client


def bearer(token):
    return {"Authorization": f"Bearer {token}"}


def added(folder, *arguments):
    code, out, err = droopline("tokens", "add", *arguments, "--data-dir", folder)
    assert code == 0, err
    return out.strip()


def test_every_route_with_data_needs_a_token_and_the_probes_do_not(anyone):
    paths = [*anyone.get("/openapi.json").json()["paths"], "/dashboard/live/{feeder}"]
    answers = {path: anyone.get(re.sub("{.*?}", "lv8", path)).status_code for path in paths}
    assert "/metrics" in answers
    assert {path for path, code in answers.items() if code != 401} == {"/healthz", "/readyz"}
    for page in "/", "/dashboard/main.js", "/dashboard/style.css", "/docs", "/healthz":
        assert anyone.get(page).status_code == 200


def test_a_read_token_reads_and_cannot_write(folder, anyone):
    headers = bearer(added(folder, "grafana"))
    for path in "/metrics", f"{FEEDER}/status", f"{FEEDER}/audit":
        assert anyone.get(path, headers=headers).status_code == 200
    refused = anyone.put(f"{FEEDER}/control", json={"method": "none"}, headers=headers)
    assert refused.status_code == 403
    assert "'grafana' may only read" in refused.json()["detail"]


def test_a_change_is_recorded_under_its_tokens_name_with_the_old_value(folder, service, anyone):
    margin = service.http.get(f"{FEEDER}/control").json()["stability_margin"]
    began = datetime.now(UTC)
    for token, to in (added(folder, "ana", "--write"), 0.31), (TOKEN, 0.32):
        change = {"json": {"stability_margin": to}, "headers": bearer(token)}
        assert anyone.put(f"{FEEDER}/control?wait_s=0", **change).is_success
    wait_until(lambda: not service.optimizer.store.writes_waiting, "a slow disk")
    entries = service.http.get(f"{FEEDER}/audit?limit=2").json()["entries"]
    assert [
        (one["who"], one["before"]["stability_margin"], one["after"]["stability_margin"])
        for one in entries
    ] == [("default", 0.31, 0.32), ("ana", margin, 0.31)]
    assert began <= datetime.fromisoformat(entries[1]["time"]) <= datetime.now(UTC)


def test_pages_of_the_audit_record_do_not_shift(service):
    store, seen, path = service.optimizer.store, [], f"{FEEDER}/audit?limit=2"
    for count in range(5):
        store.add_audit("lv8", "pager", "count", None, count)
        store.add_audit("another", "pager", "count", None, count)
    wait_until(lambda: not store.writes_waiting, "a slow disk")
    while path:
        page = service.http.get(path).json()
        seen += [entry["after"] for entry in page["entries"] if entry["who"] == "pager"]
        path = page["next"]
        store.add_audit("lv8", "pager", "count", None, "meanwhile")
    assert seen == [4, 3, 2, 1, 0]


def test_a_revoked_token_is_refused_at_once_and_its_stream_ends(folder, anyone):
    headers = bearer(added(folder, "leaver"))
    with anyone.stream("GET", "/dashboard/live/lv8", headers=headers) as stream:
        lines = stream.iter_lines()
        assert next(lines) == "event: feeder"
        assert droopline("tokens", "revoke", "leaver", "--data-dir", folder)[0] == 0
        assert anyone.get(f"{FEEDER}/status", headers=headers).status_code == 401
        assert len([line for line, _ in zip(lines, range(60), strict=False)]) < 60
    assert re.search(
        "leaver +read .* revoked", droopline("tokens", "list", "--data-dir", folder)[1]
    )
    assert "is taken" in refusal("tokens", "add", "Leaver", "--data-dir", folder)


def test_a_broken_file_leaves_only_the_default_token_until_it_is_mended(folder, anyone):
    token, path = added(folder, "unlucky"), folder / "tokens.json"
    whole = path.read_text()
    for text, status in (whole[:-9], 401), (whole, 200):
        path.write_text(text)
        assert anyone.get("/metrics", headers=bearer(token)).status_code == status
        assert anyone.get("/metrics", headers=bearer(TOKEN)).status_code == 200


def test_a_forecast_that_a_locked_store_refuses_is_not_reported_as_kept(service):
    with closing(sqlite3.connect(service.optimizer.store.path)) as other:
        other.execute("BEGIN EXCLUSIVE")
        answer = service.http.delete(f"{FEEDER}/forecast?wait_s=0")
        assert (answer.status_code, answer.headers["Retry-After"]) == (503, "1")
        assert "locked" in answer.json()["detail"]
        assert "locked" in service.http.get("/readyz").json()["detail"]


def test_the_file_is_private_and_holds_no_token(tmp_path):
    token, path = added(tmp_path, "ana"), tmp_path / "tokens.json"
    assert token not in path.read_text()
    assert path.stat().st_mode & 0o777 == 0o600


def test_tokens_that_are_added_together_are_all_kept(tmp_path):
    path, names = tmp_path / "tokens.json", [f"user{count}" for count in range(8)]
    with ThreadPoolExecutor(8) as threads:
        list(threads.map(lambda name: add_token(path, name, "read"), names))
    assert sorted(token.name for token in read_tokens(path)) == names


@pytest.mark.parametrize(
    ("arguments", "kept", "message"),
    [
        (["add", "default"], None, "is taken"),
        (["add", "a b"], None, "cannot name a token"),
        (["revoke", "ana"], None, "no token is named 'ana'"),
        (["revoke", "default"], None, "restart the optimizer"),
        (["add", "ana"], {"version": 2}, "Upgrade Droopline"),
        (["list"], {"version": 1, "tokens": [{"name": "ana"}]}, "tokens.json, tokens.0.access"),
    ],
)
def test_a_bad_command_or_file_is_refused_with_its_cure(tmp_path, arguments, kept, message):
    if kept:
        (tmp_path / "tokens.json").write_text(json.dumps(kept))
    assert message in refusal("tokens", *arguments, "--data-dir", tmp_path)
