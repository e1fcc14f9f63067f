import json
import subprocess
import sys
from pathlib import Path

import pytest

from droopline_optimizer.api.guards import RateLimit
from droopline_proto import messages_pb2 as pb
from tests.support.brokers import EmbeddedBroker
from tests.support.optimizer import TOKEN, served

LV8 = "/v1/feeders/lv8"
GAINS = {"alpha_kw_per_pu2", "beta_kvar_per_pu2", "p0_kw", "q0_kvar", "reference_pu"}
HOME = "/v1/feeders/lv8/forecast"


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    with EmbeddedBroker() as broker, served(broker, tmp_path_factory.mktemp("rest")) as running:
        running.tell_time(400)
        running.plan()
        yield running


def test_the_gains_in_force_are_the_same_by_feeder_by_battery_and_as_json_on_mqtt(service):
    gains = service.http.get(f"{LV8}/gains").json()
    assert (gains["start"], gains["end"]) == (
        "2016-08-11T00:05:00+00:00",
        "2016-08-11T00:10:00+00:00",
    )
    one = service.http.get(f"{LV8}/batteries/b7/gains").json()
    service.mqtt.wait_for("b7/gains", pb.GainSchedule, lambda s: s.plan_id == gains["plan_id"])
    service.http.post(f"{LV8}/plans")  # Whose messages follow those of the plan before.
    sent = [json.loads(each.payload) for each in service.mqtt.seen("b7/gains.json")]
    steps = next(each["steps"] for each in sent if each["plan_id"] == gains["plan_id"])
    assert (
        gains["batteries"]["b7"]
        == {key: one[key] for key in GAINS}
        == {key: steps[0][key] for key in GAINS}
    )
    assert len(one["schedule"]) == len(steps) == 6


def test_plans_are_paged_newest_first_with_their_inputs(service):
    made = [service.http.post(f"{LV8}/plans") for _ in range(3)]
    first = service.http.get(f"{LV8}/plans?limit=2").json()
    second = service.http.get(first["next"]).json()
    listed = [plan["plan_id"] for plan in first["plans"] + second["plans"]]
    assert listed[:3] == [each.json()["plan_id"] for each in reversed(made)]
    inputs = service.http.get(made[0].headers["location"]).json()["inputs"]
    assert (inputs["charge_kwh"]["b1"], len(inputs["forecast_kw"]["7"])) == (3, 23)


def test_the_users_forecast_and_readings_reach_the_next_plan(service):
    first, second = service.http.get("/v1/feeders").json()["feeders"][0]["customers"][:2]
    ours = {name: {"p_kw": [4.0]} for name in (first, second)}
    service.http.put(
        HOME, json={"start": "2016-08-11T00:00:00Z", "step_minutes": 60, "customers": ours}
    )
    assert service.plan()["inputs"]["forecast_kw"]["1"][0] == pytest.approx(8)
    service.http.delete(HOME)
    before_kw = service.plan()["inputs"]["forecast_kw"]["1"][0]
    span = {"start": "2016-08-10T23:50:00Z", "end": "2016-08-11T00:05:00Z"}
    answer = service.http.post(
        f"{LV8}/readings", json=span | {"customers": {first: {"p_kw": 20.0}}}
    )
    assert answer.json() == {"readings": 1}
    service.http.post(f"{LV8}/plans")
    assert service.plan()["inputs"]["forecast_kw"]["1"][0] > before_kw + 15


@pytest.mark.parametrize(
    ("method", "path", "options", "status", "words"),
    [
        ("GET", "/v1/feeders/lv9/gains", {}, 404, "Did you mean 'lv8'"),
        ("GET", f"{LV8}/batteries/x/gains", {}, 404, "no battery 'x'"),
        ("GET", f"{LV8}/plans/1' OR '1'='1", {}, 404, "has no plan"),
        ("PUT", f"{LV8}/control", {"json": {"method": "opf"}}, 422, "opf-pc"),
        ("PUT", f"{LV8}/control", {"json": {"stability_margin": 0}}, 422, "greater than 0"),
        ("POST", f"{LV8}/plans", {"headers": {"Authorization": "Bearer x"}}, 401, "token"),
        ("POST", f"{LV8}/readings", {"content": b" " * (4 * 2**20 + 1)}, 413, "4194304 bytes"),
        ("POST", f"{LV8}/readings", {"content": iter([b" " * 2**20] * 5)}, 413, "4194304 bytes"),
    ],
)
def test_errors_are_problem_documents_with_the_cure(service, method, path, options, status, words):
    answer = service.http.request(method, path, **options)
    assert (answer.status_code, answer.headers["content-type"]) == (
        status,
        "application/problem+json",
    )
    assert words in answer.json()["detail"]


def test_a_body_that_is_sent_as_a_form_is_told_of_its_header(service):
    form = {"Content-Type": "application/x-www-form-urlencoded"}
    answer = service.http.put("/v1/feeders/lv8/control", content='{"method":"none"}', headers=form)
    assert "Content-Type: application/json" in answer.json()["detail"]


def test_every_write_needs_the_token(service):
    paths = service.http.get("/openapi.json").json()["paths"]
    names = {"feeder": "lv8", "battery": "b1"}
    writes = [(m, path.format(**names)) for path, ops in paths.items() for m in ops if m != "get"]
    codes = {
        service.http.request(*each, headers={"Authorization": ""}).status_code for each in writes
    }
    assert len(writes) >= 10
    assert codes == {401}


def test_the_rate_limit_is_for_each_client_and_recovers():
    now_s = [0.0]
    limit = RateLimit(5, lambda: now_s[0])
    assert [limit.allows("a") for _ in range(6)] == [True] * 5 + [False]
    assert limit.allows("b")
    now_s[0] = 0.2
    assert [limit.allows("a"), limit.allows("a")] == [True, False]


def test_schemathesis_finds_no_server_error(service, tmp_path):
    (tmp_path / "schemathesis.toml").write_text(
        '[parameters]\n"path.feeder" = "lv8"\n"query.wait_s" = 0\n'
    )
    command = [
        *(
            Path(sys.executable).with_name("schemathesis"),
            "run",
            f"{service.http.base_url}/openapi.json",
        ),
        *("--checks", "not_a_server_error,response_schema_conformance,content_type_conformance"),
        *("--header", f"Authorization: Bearer {TOKEN}", "--phases", "examples,fuzzing"),
        *("--max-examples", "25", "--generation-deterministic", "--suppress-health-check", "all"),
    ]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout[-4000:]
    paths = service.http.get("/openapi.json").json()["paths"]
    assert f"Tested: {sum(map(len, paths.values()))}" in done.stdout
