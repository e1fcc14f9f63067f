"""Forecasts of the load without batteries, over a plan's horizon."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Protocol

import numpy as np

from droopline.arrays import Complexes, Floats
from droopline.errors import some_names
from droopline.methods import DESIGNS
from droopline.model.plan import Forecast
from droopline.model.scenario import Scenario
from droopline.planning.forecasts.history import history
from droopline.planning.forecasts.horizon import horizon_edges_s, overlaps_s
from droopline.planning.forecasts.past import DAYS_KEPT, HISTORY_DAYS, Past, recent_days, today
from droopline.planning.forecasts.risk import no_risk, risk_of
from droopline.times import DAY_S


class ReadingSource(Protocol):
    """Where `history` finds the past."""

    def past(self, scenario: Scenario, now_s: float, days: int = HISTORY_DAYS) -> Past:
        """The readings of the days before the step that holds `now_s`."""


def forecast(scenario: Scenario, time_s: float, log: ReadingSource | None = None) -> Forecast:
    """The scenario's kind of forecast. `history` reads `log`, or else the profiles so far."""
    control, traits = scenario.control, DESIGNS[scenario.control.method]
    edges_s = horizon_edges_s(control, time_s)
    if control.forecast == "perfect":
        risk = no_risk(scenario, edges_s) if traits.needs_risk else None
        recent = today(scenario, time_s) if traits.uses_trim else None
        loads = scenario.load_kva(edges_s), scenario.home_kw(edges_s)
        return Forecast(edges_s, *loads, risk=risk, recent=recent)
    read = log.past if log else Past.of_profiles
    past = read(scenario, edges_s[0])
    expected = history(past, edges_s)
    if traits.uses_trim:
        recent = recent_days(read(scenario, time_s // DAY_S * DAY_S, DAYS_KEPT))
        expected = replace(expected, recent=recent)
    return replace(expected, risk=risk_of(past, expected)) if traits.needs_risk else expected


def overlay(
    ours: Forecast,
    scenario: Scenario,
    edges_s: Floats,
    load_kva: Mapping[str, Complexes],
    log: ReadingSource | None = None,
) -> Forecast:
    """`ours`, with the user's own net load for the customers and the span that it covers."""
    weight = overlaps_s(ours.edges_s, edges_s) / np.diff(ours.edges_s)[:, None]
    if not (load_kva and weight.any()):
        note = "the user's forecast is not used: it covers no customer within this horizon"
        return replace(ours, notes=(*ours.notes, note))
    customers = scenario.customers
    index = {customer: position for position, customer in enumerate(customers.ids)}
    chosen = np.array([index[customer] for customer in load_kva])

    # Our own forecast of just those customers, to take out again.
    others_gone = np.zeros(len(customers.ids))
    others_gone[chosen] = customers.count[chosen]
    alone = replace(scenario, customers=replace(customers, count=others_gone))
    replaced = forecast(alone, ours.edges_s[0], log)

    theirs = np.zeros_like(ours.load_kva)
    given = np.array(list(load_kva.values()), dtype=complex)
    np.add.at(theirs.T, customers.node[chosen], given @ weight.T)
    covered = weight.sum(axis=1, keepdims=True)
    change = theirs - covered * replaced.load_kva
    theirs_kw = scenario.owners.shares[:, chosen] @ (given.real @ weight.T)
    home_kw = ours.home_kw + theirs_kw.T - covered * replaced.home_kw
    note = f"the user's forecast is used for {some_names(load_kva)}"
    # The agents' voltages correct only our own guess at the present, and never the user's.
    risk = replace(ours.risk, unread=None) if ours.risk and covered[0] else ours.risk
    recent = ours.recent and replace(ours.recent, has_users_forecast=True)
    notes = (*ours.notes, note)
    return Forecast(ours.edges_s, ours.load_kva + change, home_kw, notes, risk, recent)
