"""A field agent's stop, clock and expiry, on time that the test moves."""

import random
from types import SimpleNamespace

import pytest

from droopline import Gains
from droopline.times import DAY_S, STEP_S
from droopline_agent.agent import Agent, CycleInputs
from droopline_proto import messages_pb2 as pb
from droopline_proto.convert import seconds
from tests.support.agents import (
    START_S,
    FakeDevice,
    clock,
    field_schedule,
    measurement,
    schedule,
    stop,
)

NOW_S = 1_800_000_000.0  # The start of a step.
ERRORS_S = {"right": 0, "10 minutes slow": -600, "1970": -NOW_S, "a day fast": DAY_S}
clocks = pytest.mark.parametrize("error_s", ERRORS_S.values(), ids=ERRORS_S)


class Home:
    def __init__(self, error_s=0.0):
        self.now_s, self.error_s, self.device = NOW_S, error_s, FakeDevice()
        self.agent = Agent("b1", self.device, wall_clock=lambda: self.now_s + self.error_s)

    def after(self, elapsed_s, message=None, **inputs):
        """The device's power, the mode and the plan's id."""
        self.now_s += elapsed_s
        self.agent.cycle(CycleInputs(schedule=message, **inputs), elapsed_s)
        self.status = self.agent.status()
        return self.device.power_kw, self.status.mode, self.status.plan_id

    def plan(self, *powers_kw, **fields):
        return self.after(1, field_schedule(self.now_s + 1, *powers_kw, **fields))


STOPPED = (None, "stopped", "stop")


@clocks
@pytest.mark.parametrize(
    "fields", [{}, {"run_id": "simulated"}, {"term": 1}, {"reserve": 7}], ids=str
)
def test_a_stop_releases_the_device_whatever_the_clock_run_or_term(error_s, fields):
    home = Home(error_s)
    assert home.plan(-4, term=5) == (-4, "scheduled", "plan")
    assert home.after(1, stop(home.now_s, **fields), retained=True) == STOPPED
    assert home.after(30 * DAY_S) == STOPPED
    assert home.device.releases == 1
    assert home.plan(2, term=5, plan_id="later") == (2, "scheduled", "later")


def test_a_stop_is_confirmed_only_once_the_device_has_taken_the_release():
    home = Home()
    home.plan(-4)
    home.device.failing = {"release"}
    assert home.after(1, stop(home.now_s)) == (-4, "idle", "plan")
    assert home.status.reason == "the release failed"
    home.device.failing = {"read"}
    assert home.after(1) == STOPPED


@pytest.mark.parametrize("retained", [True, False])
@pytest.mark.parametrize(
    ("fields", "after_s", "why"),
    [
        ({"term": 3}, -5, "not issued after the stop"),
        ({"term": 2}, 0, "not issued after the stop"),
        ({"term": 2, "issued": None}, 1, "not issued after the stop"),
        ({"term": 1}, 1, "earlier leader"),
        ({"term": 2, "run_id": "simulated"}, 1, "another run"),
    ],
)
def test_a_stale_plan_never_ends_a_stop(fields, after_s, why, retained):
    home = Home()
    home.after(10, stop(NOW_S + 10, term=2))
    stale = field_schedule(NOW_S + 10 + after_s, -4, **fields)
    assert home.after(1, stale, retained=retained) == STOPPED
    assert why in home.status.reason


def test_a_plan_from_before_another_runs_stop_does_not_end_it():
    home = Home()
    home.plan(1)
    home.after(10, stop(NOW_S + 10, run_id="simulated"))
    assert home.after(1, field_schedule(NOW_S + 5, -4, plan_id="between")) == STOPPED


def test_a_stop_is_not_lost_behind_a_plan_that_came_in_the_same_tick():
    home = Home()
    old = field_schedule(NOW_S, -4)
    home.after(1, old)
    assert home.after(1, old, earlier=((stop(NOW_S + 1), False),)) == STOPPED


def test_a_driver_with_no_release_is_held_at_zero_and_the_status_says_so():
    fake = FakeDevice()
    device = SimpleNamespace(read=fake.read, write=fake.write, close=fake.close)
    agent = Agent("b1", device, wall_clock=lambda: NOW_S)
    agent.cycle(CycleInputs(schedule=field_schedule(NOW_S, -4)), 0.1)
    assert fake.power_kw == -4
    agent.cycle(CycleInputs(schedule=stop(NOW_S)), 0.1)
    assert (fake.power_kw, agent.status().mode) == (0, "stopped")
    assert "cannot hand the device back" in agent.status().reason


def test_with_no_plan_and_at_the_end_the_owner_has_the_device():
    home = Home()
    home.device.power_kw = -4  # Left by an agent that was killed.
    assert home.after(1) == (None, "idle", "")
    home.plan(1)
    home.agent.close()
    assert home.device.power_kw is None


