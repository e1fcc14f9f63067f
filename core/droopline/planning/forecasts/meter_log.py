"""The live system's memory of meter readings."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from droopline.arrays import Floats
from droopline.errors import some_names
from droopline.model.scenario import Scenario
from droopline.planning.forecasts.past import DAYS_KEPT, HISTORY_DAYS, Past
from droopline.planning.forecasts.short_spans import ShortSpans
from droopline.powerflow.lindistflow.forest import gather
from droopline.times import STEP_S, STEPS_PER_DAY, step_start_s

STEPS_KEPT = DAYS_KEPT * STEPS_PER_DAY
_ABSURD_KW = 1e9


class MeterLog:
    """The last days' readings of each customer, in fixed memory. It starts with the profiles."""

    def __init__(self, scenario: Scenario, start_s: float) -> None:
        customers = self._customers = scenario.customers
        self._column = {customer: index for index, customer in enumerate(customers.ids)}
        self._short = ShortSpans()
        seed = Past.of_profiles(scenario, step_start_s(start_s), DAYS_KEPT)
        self._seed_notes, self._seed_end = seed.notes, int(start_s // STEP_S)

        # A ring: step n is in row n % STEPS_KEPT, and `_step` says which step each row holds.
        self._step = np.empty(STEPS_KEPT, dtype=np.int64)
        self._values = np.empty((3, STEPS_KEPT, len(customers.ids)), dtype=np.float32)
        steps = np.arange(self._seed_end - STEPS_KEPT, self._seed_end)
        self._step[steps % STEPS_KEPT] = steps
        for index, values in enumerate((seed.demand_kw, seed.demand_kvar, seed.pv_kw)):
            self._values[index, steps % STEPS_KEPT] = values[:, customers.profile]

    def add(
        self,
        start_s: float,
        end_s: float,
        customer_ids: Sequence[str],
        p_kw: ArrayLike,
        q_kvar: ArrayLike,
        pv_kw: ArrayLike | None = None,
    ) -> None:
        """Record each customer's mean net load over a span. Unknown ids are passed over.

        NaN is a missing reading, or in `pv_kw` an unknown PV. A span covers the 5-minute steps
        whose middles it holds, and replaces what they had. Shorter spans give a step their mean.
        """
        known = np.array([customer in self._column for customer in customer_ids], dtype=bool)
        found = [self._column[name] for name in customer_ids if name in self._column]
        columns = np.array(found, dtype=np.intp)
        pv = np.zeros(len(known)) if pv_kw is None else np.nan_to_num(np.asarray(pv_kw, float))
        values = np.array([np.asarray(p_kw, float) + pv, np.asarray(q_kvar, float), pv])[:, known]
        values = values / np.maximum(self._customers.count[columns], 1e-9)
        values[:, ~(np.abs(values) < _ABSURD_KW).all(axis=0)] = np.nan

        first, last = round(start_s / STEP_S), round(end_s / STEP_S)
        if is_short := end_s - start_s < STEP_S:
            first, last = int(start_s // STEP_S), int(np.ceil(end_s / STEP_S))
        for step in range(max(first, last - STEPS_KEPT), last):
            row = step % STEPS_KEPT
            if self._step[row] > step:
                continue  # Older than the memory.
            if self._step[row] != step:
                self._short.forget(int(self._step[row]))
                self._step[row], self._values[:, row] = step, np.nan
            if is_short:
                old = self._values[:, row, columns].astype(float)
                mean = self._short.add(step, (start_s, end_s), columns, values, old)
                self._values[:, row, columns] = mean
            else:
                self._short.forget(step, columns)
                self._values[:, row, columns] = values

    def past(self, scenario: Scenario, now_s: float, days: int = HISTORY_DAYS) -> Past:
        """The readings before the step that holds `now_s`."""
        now = int(now_s // STEP_S)
        steps = np.arange(now - days * STEPS_PER_DAY, now)
        values = self._values[:, steps % STEPS_KEPT].astype(float)
        values[:, self._step[steps % STEPS_KEPT] != steps] = np.nan
        notes = self._seed_notes if steps[0] < self._seed_end else ()
        notes = tuple(dict.fromkeys((*notes, *_fill_from_profiles(values, scenario, now * STEP_S))))
        customers = scenario.customers
        homes = gather(customers.node, len(scenario.feeder.nodes)).multiply(customers.count).tocsr()
        served = scenario.owners.shares.multiply(customers.count).tocsr()
        return Past(customers.ids, homes, served, values[0], values[1], values[2], notes)


def _fill_from_profiles(values: Floats, scenario: Scenario, now_s: float) -> tuple[str, ...]:
    """Fill the gaps of customers who have less than a day of readings left, and name them.

    `values` is (3, steps, customers).
    """
    missing = np.isnan(values[0])
    if not (is_thin := (~missing).sum(axis=0) < STEPS_PER_DAY).any():
        return ()
    past = Past.of_profiles(scenario, now_s, len(missing) // STEPS_PER_DAY)
    customers = scenario.customers
    theirs = np.array([past.demand_kw, past.demand_kvar, past.pv_kw])[:, :, customers.profile]
    filled = missing & is_thin & ~np.isnan(theirs[0])
    if not filled.any():
        return ()
    values[:, filled] = theirs[:, filled]
    names = some_names(customers.ids[at] for at in np.flatnonzero(filled.any(axis=0)))
    note = f"the scenario's profiles stand in for {names}, with less than a day of recent readings"
    return (*past.notes, note)
