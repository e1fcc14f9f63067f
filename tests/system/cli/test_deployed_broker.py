"""The stack's own configuration, accounts and certificates on Mosquitto, with no container."""

import signal
import subprocess
import time
from datetime import UTC, datetime, timedelta

import pytest

from droopline_cli.stack.accounts import Account
from droopline_cli.stack.broker import certificates
from droopline_cli.stack.broker.mosquitto import configuration
from droopline_cli.stack.broker.registry import open_registry
from droopline_proto import messages_pb2 as pb
from droopline_proto import topics
from droopline_runtime.mqtt.broker import Broker
from droopline_runtime.mqtt.connection import Connection
from tests.support.brokers import Mosquitto
from tests.support.needs import need
from tests.support.observer import Observer
from tests.support.ports import free_port
from tests.support.waiting import wait_until

PASSWORD = "for-tests-only"
SPARE = Account("optimizer", "outside", "spare")
ACCOUNTS = [
    Account("optimizer", "stack"),
    Account("simulator", "stack"),
    SPARE,
    Account("monitor", "outside", "tx1", "lab"),
    Account("agent", "field", "b1", "real street"),
    Account("agent", "stack", "b1", "lab"),
]


class Deployed(Mosquitto):
    def __init__(self, folder):
        super().__init__()
        self.folder = folder
        with open_registry(folder) as registry:
            for account in ACCOUNTS:
                registry.add(account, PASSWORD)
        self.tls_port = free_port()

    def _command(self, folder):
        command = super()._command(folder)
        pem = certificates.certify_broker(self.folder, self.folder / "ca.crt", [self.host])
        config = folder / "mosquitto.conf"
        user = config.read_text().splitlines()[0]
        deployed = configuration(self.folder, pem, self.host, self.port, self.tls_port)
        config.write_text(f"{user}\n{deployed}")
        return command

    def client(self, username):
        return Observer(self.port, "#", account=(username, PASSWORD))

    def accepted_at(self, time_s, ca_file):
        """Whether OpenSSL, with its clock at this time, completes a verified handshake."""
        command = [need("openssl"), "s_client", "-connect", f"{self.host}:{self.tls_port}"]
        command += ["-verify_return_error", "-CAfile", ca_file, "-attime", str(int(time_s))]
        return not subprocess.run(command, input=b"", capture_output=True, check=False).returncode


@pytest.fixture
def broker(tmp_path):
    with Deployed(tmp_path) as running:
        yield running


def send_all(client, feeder, sender):
    """Publish on every topic of the table, and give those that are this sender's."""
    for topic in topics.ALL:
        client.publish(topic.name(feeder, "b1"), sender.encode()).wait_for_publish()
    senders = {sender, "monitor"} if sender == "simulator" else {sender}
    return {topic.name(feeder, "b1") for topic in topics.ALL if topic.sender in senders}


def heard(client, sender):
    return {each.topic for each in client.seen() if each.payload == sender.encode()}


def test_the_simulator_reaches_nobody_on_a_feeder_with_a_field_account(broker):
    with (
        broker.client("simulator") as simulator,
        broker.client("optimizer") as optimizer,
        broker.client("real%20street/b1") as agent,
    ):
        send_all(simulator, "real street", "simulator")
        allowed = send_all(simulator, "lab", "simulator")
        send_all(agent, "real street", "agent")
        send_all(optimizer, "real street", "optimizer")
        wait_until(lambda: heard(optimizer, "optimizer") and len(agent.seen()) >= 5)
    assert heard(optimizer, "simulator") == allowed
    meant = (topics.GAINS, topics.GAINS_JSON, topics.REPORT, topics.STATUS, topics.TRIM)
    assert {each.topic for each in agent.seen()} == {t.name("real street", "b1") for t in meant}
    assert not heard(agent, "simulator")


def test_a_monitor_writes_only_its_own_feeders_substation(broker):
    with broker.client("lab/monitor/tx1") as monitor, broker.client("optimizer") as optimizer:
        send_all(monitor, "real street", "monitor")
        send_all(monitor, "lab", "monitor")
        send_all(optimizer, "lab", "optimizer")
        wait_until(lambda: heard(optimizer, "optimizer"))
    assert heard(optimizer, "monitor") == {
        "droopline/v1/lab/substation",
        "droopline/v1/lab/substation.json",
    }


def test_a_second_optimizer_speaks_on_all_of_an_optimizers_topics_beside_the_first(broker):
    with broker.client("optimizer") as first, broker.client(SPARE.username) as second:
        allowed = send_all(second, "lab", "optimizer")
        wait_until(lambda: heard(first, "optimizer") == allowed)


def test_revoking_an_optimizer_removes_its_session_account_too(tmp_path):
    with open_registry(tmp_path) as registry:
        registry.add(SPARE, PASSWORD)
        assert [each.username for each in registry.in_force()] == [
            "optimizer-spare",
            "readings-spare",
        ]
        registry.revoke(SPARE.username)
        assert not registry.in_force()


def test_readings_wait_for_an_optimizer_that_is_away_even_while_accounts_are_reloaded(broker):
    account = Broker(broker.host, broker.port, None, "optimizer", PASSWORD, "readings")
    readings = []

    def session():
        connection = Connection(account, "readings", session="readings")
        connection.subscribe(topics.METERS, lambda message, _: readings.append(message), "lab")
        return connection

    with Connection(account, "optimizer") as main:
        with session() as first:
            wait_until(lambda: main.connected and first.connected)
        broker.process.send_signal(signal.SIGHUP)
        with broker.client("simulator") as meters:
            for _ in range(1500):  # Mosquitto's own limit is 1,000.
                sent = meters.publish(topics.METERS.name("lab"), pb.MeterReadings(run_id="run"))
            sent.wait_for_publish()
        with session():
            wait_until(lambda: len(readings) == 1500)
        assert main.connects == 1


@pytest.mark.parametrize("time_s", [time.time() - 2 * 86400, 60], ids=["two days slow", "1970"])
def test_a_device_whose_clock_is_behind_accepts_a_new_certificate(broker, time_s):
    assert broker.accepted_at(time_s, broker.folder / "ca.crt")


def test_an_authority_that_starts_late_is_backdated_and_its_copies_stay_good(tmp_path, monkeypatch):
    with monkeypatch.context() as released:
        released.setattr(certificates, "_VALID_FROM", datetime.now(UTC) - timedelta(days=1))
        certificates.certify_broker(tmp_path, tmp_path / "copy.crt", ["broker"])
    with Deployed(tmp_path) as broker:
        assert broker.accepted_at(time.time(), tmp_path / "copy.crt")
        assert not broker.accepted_at(60, tmp_path / "copy.crt")
        assert broker.accepted_at(60, tmp_path / "ca.crt")
