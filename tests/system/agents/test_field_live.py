"""Field agents on Mosquitto."""

import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import pytest

from droopline import Gains
from droopline.times import DAY_S, STEP_S
from droopline_agent import identity
from droopline_agent.agent import Agent
from droopline_agent.group import AgentGroup
from droopline_agent.runner import Runner
from droopline_agent.telemetry import HEARTBEAT_S
from droopline_cli.stack.broker.certificates import certify_broker
from droopline_proto import messages_pb2 as pb
from droopline_proto import topics
from droopline_proto.convert import seconds, timestamp
from droopline_runtime.mqtt.broker import Broker
from droopline_runtime.mqtt.connection import FIELD_KEEPALIVE_S, Connection
from tests.support.agents import FakeDevice, clock, field_schedule, schedule, stop
from tests.support.brokers import Mosquitto
from tests.support.inverter import Inverter
from tests.support.links import Link
from tests.support.observer import Observer
from tests.support.system import Command
from tests.support.waiting import wait_until

FEEDER = "droopline/v1/f"
B1 = f"{FEEDER}/battery/b1"


@pytest.fixture
def broker():
    with Mosquitto() as running:
        yield running


@pytest.fixture
def observer(broker):
    with Observer(broker.port) as running:
        yield running


@contextmanager
def field_agent(broker, battery="b1", ca_file=None, device=None, **clocks):
    runner = Runner(
        Agent(battery, device or FakeDevice(), **clocks),
        Broker.parse(broker.url, ca_file=ca_file),
        "f",
    )
    with ThreadPoolExecutor(1) as pool:
        ended = threading.Event()
        run = pool.submit(AgentGroup([runner]).run, ended)
        try:
            yield runner
        finally:
            ended.set()
        run.result()


def status(observer, condition):
    return observer.wait_for("status", pb.Status, condition)


def test_a_process_ignores_a_simulators_clock_and_a_stop_hands_its_inverter_back(
    broker, observer, tmp_path
):
    observer.publish(f"{FEEDER}/clock", clock(paused=True), retain=True)
    flags = ("--feeder=f", "--battery=b1", "--broker", broker.url, "--heartbeat-s=900")
    patient = ("--option=timeout_s=20", "--option=reversion_s=600")
    with (
        Inverter() as inverter,
        Command(
            tmp_path / "log",
            "agent",
            *flags,
            "--driver=sunspec",
            "--device",
            inverter.address,
            *patient,
        ),
    ):
        first = status(observer, lambda one: one.online)
        assert (first.in_field, first.heartbeat_s, first.run_id) == (True, 900, "")
        observer.publish(f"{B1}/gains", field_schedule(time.time(), -4, -4), retain=True)
        status(observer, lambda one: one.mode == "scheduled")
        observer.clear()
        wait_until(lambda: inverter.watts > 3900, "the inverter to discharge")

        observer.publish(f"{B1}/gains", stop(time.time()), retain=True)
        status(observer, lambda one: (one.mode, one.plan_id) == ("stopped", "stop"))
        assert (inverter[704, "WSetEna"], inverter[704, "VarSetEna"]) == (0, 0)
        assert not observer.seen("power")

        observer.clear()
        observer.publish(f"{FEEDER}/report", pb.ReportRequest(stream_s=5))
        assert status(observer, lambda one: one.online).power.voltage_pu == 1
        assert observer.wait_for("power", pb.Power).voltage_pu == 1


def test_a_slow_clock_refuses_the_retained_copy_and_follows_the_live_one(broker, observer):
    plan = field_schedule(time.time(), 1, 1)
    observer.publish(f"{B1}/gains", plan, retain=True).wait_for_publish()
    with field_agent(broker, wall_clock=lambda: time.time() - 600):
        refusal = status(observer, lambda one: "the clock is slow" in one.reason)
        assert refusal.plan_id == ""
        assert seconds(refusal.time) <= time.time() - 600
        observer.publish(f"{B1}/gains", plan, retain=True)
        assert status(observer, lambda one: one.mode == "scheduled").plan_id == "plan"


