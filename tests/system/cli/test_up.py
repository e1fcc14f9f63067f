"""How `droopline up` refuses to start, and how it stops."""

import json
import signal
import socket
import subprocess
import sys
from contextlib import closing

import psutil
import pytest

from droopline_cli.main import main
from droopline_cli.supervisor.ports import is_listening
from droopline_optimizer.state.overrides import Overrides
from droopline_optimizer.storage.store import Store
from droopline_proto import messages_pb2 as pb
from tests.support.observer import Observer
from tests.support.ports import free_port
from tests.support.scenarios import LV8
from tests.support.system import DROOPLINE, Up
from tests.support.waiting import wait_until

FEW_PROCESSES = ("--agent-processes", 1)


@pytest.fixture
def refusal(tmp_path, monkeypatch, capsys):
    """Runs `up` in this process, and gives the message with which it exits 2."""
    handlers = {number: signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)}

    def refused(*arguments):
        defaults = ["--http-port", free_port(), "--mqtt-port", free_port(), "--data-dir", tmp_path]
        monkeypatch.setattr(sys, "argv", ["droopline", "up", *map(str, [*defaults, *arguments])])
        with pytest.raises(SystemExit) as ended:
            main()
        assert ended.value.code == 2
        return capsys.readouterr().err

    yield refused
    for number, handler in handlers.items():
        signal.signal(number, handler)


def is_alive(process):
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["no-such.toml"], "no-such.toml"),
        (["--method", "opf"], "opf-pc"),
        (["--external", "b77"], "Did you mean 'b7'"),
        (["--speed", "nan"], "--speed"),
        (["--hours", "-1"], "--hours"),
        (["--hours", "9000"], "outside the data"),
        (["--measurement-loss", "10"], "--measurement-loss"),
        (["--broker", "localhost"], "mqtt://HOST:PORT"),
        (["--data-dir", __file__], "--data-dir"),
    ],
)
def test_bad_input_is_named(refusal, arguments, words):
    assert words in refusal(*arguments)


@pytest.mark.parametrize("flag", ["--http-port", "--mqtt-port"])
def test_a_port_in_use_is_named_with_its_flag(refusal, flag):
    with socket.create_server(("127.0.0.1", 0)) as other:
        port = other.getsockname()[1]
        assert f"{flag}: cannot listen on port {port}" in refusal(flag, port)


def test_one_port_for_both_is_refused(refusal):
    port = free_port()
    assert "its own port" in refusal("--http-port", port, "--mqtt-port", port)


def test_a_broker_that_is_not_there_is_named(refusal):
    url = f"mqtt://127.0.0.1:{free_port()}"
    assert f"{url} cannot be used" in refusal("--broker", url)


@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_no_process_outlives_it(tmp_path, how):
    with Up(tmp_path, *FEW_PROCESSES) as up:
        up.wait_until_scheduled()
        family = psutil.Process(up.process.pid).children(recursive=True)
        up.process.send_signal(how)
        code = up.wait()
    wait_until(lambda: not any(map(is_alive, family)), "every process to end", 30)
    assert code == (-how if how == signal.SIGKILL else 0)
    assert not is_listening(up.http_port)
    assert not is_listening(up.mqtt_port)
    assert "Traceback" not in up.output
    assert ("Line loss" in up.output) == (how != signal.SIGKILL)


def test_an_external_battery_obeys_an_outsider_and_a_lost_run_is_an_error(tmp_path, refusal):
    with Up(tmp_path, "--external", "b7", "--hours", 24, *FEW_PROCESSES) as up:
        assert not up.wait_until_scheduled(but=["b7"])["batteries"]["b7"]["online"]
        with Observer(up.mqtt_port) as outsider:
            outsider.publish("droopline/v1/lv8/battery/b7/power", pb.Power(p_kw=2), qos=0)
            outsider.wait_for("grid", pb.GridState, lambda grid: grid.batteries[6].p_kw == 2)
        assert "another `up` uses it" in refusal("--data-dir", up.data_dir)
        up.child("simulator").kill()
        assert up.wait() == 1
    assert "the simulator was ended by signal 9, so the run is over" in up.output


def test_each_run_starts_from_the_scenario_and_json_prints_its_saved_summary(tmp_path):
    ports = ["--http-port", free_port(), "--mqtt-port", free_port()]
    command = [DROOPLINE, "up", *ports, *FEW_PROCESSES, "--hours", 0.5, "--speed", 1200, "--json"]
    with closing(Store(tmp_path / ".droopline", 30)) as store:  # An earlier run stopped its fleet.
        stopped = Overrides(LV8, store)
        stopped.orders.stop()
        stopped.save()
    summary = json.loads(subprocess.check_output(list(map(str, command)), cwd=tmp_path))
    assert summary == json.loads((tmp_path / ".droopline/summary.json").read_text())
    assert (summary["complete"], summary["end"]) == (True, "2016-08-11T00:30:00+00:00")
    assert summary["line_loss_kwh"] < summary["idle"]["line_loss_kwh"]
