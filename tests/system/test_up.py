"""One `droopline up`, seen from outside. The faults come last, and each is recovered from."""

import json
import statistics
import subprocess
import sys
from datetime import datetime
from itertools import pairwise

import psutil
import pytest

from droopline import Gains
from droopline_proto import messages_pb2 as pb
from droopline_proto.convert import gains_from
from tests.support.needs import need
from tests.support.observer import Observer
from tests.support.system import Up
from tests.support.waiting import wait_until

BATTERIES = [f"b{number}" for number in range(1, 8)]


@pytest.fixture(scope="module")
def up(tmp_path_factory):
    with Up(tmp_path_factory.mktemp("up")) as running:
        running.wait_until_scheduled()
        yield running


@pytest.fixture
def observer(up):
    with Observer(up.mqtt_port) as outside:
        yield outside


def test_it_says_where_to_look_and_only_it_prints_the_token(up):
    wait_until(lambda: "7 scheduled" in up.output, "the live status")
    assert f"{up.url}/#token={up.token}" in up.output
    assert up.broker_url in up.output
    logs = list((up.data_dir / "logs").iterdir())
    assert len(logs) == 10
    assert not any(up.token in log.read_text() for log in logs)
    assert not any(up.token in " ".join(child.cmdline()) for child in up.children())


def test_everything_listens_on_loopback_alone(up):
    family = psutil.Process(up.process.pid).children(recursive=True)
    sockets = [each for process in family for each in process.net_connections()]
    listening = {tuple(each.laddr) for each in sockets if each.status == psutil.CONN_LISTEN}
    assert listening == {("127.0.0.1", up.http_port), ("127.0.0.1", up.mqtt_port)}


def test_curl_and_an_outside_client_see_the_same_gains(up, observer):
    command = [need("curl"), "--silent", "--fail", "--noproxy", "*"]
    served = json.loads(subprocess.check_output([*command, f"{up.url}/v1/feeders/lv8/gains"]))
    start = datetime.fromisoformat(served["start"])
    assert list(served["batteries"]) == BATTERIES
    assert any(gains["alpha_kw_per_pu2"] > 1 for gains in served["batteries"].values())
    for battery, gains in served["batteries"].items():
        schedule = observer.wait_for(
            f"{battery}/gains", pb.GainSchedule, lambda s: s.plan_id == served["plan_id"]
        )
        (step,) = (s for s in schedule.steps if s.start.seconds == start.timestamp())
        assert gains_from(step) == Gains(**gains)


def test_each_agent_publishes_power_ten_times_a_second(observer):
    for battery in BATTERIES:
        ending = f"{battery}/power"
        wait_until(lambda: len(observer.seen(ending)) > 30, "30 powers")  # noqa: B023
        gaps_s = [b.monotonic_s - a.monotonic_s for a, b in pairwise(observer.seen(ending))]
        assert statistics.median(gaps_s) == pytest.approx(0.1, abs=0.01)


def test_an_agent_stays_small(up):
    most_mib = 40 if sys.version_info < (3, 12) else 48  # Later Pythons are themselves larger.
    largest = max(up.child(battery).memory_info().rss for battery in BATTERIES)
    assert largest < most_mib * 2**20


def test_garbage_on_the_simulators_topics_is_dropped(up, observer):
    run_id = observer.wait_for("clock", pb.Clock).run_id
    observer.publish("droopline/v1/lv8/command", b"\xff\xff\xff")
    observer.publish("droopline/v1/lv8/battery/b1/power", pb.Power(p_kw=float("nan")))
    observer.publish("droopline/v1/lv8/battery/nobody/power", pb.Power(p_kw=1))
    log = up.data_dir / "logs" / "simulator.log"
    wait_until(lambda: log.read_text().count("dropped a message") == 2, "both to be counted")
    observer.clear()
    assert observer.wait_for("grid", pb.GridState).run_id == run_id


def test_a_dead_agents_battery_idles_while_the_rest_go_on_and_it_is_restarted(up, observer):
    up.child("b7").kill()
    observer.wait_for("b7/status", pb.Status, lambda status: not status.online)
    grid = observer.wait_for("grid", pb.GridState, lambda grid: grid.batteries[6].silent)
    assert (grid.batteries[6].p_kw, grid.batteries[6].q_kvar) == (0, 0)
    assert not any(battery.silent for battery in grid.batteries[:6])
    up.wait_until_scheduled()
    assert "The agent of b7 was ended by signal 9" in up.output


def test_after_a_broker_restart_retained_state_is_back_and_the_run_goes_on(up, observer):
    before = observer.wait_for("grid", pb.GridState)
    up.child("broker").kill()
    wait_until(lambda: "The broker was ended" in up.output, "the broker's end")
    kinds = ("gains", "gains.json", "status")
    expected = {f"battery/{name}/{kind}" for name in BATTERIES for kind in kinds}
    expected |= {"clock", "lease"}

    def all_retained():
        with Observer(up.mqtt_port) as newcomer:
            newcomer.wait_for("grid", pb.GridState)
            retained = {each.topic for each in newcomer.seen() if each.retained}
        return retained >= {f"droopline/v1/lv8/{path}" for path in expected}

    wait_until(all_retained, "every retained message")
    observer.clear()
    after = observer.wait_for(
        "grid", pb.GridState, lambda g: not any(b.silent for b in g.batteries)
    )
    assert after.run_id == before.run_id
    assert after.tick > before.tick


def test_a_restarted_simulator_begins_a_new_run_and_everyone_follows(up, observer):
    old = observer.wait_for("clock", pb.Clock)
    up.child("simulator").kill()
    new = observer.wait_for("clock", pb.Clock, lambda clock: clock.run_id != old.run_id)
    assert new.time == old.start
    for battery in BATTERIES:
        status = observer.wait_for(
            f"{battery}/status",
            pb.Status,
            lambda s: (s.run_id, s.mode) == (new.run_id, "scheduled"),
        )
        observer.wait_for(
            f"{battery}/gains",
            pb.GainSchedule,
            lambda s, held=status.plan_id: (s.run_id, s.plan_id) == (new.run_id, held),
        )
