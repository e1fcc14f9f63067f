"""An agent that knows only the released messages works with today's optimizer and simulator."""

import math
from datetime import datetime

import pytest

from tests.release.released_agent import ReleasedAgent
from tests.support.system import Up
from tests.support.waiting import wait_until

FEEDER = "/v1/feeders/lv8"
TICKS_PAST_THE_DEADLINE = 35  # A plan must be acknowledged in 2 s, and silence counts after 3 s.


def released_law(gains, voltage_pu, rating_kva):
    excess = voltage_pu**2 - gains["reference_pu"] ** 2
    p_kw = gains["p0_kw"] + gains["alpha_kw_per_pu2"] * excess
    q_kvar = gains["q0_kvar"] + gains["beta_kvar_per_pu2"] * excess
    shrink = min(1, rating_kva / math.hypot(p_kw, q_kvar))
    return p_kw * shrink, q_kvar * shrink


def test_it_takes_each_schedule_is_not_cut_off_and_gives_the_power_of_the_rest_gains(tmp_path):
    flags = ("--external", "b7", "--speed", 1, "--agent-processes", 1)
    with Up(tmp_path, "lv8", "--method", "opf-pc", *flags) as up:
        up.wait_until_scheduled(but=["b7"])
        with ReleasedAgent(up.mqtt_port, "lv8", "b7") as agent:
            wait_until(lambda: agent.answers, "the agent to run the retained schedule")
            up.http.put(f"{FEEDER}/control", json={"method": "opf-pc-anchored"}).raise_for_status()

            def followed():
                plan = up.get(f"{FEEDER}/plans/latest")
                ours = [each[1:] for each in agent.answers if each[0] == plan["plan_id"]]
                return len(ours) >= TICKS_PAST_THE_DEADLINE and (plan, ours)

            plan, answers = wait_until(followed, "the agent to run the new schedule")
            status = up.get(f"{FEEDER}/status")["batteries"]["b7"]
            gains = up.get(f"{FEEDER}/batteries/b7/gains")

    assert (plan["method"], plan["inputs"]["held"]) == ("opf-pc-anchored", {})
    assert (status["online"], status["mode"], status["cut_off"]) == (True, "scheduled", False)
    assert status["plan_id"] == gains["plan_id"] == plan["plan_id"]
    assert status["p_kw"] in [power.p_kw for _, _, power in agent.answers]
    for measured, power in answers:
        step = next(
            step
            for step in gains["schedule"]
            if measured.time.seconds < datetime.fromisoformat(step["end"]).timestamp()
        )
        expected = released_law(step, measured.voltage_pu, rating_kva=5)
        assert (power.p_kw, power.q_kvar) == pytest.approx(expected)
    first, last = answers[0][0], answers[-1][0]
    asked_kwh = sum(power.p_kw * measured.hold_s for measured, power in answers[:-1]) / 3600
    assert abs(asked_kwh) > 1e-5
    assert last.charge_kwh - first.charge_kwh == pytest.approx(asked_kwh, rel=0.5)
