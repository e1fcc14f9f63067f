"""Stops, plans and true answers outlast a full disk, too little memory and the worst of bodies."""

import json
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import httpx
import pytest

from droopline_optimizer.settings import OptimizerSettings
from droopline_optimizer.state.loads import Loads
from tests.support.brokers import EmbeddedBroker, Mosquitto
from tests.support.field import FEEDER, confirmed, following, home, serving
from tests.support.links import Link
from tests.support.waiting import TIMEOUT_S, wait_until

ROOM_BYTES = OptimizerSettings.max_body_bytes - 200
SPAN = {"start": "2016-08-10T23:50:00Z", "end": "2016-08-11T00:05:00Z"}
FORECAST = {"start": "2016-08-11T00:00:00Z", "step_minutes": 5}


def refuse_writes(service):
    """As on a full disk. SQLite's page limit would let through what fits in a page."""
    store = service.optimizer.store
    with store._writer._turn:
        store._database.writer.execute("PRAGMA query_only = 1")


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    with EmbeddedBroker() as broker, serving(broker, tmp_path_factory.mktemp("data")) as running:
        running.plan()
        yield running


def test_a_stop_that_only_an_agent_remembers_stays_in_force_until_it_is_lifted(tmp_path):
    with Mosquitto() as broker, Link(broker) as link, home(link, "b1") as device:
        with serving(broker, tmp_path) as service:
            following(service.http, "b1")
            refuse_writes(service)
            stop = service.http.post(f"{FEEDER}/stop").json()
            assert (stop["stored"], stop["confirmed"]) == (False, ["b1"])
        link.cut.set()
        broker.restart()
        with serving(broker, tmp_path) as service, home(broker, "b2") as other:
            http = service.http
            following(http, "b2")  # So a plan awaits the stopped agent on the broker.
            link.cut.clear()
            assert confirmed(http, "b1", "b2")["stop_id"] == stop["stop_id"]
            assert (device.power_kw, other.power_kw) == (None, None)
            entry = wait_until(lambda: http.get(f"{FEEDER}/audit").json()["entries"])[0]
            assert (entry["action"], entry["after"]["held_by"]) == ("stop-recovered", "b1")
            http.delete(f"{FEEDER}/stop")
            following(http, "b1", "b2")


def test_a_plan_that_the_disk_cannot_take_is_not_called_stored(broker, tmp_path):
    with serving(broker, tmp_path) as service:
        assert service.http.post(f"{FEEDER}/plans").json()["stored"]
        refuse_writes(service)
        answer = service.http.post(f"{FEEDER}/plans")
        assert (answer.status_code, answer.json()["stored"]) == (201, False)
        assert service.http.get(answer.headers["location"]).is_success
        assert not service.http.put(f"{FEEDER}/control", json={}).json()["stored"]


def test_too_little_memory_fails_one_plan_with_its_cause(service, monkeypatch, caplog):
    with monkeypatch.context() as patch:
        patch.setattr(Loads, "forecast", lambda *_: bytearray(2**60))
        answer = service.http.post(f"{FEEDER}/plans?wait_s=5")
    assert (answer.status_code, "too little memory" in answer.text) == (409, True)
    assert not any(record.exc_info for record in caplog.records)
    assert service.http.post(f"{FEEDER}/plans").status_code == 201


def filled(head, item, brackets="[]"):
    """The largest allowed body: `head`, with "@" replaced by items, each numbered at its "#"."""
    count = ROOM_BYTES // (len(item.replace("#", "000000")) + 1)
    items = (item.replace("#", f"{n:06}") for n in range(count)) if "#" in item else [item] * count
    return json.dumps(head).replace('"@"', brackets[0] + ",".join(items) + brackets[1])


