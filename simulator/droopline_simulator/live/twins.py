"""The same feeder under the same loads, with its batteries run another way, for comparison."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial

import numpy as np

from droopline.arrays import Complexes
from droopline.errors import PowerFlowError
from droopline.law import clip
from droopline.model.network import PowerFlow
from droopline.model.scenario import Scenario
from droopline_simulator.live.costs import RunningCosts
from droopline_simulator.live.homes import Draw
from droopline_simulator.live.power_requests import Caps
from droopline_simulator.live.sites import Sites
from droopline_simulator.plant import Interval, Plant

_SAME_KVA = 1e-9


def stay_idle(plant: Plant, _: Interval) -> Complexes:
    return np.zeros(len(plant.charge_kwh), dtype=complex)


def self_consume(plant: Plant, interval: Interval) -> Complexes:
    """Each battery holds its owner's meter at zero, as far as it can."""
    pairs = zip(interval.home_kw.tolist(), plant.limits(interval), strict=True)
    return np.array([clip(-home_kw, 0.0, limits)[0] for home_kw, limits in pairs], dtype=complex)


class Twin:
    """It has charges and regulators of its own, and batteries that follow `rule` at once.

    No agent caps its PV or its cars. `flow` is None while it has no solution: the real batteries
    can carry a feeder that would collapse.
    """

    def __init__(
        self, scenario: Scenario, rule: Callable[[Plant, Interval], Complexes], start_s: float
    ) -> None:
        self.plant = Plant(scenario)
        self.sites = Sites(scenario, self.plant, start_s, idle=rule is stay_idle)
        self._no_caps = Caps.none(len(scenario.all_resources))
        self.costs = RunningCosts(scenario)
        self.flow: PowerFlow | None = None
        self._rule = rule
        self._solved: tuple[Interval, Complexes] | None = None

    def follow(self, drawn: Draw) -> None:
        """Run one interval. Loads change far less often than ticks, so most need no solve."""
        settled = self.sites.settle(drawn, partial(self._rule, self.plant), self._no_caps)
        self.sites.commit(settled)
        interval, battery_kva = settled.interval, settled.battery_kva
        if not self._is_solved(interval, battery_kva):
            self._solved, self.flow = (interval, battery_kva), None
            with suppress(PowerFlowError):
                self.flow = self.plant.solve(interval, battery_kva, move_taps=True)
        if self.flow:
            self.plant.commit(interval, battery_kva, self.flow)
        else:
            self.plant.move_charges(interval, battery_kva.real)
        self.costs.add(interval, battery_kva, self.flow)

    def _is_solved(self, interval: Interval, battery_kva: Complexes) -> bool:
        if self._solved is None:
            return False
        solved, solved_kva = self._solved
        return bool(
            solved.source_pu == interval.source_pu
            and np.abs(solved.load_kva - interval.load_kva).max() <= _SAME_KVA
            and np.abs(solved_kva - battery_kva).max(initial=0.0) <= _SAME_KVA
        )
