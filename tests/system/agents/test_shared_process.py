"""Many agents in one real process, driven by an outside client on Mosquitto."""

import threading
import time
from concurrent.futures import ThreadPoolExecutor

import psutil
import pytest

from droopline import Gains
from droopline_agent.agent import Agent
from droopline_agent.group import AgentGroup
from droopline_agent.runner import Runner
from droopline_proto import messages_pb2 as pb
from droopline_runtime.mqtt.broker import Broker
from tests.support.agents import measurement, schedule
from tests.support.brokers import Mosquitto
from tests.support.observer import Observer
from tests.support.system import Command
from tests.support.waiting import wait_until

NAMES = [f"b{number}" for number in range(1, 31)]
BATTERY = "droopline/v1/f/battery"


def online(observer):
    statuses = {name: observer.latest(f"/{name}/status", pb.Status) for name in NAMES}
    return [name for name, status in statuses.items() if status and status.online]


def answers_kw(observer, names, voltage_pu):
    """Give battery n a gain of n, and measurements until each of `names` has answered."""
    observer.clear()
    for name in NAMES:
        observer.publish(f"{BATTERY}/{name}/gains", schedule(Gains(int(name[1:]))))

    def answered():
        for name in names:
            observer.publish(f"{BATTERY}/{name}/measurement", measurement(voltage_pu), qos=0)
        powers = [observer.latest(f"/{name}/power", pb.Power) for name in names]
        return all(power and power.p_kw * (voltage_pu - 1) > 0 for power in powers) and powers

    return [power.p_kw for power in wait_until(answered, "every agent to answer")]


def test_each_keeps_its_own_gains_and_will_through_a_restart_of_the_broker(tmp_path):
    flags = [f"--battery={name}" for name in NAMES]
    with (
        Mosquitto() as broker,
        Observer(broker.port) as observer,
        Command(tmp_path / "log", "agent", "--feeder=f", "--broker", broker.url, *flags) as agents,
    ):
        wait_until(lambda: online(observer) == NAMES)
        # The first hears no voltage, and holds up none of the others.
        expected_kw = [gain * (1.02**2 - 1) for gain in range(2, 31)]
        assert answers_kw(observer, NAMES[1:], 1.02) == pytest.approx(expected_kw)
        assert psutil.Process(agents.process.pid).num_threads() < 5

        broker.kill()
        observer.clear()
        broker.start()
        wait_until(lambda: online(observer) == NAMES)
        expected_kw = [gain * (0.99**2 - 1) for gain in range(1, 31)]
        assert answers_kw(observer, NAMES, 0.99) == pytest.approx(expected_kw)

        agents.process.terminate()
        assert agents.wait() == 0
        wait_until(lambda: not online(observer))
        assert not any(observer.latest(f"/{name}/power", pb.Power).p_kw for name in NAMES)


class Overloaded(Runner):
    """Costs as much as a large team does."""

    def cycle(self, ticks):
        time.sleep(0.3)
        super().cycle(ticks)

    def _hear(self, *heard):
        time.sleep(0.025)
        super()._hear(*heard)


def test_an_overloaded_team_skips_old_measurements():
    with Mosquitto() as broker, Observer(broker.port) as observer, ThreadPoolExecutor(1) as pool:
        stop = threading.Event()
        pool.submit(AgentGroup([Overloaded(Agent("b1"), Broker.parse(broker.url), "f")]).run, stop)
        try:
            observer.wait_for("status", pb.Status)
            for tick in range(1, 41):
                observer.publish(f"{BATTERY}/b1/measurement", measurement(1, tick=tick), qos=0)
            observer.wait_for("power", pb.Power, lambda power: power.tick == 40)
        finally:
            stop.set()
    assert len({power.tick for power in observer.messages("power", pb.Power)}) < 10
