"""The Compose stack in real containers. The faults share one stack, and each is recovered from."""

import json
import secrets
import shlex
import ssl
import subprocess
import threading
import time
from contextlib import contextmanager, suppress
from datetime import datetime
from pathlib import Path

import httpx
import paho.mqtt.client as mqtt
import pytest

from droopline.io.scenario.from_example import write_example
from droopline_proto import messages_pb2 as pb
from tests.support.auditor import Auditor
from tests.support.needs import lack
from tests.support.observer import Observer
from tests.support.stack import BATTERIES, Stack
from tests.support.system import Command
from tests.support.waiting import wait_until

pytestmark = [pytest.mark.docker, pytest.mark.timeout(900)]

SERVICES = ["broker", "optimizer", "simulator", *(f"agent-{name}" for name in BATTERIES)]
TOPIC = "droopline/v1/lv8/battery"
RETURN_S = 10
NOTICE_S = 5


@pytest.fixture(scope="module")
def stack(tmp_path_factory):
    with Stack(tmp_path_factory.mktemp("stack"), speed=120) as running:
        running.compose("up", "--build", "--detach")
        running.wait_until_current()
        running.http.headers["Authorization"] = f"Bearer {running.secret('optimizer', 'token')}"
        yield running


@pytest.fixture(scope="module")
def account(stack):
    issued = json.loads(stack.droopline("credentials", "audit", "--role", "observer", "--json"))
    return issued["username"], (stack.folder / issued["password_file"]).read_text().strip()


def plan_ids(stack):
    page = wait_until(lambda: stack.get("/v1/feeders/lv8/plans?limit=1000"), "the plans")
    return {plan["plan_id"] for plan in page["plans"]}


@contextmanager
def audited(stack, account):
    """A fault, in which limits hold, no plan is lost, and the gains in force stay stable."""
    with Observer(stack.mqtt_port, account=account) as observer:
        stack.wait_until_current()
        wait_until(lambda: len(observer.seen("grid")) > 15)
        before = plan_ids(stack)
        yield observer
        stack.wait_until_current()
        published = {schedule.plan_id for schedule in observer.messages("gains", pb.GainSchedule)}
    assert before | published <= plan_ids(stack)
    auditor = Auditor(observer)
    assert auditor.limit_faults() == []
    radii = auditor.radii()
    unstable_s = [at_s for at_s, radius in radii if radius >= 1]
    assert max(radius for _, radius in radii) > 0.2
    assert not unstable_s or unstable_s[-1] - unstable_s[0] < NOTICE_S


def crash(container):
    """kill -9 the service inside a container, so that its restart policy has to bring it back."""
    started = container.attrs["State"]["StartedAt"]
    container.exec_run(["sh", "-c", "kill -9 -1"], detach=True)

    def restarted():
        container.reload()
        return container.attrs["State"]["StartedAt"] != started and container.status == "running"

    wait_until(restarted, f"{container.name} to be restarted")


def assert_back_in_time(stack):
    """From the moment that the optimizer answers, every agent has RETURN_S to be on a plan."""
    wait_until(lambda: stack.get("/healthz"), "the optimizer")
    returned_s = time.monotonic()
    stack.wait_until_current()
    taken_s = time.monotonic() - returned_s
    assert taken_s < RETURN_S, stack.container("optimizer").logs(tail=20).decode()


def test_gains_can_be_fetched_from_the_host(stack):
    gains = stack.get("/v1/feeders/lv8/gains")
    assert list(gains["batteries"]) == BATTERIES
    assert 0 < gains["ac_spectral_radius"] < 1
    assert 'droopline_agents_online{feeder="lv8"} 7.0' in stack.http.get("/metrics").text


def test_every_container_is_healthy_unprivileged_and_on_loopback(stack):
    for service in SERVICES:
        wait_until(lambda s=service: stack.container(s).health == "healthy", f"a healthy {service}")
        container = stack.container(service)
        assert container.exec_run(["id", "-u"]).output.strip() == b"10001"
        published = [each for ports in container.ports.values() for each in ports or ()]
        assert {each["HostIp"] for each in published} <= {"127.0.0.1"}


def test_the_agents_image_has_no_numerical_library(stack):
    agent = stack.container("agent-b1")
    assert agent.exec_run(["python", "-c", "import droopline_agent.group"]).exit_code == 0
    assert b"No module named 'numpy'" in agent.exec_run(["python", "-c", "import numpy"]).output


