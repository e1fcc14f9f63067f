"""The trim, live: the real optimizer and agents on Mosquitto, with an AC power flow."""

import json
import re
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from types import SimpleNamespace

import numpy as np
import pytest

from droopline.io.scenario import load_scenario
from droopline.io.scenario.from_example import write_example
from droopline.law import Limits, respond
from droopline_agent.agent import Agent
from droopline_agent.drivers.simulated import SimulatedBattery
from droopline_agent.group import AgentGroup
from droopline_agent.runner import Runner
from droopline_proto import messages_pb2 as pb
from droopline_proto import topics
from droopline_proto.convert import gains_from
from droopline_runtime.ticker import Ticker
from droopline_simulator.live.simulated_feeder import SimulatedFeeder
from droopline_simulator.live.timeline import timeline_for
from tests.support.brokers import Mosquitto
from tests.support.cli import document
from tests.support.links import Link
from tests.support.observer import Observer
from tests.support.ports import free_port
from tests.support.system import Command, Up
from tests.support.waiting import wait_until

pytestmark = pytest.mark.timeout(500)

NAME, RATING_KVA = "lv8-owners", 35
FEEDBACK = ("--method", "opf-feedback")
LOCKSTEP = (*FEEDBACK, "--lockstep", "--agent-timeout", 100, "--agent-processes", 1)
SETTLED_S = 20


def example(folder, name, start, **control):
    """A copy of an example, with this start and these values of its `[control]`."""
    file = write_example(name, folder / name)
    for key, value in {"start": start, **control}.items():
        file.write_text(re.sub(rf"(?m)^{key} = .*", f"{key} = {value}", file.read_text()))
    return file


class Inverter(SimulatedBattery):
    """What a field agent takes for hardware."""

    power = pb.Power()

    def write(self, p_kw, q_kvar):
        self.power = pb.Power(p_kw=p_kw, q_kvar=q_kvar)


class Street:
    """A quiet night in real time. Its agents and its monitor are a 2 s round trip from the broker.

    `history` has each tick's wall time, the substation's kVA, and how far the battery that is
    furthest from its plan is from it, in kVA.
    """

    def __init__(self, folder, stack):
        file = example(folder, NAME, "2016-08-14T02:00:00")
        table = file.with_name("batteries.csv")
        header, *rows = table.read_text().splitlines()
        table.write_text("\n".join([f"{header},write_interval_s", *(f"{r},5" for r in rows)]))
        scenario, enter = load_scenario(file), stack.enter_context
        self.feeder = SimulatedFeeder(scenario, timeline_for(scenario, 1, None))
        self.inverters = {each.id: Inverter() for each in scenario.batteries}
        self.history, self.commands, self._plans = [], [], {}
        self.broker = enter(Mosquitto())
        link = enter(Link(self.broker, round_trip_s=2))
        self.mqtt = enter(
            Observer(self.broker.port, topics.GAINS.name(NAME), topics.TRIM.name(NAME))
        )
        self._monitor = enter(Observer(link.port, topics.CLOCK.name(NAME)))
        self.agents = [Agent(name, device) for name, device in self.inverters.items()]
        pool, self._ended = enter(ThreadPoolExecutor(2)), threading.Event()
        group = AgentGroup([Runner(agent, link.broker, NAME) for agent in self.agents])
        for work in (pool.submit(self._run), pool.submit(group.run, self._ended)):
            stack.callback(work.result)
        stack.callback(self._ended.set)
        flags = "--broker", self.broker.url, "--data-dir", folder, "--http-port", free_port()
        self.optimizer = enter(
            Command(folder / "log", "optimizer", file, *FEEDBACK, "--clock", "wall", *flags)
        )

    def overload(self):
        """Once all run a plan, four cars start at homes that have no battery."""
        wait_until(lambda: {a.status().mode for a in self.agents} == {"scheduled"}, "a plan", 240)
        for name in self.inverters:
            self._plans[name] = self.mqtt.wait_for(f"{name}/gains", pb.GainSchedule)
        cars = (pb.EvCharge(customer=f"h{n}", p_kw=11, duration_s=3600) for n in (2, 4, 6, 8))
        self.commands += [pb.SimulatorCommand(ev=car) for car in cars]
        return time.monotonic()

    def since(self, start_s):
        rows = np.array([row for row in list(self.history) if row[0] >= start_s]).reshape(-1, 3)
        return SimpleNamespace(after_s=rows[:, 0] - start_s, kva=rows[:, 1], off_kva=rows[:, 2])

    def watch(self, start_s, is_wrong, steady_s):
        """What happened until nothing was wrong for `steady_s`, and when something last was."""

        def steady():
            seen = self.since(start_s)
            wrong_s = seen.after_s[is_wrong(seen)]
            seen.last_wrong_s = wrong_s.max(initial=0)
            return wrong_s.size and seen.after_s[-1] - seen.last_wrong_s >= steady_s and seen

        return wait_until(steady, "the street to settle", 90 + steady_s)

    def _run(self):
        feeder, ticker = self.feeder, Ticker()
        while not self._ended.is_set():
            while self.commands:
                feeder.obey(self.commands.pop())
            feeder.advance({name: one.power for name, one in self.inverters.items()}, ticker.wait())
            for name, measurement in feeder.measure().items():
                self.inverters[name].measurement = measurement
            source_kva = feeder.flow.source_kva
            off_kva = max(map(self._off_plan_kva, list(self._plans)), default=0)
            self.history.append((time.monotonic(), abs(source_kva), off_kva))
            if len(self.history) % 10 == 0:
                reading = json.dumps({"p_kw": [source_kva.real], "q_kvar": [source_kva.imag]})
                self._monitor.publish(topics.SUBSTATION_JSON.name(NAME), reading.encode())

    def _off_plan_kva(self, name):
        plan = self.mqtt.latest(f"{name}/gains", pb.GainSchedule) or self._plans[name]
        step = next(each for each in plan.steps if time.time() < each.end.seconds)
        now = self.inverters[name].measurement
        planned = respond(gains_from(step), now.voltage_pu, Limits(5), now.home_kw, now.charge_kwh)
        return abs(complex(now.p_kw, now.q_kvar) - complex(*planned))


