"""`opf-pc-owner` against docs/method/owner.md, written into CVXPY line by line.

Only the forecast and its stress scenarios are Droopline's. R and X come straight from the list of
lines, and the idle voltages from power-grid-model.
"""

from dataclasses import replace

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest

from benchmarks.support.transcription import paper_matrices
from droopline.model.plan import FleetState
from droopline.planning.forecasts import forecast
from droopline.planning.planner import make_plan
from droopline.powerflow.engines import engine_for
from tests.core.planning.examples import LV8_OWNERS
from tests.support.scenarios import with_batteries

FIRST_PERIOD = 3


def doubled(scenario):
    """Two batteries of half the size for each owner, which is too many for the exact loss."""
    halves = tuple(
        replace(each, id=each.id + half, rating_kva=2.5, capacity_kwh=5.0, initial_kwh=2.0)
        for each in scenario.batteries
        for half in "ab"
    )
    owner = tuple(np.repeat(scenario.battery_owner, 2).tolist())
    return replace(
        scenario,
        batteries=halves,
        battery_node=scenario.battery_node.repeat(2),
        battery_owner=owner,
    )


def transcribed(scenario, ahead):
    """The cost, the constraints, and the expected case's p and q."""
    control, risk, hours = scenario.control, ahead.risk, np.diff(ahead.edges_s) / 3600
    s, c_0, c_max = (
        np.array([getattr(each, key) for each in scenario.batteries])
        for key in ("rating_kva", "initial_kwh", "capacity_kwh")
    )
    eta, n = scenario.batteries[0].efficiency ** 0.5, ahead.home_kw
    big_r, big_x, d, r = paper_matrices(scenario)
    at_nodes = np.eye(len(r))[scenario.battery_node - 1]
    engine = engine_for(scenario.feeder.network, scenario.feeder.nodes)

    def idle(more_kw):
        flows = [
            engine.solve(each, 1.0) for each in ahead.load_kva + np.outer(more_kw, risk.spread)
        ]
        return np.array([f.voltage_pu[1:] for f in flows]), np.array([f.source_kva for f in flows])

    delta, gamma = 1.5 * risk.sudden_kw, (big_r @ risk.spread[1:]).max() / 2
    inwards = np.clip(gamma * delta, 0.002, 0.025)
    v_low, v_high = control.min_voltage_pu + inwards, control.max_voltage_pu - inwards
    s_max = control.substation_kva * (1 - np.clip(delta / control.substation_kva, 0.01, 0.25))
    gamma, delta = max(gamma, 0.02 / s.sum()), max(delta, 0.01 * s.sum())
    constraints = []

    def limits_cost(p, q, stored, start, v, source, dt, sides):
        c = cp.Variable(p.shape)
        constraints.extend(
            [c[0] == start + dt[0] * stored[0], c[1:] == c[:-1] + np.diag(dt[1:]) @ stored[1:]]
        )
        x, y = cp.Variable((len(dt), 1), nonneg=True), cp.Variable(len(dt), nonneg=True)
        v2 = v**2 - p @ at_nodes @ big_r - q @ at_nodes @ big_x
        flow = cp.vstack([source.real + cp.sum(p, axis=1), source.imag + cp.sum(q, axis=1)])
        both = cp.vstack([cp.vec(p, order="C"), cp.vec(q, order="C")])
        constraints.extend([cp.norm(both, axis=0) <= np.tile(s, len(dt)), c >= 0, c <= c_max[None]])
        constraints.append(cp.norm(flow, axis=0) <= s_max + y)
        constraints.extend([v2 >= v_low**2 - 2 * gamma * x] if "low" in sides else [])
        constraints.extend([v2 <= v_high**2 + 2 * gamma * x] if "high" in sides else [])
        return c, sum(dt @ (0.2 * each + each**2 / delta) for each in (x[:, 0], y))

    up, down, q = (
        cp.Variable(n.shape, nonneg=True),
        cp.Variable(n.shape, nonneg=True),
        cp.Variable(n.shape),
    )
    p, (v, source) = up - down, idle(0 * hours)
    c, cost = limits_cost(p, q, eta * up - down / eta, c_0, v, source, hours, ("low", "high"))

    tie = 0.1 * np.exp(-(np.cumsum(hours) - hours / 2) / 12)[:, None]
    bills = cp.maximum(cp.multiply(1 + tie, n + p), cp.multiply(0.05 / 0.3 - tie, n + p))
    cost += cp.sum(hours @ bills) - (0.6 + 0.4 * 0.05 / 0.3) * cp.sum(c[-1])
    below, load = np.abs(np.linalg.inv(d)).T, ahead.load_kva[:, 1:]
    flows = (load.real + p @ at_nodes) @ below, (load.imag + q @ at_nodes) @ below
    cost += hours @ (flows[0] ** 2 + flows[1] ** 2) @ r / 30

    own_kwh, peak_kw = c_0, 0.0
    for dt, net_kw, idle_kw in zip(hours, n, source.real, strict=True):
        own_kw = np.clip(-net_kw, -own_kwh * eta / dt, (c_max - own_kwh) / eta / dt).clip(-s, s)
        own_kwh = own_kwh + dt * np.minimum(own_kw * eta, own_kw / eta)
        peak_kw = max(peak_kw, abs(idle_kw + own_kw.sum()))
    cost += 2 * hours @ cp.pos(cp.abs(source.real + cp.sum(p, axis=1)) - peak_kw)

    for side, more_kw in ("low", risk.heavy_kw), ("high", risk.sunny_kw):
        v, source = (each[FIRST_PERIOD:] for each in idle(more_kw))
        is_over = np.abs(source) > s_max
        if side == "low":
            charges = ~((v.min(axis=1) < v_low) | is_over & (source.real >= 0))
        else:
            charges = (v.max(axis=1) > v_high) | is_over & (source.real < 0)
        p_k, q_k = (cp.Variable((len(v), len(s))) for _ in "pq")
        stored = cp.multiply(np.where(charges, eta, 1 / eta)[:, None], p_k)
        given = stored, c[FIRST_PERIOD - 1], v, source, hours[FIRST_PERIOD:], (side,)
        cost += 0.2 * limits_cost(p_k, q_k, *given)[1]
    return cost, constraints, up, down, q


@pytest.mark.filterwarnings("ignore:The problem includes expressions")
@pytest.mark.parametrize(
    "scenario", [with_batteries(LV8_OWNERS, initial_kwh=4.0), doubled(LV8_OWNERS)], ids=["7", "14"]
)
@pytest.mark.parametrize("at", ["2016-08-14T15:00Z", "2017-01-10T12:00Z", "2017-04-20T07:00Z"])
def test_the_plan_is_the_optimum_of_the_problem_on_its_page(scenario, at):
    ahead = forecast(scenario, pd.Timestamp(at).timestamp())
    plan = make_plan(scenario, ahead, FleetState.initial(scenario.batteries))
    cost, constraints, up, down, q = transcribed(scenario, ahead)

    def least(*more):
        problem = cp.Problem(cp.Minimize(cost), [*constraints, *more])
        return problem.solve(cp.CLARABEL, direct_solve_method="qdldl")

    def held_to(p_kw, q_kvar):
        pairs = (up, p_kw.clip(min=0)), (down, -p_kw.clip(max=0)), (q, q_kvar)
        return least(*(way * (each - value) <= 1e-3 for each, value in pairs for way in (1, -1)))

    best, ours = least(), held_to(plan.p_kw, plan.q_kvar)
    idle = held_to(0 * plan.p_kw, 0 * plan.q_kvar)
    assert ours - best < 1e-4 * (idle - best)
