"""The tariff as the owners' problem sees it: convex, and in units of a typical import price."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from droopline.arrays import Flags, Floats
from droopline.model.tariff import FlatPrice, Tariff
from droopline.planning.formulation.problem import DesignProblem
from droopline.planning.tuning import OWNER

ASSUMED_TARIFF = Tariff(FlatPrice(0.30), FlatPrice(0.05))
CHEAPER_DESIGN = "opf-feedback plans for the cheapest bill"
_SAME_PRICE = 1e-6  # The means of equal prices differ by their rounding.


@dataclass(frozen=True, eq=False)
class Prices:
    """`buy` is never below `sell`; both are (steps, batteries). `final` is for a kWh stored.

    `storing_loses` marks where a stored kWh will earn less than its export, at any price ahead.
    """

    buy: Floats
    sell: Floats
    final: float
    varies: bool
    storing_loses: Flags
    notes: tuple[str, ...]

    @classmethod
    def of(cls, problem: DesignProblem) -> Self:
        tariff = problem.scenario.tariff or ASSUMED_TARIFF
        edges_s, hours = problem.forecast.edges_s, problem.hours
        buy, sell = tariff.import_price.mean(edges_s), tariff.export_price.mean(edges_s)
        unit = float(np.average(np.maximum(np.abs(buy), np.abs(sell)), weights=hours)) or 1.0
        final = OWNER.final_use_share * buy + (1 - OWNER.final_use_share) * np.minimum(buy, sell)
        # Where export pays more, the bill is the lesser of two lines. Either is a bound on it.
        inverted = (sell - buy > _SAME_PRICE * unit)[:, None]
        sell = np.where(inverted[:, 0], sell, np.minimum(sell, buy))
        line = np.where(problem.home_kw >= 0, buy[:, None], sell[:, None])
        tie = OWNER.tie_break * problem.fade(OWNER.tie_break_fades_h)[:, None]
        is_assumed, (first_s, last_s) = problem.scenario.tariff is None, tariff.known_s
        ends_early, begins_late = edges_s[-1] > last_s, edges_s[0] < first_s
        notes = {
            "with no [tariff], 0.30 to import and 0.05 to export stand in": is_assumed,
            "export pays more than import in some steps; in those, each owner is planned at the "
            "price of the way that their home's own power flows, which may miss a lower bill. "
            f"{CHEAPER_DESIGN}": inverted.any(),
            f"the plan leaves the demand charge out. {CHEAPER_DESIGN}": tariff.demand_charge,
            "the prices end before the horizon does, so their last day stands in": ends_early,
            "the prices begin after the plan does, so their first one stands in": begins_late,
        }
        return cls(
            np.where(inverted, line, buy[:, None]) / unit + tie,
            np.where(inverted, line, sell[:, None]) / unit - tie,
            max(float(np.average(final, weights=hours)) / unit, 0.0),
            bool(np.ptp(buy) + np.ptp(sell) > _SAME_PRICE * unit),
            sell[:, None] - problem.efficiency**2 * max(buy.max(), sell.max()) > _SAME_PRICE * unit,
            tuple(note for note, applies in notes.items() if applies),
        )
