"""The search for the most growth that one method holds, in one placement."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import compress

from droopline.errors import PowerFlowError
from droopline.model.scenario import Scenario
from droopline.times import iso
from droopline_simulator.capacity.growth import Growth
from droopline_simulator.capacity.places import place_and_phase
from droopline_simulator.capacity.question import Question
from droopline_simulator.capacity.trials import Trial, judged
from droopline_simulator.study import bills
from droopline_simulator.study.case import StudyCase
from droopline_simulator.study.simulate import simulate
from droopline_simulator.study.trace import CaseResult


@dataclass(frozen=True)
class SearchJob:
    """`case` is the feeder as it stands, and `draw` numbers the placement."""

    case: StudyCase
    question: Question
    growth: Growth
    draw: int = 0

    @property
    def scenario(self) -> Scenario:
        return self.case.scenario

    @property
    def method(self) -> str:
        return self.case.method

    def grown(self, amount: int) -> StudyCase:
        if amount == self.growth.today:
            return self.case
        seed = self.question.seed, self.draw
        return replace(self.case, scenario=self.growth.grown(self.scenario, amount, seed))


@dataclass(frozen=True)
class Answer:
    """The most that holds, or 0 if nothing does, with its figures. The rest is what then binds.

    `limit` is None if the feeder never fails.
    """

    amount: int
    holds_today: bool
    minutes_today: float
    curtailed_share: float
    ev_unserved_share: float
    limit: str | None
    place: str | None = None
    phase: str | None = None
    time: str | None = None


def last_holding(holds: Callable[[int], bool], low: int, most: int) -> int:
    """An amount that holds while the next does not, or else `most`. `low` is known to hold.

    Violations need not rise steadily, since a device can balance the phases. So two amounts below
    the answer are tried too, and if either fails, the search goes on below it.
    """
    first, high = low, most + 1
    if holds(most):
        low = most
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if holds(middle) else (low, middle)
    for below in ((first + low) // 2, low - 1):
        if below > first and not holds(below):
            return last_holding(holds, first, below)
    return low


def search(job: SearchJob, on_trial: Callable[[int], None]) -> Answer:
    """Every trial is of the whole period. One that fails ends as soon as that is sure."""
    today, trials = job.growth.today, dict[int, Trial]()

    def holds(amount: int) -> bool:
        if amount not in trials:
            trials[amount] = judged(job.grown(amount), job.question, stop_early=amount != today)
            on_trial(len(trials))
        if trials[today].error:
            raise PowerFlowError(trials[today].error)
        return trials[amount].limit is None

    # If today fails, look for a lower load that holds. Too little load lets the PV's export fail.
    low, tried, high = -1, today, job.growth.most
    while not holds(tried):
        low, high = (tried, min(high, today)) if trials[tried].is_by_export else (low, tried)
        if high - low <= 1:
            break
        tried = (low + high) // 2
    amount = last_holding(holds, tried, high) if holds(tried) else 0
    held = trials[amount if holds(tried) else today]
    binding = trials.get(amount + 1, held) if holds(tried) else held
    shares = held.curtailed_share, held.ev_unserved_share
    answer = Answer(amount, holds(today), trials[today].minutes, *shares, binding.limit)
    if not binding.violations:
        return answer
    worst = binding.violations[0]
    place, phase = place_and_phase(job.scenario, worst)
    return replace(answer, place=place, phase=phase, time=iso(worst.time_s, job.scenario.timezone))


def compensation(job: SearchJob, amount: int, _: Callable[[int], None]) -> dict[str, float]:
    """What each site must be paid at this growth, to be as well off as under self-consumption."""
    case = job.grown(amount)
    usual = replace(case, method="self-consumption")
    if case.method == usual.method:
        return {}
    result = CaseResult(case, simulate(case), self_consumption=simulate(usual))
    names = compress(case.scenario.meters.names, bills.is_billed(result))
    return dict(zip(names, bills.compensation(result).tolist(), strict=True))