@clocks
@pytest.mark.parametrize(("fields", "lasts_s"), [({}, DAY_S), ({"fallback_s": 60}, 60)])
def test_a_live_plan_runs_by_elapsed_time_until_its_fallback_expires(error_s, fields, lasts_s):
    home = Home(error_s)
    assert home.plan(1, 2, **fields)[0] == 1
    assert seconds(home.status.time) == NOW_S + 1 + error_s
    assert home.after(STEP_S)[0] == 2
    assert home.after(STEP_S + lasts_s - 2)[:2] == (pytest.approx(2.05), "fallback")
    assert home.after(2)[:2] == (None, "idle")
    assert home.status.reason == "the fallback has expired"


@pytest.mark.parametrize(("error_s", "why"), [(-600, "slow"), (-NOW_S, "slow"), (DAY_S, "expired")])
def test_with_a_wrong_clock_a_retained_plan_is_refused_until_it_is_sent_again(error_s, why):
    home = Home(error_s)
    assert home.after(1, field_schedule(NOW_S, 1), retained=True) == (None, "idle", "")
    assert why in home.status.reason
    assert home.plan(1) == (1, "scheduled", "plan")


@pytest.mark.parametrize(("error_s", "power_kw"), [(0, 1), (-600, None), (-NOW_S, None)])
def test_a_released_optimizers_plan_is_taken_only_if_it_would_run(error_s, power_kw):
    home = Home(error_s)
    found_kw, _, plan_id = home.plan(1, issued=None)
    assert (found_kw, bool(plan_id)) == (power_kw, bool(power_kw))


@pytest.mark.parametrize("seed", range(10))
def test_a_wall_clock_that_steps_moves_no_step_of_a_plan(seed):
    chance = random.Random(seed)
    home = Home(chance.choice([*ERRORS_S.values()]))
    home.plan(0, 1, 2, 3)
    while home.now_s < NOW_S + 3 * STEP_S:
        home.error_s = chance.uniform(-1, 1) * 10 ** chance.randrange(9)
        assert home.after(chance.randrange(1, 90))[0] == (home.now_s - NOW_S) // STEP_S


def test_a_wall_clock_that_steps_back_does_not_prolong_a_retained_plan():
    home = Home()
    assert home.after(1, field_schedule(NOW_S, 1, fallback_s=0), retained=True)[0] == 1
    home.error_s = -200
    assert home.after(STEP_S)[0] is None


def test_a_plan_that_was_held_up_does_not_turn_the_clock_back():
    home = Home()
    home.plan(0)
    late = field_schedule(NOW_S + 2, 1, 2, plan_id="late")
    assert home.after(STEP_S, late) == (2, "scheduled", "late")
    assert home.after(1, field_schedule(NOW_S + 1, 3, 3)) == (2, "scheduled", "late")


def test_it_recovers_from_an_optimizer_whose_clock_was_a_day_fast():
    home = Home()
    home.after(1, field_schedule(NOW_S + DAY_S, 1))
    home.plan(2, plan_id="first")
    home.after(STEP_S)
    assert home.plan(3, plan_id="second") == (3, "scheduled", "second")


def test_an_earlier_leaders_plan_is_refused_and_the_term_is_reported():
    home = Home()
    home.plan(1, term=7)
    assert home.plan(2, term=6, plan_id="old") == (1, "scheduled", "plan")
    assert home.status.term == 7


def test_nothing_of_a_simulators_reaches_a_field_agent():
    home = Home()
    home.plan(1, 2)
    simulated = {"clock": clock(paused=True, lockstep=True), "measurement": measurement(0.9)}
    assert home.after(STEP_S, schedule(Gains(p0_kw=-4)), **simulated) == (2, "scheduled", "plan")
    assert (home.status.in_field, home.status.run_id) == (True, "")
    assert (home.status.power.p_kw, home.status.power.voltage_pu) == (2, 1.05)


@pytest.mark.parametrize("lockstep", [False, True])
@pytest.mark.parametrize(
    ("ending", "mode"),
    [({"finished": True}, "idle"), ({}, "stopped")],
    ids=["finished", "stopped"],
)
def test_hardware_in_the_loop_is_released_without_another_tick(lockstep, ending, mode):
    device = FakeDevice()
    agent = Agent("b1", device, loop_scale=1)
    measured = measurement(1.0, lockstep=lockstep)
    agent.cycle(CycleInputs(schedule=schedule(Gains(p0_kw=-4)), measurement=measured), 0.1)
    assert device.power_kw == -4
    message = None if ending else stop(START_S, run_id="run")
    agent.cycle(CycleInputs(clock(lockstep=lockstep, **ending), message), 0.1)
    assert (device.power_kw, agent.status().mode) == (None, mode)


def test_a_cleared_topic_changes_nothing():
    home = Home()
    home.after(1, stop(NOW_S))
    assert home.after(1, pb.GainSchedule()) == STOPPED
