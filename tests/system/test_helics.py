"""`droopline helics` with the example's OpenDSS federate, through a real HELICS broker."""

import json
import re
import signal

import numpy as np
import pandas as pd
import pytest

from droopline_proto import messages_pb2 as pb
from tests.support.brokers import EmbeddedBroker, Mosquitto
from tests.support.federation import EXAMPLE, example_map, helics_broker, opendss_federate
from tests.support.observer import Observer
from tests.support.ports import free_port
from tests.support.system import Command, Up
from tests.support.waiting import TIMEOUT_S, wait_until

RATING_KVA, STEP_S, HOURS = 5, 10, 1.25
LOCKSTEP = ("--lockstep", "--agent-timeout", 100, "--agent-processes", 1, "--hours", HOURS)


def droopline_helics(folder, address, *arguments, changes=()):
    mapped = ("--map", example_map(folder, *changes), "--helics-broker", address)
    return Command(
        folder / "helics.log", "helics", "lv8", *mapped, "--data-dir", folder / "data", *arguments
    )


def consumed_kva(record):
    """(steps, batteries), as the federate itself recorded it."""
    table = pd.read_csv(record).pivot(index="time_s", columns="battery")
    return -(table["generated_w"].to_numpy() + 1j * table["generated_var"].to_numpy()) / 1000


def test_the_example_imports_nothing_of_ours():
    imported = re.findall(r"(?m)^\s*(?:from|import) (\w+)", (EXAMPLE / "grid.py").read_text())
    assert set(imported) == {"argparse", "csv", "contextlib", "pathlib", "helics", "opendssdirect"}


def test_in_lockstep_opendss_settles_within_one_percent_of_our_simulator(tmp_path):
    ticks, record = round(HOURS * 3600 / STEP_S), tmp_path / "record.csv"
    with (
        Mosquitto() as broker,
        Observer(broker.port, "droopline/v1/lv8/grid") as observer,
        Up(tmp_path / "ours", *LOCKSTEP, "--speed", 10 * STEP_S, broker=broker) as up,
    ):
        ours = up.summary()
        observer.wait_for("grid", pb.GridState, lambda grid: grid.tick == ticks)
        states = observer.messages("grid", pb.GridState)
    ours_kva = np.array([[complex(b.p_kw, b.q_kvar) for b in s.batteries] for s in states])

    ports = ("--http-port", free_port(), "--mqtt-port", free_port())
    with (
        helics_broker() as address,
        opendss_federate(address, "--hours", 2, "--record", record) as grid,
        droopline_helics(tmp_path, address, *LOCKSTEP, *ports) as command,
    ):
        assert command.wait() == 0, command.output
        assert grid.wait(TIMEOUT_S) == 0
    theirs, theirs_kva = (
        json.loads((tmp_path / "data/summary.json").read_text()),
        consumed_kva(record),
    )

    settled = slice(300 // STEP_S, ticks + 1, 300 // STEP_S)  # The end of each step of gains.
    error = np.abs(theirs_kva[settled] - ours_kva[settled]).max() / RATING_KVA
    largest = np.abs(ours_kva[settled]).max() / RATING_KVA
    print(f"at most {error:.4%} of rating apart, at powers of up to {largest:.0%}")
    assert largest > 0.1
    assert error < 0.01
    assert (theirs["complete"], theirs["ticks"], theirs["missed_answers"]) == (True, ticks, 0)
    assert theirs["final_charge_kwh"] == pytest.approx(ours["final_charge_kwh"], abs=0.05)
    assert not theirs_kva[ticks + 1 :].any(), "the batteries are left at zero"


def test_in_real_time_it_joins_a_running_optimizer_and_ends_with_the_federation(tmp_path):
    record = tmp_path / "record.csv"
    with (
        EmbeddedBroker() as broker,
        Command(
            tmp_path / "optimizer.log",
            *("optimizer", "lv8", "--broker", broker.url, "--clock", "simulator"),
            *("--http-port", free_port(), "--data-dir", tmp_path / "store"),
        ),
        helics_broker() as address,
        opendss_federate(address, "--step-s", 0.1, "--hours", 3 / 3600, "--record", record) as grid,
        droopline_helics(
            tmp_path,
            address,
            *("--broker", broker.url, "--no-optimizer", "--agent-processes", 1),
            changes=[("step_s = 10", "step_s = 0.1")],
        ) as command,
    ):
        assert command.wait() == 0, command.output
        assert grid.wait(TIMEOUT_S) == 0
    assert "The run ended when 'grid' left the federation" in command.output
    assert not (tmp_path / "data/logs/optimizer.log").exists()
    assert np.abs(consumed_kva(record)[-1]).max() > 0.1 * RATING_KVA


@pytest.mark.parametrize("ending", ["the federate is killed", "it is frozen, and we are stopped"])
def test_a_federation_that_goes_silent_never_hangs_us(tmp_path, ending):
    killed = "killed" in ending
    changes = [("step_s = 10", f"step_s = 10\nstep_timeout_s = {3 if killed else 1000}")]
    with (
        EmbeddedBroker() as broker,
        Observer(broker.port, "droopline/v1/lv8/+") as observer,
        helics_broker() as address,
        opendss_federate(address) as grid,
        droopline_helics(
            tmp_path,
            address,
            *("--plant-only", "--plan-wait", 0, "--broker", broker.url),
            changes=changes,
        ) as command,
    ):
        observer.wait_for("grid", pb.GridState, lambda state: state.tick > 1)
        if killed:
            grid.kill()
        else:
            grid.send_signal(signal.SIGSTOP)
            observer.clear()
            wait_until(lambda: len(observer.seen("clock")) > 1, "clocks while it waits")
            command.process.terminate()
        assert command.wait() == (1 if killed else 0), command.output
        observer.wait_for("clock", pb.Clock, lambda clock: clock.finished)
    assert ("federation.step_timeout_s: the federation has not reached" in command.output) == killed


def test_a_broker_that_is_not_there_is_named(tmp_path):
    address, changes = f"tcp://127.0.0.1:{free_port()}", [("step_s", "join_timeout_s = 1\nstep_s")]
    unused = ("--plant-only", "--broker", f"mqtt://127.0.0.1:{free_port()}")
    with droopline_helics(tmp_path, address, *unused, changes=changes) as command:
        assert command.wait() == 1
    assert f"no HELICS broker at {address}" in command.output
