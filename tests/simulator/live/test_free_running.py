import threading

import pytest

from droopline.io.scenario import load_scenario
from droopline_proto import messages_pb2 as pb
from droopline_runtime.lifecycle import HealthFile
from droopline_runtime.mqtt.broker import Broker
from droopline_runtime.mqtt.connection import Connection
from droopline_runtime.ticker import Ticker
from droopline_simulator.live.live_plant import LivePlant
from droopline_simulator.live.reports import grid_state
from droopline_simulator.live.run import LiveRun
from droopline_simulator.live.service import run_free
from droopline_simulator.live.simulated_feeder import SimulatedFeeder
from droopline_simulator.live.timeline import timeline_for

LV8 = load_scenario("lv8")


class Wall:
    """A clock on which every sleep overshoots by 2 ms, and one of them by `stall_s`."""

    def __init__(self, stall_s=0.0):
        self.now_s, self._stall_s = 0.0, stall_s

    def sleep(self, span_s):
        self.now_s += span_s + 0.002
        if self.now_s > 1:
            self.now_s, self._stall_s = self.now_s + self._stall_s, 0.0


class Unplugged(LivePlant):
    """A plant that only keeps time."""

    def measure(self, **_):
        return {}

    def advance(self, _, ticks=1):
        self.timeline.advance(self._count_ticks(ticks))
        return []

    sensed_pu = substation = obey = lambda *_: None


def feeder(scenario_s, speed):
    return SimulatedFeeder(LV8, timeline_for(LV8, speed, scenario_s / 3600))


def run(wall, plant, describe=pb.GridState, plan_wait_s=0.0):
    unstarted = Connection(Broker("127.0.0.1", 1), "simulator")
    stop = threading.Event()
    live_run = LiveRun(plant, describe, unstarted, stop, HealthFile(None), lockstep=False)
    run_free(live_run, Ticker(clock=lambda: wall.now_s, sleep=wall.sleep), plan_wait_s)


def test_6000_ticks_with_one_stall_end_on_time_and_count_the_overrun():
    wall, plant = Wall(stall_s=0.35), Unplugged(LV8, timeline_for(LV8, 1, 600 / 3600), ())
    run(wall, plant)
    assert wall.now_s == pytest.approx(600, abs=0.01)
    assert (plant.tick, plant.missed_ticks) == (6000, 3)


def test_of_a_long_stall_only_three_seconds_are_made_up():
    wall, simulated = Wall(stall_s=100), feeder(scenario_s=600, speed=60)
    run(wall, simulated, lambda: grid_state(simulated))
    assert wall.now_s == pytest.approx(10 + 100 - 2.9, abs=0.01)
    assert simulated.missed_ticks == 1000


def test_time_waits_for_the_first_plan_but_not_for_ever():
    wall = Wall()
    run(wall, feeder(scenario_s=60, speed=60), plan_wait_s=2)
    assert wall.now_s == pytest.approx(2 + 1 + 1, abs=0.01)
