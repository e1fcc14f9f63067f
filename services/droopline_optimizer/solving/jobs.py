"""What travels to a solver: a feeder's fixed data once, and then a small job for each plan."""

import hashlib
import pickle
import threading
from dataclasses import dataclass, replace
from typing import Protocol, Self

from droopline.errors import DesignError
from droopline.model.control import Control
from droopline.model.plan import FleetState, Forecast, Plan
from droopline.model.scenario import Scenario
from droopline.planning.planner import fallback_plan, make_plan
from droopline_optimizer.storage.records import planned_with_bands

NO_MEMORY = "there is too little memory for a plan. Add memory, or shorten the horizon"


class OverdueError(DesignError):
    """A solve overran its deadline and was ended."""


@dataclass(frozen=True)
class PickledScenario:
    """A pickled scenario without its meter data, and a name for exactly that content."""

    key: str
    pickled: bytes

    @classmethod
    def of(cls, scenario: Scenario) -> Self:
        profiles = scenario.profiles
        first_rows = {
            name: replace(series, values=series.values[:1])
            for name in ("load_kw", "load_kvar", "pv_kw")
            for series in [getattr(profiles, name)]
        }
        bare = replace(scenario, profiles=replace(profiles, **first_rows), source_profile=None)
        pickled = pickle.dumps(bare)
        return cls(hashlib.sha256(pickled).hexdigest(), pickled)


@dataclass(frozen=True)
class SolveJob:
    """The inputs of one plan. Its deadline is `control.solve_timeout_s`."""

    control: Control
    forecast: Forecast
    state: FleetState

    def plan(self, scenario: Scenario) -> Plan:
        """Solve it for a scenario with any control settings. Raises DesignError."""
        scenario, state = replace(scenario, control=self.control), self.state
        plan = make_plan(scenario, self.forecast, state)
        away = state.held.keys() & planned_with_bands(scenario, state)
        if not away:
            return plan
        # The design idles those that are cut off. An owner's battery that returns should find the
        # fallback that it would have had in touch; the plan's record cuts that to the held gains.
        in_touch = replace(state, held={}, available_kva=None)
        theirs = fallback_plan(scenario, self.forecast, in_touch).gains.step(0)
        choices = zip(plan.battery_ids, plan.fallback, theirs, strict=True)
        return replace(
            plan, fallback=tuple(own if name in away else planned for name, planned, own in choices)
        )


class Solver(Protocol):
    """Somewhere to solve. Any number of threads may call it at once."""

    def solve(self, model: PickledScenario, job: SolveJob, abandoned: threading.Event) -> Plan:
        """Block until the plan is made, or raise DrooplineError; soon, once `abandoned` is set."""

    def close(self) -> None:
        """End the processes or the connection."""
