"""The search for the most growth that one method holds, in one placement."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

from droopline.errors import PowerFlowError
from droopline_simulator.capacity.growth import Growth
from droopline_simulator.capacity.question import Question
from droopline_simulator.capacity.trials import Trial, judged, with_compensation
from droopline_simulator.study.case import StudyCase
from droopline_simulator.study.trace import Trace

_MAX_INTERPOLATIONS = 14  # After so many tries it only bisects, which is sure to be quick.


@dataclass(frozen=True)
class SearchJob:
    """`case` is the feeder as it stands, and `draw` numbers the placement."""

    case: StudyCase
    question: Question
    growth: Growth
    draw: int = 0
    with_bills: bool = True

    def grown(self, amount: int) -> StudyCase:
        if amount == self.growth.today:
            return self.case
        seed = self.question.seed, self.draw
        return replace(self.case, scenario=self.growth.grown(self.case.scenario, amount, seed))


@dataclass(frozen=True)
class Answer:
    """The most that holds, and the trials of today, of that amount and of the next.

    If nothing holds, the amount is 0 and all are today's. If nothing fails, `binding` is `held`.
    """

    amount: int
    today: Trial
    held: Trial
    binding: Trial

    @property
    def holds_today(self) -> bool:
        return self.today.limit is None


def last_holding(strain: Callable[[int], float], low: int, most: int, guess: int | None) -> int:
    """An amount whose strain is at most 1 while the next one's is not, or else `most`.

    `low` is known to hold. Each try is where the strains so far point. If they point nowhere, it
    goes ever further from the `guess` until the answer is bracketed, and then bisects.
    """
    high, stride, tried = most + 1, most if guess is None else 1, {low: strain(low)}
    while high - low > 1:
        amount = (low + high) // 2 if guess is None else min(max(guess, low + 1), high - 1)
        tried[amount] = strain(amount)
        if tried[amount] <= 1:
            low, further = amount, min(amount + stride, most)
        else:
            high, further = amount, amount - stride
        guess, stride = further if low < further < high else None, 2 * stride
        if len(tried) <= _MAX_INTERPOLATIONS and low <= (crossing := _crossing(tried)) < high:
            guess = math.floor(crossing)
    return low


def _crossing(strains: dict[int, float]) -> float:
    """Where the exponential through the two strains nearest to 1 rises past it, or else NaN."""
    logs = {at: math.log(strain) for at, strain in strains.items() if 0 < strain < math.inf}
    if len(logs) < 2:
        return math.nan
    one, other = sorted(logs, key=lambda at: abs(logs[at]))[:2]
    slope = (logs[other] - logs[one]) / (other - one)
    return one - logs[one] / slope if slope > 0 else math.nan


def last_before_failure(strain: Callable[[int], float], low: int, amount: int) -> int:
    """`amount`, if two amounts below it hold too. Otherwise the search goes on below those."""
    for below in ((low + amount) // 2, amount - 1):
        if below > low and strain(below) > 1:
            return last_before_failure(strain, low, last_holding(strain, low, below - 1, None))
    return amount


def search(
    job: SearchJob, today: Trial | None, guess: int | None, on_trial: Callable[[int], None]
) -> Answer:
    """Every trial is of the whole period. One that fails ends as soon as that is sure.

    Another placement's search can give `today`, and a `guess` at the answer.
    """
    trials = {job.growth.today: today or _today(job)}
    largest_held: tuple[int, Trace | None] = -1, None  # Kept for the answer's bills.

    def strain(amount: int) -> float:
        nonlocal largest_held
        if amount not in trials:
            trials[amount], trace = judged(job.grown(amount), job.question, stop_early=True)
            if trials[amount].limit is None and amount > largest_held[0]:
                largest_held = amount, trace
            on_trial(len(trials))
        return trials[amount].strain

    # If today fails, look for a lower load that holds. Too little load lets the PV's export fail.
    low, tried, high = -1, job.growth.today, job.growth.most
    today = trials[tried]
    while strain(tried) > 1:
        is_too_low = trials[tried].is_by_export
        low, high = (tried, min(high, job.growth.today)) if is_too_low else (low, tried)
        if high - low <= 1:
            return Answer(0, today, today, today)
        tried = (low + high) // 2
    amount = last_holding(strain, tried, high, guess)
    # One more device can balance the phases, so violations need not rise steadily with them.
    limit = trials.get(amount + 1, trials[amount]).limit
    if job.question.grow != "load" and limit not in today.shares:
        amount = last_before_failure(strain, tried, amount)
    held, case = trials[amount], job.grown(amount)
    if amount != job.growth.today and job.with_bills:
        kept = largest_held[1] if largest_held[0] == amount else None
        held = with_compensation(held, case, kept)
    return Answer(amount, today, held, trials.get(amount + 1, held))


def _today(job: SearchJob) -> Trial:
    trial, trace = judged(job.case, job.question)
    if trial.error:
        raise PowerFlowError(trial.error)
    return with_compensation(trial, job.case, trace) if job.with_bills else trial