def disturb(street, victim):
    """An overload until it is cleared and steady, and then the death of the broker or optimizer."""
    overloaded = street.watch(street.overload(), lambda seen: seen.kva > RATING_KVA, SETTLED_S)
    modes = {agent.status().mode for agent in street.agents}
    getattr(street, victim).process.kill()
    abandoned = street.watch(time.monotonic(), lambda seen: seen.off_kva > 0.1, 2)
    return SimpleNamespace(overloaded=overloaded, modes=modes, abandoned=abandoned)


@pytest.fixture(scope="module")
def nights(tmp_path_factory):
    """Two streets side by side, since they mostly wait."""
    victims = "broker", "optimizer"
    with ExitStack() as stack, ThreadPoolExecutor(2) as pool:
        streets = [Street(tmp_path_factory.mktemp(victim), stack) for victim in victims]
        return dict(zip(victims, pool.map(disturb, streets, victims), strict=True))


def test_a_sudden_overload_is_cleared_within_a_minute_with_no_hunting(nights):
    for night in nights.values():
        seen = night.overloaded
        cleared_kva = seen.kva[seen.after_s > seen.last_wrong_s]
        rising_kva = cleared_kva[cleared_kva.argmin() :]
        print(f"{seen.kva.max():.1f} kVA was cleared in {seen.last_wrong_s:.0f} s")
        assert seen.kva.max() > 1.25 * RATING_KVA
        assert seen.last_wrong_s < 60
        # The linear model leaves out the loss that a round saves, so the first goes too far, once.
        assert RATING_KVA - cleared_kva.min() < 0.25 * (seen.kva.max() - RATING_KVA)
        assert (np.maximum.accumulate(rising_kva) - rising_kva).max() < 0.02 * RATING_KVA
        assert cleared_kva[-1] > 0.9 * RATING_KVA
        assert night.modes == {"scheduled"}


@pytest.mark.parametrize("victim", ["broker", "optimizer"])
def test_every_battery_is_back_on_its_plan_within_30_s_of_a_death(nights, victim):
    seen = nights[victim].abandoned
    print(f"with no {victim}, the trim was gone in {seen.last_wrong_s:.0f} s")
    assert seen.off_kva[0] > 1
    assert seen.last_wrong_s < 30


@contextmanager
def lockstep(folder, scenario, *flags):
    with (
        Mosquitto() as broker,
        Observer(broker.port, topics.ROUND.name("+")) as mqtt,
        Up(folder, scenario, *LOCKSTEP, *flags, broker=broker) as up,
    ):
        yield up.summary(280), mqtt.messages("round", pb.TrimRound)


@pytest.fixture(scope="module")
def evening(tmp_path_factory):
    """Half an hour in which self-consumption overloads the substation throughout."""
    folder = tmp_path_factory.mktemp("evening")
    scenario = example(folder, NAME, "2016-08-14T18:30:00", substation_kva=25)
    with lockstep(folder, scenario, "--hours", 0.5, "--speed", 25) as (summary, rounds):
        return scenario, summary, rounds


def test_a_lockstep_run_agrees_with_the_study(evening):
    scenario, live, _ = evening
    span = "--days", 0.5 / 24, "--workers", 1
    study = document("study", scenario, "--methods", "opf-feedback", *span)["scenarios"][NAME]
    for key in ("owner_bill", "line_loss_kwh", "battery_throughput_kwh"):
        assert live[key] == pytest.approx(study["opf-feedback"][key], rel=0.02)
    assert "stuck" not in (scenario.parents[1] / "data/logs/optimizer.log").read_text()
    assert live["unmet_limit_minutes"] < 0.1 * live["self_consumption"]["unmet_limit_minutes"]


def test_a_lockstep_run_repeats_exactly(evening, tmp_path):
    scenario, _, rounds = evening
    with lockstep(tmp_path, scenario, "--hours", 0.1, "--speed", 25) as (_, again):
        assert len(again) >= 70
        assert [each.samples for each in again] == [each.samples for each in rounds[: len(again)]]
    assert any(abs(s.p_kw - s.untrimmed_kw) > 0.1 for s in again[-1].samples.values())


@pytest.mark.parametrize(("start", "kind"), [("12:00", "pv-"), ("19:00", "ev-")])
def test_pv_and_cars_give_way(tmp_path, start, kind):
    scenario = example(tmp_path, "suburb", f"2017-03-06T{start}:00", max_voltage_v=245)
    table = scenario.with_name("batteries.csv")  # One is too few to spare the others.
    table.write_text("\n".join(table.read_text().splitlines()[:2]))
    with lockstep(tmp_path, scenario, "--hours", 0.05, "--speed", 25) as (summary, rounds):
        samples = [one for name, one in rounds[-1].samples.items() if name.startswith(kind)]
    assert sum(abs(one.untrimmed_kw) - abs(one.p_kw) for one in samples) > 1
    assert all(one.p_kw >= one.car.min_kw - 1e-9 for one in samples if one.HasField("car"))
    assert summary["unmet_limit_minutes"] < 0.3 * summary["idle"]["unmet_limit_minutes"]
