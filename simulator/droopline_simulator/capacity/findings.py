"""What was found for each method on one feeder, and the figures that follow from it."""

import math
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from droopline.times import DAY_S
from droopline_simulator.capacity.growth import Growth
from droopline_simulator.capacity.question import Question
from droopline_simulator.capacity.search import Answer
from droopline_simulator.capacity.siting import Added
from droopline_simulator.study.case import StudyCase

Figures = dict[str, Any]


@dataclass
class Finding:
    """One method's answer for each placement."""

    case: StudyCase
    answers: list[Answer] = field(default_factory=list)
    batteries: list[Added] | None = None

    @property
    def median_draw(self) -> int:
        """Of two middle placements, the lower, so that the median is one that was simulated."""
        order = np.argsort([answer.amount for answer in self.answers], kind="stable")
        return int(order[(len(order) - 1) // 2])

    @property
    def median(self) -> Answer:
        return self.answers[self.median_draw]


@dataclass(frozen=True)
class FeederFindings:
    """`findings` is by method, with the one that the others are compared with first."""

    question: Question
    growth: Growth
    findings: dict[str, Finding]
    warnings: list[str]

    @property
    def case(self) -> StudyCase:
        return next(iter(self.findings.values())).case

    @property
    def name(self) -> str:
        return self.case.scenario.name

    @property
    def days(self) -> float:
        return (self.case.end_s - self.case.start_s) / DAY_S

    @property
    def urgency(self) -> tuple[float, float]:
        """Sorts the feeder that fails soonest, under the first method, to the front."""
        answer = next(iter(self.findings.values())).median
        room = answer.amount / self.growth.most if answer.holds_today else -1.0
        return room, -answer.today.minutes / self.days

    def capacity(self, amount: int) -> float:
        """A factor on the load, or a count of devices."""
        return amount / self.growth.today if self.growth.today else amount

    def figures(self, method: str) -> Figures:
        """One method's row. docs/studying/capacity.md defines the keys."""
        finding = self.findings[method]
        amounts, answer = [each.amount for each in finding.answers], finding.median
        p10, p90 = np.quantile(amounts, [0.1, 0.9], method="nearest").tolist()
        figures = {
            "capacity": self.capacity(answer.amount),
            "capacity_p10": self.capacity(p10),
            "capacity_p90": self.capacity(p90),
            **{
                f"binding_{key}": getattr(answer.binding, key)
                for key in ("limit", "place", "phase", "time")
            },
            "holds_today": answer.holds_today,
            "minutes_today": answer.today.minutes,
            "curtailed_share": answer.held.shares["max_curtailed_share"],
            "ev_unserved_share": answer.held.shares["max_unserved_share"],
            "compensation_today": _total(answer.today.owed),
            "compensation_at_capacity": _total(answer.held.owed),
        }
        return figures | self._deferral(figures) | self._siting(finding)

    def _deferral(self, figures: Figures) -> Figures:
        asked, homes = self.question, None if self.growth.today else self.growth.most
        if not asked.growth_per_year or asked.upgrade_cost is None or asked.discount_rate is None:
            return {}
        years = years_held(figures["capacity"], homes, asked.growth_per_year)
        today, last = (
            (figures[f"compensation_{when}"] or 0.0) * 365 / self.days
            for when in ("today", "at_capacity")
        )
        saved, paid = present_values(years, asked.upgrade_cost, asked.discount_rate, (today, last))
        fails_in_year = years + 1 if figures["holds_today"] else 0
        return {
            "years_held": years,
            "fails_in_year": fails_in_year if figures["binding_limit"] else None,
            "deferral_saving": saved,
            "deferral_compensation": paid,
            "value_of_waiting": saved - paid,
        }

    def _siting(self, finding: Finding) -> Figures:
        if finding.batteries is None:
            return {}
        answers = [finding.median, *(each.answer for each in finding.batteries)]
        rows = [
            {key: value for key, value in asdict(each).items() if key != "answer"}
            | {
                "capacity": self.capacity(each.answer.amount),
                "adds": self.capacity(each.answer.amount - before.amount),
                "minutes_today": each.answer.today.minutes,
            }
            for each, before in zip(finding.batteries, answers, strict=False)
        ]
        needed = next((count for count, each in enumerate(answers) if each.holds_today), None)
        return {"batteries_needed": needed, "added_batteries": rows}


def _total(owed: dict[str, float] | None) -> float | None:
    return None if owed is None else sum(owed.values())


def years_held(capacity: float, homes: int | None, growth_per_year: float) -> int:
    """Whole years of growth that fit. Load compounds; devices come to a share of `homes` a year."""
    if homes is None:
        years = math.log(max(capacity, 1.0)) / math.log1p(growth_per_year)
    else:
        years = capacity / (growth_per_year * homes)
    return math.floor(years + 1e-9)


def present_values(
    years: int, upgrade_cost: float, discount_rate: float, owed_a_year: tuple[float, float]
) -> tuple[float, float]:
    """What upgrading after `years` saves against upgrading now, and what owners are paid meanwhile.

    They are paid at the end of each year. That runs evenly from what they are owed today to what
    they are owed at the feeder's capacity.
    """
    discount = (1 + discount_rate) ** -np.arange(years + 1.0)
    paid = np.linspace(*owed_a_year, years + 1)[1:] @ discount[1:]
    return float(upgrade_cost * (1 - discount[-1])), float(paid)
