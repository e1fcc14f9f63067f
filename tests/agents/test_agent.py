"""One agent's cycle, and a street of agents closed on AC power flow, with no broker."""

import numpy as np
import pytest

from droopline import Gains
from droopline.model.balanced import BalancedNetwork
from droopline.powerflow.engines import engine_for
from droopline_agent.agent import Agent, CycleInputs
from droopline_runtime.ticker import Ticker
from tests.support.agents import LV8_OHM, START_S, Loop, clock, measurement, schedule

DROOP = Gains(20, 10)
DIRECT = Gains(23.8, 23.8)  # The paper's gain on lv8.


def power(agent, voltage_pu=1.05, after_s=0.0, **inputs):
    answer = agent.cycle(CycleInputs(measurement=measurement(voltage_pu, after_s), **inputs), 0.1)
    return pytest.approx((answer.p_kw, answer.q_kvar))


def test_gains_change_at_each_boundary_and_the_fallback_has_no_set_point():
    agent = Agent("b1")
    plan = schedule(Gains(p0_kw=1), Gains(p0_kw=2), fallback=Gains(20, 10, p0_kw=3))
    assert power(agent, after_s=299.9, schedule=plan) == (1, 0)
    assert power(agent, after_s=300) == (2, 0)
    assert (power(agent, after_s=600), agent.status().mode) == ((2.05, 1.025), "fallback")


def test_it_idles_after_three_seconds_with_no_voltage():
    agent = Agent("b1")
    power(agent, schedule=schedule(DROOP))
    powers_kw = [agent.cycle(CycleInputs(), 0.1).p_kw for _ in range(31)]
    assert (powers_kw[27], powers_kw[30], agent.status().mode) == (pytest.approx(2.05), 0, "idle")


@pytest.mark.parametrize(
    ("retained", "why"),
    [
        (schedule(DROOP, start_s=START_S - 900), "it expired at"),
        (schedule(DROOP, run_id="other"), "from another run"),
        (schedule(Gains(-20, 0)), "negative gain"),
    ],
)
def test_gains_that_cannot_be_used_are_refused_with_the_reason(retained, why):
    agent = Agent("b1")
    assert power(agent, clock=clock(), schedule=retained) == (0, 0)
    assert why in agent.status().reason


def test_absurd_voltages_are_flagged_and_cause_no_swing():
    agent = Agent("b1")
    steady = [
        power(agent, volts / 220, schedule=schedule(DROOP)) for volts in (230, 0, 6553.5, 230)
    ]
    assert steady == [(20 * (230 / 220) ** 2 - 20, 10 * (230 / 220) ** 2 - 10)] * 4
    assert agent.status().rejected_samples == 2


def test_the_timer_does_not_drift_and_counts_an_overrun():
    now_s = [0.0]

    def sleep(span_s):
        now_s[0] += span_s + 0.003 + 0.35 * (ticker.tick == 77)

    ticker = Ticker(clock=lambda: now_s[0], sleep=sleep)
    missed = 0
    while ticker.tick < 6000:
        missed += ticker.wait() - 1
    assert (now_s[0], missed) == (pytest.approx(600, abs=0.01), 3)


def test_the_loops_voltages_are_those_of_ac_power_flow():
    network = BalancedNetwork.tree(list(range(7)), 2 * LV8_OHM, 230.0)
    power_kva = np.linspace(-2, 6, 7) + 2j
    expected_pu = engine_for(network, network.nodes[1:]).solve(power_kva, 1.0).voltage_pu
    assert Loop(ohm=2 * LV8_OHM).voltage_pu(power_kva) == pytest.approx(expected_pu, abs=1e-5)


@pytest.mark.parametrize(
    "rough", [{}, {"delay": 3, "loss": 0.1}, {"noise_pu": 0.0005}, {"speed": 60}], ids=str
)
def test_on_twice_the_models_impedance_they_back_off_and_the_loop_settles(rough):
    loop = Loop(ohm=2 * LV8_OHM, **rough)
    loop.load_kva[:] = 2 + 0.6j
    loop.publish(DIRECT)
    powers_kva = loop.run(1500)
    assert "backed-off" in loop.modes
    assert np.abs(np.diff(powers_kva[:40], axis=0)).max() > 2
    assert np.abs(np.diff(powers_kva[-50:], axis=0)).max() < (0.4 if "noise_pu" in rough else 0.02)


@pytest.mark.parametrize(
    "rough", [{}, {"delay": 20, "loss": 0.1}, {"noise_pu": 0.002}, {"speed": 600}], ids=str
)
def test_on_the_right_model_they_never_do(rough):
    loop, random, modes = Loop(**rough), np.random.default_rng(0), set()
    loop.publish(DIRECT)
    for _ in range(40):
        loop.load_kva[:] = random.uniform(-5, 5) + random.uniform(-1, 1, 7)
        loop.run(random.integers(5, 80))
        modes |= loop.modes
    assert modes == {"scheduled"}