def test_no_secret_is_in_a_log_or_in_docker_inspect(stack):
    hidden = {stack.secret(service) for service in SERVICES[1:]} | {
        stack.secret("optimizer", "token")
    }
    containers = [stack.container(service) for service in [*SERVICES, "credentials"]]
    shown = "".join(each.logs().decode() + json.dumps(each.attrs) for each in containers)
    assert len(hidden) == 10
    assert not [secret for secret in hidden if secret in shown]
    assert stack.secret("optimizer", "token") in stack.compose(
        "exec", "-T", "optimizer", "dashboard-link"
    )


def test_a_write_needs_the_token(stack):
    url = f"{stack.http.base_url}/v1/feeders/lv8/control"
    assert httpx.put(url, json={"method": "none"}, trust_env=False).status_code == 401


def answer_to_connecting(port, account=None, ca_file=None):
    answers = []
    client = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2, secrets.token_hex(4))
    client.username_pw_set(*account or [None])
    client.on_connect = lambda _client, _data, _flags, reason, _: answers.append(str(reason))
    if ca_file:
        client.tls_set_context(ssl.create_default_context(cafile=ca_file))
    client.connect("127.0.0.1", port)
    wait_until(lambda: (client.loop(0.05), answers)[1], "the broker's answer")
    client.disconnect()
    return answers[0]


@pytest.mark.parametrize("stranger", [None, ("optimizer", "guess")])
def test_without_credentials_nobody_connects(stack, stranger):
    assert answer_to_connecting(stack.mqtt_port, stranger) == "Not authorized"


def test_an_agents_account_reaches_only_its_own_topics(stack, account):
    issued = json.loads(stack.droopline("credentials", "b1", "--json"))
    own = issued["username"], (stack.folder / issued["password_file"]).read_text().strip()
    with (
        Observer(stack.mqtt_port, account=account) as everything,
        Observer(stack.mqtt_port, "#", account=own) as b1,
    ):
        for topic in (
            "b1/gains",
            "b2/gains",
            "b2/power",
            "b2/status",
            "b1/measurement",
            "b1/power",
        ):
            b1.publish(f"{TOPIC}/{topic}", b"forged")
        b1.publish("droopline/v1/lv8/command", b"forged").wait_for_publish()
        wait_until(lambda: len(b1.seen("measurement")) > 20 and everything.seen("b1/power"))
    assert [each.topic for each in everything.seen() if each.payload == b"forged"] == [
        f"{TOPIC}/b1/power"
    ]
    own_topics = {f"{TOPIC}/b1/{kind}" for kind in ("gains", "gains.json", "measurement")}
    at_times = {"droopline/v1/lv8/report", f"{TOPIC}/b1/status"}
    assert {each.topic for each in b1.seen()} - at_times == {
        "droopline/v1/lv8/clock",
        *own_topics,
    }
    stack.droopline("credentials", "b1", "--revoke")
    assert answer_to_connecting(stack.mqtt_port, own) == "Not authorized"
    stack.wait_until_current()


def test_an_outside_agent_takes_over_a_battery_through_tls(stack):
    flags = shlex.split(
        stack.droopline("credentials", "b7", "--out", stack.folder).splitlines()[-1]
    )
    assert f"mqtts://127.0.0.1:{stack.tls_port}" in flags
    wait_until(lambda: not stack.get("/v1/feeders/lv8/status")["batteries"]["b7"]["online"])
    with Command(stack.folder / "agent.log", "agent", *flags):
        stack.wait_until_current()
    with pytest.raises(ssl.SSLCertVerificationError):
        answer_to_connecting(stack.tls_port, ca_file=ssl.get_default_verify_paths().cafile)
    stack.droopline("credentials", "b7", "--revoke")
    stack.wait_until_current()


@pytest.mark.parametrize("service", ["broker", "agent-b7", "simulator"])
def test_a_killed_service_comes_back(stack, account, service):
    with audited(stack, account) as observer:
        run_id = observer.latest("clock", pb.Clock).run_id
        crash(stack.container(service))
        if service == "simulator":
            observer.wait_for("clock", pb.Clock, lambda clock: clock.run_id != run_id)
            wait_until(lambda: stack.get("/v1/feeders/lv8/status")["simulator"]["run_id"] != run_id)
        else:
            ticks = len(observer.seen("b7/power"))
            wait_until(lambda: len(observer.seen("b7/power")) > ticks + 5, "power to flow again")
        assert_back_in_time(stack)


