"""`droopline conform` against real agent processes, sound and faulty."""

import json
import subprocess
import sys
from contextlib import ExitStack, contextmanager
from importlib.resources import files

import pytest

from droopline_proto import messages_pb2 as pb
from tests.release.released_agent import ReleasedAgent
from tests.support.brokers import EmbeddedBroker, Mosquitto
from tests.support.needs import ROOT, need
from tests.support.observer import Observer
from tests.support.ports import free_port
from tests.support.system import DROOPLINE
from tests.support.waiting import TIMEOUT_S, wait_until

EXAMPLES = ROOT / "examples" / "agents"
CLAIMED = ["meter band", "dead band", "var limit", "stop", "corridor", "trim"]
CHECKS = ["status", "signs", "gains", "step changes", "expiry", "limits", *CLAIMED]
CHECKS += ["rate", "reconnection"]
IDS = ["--feeder", "lab", "--battery", "b1"]
# Each check that fails waits this long, so an agent that fails several gets less than the others.
PATIENCE_S = {"flipped": 2.5, "no expiry": 5, "false stop": 5}
FAULTS = {
    "python": ("", ""),
    "flipped": ("return p_kw * shrink, ", "return -p_kw * shrink, "),
    "no expiry": (" <= now < step.end.ToNanoseconds()", " <= now"),
    "false stop": ('return "stopped", pb.Gains()', 'return "stopped", pb.Gains(p0_kw=1)'),
    "endless trim": ("if 0 <= age < 200 else 0", "if 0 <= age < 200 else 1"),
    "false claim": ("min(max(measured.voltage_pu, bottom_pu), top_pu)", "gains.reference_pu"),
}


@contextmanager
def running(*command):
    with subprocess.Popen(
        list(map(str, command)), stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
    ) as process:
        try:
            yield process
        finally:
            process.kill()


def finish(conform):
    """Its exit code, and each check's outcome and reason."""
    output, errors = conform.communicate(timeout=2 * TIMEOUT_S)
    assert output, errors
    checks = json.loads(output)["checks"]
    return conform.returncode, {c["check"]: (c["outcome"], c["reason"]) for c in checks}


def failures(checks):
    return {name: reason for name, (outcome, reason) in checks.items() if outcome != "pass"}


def python_example(folder, fault):
    """The example, built as its docstring says, with one line of it spoilt."""
    sound, spoilt = FAULTS[fault]
    source = (EXAMPLES / "python" / "agent.py").read_text()
    assert sound in source
    (folder / "agent.py").write_text(source.replace(sound, spoilt))
    protoc = [sys.executable, "-m", "grpc_tools.protoc", f"-I{ROOT}/proto/droopline/v1"]
    subprocess.run([*protoc, f"--python_out={folder}", "messages.proto"], check=True)
    return [sys.executable, folder / "agent.py"]


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    """A conform run for each Python agent, side by side, since they mostly wait."""
    with ExitStack() as stack:
        started = {}
        for name in [*FAULTS, "ours"]:
            port = free_port()
            if name == "ours":
                agent = [DROOPLINE, "agent", *IDS, "--broker", f"mqtt://127.0.0.1:{port}"]
            else:
                example = python_example(tmp_path_factory.mktemp("agent"), name)
                agent = [*example, "127.0.0.1", port, "lab", "b1"]
            stack.enter_context(running(*agent))
            patience_s = PATIENCE_S.get(name, 10)
            conform = ["conform", *IDS, "--mqtt-port", port, "--patience-s", patience_s, "--json"]
            started[name] = stack.enter_context(running(DROOPLINE, *conform))
        port = free_port()
        stack.enter_context(ReleasedAgent(port, "lab", "b1"))
        conform = ["conform", *IDS, "--mqtt-port", port, "--patience-s", 10, "--json"]
        started["released"] = stack.enter_context(running(DROOPLINE, *conform))
        yield started