def test_a_late_will_is_put_right_without_waiting_for_the_heartbeat(broker, observer):
    with field_agent(broker) as runner:
        wait_until(lambda: runner.healthy and observer.seen("status"))
        observer.clear()
        observer.publish(f"{B1}/status", pb.Status(online=False), retain=True)
        assert observer.wait_for("status", pb.Status, lambda one: one.online, timeout_s=30)


def test_two_agents_with_one_id_both_report_it(broker, observer):
    def reporters():
        statuses = observer.messages("status", pb.Status)
        return {one.instance for one in statuses if identity.TWIN in one.reason}

    with field_agent(broker) as first:
        wait_until(lambda: first.healthy)
        with field_agent(broker) as second:
            wait_until(lambda: len(reporters()) == 2)
            assert (first.healthy, second.healthy) == (False, False)


def test_an_agent_on_another_batterys_account_is_unhealthy_and_says_why(
    tmp_path, monkeypatch, caplog
):
    monkeypatch.setattr(identity, "UNHEARD_S", 1.0)
    (acl := tmp_path / "acl").write_text(f"topic readwrite {B1}/#\n")
    with (
        Mosquitto(f"allow_anonymous true\nacl_file {acl}") as broker,
        field_agent(broker, "b1") as right,
        field_agent(broker, "b2") as wrong,
    ):

        def blamed():
            records = [one for one in caplog.records if one.msg == "unhealthy"]
            return ("b2", identity.UNHEARD) in [(one.battery, one.reason) for one in records]

        wait_until(lambda: right.healthy and blamed())
        assert wrong.connection.connected
        assert not wrong.healthy


def test_a_month_of_plans_heartbeats_and_keep_alives_over_tls_is_under_100_mb(tmp_path):
    ca_file, heard, device = tmp_path / "ca.pem", [], FakeDevice()
    pair = certify_broker(tmp_path, ca_file, ["127.0.0.1"])
    gains = Gains(20.1, 10.1, 1.1, 0.1, 1.01, -1.1, 2.1, 0.05, 0.05)
    plan = schedule(*[gains] * 23, start_s=time.time(), fallback=gains, run_id="", plan_id="p" * 32)
    plan.issued.CopyFrom(timestamp(time.time()))
    with (
        Mosquitto(f"allow_anonymous true\ncertfile {pair}\nkeyfile {pair}") as broker,
        Link(broker) as link,
    ):
        link.url = f"mqtts://127.0.0.1:{link.port}"
        optimizer = Connection(
            Broker.parse(f"mqtts://127.0.0.1:{broker.port}", ca_file=ca_file), "o"
        )
        optimizer.subscribe(topics.STATUS, lambda one, _: heard.append(one), "f")

        def wire_bytes():
            # Each segment, and a bare ACK of it, has 52 bytes of IP and TCP headers.
            return link.bytes + 2 * 52 * link.segments

        def cost(send, times=10):
            before = wire_bytes()
            for _ in range(times):
                heard.clear()
                send()
                wait_until(lambda: heard)
            return (wire_bytes() - before) / times

        with optimizer, field_agent(link, ca_file=ca_file, device=device) as runner:
            wait_until(lambda: runner.healthy and heard)
            plan_bytes = cost(lambda: optimizer.publish(topics.GAINS, plan, "f", "b1"))
            # A change, like a heartbeat, is sent unasked.
            status_bytes = cost(lambda: device.failing.symmetric_difference_update({"write"}))
    ping_bytes = 2 * (2 + 22 + 2 * 52)  # Each way: the packet, TLS 1.3's record and the headers.
    per_s = plan_bytes / STEP_S + status_bytes / HEARTBEAT_S + ping_bytes / FIELD_KEEPALIVE_S
    print(f"{plan_bytes=} {status_bytes=} MB a month={per_s * 30 * DAY_S / 1e6:.0f}")
    assert plan_bytes > plan.ByteSize()
    assert per_s * 30 * DAY_S < 100e6
