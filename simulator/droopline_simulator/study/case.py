"""One case of a study, before it is run: a scenario, a method and a span of time."""

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from droopline.arrays import Floats
from droopline.methods import DESIGNS, Traits
from droopline.model.scenario import Scenario
from droopline.times import STEP_S
from droopline_simulator.study.imperfections import Imperfections


@dataclass(frozen=True, eq=False)
class StudyCase:
    """Everything that a case's result depends on, besides the code. It can be pickled.

    A span of a longer case has `steps_before` it. `general_engine` declines the compiled loop.
    """

    scenario: Scenario
    method: str
    start_s: float
    steps: int
    band_pu: tuple[float, float]
    imperfections: Imperfections = field(default_factory=Imperfections)
    steps_before: int = 0
    general_engine: bool = False

    def __str__(self) -> str:
        return f"{self.scenario.name}, {self.method}"

    def part(self, first: int, steps: int) -> Self:
        """So many steps, from this one on."""
        start_s, steps_before = self.start_s + first * STEP_S, self.steps_before + first
        return replace(self, start_s=start_s, steps=steps, steps_before=steps_before)

    @property
    def traits(self) -> Traits:
        """The design's. A baseline has the defaults."""
        return DESIGNS.get(self.method) or Traits()

    @property
    def is_planned(self) -> bool:
        """Whether agents run a planner's gains. A baseline stands for an inverter's own control."""
        return self.method in DESIGNS and not self.traits.idles

    @property
    def end_s(self) -> float:
        return self.start_s + self.steps * STEP_S

    @property
    def edges_s(self) -> Floats:
        """The edges of the 5-minute steps, (steps + 1,)."""
        return self.start_s + STEP_S * np.arange(self.steps + 1, dtype=float)
