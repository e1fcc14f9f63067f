"""The planner in one call, for scripts and for `droopline plan`."""

from datetime import datetime

import numpy as np
from numpy.typing import ArrayLike

from droopline.errors import InputError, Problem
from droopline.forecasts import forecast
from droopline.plan import FleetState, Plan
from droopline.planner import make_plan
from droopline.scenario import parse_time
from droopline.scenario.model import Scenario


def design_gains(
    scenario: Scenario,
    *,
    at: datetime | str | None = None,
    charge_kwh: ArrayLike | None = None,
    **control: object,
) -> Plan:
    """Design and certify gains for every step of the horizon.

    `at` defaults to the scenario's start, and `charge_kwh`, one for each battery, to the initial
    charges. Other keywords are `[control]` keys, such as `method`. Raises InputError or
    DesignError.
    """
    scenario = scenario.with_control(**control)
    time_s = scenario.start_s
    if at is not None:
        time_s = parse_time(at if isinstance(at, str) else at.isoformat(), scenario, "at")
    state = FleetState.initial(scenario.batteries)
    if charge_kwh is not None:
        given_kwh = np.asarray(charge_kwh, dtype=float)
        if given_kwh.shape != state.charge_kwh.shape or not np.isfinite(given_kwh).all():
            fault = f"it is not {len(scenario.batteries)} finite numbers"
            raise InputError(Problem("", "charge_kwh", fault, "Give one for each battery"))
        state = FleetState(given_kwh)
    return make_plan(scenario, forecast(scenario, time_s), state, whole_horizon=True)