def test_the_optimizer_killed_in_mid_write_loses_nothing(stack, account):
    acknowledged, stop = set(), threading.Event()

    def keep_it_writing():
        with httpx.Client(
            base_url=stack.http.base_url, headers=stack.http.headers, trust_env=False
        ) as http:
            for _ in range(200):
                with suppress(httpx.HTTPError, KeyError):
                    acknowledged.add(http.post("/v1/feeders/lv8/plans").json()["plan_id"])
                if stop.wait(0.01):
                    return

    with audited(stack, account):
        writer = threading.Thread(target=keep_it_writing)
        writer.start()
        wait_until(lambda: len(acknowledged) > 3)
        crash(stack.container("optimizer"))
        stop.set()
        writer.join()
        assert_back_in_time(stack)
    assert acknowledged - {None} <= plan_ids(stack)
    check = (
        "import sqlite3; store = sqlite3.connect('/data/optimizer.sqlite'); "
        "print(*store.execute('PRAGMA integrity_check'))"
    )
    assert b"('ok',)" in stack.container("optimizer").exec_run(["python", "-c", check]).output


def test_three_agents_cut_off_for_longer_than_a_schedule(stack, account):
    network, cut = stack.docker.networks.get(f"{stack.project}_default"), BATTERIES[-3:]

    def held_since():
        gains = stack.get("/v1/feeders/lv8/gains")
        return gains["held"] == cut and datetime.fromisoformat(gains["start"])

    with audited(stack, account):
        for name in cut:
            network.disconnect(stack.container(f"agent-{name}"))
        began = wait_until(held_since, "a plan around the three")
        wait_until(
            lambda: ((held_since() or began) - began).seconds > 1800, "their schedules to end"
        )
        for name in cut:
            network.connect(stack.container(f"agent-{name}"))
        assert_back_in_time(stack)


@pytest.mark.parametrize("service", ["agent-b6", "optimizer"])
def test_a_paused_container_rejoins(stack, account, service):
    with audited(stack, account) as observer:
        stack.container(service).pause()
        try:
            if service == "optimizer":  # The agents still measure, but get no gains.
                observer.wait_for("b7/status", pb.Status, lambda status: status.mode == "fallback")
            else:
                wait_until(lambda: stack.get("/v1/feeders/lv8/gains")["held"] == ["b6"])
        finally:
            stack.container(service).unpause()
        assert_back_in_time(stack)
    assert not [s for s in observer.messages("status", pb.Status) if s.mode == "backed-off"]


def test_compose_1_29_runs_a_users_scenario_over_tls_with_a_fleet(stack, tmp_path):
    old = "/usr/bin/docker-compose"
    if not Path(old).exists() or " 1.29" not in subprocess.check_output(
        [old, "--version"], text=True
    ):
        lack("Debian's docker-compose 1.29")
    bystanders = {each.id for each in stack.docker.containers.list()}
    stack.compose("stop", "--timeout", 2)
    scenario = write_example("lv8", tmp_path / "street")
    scenario.write_text(scenario.read_text().replace('name = "lv8"', 'name = "street"'))
    scenario.with_name("batteries.csv").write_text(
        'battery,bus,rating_kva,capacity_kwh,initial_kwh\n"No. 3, rear",3,5,10,3\n<b>:7,7,5,10,3\n'
    )
    scenario.parent.chmod(0o755)
    settings = {
        "scenario": "scenario.toml",
        "scenario_dir": scenario.parent,
        "mqtt_scheme": "mqtts",
    }
    with Stack(tmp_path, old, method="direct", **settings) as own:
        own.compose("up", "--detach", "broker", "optimizer", "simulator")
        wait_until(lambda: own.get("/healthz"), "the optimizer")
        assert "Started 2 agents" in own.droopline("fleet", "up", scenario)
        assert own.wait_until_current("street")["method"] == "direct"
        assert "Started 0 agents" in own.droopline("fleet", "up", scenario)
        assert "Removed 0 agents" in own.droopline("fleet", "down", "lv8")
        assert "Removed 2 agents" in own.droopline("fleet", "down", scenario)
        assert "fleet" not in own.droopline("credentials")
        assert own.container("optimizer").status == "running"
    assert bystanders <= {each.id for each in stack.docker.containers.list(all=True)}