def bad_bodies(paths):
    """For every route that has a body, some that are wrong in its own way and in any route's."""
    unknown_keys, lists = filled("@", '"#":0', "{}"), filled("@", "[]")
    for path, operations in paths.items():
        for method in (name for name, one in operations.items() if "requestBody" in one):
            route = method, path.format(feeder="lv8")
            yield *route, unknown_keys
    forecast, readings = ("put", f"{FEEDER}/forecast"), ("post", f"{FEEDER}/readings")
    nulls = ",".join(["null"] * 2016)
    yield *forecast, filled(FORECAST | {"customers": "@"}, f'"#":{{"p_kw":[{nulls}]}}', "{}")
    yield *forecast, filled(FORECAST | {"customers": {"h": {"p_kw": [0], "q_kvar": "@"}}}, "null")
    yield *readings, filled(SPAN | {"customers": "@"}, '"#":0', "{}")
    yield *readings, filled(SPAN | {"customers": "@"}, '"#":{"p_kw":0}', "{}")
    yield *readings, lists
    yield "put", f"{FEEDER}/control", filled({"horizon": "@"}, "0")
    yield "put", f"{FEEDER}/control", json.dumps({"method": "x" * ROOM_BYTES})


def test_a_stop_answers_within_a_second_while_the_largest_bad_bodies_are_refused(broker, tmp_path):
    with serving(broker, tmp_path) as service, home(broker, "b1"), ThreadPoolExecutor(3) as pool:
        http = service.http
        following(http, "b1")
        bodies = list(bad_bodies(http.get("/openapi.json").json()["paths"]))
        headers = {**http.headers, "content-type": "application/json"}
        options = {"headers": headers, "timeout": TIMEOUT_S, "trust_env": False}
        with closing(httpx.Client(base_url=http.base_url, **options)) as other:
            refusals = [pool.submit(other.request, *one[:2], content=one[2]) for one in bodies]
            waits_s = []  # In this process's CPU time, which other programs do not lengthen.
            while not all(refusal.done() for refusal in refusals):
                began_s = time.process_time()
                assert http.post(f"{FEEDER}/stop").json()["confirmed"] == ["b1"]
                waits_s.append(time.process_time() - began_s)
    assert [refusal.result().status_code for refusal in refusals] == [422] * 15
    assert max(waits_s) < 1


@pytest.mark.parametrize(
    ("route", "body", "cause"),
    [
        ("POST readings", "[" * 200_000 + "]" * 200_000, "nested too deeply"),
        ("PUT control", '{"a":' * 200_000, "nested too deeply"),
        ("POST readings", [SPAN | {"customers": {}}] * 4033, "at most 4032 items"),
        ("POST readings", [SPAN], "0.customers: Field required"),
        ("POST readings", SPAN | {"customers": {"h\n1": {"p_kw": 0}}}, r"no customer 'h\n1'"),
        ("PUT control", {"horizon": [[1_000_000, 5]]}, "288"),
        ("PUT control", {"method": "opf-pc\n"}, r"no method 'opf-pc\n'"),
    ],
    ids=range(7),
)
def test_a_refusal_gives_the_true_cause_and_no_other(service, route, body, cause):
    method, name = route.split()
    answer = service.http.request(
        method,
        f"{FEEDER}/{name}",
        content=body if isinstance(body, str) else json.dumps(body),
        headers={"Content-Type": "application/json"},
    ).json()
    assert cause in answer["detail"]
    assert len(answer["errors"]) <= 1


def test_a_large_body_that_is_right_is_used(service):
    name = service.http.get("/v1/feeders").json()["feeders"][0]["customers"][0]
    now = service.http.get(f"{FEEDER}/status").json()["time"]
    customers = {name: {"p_kw": [1.234567] * 2016, "q_kvar": [0.0] * 2016}}
    given = FORECAST | {"start": now, "customers": customers}
    assert service.http.put(f"{FEEDER}/forecast", json=given).is_success
    assert service.http.get(f"{FEEDER}/forecast").json()["customers"] == customers
    spans = [SPAN | {"customers": {name: {"p_kw": 1.0}}}] * 400
    assert service.http.post(f"{FEEDER}/readings", json=spans).json() == {"readings": 400}
