"""Each profile keeps to its device's own reserve, limits and pace."""

import time
from itertools import pairwise

import pytest

from droopline_agent import DeviceError
from droopline_agent.agent import Agent, CycleInputs
from droopline_proto.convert import limits_from
from tests.support.agents import field_schedule
from tests.support.brands import BRANDS
from tests.support.direct_link import DirectLink
from tests.support.driver_clock import CLOCK

FRONIUS, KOSTAL, SIGENERGY, SMA, SUNGROW, VICTRON = BRANDS


def connect(name, options=None, **state):
    kind, needed = BRANDS[name]
    vars(mock := kind()).update(state)
    return mock, DirectLink(mock, "modbus", {"profile": name} | needed | (options or {}))


def discharge(link, seconds):
    """Run an agent whose plan is to give 5 kW."""
    now_s = time.time()
    agent = Agent("b1", link.device, wall_clock=lambda: now_s)
    inputs = CycleInputs(schedule=field_schedule(now_s, -5, -5))
    for _ in range(seconds):
        CLOCK.sleep(1)
        agent.cycle(inputs, 1)
        inputs = CycleInputs()
    return agent.status()


@pytest.mark.parametrize("name", BRANDS)
def test_a_battery_at_its_own_reserve_rests_and_reports_the_reserve(name):
    mock, link = connect(name, min_pct=20, soc_pct=20)
    status = discharge(link, 120)
    assert (mock.asked_w(), status.mode) == (0, "scheduled")
    assert (status.charge_kwh, limits_from(status.limits).min_kwh) == pytest.approx((2, 2))


def test_a_fronius_at_its_reserve_is_taken_once_and_its_timer_is_written_once():
    mock, link = connect(FRONIUS, min_pct=20, soc_pct=20)
    discharge(link, 120)
    counts = [sum(at in values for values in mock.writes) for at in (40348, 40358, 40360)]
    assert counts == [1, 1, 1]


@pytest.mark.parametrize(("given", "min_kwh"), [("0.1", 2), ("0.3", 3)])
def test_the_higher_of_the_given_reserve_and_the_devices_counts(given, min_kwh):
    _, link = connect(KOSTAL, {"min_soc": given}, min_pct=20)
    assert link.device.read().min_kwh == pytest.approx(min_kwh)


@pytest.mark.parametrize("name", [KOSTAL, SIGENERGY, SUNGROW])
def test_the_capacity_ends_at_the_owners_highest_charge(name):
    assert connect(name, max_pct=80)[1].device.read().capacity_kwh == pytest.approx(8)


@pytest.mark.parametrize(
    ("state", "watts"),
    [({"discharge_limit_a": 20}, -900), ({"discharge_limit_a": 0}, 0), ({"soc_pct": 3}, 0)],
)
def test_victrons_driver_keeps_the_limits_that_mode_3_ignores(state, watts):
    mock, link = connect(VICTRON, min_pct=10)
    link.tick(-5)
    assert mock.asked_w() == -5000
    vars(mock).update(state)
    link.tick(-5)
    assert mock.asked_w() == watts


def test_a_limit_that_cannot_be_read_stops_control_until_it_is_waived():
    options = {"unit.battery": "9"}
    with pytest.raises(DeviceError, match=r"unit 9.*read\.max_charge_w=no"):
        connect(VICTRON, options)[1].tick(-1)
    mock, link = connect(VICTRON, options | {f"read.max_{x}charge_w": "no" for x in ("", "dis")})
    link.tick(-1)
    assert mock.asked_w() == -1000


def test_sungrows_level_runs_from_the_owners_minimum_to_their_maximum():
    mock, link = connect(SUNGROW, min_pct=15, max_pct=90, soc_pct=90, limit_w=3000)
    reading = link.device.read()
    assert reading.charge_kwh - reading.min_kwh == pytest.approx(7.5)
    assert (reading.max_charge_kw, reading.max_discharge_kw) == (3, 3)
    mock.backup_pct = 40
    CLOCK.sleep(2)
    assert link.device.read().min_kwh == pytest.approx(4)


def test_sigenergy_keeps_the_owners_limits_while_their_registers_hold_set_points():
    mock, link = connect(SIGENERGY, {"follow_s": "600"})
    mock.settings |= {40033: 3000, 40035: 2000}
    for p_kw, watts in ((0.3, 300), (5, 3000), (-0.3, -300), (-5, -2000)):
        link.tick(p_kw)
        assert mock.asked_w() == watts


@pytest.mark.parametrize("p_kw", [0, 0.0004, -0.0004])
def test_sigenergy_rests_in_standby_and_never_at_a_limit_of_zero(p_kw):
    mock, link = connect(SIGENERGY)
    link.tick(p_kw)
    assert (mock.asked_w(), mock.settings[40031]) == (0, 1)


def test_sigenergy_gets_one_request_a_second_and_still_a_set_point_in_seven():
    mock, link = connect(SIGENERGY, {"follow_s": "600"})
    for step in range(60):
        link.tick((-1) ** step, after_s=0.1)
    assert sum(40031 in values for values in mock.writes) >= CLOCK.now_s / 7
    link.device.release()
    assert min(b - a for a, b in pairwise(link.times_s)) == pytest.approx(1)


def test_a_slow_setting_is_read_again_within_a_minute():
    mock, link = connect(SIGENERGY)
    link.device.read()
    mock.min_pct = 30
    CLOCK.sleep(60)
    assert link.device.read().min_kwh == pytest.approx(3)


def test_an_sma_that_would_keep_its_last_set_point_counts_as_having_no_watchdog():
    mock, link = connect(SMA, at_timeout=2506)
    with pytest.raises(DeviceError, match=r"41193.*allow_no_watchdog=yes"):
        link.tick(1)
    assert mock.writes == []
    mock, link = connect(SMA, {"allow_no_watchdog": "yes"}, at_timeout=2506)
    link.tick(1)
    assert mock.asked_w() == 1000
