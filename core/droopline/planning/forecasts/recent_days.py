"""The whole days from which `opf-feedback` works out its corridor."""

import numpy as np

from droopline.model.plan import SLOT_S, SLOTS, RecentDays
from droopline.model.scenario import Scenario
from droopline.planning.forecasts.past import Past, filled
from droopline.powerflow.lindistflow.forest import gather
from droopline.times import DAY_S, STEP_S


def recent_days(past: Past) -> RecentDays:
    """`past` ends at a midnight, UTC. A day that mostly lacks readings is left out.

    A missing reading is the mean of its home's other days at that time.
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
