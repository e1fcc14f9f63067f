"""The loop tick by tick after a disturbance, as in the paper's test of dynamic performance."""

from dataclasses import dataclass, replace
from functools import partial
from itertools import islice

import numpy as np

from droopline.arrays import Complexes, Floats
from droopline.law import Battery, Gains, respond
from droopline.model.plan import FleetState
from droopline.planning.forecasts import forecast
from droopline.powerflow.equations import equations_of
from droopline.times import STEP_S
from droopline_simulator.plant import Batteries, Interval, Plant
from droopline_simulator.study.case import StudyCase
from droopline_simulator.study.closed_loop import ClosedLoopStep
from droopline_simulator.study.planner_view import as_modelled
from droopline_simulator.study.planning import demand_and_pv_kw, step_at
from droopline_simulator.study.trace import Trace

SETTLED_WITHIN_PU = 0.001
TICKS = 300

_UNRESTRICTED_RATING = 20
_UNRESTRICTED_HOURS = 24


@dataclass(frozen=True)
class Disturbance:
    """A step of a study, and the battery whose voltage it moves furthest, to `idle_pu`."""

    step: int
    battery: int
    idle_pu: float


@dataclass(frozen=True, eq=False)
class Transient:
    """The disturbed battery's voltage at each tick, (TICKS,).

    From `settling_ticks` on, every battery is within SETTLED_WITHIN_PU of where it ends; None if
    the loop is still moving after TICKS.
    """

    voltage_pu: Floats
    settling_ticks: int | None


def worst_disturbance(case: StudyCase) -> Disturbance:
    """Of the greatest export and the greatest demand, that which moves a voltage further."""
    scenario, plant = case.scenario, Plant(case.scenario)
    net_kw = np.subtract(*demand_and_pv_kw(scenario, case.edges_s)).round(6)
    no_load_pu = equations_of(scenario.feeder).ac.no_load_pu[scenario.battery_node]
    found = []
    for step in int(np.argmin(net_kw)), int(np.argmax(net_kw)):
        interval = Interval.of_step(scenario, case.edges_s[step])
        flow = plant.solve(interval, np.zeros(len(scenario.batteries), dtype=complex))
        idle_pu = flow.voltage_pu[scenario.battery_node]
        deviation_pu = np.abs(idle_pu - no_load_pu)
        battery = int(np.argmax(deviation_pu))
        found.append((deviation_pu[battery], Disturbance(step, battery, float(idle_pu[battery]))))
    return max(found, key=lambda pair: pair[0])[1]


def as_installed(case: StudyCase, trace: Trace, at: Disturbance) -> tuple[Transient, Transient]:
    """The cold and the warm start, with the gains and charges that the study had at that step."""
    batteries = Batteries(case.scenario)
    if at.step:
        batteries.charge_kwh = trace.charge_kwh[at.step - 1]
    gains = trace.gains.step(max(at.step - 1, 0)), trace.gains.step(at.step)
    return _cold_and_warm(case, batteries, at, *gains)


def unrestricted(case: StudyCase, at: Disturbance) -> tuple[Transient, Transient]:
    """The cold and the warm start, designed for batteries so large that only stability binds."""
    from droopline.planning.planner import make_plan  # The solvers are slow to import.

    batteries = []
    for battery in case.scenario.batteries:
        rating_kva = _UNRESTRICTED_RATING * battery.rating_kva
        half_kwh = _UNRESTRICTED_HOURS * rating_kva
        batteries.append(Battery(battery.id, rating_kva, 2 * half_kwh, initial_kwh=half_kwh))
    scenario = replace(case.scenario, batteries=tuple(batteries)).with_control(
        method=case.method, forecast="perfect", reserve=0.0
    )
    case, time_s = replace(case, scenario=scenario), case.edges_s[at.step]
    modelled, expected = as_modelled(case), forecast(scenario, time_s - STEP_S)
    plan = make_plan(modelled, expected, FleetState.initial(scenario.batteries), fallback=False)
    gains = plan.gains.step(0), plan.gains.step(step_at(plan, time_s))
    return _cold_and_warm(case, Batteries(scenario), at, *gains)


def _cold_and_warm(
    case: StudyCase, batteries: Batteries, at: Disturbance, *gains: list[Gains]
) -> tuple[Transient, Transient]:
    """`gains` are those of the step before and of the step itself."""
    plant, bias_pu = Plant(case.scenario), case.imperfections.voltage_bias_pu
    before, after = (
        droop_loop(plant, batteries, Interval.of_step(case.scenario, start_s), its, bias_pu)
        for start_s, its in zip(case.part(at.step - 1, 1).edges_s, gains, strict=True)
    )

    def run(start_kva: Complexes) -> Transient:
        ticks = islice(after.ticks(start_kva), TICKS)
        voltage_pu = np.array([tick.flow.voltage_pu[plant.battery_node] for tick in ticks])
        away = np.flatnonzero(np.abs(voltage_pu - voltage_pu[-1]).max(axis=1) > SETTLED_WITHIN_PU)
        settling_ticks = int(away.max(initial=-1)) + 1
        at_rest = settling_ticks < TICKS - 2
        return Transient(voltage_pu[:, at.battery], settling_ticks if at_rest else None)

    warm_kva = before.settle(None)[-1].power_kva
    return run(np.zeros_like(warm_kva)), run(warm_kva)


def droop_loop(
    plant: Plant, batteries: Batteries, interval: Interval, gains: list[Gains], bias_pu: float = 0.0
) -> ClosedLoopStep:
    """The law that the agents run, closed on the plant. Their sensors read `bias_pu` too high."""
    limits = batteries.limits(interval.hours)
    home_kw, charge_kwh = interval.home_kw.tolist(), batteries.charge_kwh.tolist()

    def answer(voltage_pu: Floats) -> Complexes:
        rows = zip(gains, (voltage_pu + bias_pu).tolist(), limits, home_kw, charge_kwh, strict=True)
        return np.array([complex(*respond(*row)) for row in rows], dtype=complex)

    return ClosedLoopStep(partial(plant.solve, interval), answer, plant.battery_node)
