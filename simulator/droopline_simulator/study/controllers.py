"""Each method of a study, as the gains that it gives the batteries."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from droopline.arrays import Complexes
from droopline.methods import DESIGNS
from droopline.model.gain_table import GainTable
from droopline.model.plan import FleetState
from droopline.times import STEP_S
from droopline_simulator.study.case import StudyCase
from droopline_simulator.study.curves import STANDARDS
from droopline_simulator.study.planner_view import with_cars_as_load
from droopline_simulator.study.planning import PlanLog, RecedingHorizon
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


Controller = Callable[[float, int, FleetState], Stretch]
"""From a time, the most steps that are wanted, and the fleet's state, to one step or more."""


def controller(case: StudyCase, log: PlanLog) -> Controller:
    """The controller for one run of the case's method. It writes any plans to `log`."""
    if case.method == "bound":
        return _bound(case)
    if case.method in DESIGNS and not DESIGNS[case.method].idles:
        return _planned(case, log)
    gains, radii = GainTable(meter_low_kw=0.0, meter_high_kw=0.0), (0.0, 0.0)
    if case.method in DESIGNS:
        gains = GainTable()
    elif case.method in STANDARDS:
        gains, radii = GainTable(), (math.nan, math.nan)
    count = len(case.scenario.batteries)
    return lambda _, steps, __: Stretch(gains.spread((steps, count)), radii)


def _bound(case: StudyCase) -> Controller:
    from droopline.planning.designs.bound import bound_setpoints  # CVXPY is slow to import.

    power_kva = bound_setpoints(with_cars_as_load(case), case.start_s, case.end_s)

    def control(time_s: float, steps: int, _: FleetState) -> Stretch:
        its_kva = power_kva[round((time_s - case.start_s) / STEP_S) :][:steps]
        return Stretch(GainTable(p0_kw=its_kva.real, q0_kvar=its_kva.imag))

    return control


def _planned(case: StudyCase, log: PlanLog) -> Controller:
    horizon = RecedingHorizon(case, log)

    def control(time_s: float, _: int, state: FleetState) -> Stretch:
        plan, step = horizon.in_force(time_s, state)
        radii = float(plan.spectral_radius[step]), float(plan.ac_spectral_radius[step])
        planned_kva = None if horizon.on_fallback else plan.p_kw[step] + 1j * plan.q_kvar[step]
        return Stretch(plan.gains[step : step + 1], radii, planned_kva)

    return control
