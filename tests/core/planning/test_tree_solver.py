"""The tree solver, held to CVXPY's optimum of the same problem."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from benchmarks.support.synthetic import random_scenario
from droopline import Gains, design_gains
from droopline.model.plan import FleetState
from droopline.planning.forecasts import forecast
from droopline.planning.formulation.problem import DesignProblem
from droopline.planning.formulation.setpoints import best_setpoints
from droopline.planning.formulation.tree_opf import GAP
from droopline.planning.planner import make_plan
from droopline.planning.solvers.tree import admm
from droopline.planning.solvers.tree.gain_bound import FrobeniusBound, GainLimits
from droopline.planning.solvers.tree.inverters import InverterLimits, UnequalInverters
from tests.core.planning.examples import three_phase_street
from tests.support.scenarios import LV8


@cache
def drawn(seed):
    """A fleet of unequal, lossy, empty and full batteries, some on one node, one maybe cut off."""
    rng = np.random.default_rng(seed)
    if seed % 3:
        x_over_r = float(np.exp(rng.uniform(np.log(0.1), np.log(30))))
        scenario = random_scenario(seed, int(rng.integers(2, 25)), x_over_r=x_over_r)
    else:
        street = three_phase_street()
        scenario = replace(street, start_s=street.start_s + 3600.0 * rng.integers(24))
    count, node = len(scenario.batteries), scenario.battery_node
    efficiency = rng.choice([1.0, 0.9])
    batteries = tuple(
        replace(
            each,
            rating_kva=(rating_kva := float(rng.uniform(0.3, 8))),
            max_kvar=float(rng.choice([rating_kva, 0.4 * rating_kva, 0.0], p=[0.7, 0.2, 0.1])),
            efficiency=float(efficiency),
            initial_kwh=float(rng.choice([each.min_kwh, each.initial_kwh, each.capacity_kwh])),
        )
        for each in scenario.batteries
    )
    state = FleetState.initial(batteries)
    if seed % 4 == 1:
        node = rng.choice(node, count)
    elif seed % 4 == 2:
        state = replace(state, held={batteries[0].id: Gains(1.0, 1.0)})
    if seed % 5 < 3:
        shares = rng.choice([1.0, 0.6, 0.15, 0.0], (count, 2), p=[0.3, 0.3, 0.3, 0.1])
        batteries = tuple(
            replace(one, max_charge_kw=up * one.rating_kva, max_discharge_kw=down * one.rating_kva)
            for one, (up, down) in zip(batteries, shares.tolist(), strict=True)
        )
    scenario = replace(scenario, batteries=batteries, battery_node=node)
    return scenario.with_control(vars_only=seed % 11 == 7), state


def assert_feasible(problem, power_kva):
    charge_kwh = problem.charge_kwh + problem.stored_kwh(power_kva.real)
    assert (np.abs(power_kva) <= problem.rating_kva * (1 + 1e-8)).all()
    assert (np.abs(power_kva.imag) <= problem.max_kvar + 1e-8).all()
    assert (power_kva.real <= problem.max_charge_kw + 1e-8).all()
    assert (-power_kva.real <= problem.max_discharge_kw + 1e-8).all()
    assert (charge_kwh >= problem.floor_kwh - 1e-7).all()
    assert (charge_kwh <= problem.ceiling_kwh + 1e-7).all()


def problem_of(scenario, state):
    return DesignProblem.of(scenario, forecast(scenario, scenario.start_s), state, published=1)


@pytest.mark.parametrize("seed", range(24))
def test_the_papers_gains_lose_what_cvxpys_do(seed):
    scenario, state = drawn(seed)
    problem = problem_of(scenario, state)
    ours, oracle = (
        make_plan(scenario.with_control(solver=solver), problem.forecast, state, fallback=False)
        for solver in ("auto", "cvxpy")
    )
    assert (ours.solver, oracle.solver) == ("tree", "cvxpy")
    assert 1 - 1e-5 < ours.objective_kwh / oracle.objective_kwh < 1 / (1 - GAP)
    assert_feasible(problem, (ours.p_kw + 1j * ours.q_kvar)[:, problem.position])
    assert ours.spectral_radius.max() < 1


@pytest.mark.parametrize("seed", range(24))
def test_free_set_points_lose_no_more_than_cvxpys(seed):
    scenario, state = drawn(seed)
    problem = problem_of(scenario, state)
    ours = best_setpoints(problem)
    oracle = best_setpoints(problem_of(scenario.with_control(solver="cvxpy"), state))
    ours_kwh, oracle_kwh = (
        problem.hours @ problem.feeder.linear.loss_kw(problem.total_kva(each.power_kva))
        for each in (ours, oracle)
    )
    assert ours.warm_start
    assert ours_kwh < 1.001 * oracle_kwh
    assert_feasible(problem, ours.power_kva)


@pytest.mark.parametrize("kind", ["alike", "unequal", "a node each", "one node"])
def test_inverters_gain_nothing_where_no_power_pays(kind):
    most, ones = np.ones((2, 1, 2)), np.ones((3, 2))
    if kind == "alike":
        inverters = InverterLimits(most)
    elif kind == "unequal":
        inverters = UnequalInverters(most, most / 2)
    else:
        place = np.array([0, 0] if kind == "one node" else [0, 1])
        inverters = GainLimits(most, FrobeniusBound(ones, ones, 1.0, place), np.ones(2))
    rate = inverters.project(np.zeros((2, 3, 2)))
    assert inverters.max_gain(rate, rate, ones, penalty=1.0) == 0


def test_a_warm_start_saves_iterations_and_repeats_exactly(monkeypatch):
    counts, solve = [], admm.Admm.solve

    def counted(*given):
        counts.append((solution := solve(*given)).iterations)
        return solution

    monkeypatch.setattr(admm.Admm, "solve", counted)
    cold = FleetState.initial(LV8.batteries)
    first = make_plan(LV8, forecast(LV8, LV8.start_s), cold)
    later, warm = forecast(LV8, LV8.start_s + 900), replace(cold, warm_start=first.warm_start)
    plans = [make_plan(LV8, later, state) for state in (cold, warm, warm)]
    assert counts[2] < counts[1]
    assert np.array_equal(plans[1].p_kw, plans[2].p_kw)
    assert plans[1].objective_kwh == pytest.approx(plans[0].objective_kwh, rel=GAP)


@pytest.mark.parametrize(
    "control",
    [{"norm": "inf"}, {"kva_limit": "octagon"}, {"final_charge": 0.5}, {"substation_kva": 30}],
)
def test_an_option_that_it_does_not_cover_goes_to_cvxpy(control):
    assert design_gains(LV8, **control).solver == "cvxpy"


def test_a_gap_that_is_not_proved_goes_to_cvxpy(monkeypatch):
    monkeypatch.setattr(admm, "_MAX_ITERATIONS", 10)
    plan, oracle = design_gains(LV8), design_gains(LV8, solver="cvxpy")
    assert (plan.solver, plan.objective_kwh) == ("cvxpy", oracle.objective_kwh)


@pytest.mark.parametrize("asked", ["auto", "cvxpy"])
@pytest.mark.parametrize(
    ("method", "by_default"),
    [
        ("none", "none"),
        ("direct", "none"),
        ("opt-bench", "cvxpy"),
        ("opf-pc", "tree"),
        ("opf-pc-exact", "cvxpy"),
        ("opf-pc-anchored", "tree"),
        ("opf-pc-owner", "cvxpy"),
    ],
)
def test_a_plan_names_the_solver_that_made_it(method, by_default, asked):
    plan = design_gains(LV8, method=method, solver=asked)
    assert plan.solver == ("cvxpy" if (by_default, asked) == ("tree", "cvxpy") else by_default)