def test_the_c_example_passes_through_mosquitto(runs, tmp_path):
    need("protoc-c"), need("cc"), need("make")
    settings = [f"BUILD={tmp_path}", f"WELL_KNOWN={files('grpc_tools')}/_proto"]
    subprocess.run(["make", "-C", EXAMPLES / "c", *settings, "CFLAGS=-Wall -Werror"], check=True)
    port = free_port()
    with (
        Mosquitto() as broker,
        running(tmp_path / "agent", "127.0.0.1", port, "lab", "b1"),
        running(
            *(DROOPLINE, "conform", *IDS, "--json", "--patience-s", 10),
            *("--broker", broker.url, "--mqtt-port", port),
        ) as conform,
    ):
        code, checks = finish(conform)
        assert (code, list(checks), failures(checks)) == (0, CHECKS, {})
        with Observer(broker.port) as late:
            late.wait_for("status", pb.Status)
            left = {seen.topic.rpartition("/")[2] for seen in late.seen() if seen.retained}
    assert left == {"status"}


@pytest.mark.parametrize("name", ["ours", "python"])
def test_a_sound_agent_passes_every_check(runs, name):
    code, checks = finish(runs[name])
    assert (code, list(checks), failures(checks)) == (0, CHECKS, {})


def test_a_flipped_sign_fails_and_is_named(runs):
    code, checks = finish(runs["flipped"])
    assert code == 1
    reason = failures(checks)["signs"]
    assert reason.startswith("at 1.05 pu it should answer p = 2.05 kW")
    assert "but it answered p = -2.05 kW" in reason
    assert reason.endswith("p has the wrong sign (positive is consumed)")


def test_an_agent_with_no_expiry_fails_that_check(runs):
    code, checks = finish(runs["no expiry"])
    assert code == 1
    assert "after its schedule has expired" in failures(checks)["expiry"]
    assert not {"status", "signs", "gains", "limits", "rate"} & set(failures(checks))


def test_a_dead_band_that_is_claimed_and_not_applied_fails_that_check_alone(runs):
    code, checks = finish(runs["false claim"])
    assert (code, list(failures(checks))) == (1, ["dead band"])
    assert "should answer p = 2.11 kW" in checks["dead band"][1]


def test_a_stop_that_is_confirmed_and_not_obeyed_fails_the_checks_that_stop_it(runs):
    code, checks = finish(runs["false stop"])
    assert (code, list(failures(checks))) == (1, ["stop", "trim"])
    assert checks["stop"][1].startswith("after a stop it should answer p = 0.00 kW")


def test_a_trim_that_never_expires_fails_that_check_alone(runs):
    code, checks = finish(runs["endless trim"])
    assert (code, list(failures(checks))) == (1, ["trim"])
    assert checks["trim"][1].startswith("200 ticks after its last trim it should answer p = 1.00")


def test_a_released_agent_is_not_tested_on_what_it_does_not_claim(runs):
    _, checks = finish(runs["released"])
    assert [name for name, (outcome, _) in checks.items() if outcome == "skip"] == CLAIMED
    assert checks["dead band"][1] == "not tested: its Status does not claim capabilities.deadband"
    assert set(failures(checks)) == {*CLAIMED, "expiry"}  # This one was written with no fallback.


def test_the_python_example_imports_nothing_of_ours():
    source = (EXAMPLES / "python" / "agent.py").read_text()
    imports = [line for line in source.splitlines() if line.startswith(("import ", "from "))]
    assert imports
    assert not [line for line in imports if "droopline" in line]


def test_a_missing_agent_fails_with_the_topic_that_was_watched():
    command = [DROOPLINE, "conform", *IDS, "--mqtt-port", str(free_port()), "--wait-s", "0.1"]
    done = subprocess.run(command, capture_output=True, text=True, timeout=TIMEOUT_S)
    assert done.returncode == 1
    assert done.stdout.startswith("FAIL  status")
    assert "droopline/v1/lab/battery/b1/status" in done.stdout


def test_a_feeder_that_is_in_use_is_left_alone():
    with (
        EmbeddedBroker() as broker,
        Observer(broker.port) as simulator,
        running(DROOPLINE, "conform", *IDS, "--broker", broker.url) as conform,
    ):

        def ended():
            topic = "droopline/v1/lab/battery/b1/measurement"
            simulator.publish(topic, pb.Measurement(run_id="live"), retain=True)
            return conform.poll() is not None

        wait_until(ended)
        assert conform.returncode == 2
        assert "'lab' is in use" in conform.stderr.read()
        assert not simulator.seen("gains") + simulator.seen("clock")
