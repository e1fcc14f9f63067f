"""Where added batteries help most. They are placed one at a time."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from statistics import mode

import numpy as np

from droopline.law import Battery
from droopline.methods import DESIGNS
from droopline.model.owners import NO_OWNER
from droopline.model.scenario import HardwareResponse, Scenario
from droopline_simulator.capacity.places import Violation, bus_and_phase, relief, worst_violations
from droopline_simulator.capacity.question import Question
from droopline_simulator.capacity.search import Answer, SearchJob, search
from droopline_simulator.capacity.trials import Trial, judged
from droopline_simulator.study.case import StudyCase

_USUAL = Battery("", rating_kva=5.0, capacity_kwh=10.0, initial_kwh=5.0, efficiency=0.9)
_SIMULATED_PLACES = 4
_BASELINE_PLACES = 16  # Its battery follows its home, which slopes cannot foresee.


@dataclass(frozen=True)
class Added:
    """One more battery, and the feeder's answer with it and those before it."""

    customer: str
    bus: str
    phase: str | None
    rating_kva: float
    capacity_kwh: float
    answer: Answer


def with_battery(scenario: Scenario, customer: int) -> Scenario:
    """This customer gains a battery of the feeder's commonest kind."""
    count = len(scenario.batteries)
    usual = mode([replace(each, id="") for each in scenario.batteries] or [_USUAL])
    return replace(
        scenario,
        batteries=(*scenario.batteries, replace(usual, id=f"added-{count + 1}")),
        battery_node=np.append(scenario.battery_node, scenario.customers.node[customer]),
        battery_owner=(*(scenario.battery_owner or (NO_OWNER,) * count), customer),
        responses=scenario.responses and (*scenario.responses, HardwareResponse()),
    )


def site_batteries(
    job: SearchJob, answer: Answer, count: int, on_battery: Callable[[int], None]
) -> list[Added]:
    """Each goes where it leaves the least harm, today or at the first growth that fails.

    None is added once the feeder never fails.
    """
    added, job = list[Added](), replace(job, with_bills=False)
    while len(added) < count and answer.binding.limit:
        amount = answer.amount + 1 if answer.holds_today else job.growth.today
        # A ceiling or a collapse has no place. The limits that today's practice violates do.
        usual = replace(job.grown(max(amount - 1, job.growth.today)), method="self-consumption")
        failing, violations = _violations(job.grown(amount), job.question)
        violations = violations or _violations(usual, job.question)[1]
        places = _SIMULATED_PLACES if job.case.method in DESIGNS else _BASELINE_PLACES
        options = {at: _with(job, at) for at in _ranked(job.case.scenario, violations)[:places]}
        trials = {at: judged(each.grown(amount), job.question)[0] for at, each in options.items()}
        harm = {at: its.shares.get(failing.limit or "", its.minutes) for at, its in trials.items()}
        job = options[best := min(harm, key=harm.__getitem__)]
        answer, scenario = search(job, None, answer.amount + 1, lambda _: None), job.case.scenario
        place = bus_and_phase(scenario, scenario.battery_node[-1])
        size = scenario.batteries[-1].rating_kva, scenario.batteries[-1].capacity_kwh
        added.append(Added(scenario.customers.ids[best], *place, *size, answer))
        on_battery(len(added))
    return added


def _violations(case: StudyCase, question: Question) -> tuple[Trial, tuple[Violation, ...]]:
    trial, trace = judged(case, question)
    return trial, tuple(worst_violations(case, trace)) if trace and trial.time else ()


def _with(job: SearchJob, customer: int) -> SearchJob:
    return replace(job, case=replace(job.case, scenario=with_battery(job.case.scenario, customer)))


def _ranked(scenario: Scenario, violations: tuple[Violation, ...]) -> list[int]:
    """The customers, as the slopes favour them. Those who own no battery come first."""
    customers = scenario.customers
    seconds = np.array([violation.seconds for violation in violations])
    eased = seconds @ relief(scenario, violations)
    score = eased[np.searchsorted(scenario.occupied, customers.node)]
    is_owner = np.isin(np.arange(len(score)), scenario.battery_owner)
    return list(np.lexsort((-score, is_owner)).tolist())
