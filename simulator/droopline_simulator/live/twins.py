"""The same feeder under the same loads, with its batteries run another way, for comparison."""

from contextlib import suppress

import numpy as np

from droopline.arrays import Complexes, Floats
from droopline.errors import PowerFlowError
from droopline.law import clip
from droopline.model.network import PowerFlow
from droopline.model.scenario import Scenario
from droopline_simulator.live.homes import Draw
from droopline_simulator.live.power_requests import Caps
from droopline_simulator.live.sites import Settled, Sites
from droopline_simulator.live.totals import Totals
from droopline_simulator.plant import Batteries, Plant

_SAME_KVA = 1e-9


class Twin:
    """It has charges and regulators of its own, and batteries that idle or self-consume at once.

    No agent caps its PV or its cars. `flow` is None while it has no solution: the real batteries
    can carry a feeder that would collapse.
    """

    def __init__(self, scenario: Scenario, start_s: float, *, idle: bool) -> None:
        self.batteries, self.totals = Batteries(scenario), Totals(scenario)
        self.flow: PowerFlow | None = None
        self._plant, self._idle = Plant(scenario), idle
        self._sites = Sites(scenario, self.batteries, start_s, idle)
        self._no_caps = Caps.none(len(scenario.all_resources))
        self._solved: Settled | None = None

    def follow(self, drawn: Draw) -> None:
        """Run one interval. Loads change far less often than ticks, so most need no solve."""
        settled = self._sites.settle(drawn, self._battery_kva, self._no_caps)
        self._sites.commit(settled)
        if not (self._solved and _is_same(self._solved, settled)):
            self._solved, self.flow = settled, None
            with suppress(PowerFlowError):
                self.flow = self._plant.solve(settled.interval, settled.battery_kva)
        self.totals.add(settled.interval, settled.battery_kva, self.flow)

    def _battery_kva(self, home_kw: Floats, hours: float) -> Complexes:
        """Unless it idles, each battery holds its owner's meter at zero, as far as it can."""
        if self._idle:
            return np.zeros(len(home_kw), dtype=complex)
        pairs = zip(home_kw.tolist(), self.batteries.limits(hours), strict=True)
        return np.array([clip(-kw, 0.0, limits)[0] for kw, limits in pairs], dtype=complex)


def _is_same(one: Settled, other: Settled) -> bool:
    return bool(
        one.interval.source_pu == other.interval.source_pu
        and np.abs(one.interval.load_kva - other.interval.load_kva).max() <= _SAME_KVA
        and np.abs(one.battery_kva - other.battery_kva).max(initial=0.0) <= _SAME_KVA
    )
