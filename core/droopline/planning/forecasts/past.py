"""What a forecast may know: the last days' readings, and nothing later."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from droopline.arrays import Complexes, Floats, Sparse
from droopline.model.plan import SLOT_S, SLOTS, RecentDays
from droopline.model.scenario import Scenario
from droopline.powerflow.lindistflow.forest import gather
from droopline.times import DAY_S, STEP_S, STEPS_PER_DAY

DAYS_KEPT = 28
"""How far back a live system keeps its readings: as far as any design looks."""

HISTORY_DAYS = 14
"""How far back the `history` forecast looks."""

_YEAR_S = 365.25 * DAY_S


@dataclass(frozen=True, eq=False)
class Past:
    """One home's readings in each column, for the 5-minute steps up to now; NaN where missing.

    The readings are (steps of whole days, columns). `homes` is (nodes, columns), and says how many
    homes of each column stand on each node. `served` is (batteries, columns), and says how many
    each battery serves.
    """

    names: tuple[str, ...]
    homes: Sparse
    served: Sparse
    demand_kw: Floats
    demand_kvar: Floats
    pv_kw: Floats
    notes: tuple[str, ...] = ()

    @classmethod
    def of_profiles(cls, scenario: Scenario, now_s: float, days: int = HISTORY_DAYS) -> Self:
        """The scenario's profiles before `now_s`.

        If they ended more than a day ago, as when a wall clock runs an old scenario, their last
        days at this time of year stand in.
        """
        profiles, notes = scenario.profiles, []
        first_s, last_s = profiles.load_kw.start_s, profiles.load_kw.end_s
        if now_s > last_s + DAY_S:
            years = np.ceil((now_s - last_s) / _YEAR_S)
            back = round(years * _YEAR_S / DAY_S)
            if now_s - back * DAY_S < first_s + 7 * DAY_S:
                back = int(np.ceil((now_s - last_s) / DAY_S))
            now_s -= back * DAY_S
            notes.append(f"the scenario's data of {back} days earlier stand in for recent readings")
        edges_s = now_s + STEP_S * np.arange(-days * STEPS_PER_DAY, 1.0)
        outside = (edges_s[:-1] < first_s) | (edges_s[1:] > last_s)
        series = profiles.load_kw, profiles.load_kvar, profiles.pv_kw
        demand_kw, demand_kvar, pv_kw = (one.mean(edges_s) for one in series)
        demand_kw[outside] = demand_kvar[outside] = pv_kw[outside] = np.nan
        homes, served = scenario.homes, scenario.homes_served
        return cls(profiles.names, homes, served, demand_kw, demand_kvar, pv_kw, tuple(notes))

    def on_nodes(self, by_column: Complexes) -> Complexes:
        """(steps, columns) powers of one home as (steps, nodes) powers."""
        return np.asarray((self.homes @ by_column.T).T)


def filled(days: Floats) -> Floats:
    """(days, slots, columns), with the mean for its time of day in place of a missing reading."""
    if (is_known := np.isfinite(days)).all():
        return days
    usual = np.where(is_known, days, 0.0).sum(axis=0) / np.maximum(is_known.sum(axis=0), 1)
    return np.where(is_known, days, usual)


def recent_days(past: Past) -> RecentDays:
    """The whole days from which `opf-feedback` works out its corridor.

    `past` ends at a midnight, UTC. A day that mostly lacks readings is left out. A missing reading
    is the mean of its home's other days at that time.
    """
    steps = round(SLOT_S / STEP_S)
    demand_kw, demand_kvar, pv_kw = (
        each.reshape(-1, SLOTS, steps, each.shape[1]).mean(axis=2)
        for each in (past.demand_kw, past.demand_kvar, past.pv_kw)
    )
    kept = np.isfinite(demand_kw).any(axis=2).mean(axis=1) > 0.5
    demand_kw, demand_kvar, pv_kw = (filled(each[kept]) for each in (demand_kw, demand_kvar, pv_kw))
    exported_kw = np.maximum(-demand_kw, 0.0)
    return RecentDays(
        past.homes, past.served, demand_kw + exported_kw + 1j * demand_kvar, pv_kw + exported_kw
    )


def today(scenario: Scenario, time_s: float) -> RecentDays:
    """For a perfect forecast: the very day, as it will be."""
    edges_s = time_s // DAY_S * DAY_S + SLOT_S * np.arange(SLOTS + 1.0)
    homes = gather(scenario.customers.node, len(scenario.feeder.nodes))
    return RecentDays(
        homes,
        scenario.owners.shares,
        scenario.demand_kva(edges_s)[None],
        scenario.generation_kw(edges_s)[None],
    )
