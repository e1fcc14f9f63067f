"""The pacing that hardware drivers share, on a clock of the test's own."""

import math
import random
from contextlib import suppress
from itertools import pairwise

import pytest

from droopline_agent import DeviceError, Reading
from droopline_agent.agent import Agent, CycleInputs
from droopline_agent.drivers.setpoints import PacedDevice, Pacing
from tests.support.agents import FakeDevice, field_schedule
from tests.support.driver_clock import CLOCK


class Bench:
    """A raw device. A write shows after `lag_s`, and its power after `slow_s`."""

    watchdog_s, send_renews = 6.0, False

    def __init__(self, **pacing):
        self.lag_s = self.slow_s = 0.0
        self.held, self.sent, self.renewed = None, [], []
        self.gain, self.charge_kwh, self.refusing, self.stuck = 1, 5, False, False
        self.device = PacedDevice(self, Pacing(**pacing))

    def hold(self, p_kw, seconds=0.125):
        for _ in range(round(seconds * 8)):
            CLOCK.sleep(0.125)
            self.device.read()
            self.device.write(p_kw, 0)

    def read(self):
        reached = [0] + [p_kw for at_s, p_kw in self.sent if at_s <= CLOCK.now_s - self.slow_s]
        sizes = {"rating_kva": 5, "capacity_kwh": 10, "charge_kwh": self.charge_kwh}
        return Reading(voltage_pu=1, p_kw=self.gain * reached[-1], **sizes)

    def send(self, p_kw, q_kvar, take_control):
        assert take_control == (self.held is None)
        if self.refusing:
            raise DeviceError("refused")
        self.held = p_kw
        self.sent.append((CLOCK.now_s, p_kw))

    def mismatch(self):
        return (
            "not shown" if self.held is None or CLOCK.now_s < self.sent[-1][0] + self.lag_s else ""
        )

    def renew(self):
        assert not self.mismatch()
        self.renewed.append(CLOCK.now_s)

    def release(self):
        self.held = self.held if self.stuck else None

    def still_held(self):
        return "" if self.held is None else "still held"


def test_small_changes_wait_on_the_dead_band_and_zero_does_not():
    bench = Bench(deadband_kw=0.5)
    for p_kw in (1, 1.4, 0.6, 0.3, 0, 0.2):
        bench.hold(p_kw)
    assert [p_kw for _, p_kw in bench.sent] == [1, 0.3, 0]


def test_the_reading_says_how_long_a_set_point_may_last():
    reading = Bench(write_interval_s=5, response_s=2).device.read()
    assert (reading.write_interval_s, reading.response_s, reading.hold_s) == (5, 2, 13)


def test_a_read_back_has_a_seconds_grace():
    bench = Bench()
    bench.lag_s = 0.9
    for tick in range(80):
        bench.hold(1 + tick / 20)
    bench.lag_s = 1.2
    with pytest.raises(DeviceError, match="not shown"):
        bench.hold(-1, 3)
    assert bench.held is None


def test_a_slow_device_follows_and_a_dead_one_does_not_unless_it_is_full():
    bench = Bench(response_s=4, follow_s=1)
    bench.slow_s = 4
    for p_kw in (3, -3, 2, -1, 4):
        bench.hold(p_kw, 3)
    bench.gain, bench.charge_kwh = 0, 9.9
    bench.hold(4, 20)
    with pytest.raises(DeviceError, match=r"asked for -2\.00 kW and measures 0\.00"):
        bench.hold(-2, 6)
    assert bench.held is None


def test_the_pause_grows_while_a_fault_recurs():
    bench = Bench(follow_s=1)
    bench.gain = 0
    for _ in range(8 * 600):
        with suppress(DeviceError):
            bench.hold(2)
    assert len(bench.sent) == 10


def test_a_release_that_failed_is_owed_before_any_set_point():
    bench = Bench()
    bench.hold(1)
    bench.stuck = True
    for call in (bench.device.release, lambda: bench.hold(2)):
        with pytest.raises(DeviceError, match="still held"):
            call()
    assert (len(bench.sent), bench.renewed) == (1, [])


@pytest.mark.parametrize("seed", range(20))
def test_in_any_history_the_device_holds_what_is_meant_or_is_handed_back(seed):
    draw = random.Random(seed)
    interval_s = draw.choice([0, 1, 3])
    bench = Bench(write_interval_s=interval_s, deadband_kw=0.1)
    bench.send_renews = bool(seed % 2)
    for _ in range(60):
        bench.refusing = draw.random() < 0.1
        p_kw = draw.choice([0, 0.05, draw.uniform(-5, 5), draw.uniform(-5, 5), math.nan])
        try:
            bench.hold(p_kw, interval_s + draw.choice([0.25, 7]))
        except DeviceError:
            assert bench.held is None
            CLOCK.sleep(300)
        else:
            assert abs(bench.held - p_kw) <= (0.1 if p_kw else 0)
            assert CLOCK.now_s - max([bench.sent[-1][0], *bench.renewed]) <= bench.watchdog_s / 2
    times_s = sorted([at_s for at_s, _ in bench.sent] + bench.renewed * bench.send_renews)
    assert all(b - a >= interval_s for a, b in pairwise(times_s))


@pytest.mark.parametrize("call", ["read", "write"])
def test_the_agent_releases_any_drivers_device_that_fails(call):
    device, now_s = FakeDevice(), 1.8e9
    agent = Agent("b1", device, wall_clock=lambda: now_s)
    agent.cycle(CycleInputs(schedule=field_schedule(now_s, -2, -2)), 0.1)
    assert device.power_kw == -2
    device.failing = {call}
    power = agent.cycle(CycleInputs(), 0.1)
    assert (device.power_kw, power.p_kw, agent.status().mode) == (None, 0, "idle")
