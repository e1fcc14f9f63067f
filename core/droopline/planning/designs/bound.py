"""`bound`: close to the least line loss that any controller could reach.

One optimal power flow over a whole study, with known loads and free set-points. It is a yardstick,
not a controller or a proof.
"""

import numpy as np

from droopline.arrays import Complexes
from droopline.model.plan import FleetState, Forecast
from droopline.model.scenario import Scenario
from droopline.planning.formulation.problem import DesignProblem
from droopline.planning.formulation.setpoints import best_setpoints
from droopline.times import STEP_S


def bound_setpoints(scenario: Scenario, start_s: float, end_s: float) -> Complexes:
    """The batteries' power in each 5-minute step, (steps, batteries). Raises DesignError."""
    edges_s = np.arange(start_s, end_s + STEP_S / 2, STEP_S)
    load_kva = scenario.load_kva(edges_s)
    # The loss is convex, so a run of steps with one load has an optimum with one power.
    changes = ~np.isclose(load_kva[1:], load_kva[:-1], rtol=1e-7, atol=1e-7).all(axis=1)
    first = np.concatenate([[True], changes])
    runs_s = np.append(edges_s[:-1][first], edges_s[-1])
    forecast = Forecast(runs_s, load_kva[first], scenario.home_kw(runs_s))
    state = FleetState.initial(scenario.batteries)
    problem = DesignProblem.of(scenario, forecast, state, published=0)
    power_kva = np.zeros((len(load_kva), len(scenario.batteries)), dtype=complex)
    if problem.batteries:
        power_kva[:, problem.position] = best_setpoints(problem).power_kva[np.cumsum(first) - 1]
    return power_kva
