"""No gains rest on a power flow that has no solution."""

from dataclasses import replace

import numpy as np
import pytest

from droopline import DesignError, PowerFlowError, load_scenario
from droopline.methods import METHODS
from droopline.model.plan import FleetState
from droopline.planning.forecasts import forecast
from droopline.planning.formulation.problem import DesignProblem
from droopline.planning.planner import fallback_plan, make_plan
from droopline.powerflow.engines import engine_for
from droopline.powerflow.equations import equations_of
from droopline_simulator.study import planning
from droopline_simulator.study.case import StudyCase
from droopline_simulator.study.simulate import simulate
from tests.core.planning.examples import LV8_OWNERS
from tests.support.scenarios import LV8, small_scenario

OWNERS = LV8_OWNERS.with_control(method="opf-pc-owner")


def ahead_of(scenario):
    return forecast(scenario, scenario.start_s)


def overloaded(ahead, kw=1500.0, step=1):
    load_kva = ahead.load_kva.copy()
    load_kva[step, -1] += kw
    return replace(ahead, load_kva=load_kva)


def plan_of(scenario, ahead):
    return make_plan(scenario, ahead, FleetState.initial(scenario.batteries))


def test_the_most_load_that_is_solved_is_the_nose_of_the_closed_form(tmp_path):
    feeder = load_scenario(small_scenario(tmp_path)).feeder
    ac, unit_kva = equations_of(feeder).ac, np.zeros((1, len(feeder.nodes)), dtype=complex)
    unit_kva[0, -1] = 1
    nose_kw = 400**2 / (2 * (0.75 + np.hypot(0.75, 0.375))) / 1e3
    assert ac.solve(0.98 * nose_kw * unit_kva).voltage_pu.min() > 0.5
    for times in 1.02, 2, 30, 1e5:
        with pytest.raises(PowerFlowError, match="no solution"):
            ac.solve(times * nose_kw * unit_kva)
    _, share = ac.solve_towards(0 * unit_kva, 2 * nose_kw * unit_kva)
    assert 0.49 < share[0] <= 0.5


def test_heavy_loads_that_are_called_solved_agree_with_power_grid_model():
    random, feeder = np.random.default_rng(0), LV8.feeder
    size = 10 ** random.uniform(-1, 3, (60, 1))
    load_kva = size * (random.normal(size=(60, len(feeder.nodes), 2)) @ [1, 0.5j])
    state, solved = equations_of(feeder).ac.attempt(load_kva)
    solved &= state.voltage_pu.max(axis=1) < 1.3  # Beyond this its Newton method can diverge.
    assert 10 < solved.sum() < 55
    engine = engine_for(feeder.network, feeder.nodes)
    for kva, voltage_pu in zip(load_kva[solved], state.voltage_pu[solved], strict=True):
        assert voltage_pu == pytest.approx(engine.solve(kva, feeder.source_pu).voltage_pu, abs=1e-4)


@pytest.mark.parametrize("method", sorted(set(METHODS) - {"none"}))
@pytest.mark.parametrize("step", [1, -1])
def test_a_forecast_that_the_feeder_cannot_carry_withholds_the_plan(method, step):
    scenario = OWNERS.with_control(method=method)
    with pytest.raises(DesignError, match=r"feeder can carry|has no solution"):
        plan_of(scenario, overloaded(ahead_of(scenario), step=step))


def test_no_fallback_is_certified_on_such_a_forecast():
    with pytest.raises(DesignError, match="has no solution"):
        fallback_plan(LV8, overloaded(ahead_of(LV8)), FleetState.initial(LV8.batteries))


def test_such_a_forecast_does_not_keep_the_fleet_from_idling():
    plan = plan_of(LV8.with_control(method="none"), overloaded(ahead_of(LV8), 4e6))
    assert not plan.gains.alpha_kw_per_pu2.any()
    assert "more than the feeder can carry" in plan.notes[-1]


def test_a_bad_day_that_cannot_be_carried_keeps_the_plan_and_is_noted():
    ahead = ahead_of(OWNERS)
    risk = replace(ahead.risk, heavy_kw=ahead.risk.heavy_kw + 2000)
    plan = plan_of(OWNERS, replace(ahead, risk=risk))
    assert any("could not carry the stress scenario of high load" in note for note in plan.notes)
    assert plan.ac_spectral_radius.max() < 1


def test_a_stress_that_cannot_be_carried_gives_smaller_gains_and_is_noted(monkeypatch):
    ahead, stressed_ac = ahead_of(OWNERS), DesignProblem.stressed_ac
    usual = plan_of(OWNERS, ahead)
    monkeypatch.setattr(
        DesignProblem,
        "stressed_ac",
        lambda problem, design, planned: stressed_ac(
            problem, replace(design, stress_kva=design.stress_kva + 100), planned
        ),
    )
    plan = plan_of(OWNERS, ahead)
    assert any("certified at the most that it can" in note for note in plan.notes)
    assert (plan.gains.alpha_kw_per_pu2 < usual.gains.alpha_kw_per_pu2).all()


def test_a_study_counts_withheld_plans_as_failed_and_goes_on(monkeypatch):
    monkeypatch.setattr(planning, "forecast", lambda *given: overloaded(forecast(*given)))
    steps = 2 * LV8.control.period_minutes // 5
    stats = simulate(StudyCase(LV8, "opf-pc", LV8.start_s, steps, (0.9, 1.1))).plans
    assert stats.failures == 2
    assert any("more than the feeder can carry" in note for note in stats.notes)
