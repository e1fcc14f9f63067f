import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from droopline.errors import InputError
from droopline.io.scenario import load_scenario
from droopline.model.scenario import Gap, HardwareResponse
from droopline_proto import messages_pb2 as pb
from droopline_proto.convert import seconds
from droopline_simulator.live.reports import grid_state, summary
from droopline_simulator.live.simulated_feeder import SimulatedFeeder
from droopline_simulator.live.timeline import Timeline, timeline_for

LV8 = load_scenario("lv8")
NOON = replace(LV8, start_s=LV8.start_s + 12 * 3600)


def world_of(scenario=NOON, speed=60, response=None, **options):
    if response:
        scenario = replace(scenario, responses=(response,) * 7)
    return SimulatedFeeder(scenario, timeline_for(scenario, speed, None), **options)


def tick(simulated, **b7):
    """One tick in which only b7 answers, if it has anything to say. Gives b7's state."""
    simulated.measure()
    simulated.advance({"b7": pb.Power(tick=simulated.tick, **b7)} if b7 else {})
    return grid_state(simulated).batteries[-1]


def readings_of(simulated, ticks):
    return [readings for _ in range(ticks) for readings in simulated.advance({})]


@given(speed=st.floats(0.01, 3000), ticks=st.lists(st.integers(1, 30), min_size=1, max_size=20))
def test_spans_leave_no_gap_and_cross_no_boundary(speed, ticks):
    timeline = Timeline(LV8.start_s + 17, LV8.start_s + 1e8, speed)
    spans = [span for count in ticks for span in timeline.advance(count)]
    assert [start for start, _ in spans] == [timeline.start_s, *(end for _, end in spans[:-1])]
    assert all(end <= (start // 300 + 1) * 300 for start, end in spans)
    assert timeline.now_s - timeline.start_s == pytest.approx(sum(ticks) * speed / 10, abs=1e-3)


@pytest.mark.parametrize(
    ("speed", "hours", "flag"),
    [
        *((speed, None, "--speed") for speed in (0, -1, 3001, math.nan)),
        *((60, hours, "--hours") for hours in (0, -1, 9000, 1e300, math.nan)),
    ],
)
def test_an_impossible_speed_or_length_is_refused(speed, hours, flag):
    with pytest.raises(InputError, match=flag):
        timeline_for(LV8, speed, hours)


def test_a_run_with_no_length_ends_where_the_readings_do():
    gap = Gap("load.csv", "h1", LV8.start_s + 600, LV8.start_s + 9000)
    simulated = world_of(replace(LV8, gaps=(gap,)), speed=3000)
    simulated.advance({}, 5)
    assert simulated.timeline.finished
    assert summary(simulated)["end"] == "2016-08-11T00:10:00+00:00"


@pytest.mark.parametrize("speed", [70, 2300])
def test_meters_give_each_steps_load_even_when_ticks_straddle_it(speed):
    readings = readings_of(world_of(speed=speed), math.ceil(39000 / speed))
    edges_s = NOON.start_s + 300 * np.arange(14)
    assert [seconds(each.end) for each in readings] == edges_s[1:].tolist()
    totals = [sum(complex(c.p_kw, c.q_kvar) for c in each.customers) for each in readings]
    assert totals == pytest.approx(NOON.load_kva(edges_s).sum(axis=1))


def test_a_silent_agents_battery_idles_after_three_seconds():
    simulated = world_of(speed=1)
    powers = [tick(simulated, p_kw=2).p_kw, *(tick(simulated).p_kw for _ in range(30))]
    assert powers == [2] * 30 + [0]
    assert grid_state(simulated).batteries[-1].silent
    assert simulated.requests.missed_answers == 29


@pytest.mark.parametrize("size", [50, 1.7e308])
def test_a_battery_keeps_to_its_rating_whatever_is_asked(size):
    state = tick(world_of(), p_kw=size, q_kvar=-size)
    assert math.hypot(state.p_kw, state.q_kvar) == pytest.approx(5)


def test_the_idle_case_is_the_run_in_which_no_agent_acts():
    active, passive = world_of(speed=1500), world_of(speed=1500)
    for _ in range(30):
        tick(active, p_kw=2, q_kvar=1)
        tick(passive)
    idle, expected = grid_state(active).idle, grid_state(passive).actual
    assert idle.voltage_pu == pytest.approx(expected.voltage_pu)
    assert idle.line_loss_kwh == pytest.approx(expected.line_loss_kwh)
    assert idle.line_loss_kwh != pytest.approx(grid_state(active).actual.line_loss_kwh, rel=0.01)


def test_pause_stops_time_and_charge_but_not_the_loop():
    simulated = world_of()
    before = tick(simulated, p_kw=0)
    simulated.obey(pb.SimulatorCommand(pause=True))
    paused_s, after = simulated.timeline.now_s, tick(simulated, p_kw=3)
    assert (simulated.timeline.now_s, after.charge_kwh) == (paused_s, before.charge_kwh)
    assert after.voltage_pu < before.voltage_pu
    simulated.obey(pb.SimulatorCommand(pause=False, speed=10))
    assert simulated.measure()["b1"].hold_s == 1


def test_a_cloud_takes_its_share_of_pv_for_its_duration():
    clear, clouded = world_of(), world_of()
    clouded.obey(pb.SimulatorCommand(cloud=pb.Cloud(cover=0.8, duration_s=375)))
    pv_kw = [
        [sum(c.pv_kw for c in each.customers) for each in readings_of(simulated, 150)]
        for simulated in (clouded, clear)
    ]
    assert np.divide(*pv_kw) == pytest.approx([0.2, 0.8, 1])


def test_an_ev_goes_to_the_lowest_voltage_and_shows_on_that_meter():
    plain, charging = world_of(LV8), world_of(LV8)
    charging.obey(pb.SimulatorCommand(ev=pb.EvCharge(p_kw=7, duration_s=3600)))
    (with_ev,), (without,) = readings_of(charging, 50), readings_of(plain, 50)
    extra_kw = [a.p_kw - b.p_kw for a, b in zip(with_ev.customers, without.customers, strict=True)]
    assert extra_kw == pytest.approx([0] * 12 + [7, 0])
    assert grid_state(charging).disturbances[0].ev.duration_s == 3300


def test_a_tap_change_moves_the_source_in_the_idle_case_too():
    simulated = world_of()
    simulated.obey(pb.SimulatorCommand(tap_change=pb.TapChange(step_pu=0.025, duration_s=60)))
    tick(simulated)
    state = grid_state(simulated)
    assert (state.actual.voltage_pu[0], state.idle.voltage_pu[0]) == pytest.approx((1.025, 1.025))


def test_a_battery_without_its_link_is_neither_told_nor_heard():
    simulated = world_of()
    simulated.obey(pb.SimulatorCommand(link_loss=pb.LinkLoss(battery="b7", duration_s=12)))
    assert set(simulated.measure()) == {f"b{n}" for n in range(1, 7)}
    assert [tick(simulated, p_kw=1).p_kw for _ in range(3)] == [0, 0, 1]


@pytest.mark.parametrize(
    "command",
    [
        {"speed": 0},
        {"speed": 1e9},
        {"cloud": {"cover": 2, "duration_s": 60}},
        {"cloud": {"cover": 1}},
        {"ev": {"customer": "nobody", "p_kw": 7, "duration_s": 60}},
        {"ev": {"p_kw": 1e300, "duration_s": 60}},
        {"tap_change": {"step_pu": -1, "duration_s": 60}},
        {"link_loss": {"battery": "b99", "duration_s": 60}},
    ],
)
def test_a_bad_command_is_logged_and_changes_nothing(command, caplog):
    simulated = world_of()
    simulated.obey(pb.SimulatorCommand(**command))
    assert "refused" in caplog.text
    assert (simulated.timeline.speed, simulated.disturbances.in_force) == (60, [])


def test_a_disturbance_that_collapses_the_voltage_is_ended(caplog):
    simulated = world_of()
    simulated.obey(pb.SimulatorCommand(ev=pb.EvCharge(p_kw=5000, duration_s=60)))
    assert tick(simulated).voltage_pu == pytest.approx(tick(world_of()).voltage_pu)
    assert "collapsed" in caplog.text


def test_a_lag_follows_the_exponential():
    simulated = world_of(response=HardwareResponse(lag_s=0.5))
    powers = [tick(simulated, p_kw=2).p_kw for _ in range(10)]
    assert powers == pytest.approx(2 * (1 - np.exp(-np.arange(1, 11) / 5)))


def test_a_ramp_limit_holds_both_ways():
    simulated = world_of(response=HardwareResponse(ramp_kw_per_s=4))
    states = [tick(simulated, p_kw=1, q_kvar=-0.5) for _ in range(3)]
    assert [(s.p_kw, s.q_kvar) for s in states] == [(0.4, -0.4), (0.8, -0.5), (1, -0.5)]


def test_a_delayed_sensor_reads_the_voltage_of_that_long_ago():
    simulated = world_of(response=HardwareResponse(delay_s=0.3))
    true_pu, read_pu = [], []
    for step in range(10):
        true_pu.append(tick(simulated, p_kw=0.4 * step).voltage_pu)
        read_pu.append(simulated.measure()["b7"].voltage_pu)
    assert read_pu[3:] == true_pu[:-3]


def test_noise_and_loss_have_their_size_and_repeat_with_the_seed():
    def voltages(seed):
        simulated = world_of(
            response=HardwareResponse(noise_pu=0.002), seed=seed, measurement_loss=0.1
        )
        return [m["b7"].voltage_pu for m in (simulated.measure() for _ in range(1000)) if "b7" in m]

    first = voltages(1)
    assert first == voltages(1) != voltages(2)
    assert len(first) == pytest.approx(900, abs=30)
    assert np.std(first) == pytest.approx(0.002, rel=0.1)


def test_a_real_devices_power_and_charge_go_in_as_they_are():
    state = tick(world_of(response=HardwareResponse(lag_s=5)), p_kw=3, charge_kwh=8)
    assert (state.p_kw, state.charge_kwh) == pytest.approx((3, 8 + 3 * 6 / 3600))
