"""What a method is to a study: the gains that it gives the batteries. The baselines are here."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass

from droopline.arrays import Complexes
from droopline.model.gain_table import GainTable
from droopline.model.plan import FleetState
from droopline.times import STEP_S
from droopline_simulator.study.case import StudyCase
from droopline_simulator.study.curves import STANDARDS
from droopline_simulator.study.planner_view import with_cars_as_load
from droopline_simulator.study.trace import PlannerStats
from droopline_simulator.study.trim_loop import Trimming


@dataclass(frozen=True, eq=False)
class Stretch:
    """The gains of some consecutive steps, with their linear and AC spectral radius.

    `planned_kva` is (batteries,): what a plan for one step would have each give.
    """

    gains: GainTable
    radii: tuple[float, float] = (0.0, 0.0)
    planned_kva: Complexes | None = None
    trimming: Trimming | None = None


class Controller(ABC):
    """One run of a case's method."""

    @abstractmethod
    def stretch(self, time_s: float, steps: int, state: FleetState) -> Stretch:
        """From one step to so many, from this time, which must not go back."""

    def stats(self) -> PlannerStats:
        """Its work and its notes, at the end of the run."""
        return PlannerStats()


class Baseline(Controller):
    """Batteries that idle or self-consume throughout. A standard's curves have no certificate."""

    def __init__(self, case: StudyCase) -> None:
        self._gains = GainTable(meter_low_kw=0.0, meter_high_kw=0.0)
        self._radii = (math.nan, math.nan) if case.method in STANDARDS else (0.0, 0.0)
        if case.traits.idles or case.method in STANDARDS:
            self._gains = GainTable()

    def stretch(self, time_s: float, steps: int, state: FleetState) -> Stretch:
        return Stretch(self._gains.spread((steps, len(state.charge_kwh))), self._radii)


class Bound(Controller):
    """Set-points from one problem over the whole case."""

    def __init__(self, case: StudyCase) -> None:
        from droopline.planning.designs.bound import bound_setpoints  # CVXPY is slow to import.

        self._start_s = case.start_s
        self._power_kva = bound_setpoints(with_cars_as_load(case), case.start_s, case.end_s)

    def stretch(self, time_s: float, steps: int, state: FleetState) -> Stretch:
        its_kva = self._power_kva[round((time_s - self._start_s) / STEP_S) :][:steps]
        return Stretch(GainTable(p0_kw=its_kva.real, q0_kvar=its_kva.imag))
