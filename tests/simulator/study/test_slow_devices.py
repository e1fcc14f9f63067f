"""Slow devices in a study, held to real agents on the live feeder, tick by tick."""

import math
from dataclasses import replace

import numpy as np
import pytest

from droopline import load_scenario
from droopline.law import Battery
from droopline_agent.agent import Agent, CycleInputs
from droopline_simulator.live.simulated_feeder import SimulatedFeeder
from droopline_simulator.live.timeline import timeline_for
from droopline_simulator.slow_devices import SlowDevices
from droopline_simulator.study import run_study
from droopline_simulator.study.case import StudyCase
from droopline_simulator.study.closed_loop import Tick
from droopline_simulator.study.simulate import simulate
from tests.support.agents import schedule

OWNERS = load_scenario("lv8-owners")
SLOW = {"max_kvar": 0.0, "write_interval_s": 5.0, "response_s": 5.0}


def street(**limits):
    """Five minutes before the loads step, which takes the voltage briefly under its limit."""
    batteries = tuple(replace(each, **limits) for each in OWNERS.batteries)
    return replace(OWNERS, batteries=batteries, start_s=OWNERS.start_s + 3 * 3600 - 300)


def test_a_device_takes_one_set_point_in_each_interval_and_goes_nine_tenths_in_its_response_time():
    held = SlowDevices([Battery("b", 5, 10, write_interval_s=2)])
    powers = [held.follow(np.array([tick + 0j]), 1)[0].real for tick in range(60)]
    assert powers == [0] * 10 + [10] * 20 + [30] * 20 + [50] * 10
    lagged = SlowDevices([Battery("b", 5, 10, response_s=3)])
    mean_kva = lagged.follow(np.array([1j]), 30)
    assert lagged.power_kva[0] == pytest.approx(0.9j)
    assert mean_kva[0] == pytest.approx(1j * (1 - 0.9 / math.log(10)))


@pytest.mark.parametrize("seed", range(5))
def test_a_stride_is_the_sum_of_its_ticks(seed):
    rng = np.random.default_rng(seed)
    times_s = rng.choice([0, 0.3, 2, 7.5], (8, 2)).tolist()
    fleet = [Battery("b", 5, 10, response_s=a, write_interval_s=b) for a, b in times_s]
    strides, ticks = SlowDevices(fleet), SlowDevices(fleet)
    for count in rng.integers(1, 40, 20).tolist():
        asked_kva = rng.normal(size=8) + 1j * rng.normal(size=8)
        each = [ticks.follow(asked_kva, 1) for _ in range(count)]
        assert strides.follow(asked_kva, count) == pytest.approx(np.mean(each, axis=0))


def test_the_study_agrees_with_agents_on_the_live_feeder():
    scenario = street(**SLOW)
    trace = simulate(StudyCase(scenario, "opf-pc-owner", scenario.start_s, 2, (0.9, 1.1)))
    early = replace(scenario, start_s=scenario.start_s + 270)  # Time in which to come to rest.
    live = SimulatedFeeder(early, timeline_for(early, 1, None))
    agents, outcomes = [Agent(one.id) for one in scenario.batteries], []
    for tick in range(300 + 450):
        measured, answers = live.measure(), {}
        for at, agent in enumerate(agents):
            steps = () if tick else [trace.gains.step(step)[at] for step in range(2)]
            plan = schedule(*steps, start_s=scenario.start_s, run_id=live.run_id) if steps else None
            inputs = CycleInputs(schedule=plan, measurement=measured[agent.battery_id])
            answers[agent.battery_id] = agent.cycle(inputs, 0.1)
        live.advance(answers)
        outcomes.append(Tick(live.battery_kva, live.flow))
    step = outcomes[300:] + outcomes[-1:] * 2550
    live_kw = np.mean([each.power_kva.real for each in step], axis=0)
    late_kw = live_kw - step[-1].power_kva.real
    source_kva = np.abs([each.flow.source_kva for each in step])
    low_pu = np.array([each.flow.voltage_pu.min() for each in step])
    assert np.abs(late_kw).max() > 0.02
    assert trace.battery_kva[1].real == pytest.approx(live_kw, abs=0.1 * np.abs(late_kw).max())
    assert trace.momentary_peak_kva[1] == pytest.approx(source_kva.max(), rel=0.01)
    assert trace.momentary_min_pu[1] == pytest.approx(low_pu.min(), abs=1e-3)
    unmet_s = np.sum((low_pu < 0.9) | (source_kva > 35)) / 10
    assert 0 < unmet_s < 60
    assert trace.momentary_unmet_s[1] == pytest.approx(unmet_s, abs=1)
    assert {agent.status().mode for agent in agents} == {"scheduled"}
    assert agents[0].status().limits.write_interval_s == 5


def test_the_baselines_keep_to_the_watt_limits_and_wait_for_no_write():
    summary = run_study(
        street(max_discharge_kw=0.5, **SLOW), ["self-consumption", "direct"], days=1 / 48
    ).summary.droplevel("scenario")
    assert summary.battery_throughput_kwh.max() <= 7 * 0.5 * 0.5 + 1e-9
    assert math.isnan(summary.momentary_peak_kva["self-consumption"])
    assert summary.momentary_peak_kva["direct"] >= summary.peak_substation_kva["direct"]
