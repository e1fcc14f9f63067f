"""The tariff as the owners' problem sees it: convex, and in units of a typical import price."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from droopline.arrays import Floats
from droopline.model.tariff import FlatPrice, Tariff
from droopline.planning.formulation.problem import DesignProblem

ASSUMED_TARIFF = Tariff(FlatPrice(0.30), FlatPrice(0.05))

# Many plans cost the same, and all but self-consumption lose money once the forecast is wrong. So
# each kWh through the meter costs a little more, and most where the forecast is surest.
_TIE_BREAK, _TIE_BREAK_FADES_H = 0.1, 12.0
_FINAL_USE_SHARE = 0.6  # Of the charge left at the end, what spares import. The rest is exported.


@dataclass(frozen=True, eq=False)
class Prices:
    """`buy` is never below `sell`; both are (steps, batteries). `final` is for a kWh stored."""

    buy: Floats
    sell: Floats
    final: float
    notes: tuple[str, ...]

    @classmethod
    def of(cls, problem: DesignProblem) -> Self:
        tariff, edges_s, hours = (
            problem.scenario.tariff or ASSUMED_TARIFF,
            problem.forecast.edges_s,
            problem.hours,
        )
        buy, sell = tariff.import_price.mean(edges_s), tariff.export_price.mean(edges_s)
        unit = float(np.average(np.maximum(np.abs(buy), np.abs(sell)), weights=hours)) or 1.0
        final = _FINAL_USE_SHARE * buy + (1 - _FINAL_USE_SHARE) * np.minimum(buy, sell)
        # Where export pays more, the bill is the lesser of two lines. Either is a bound on it.
        inverted = (sell > buy)[:, None]
        line = np.where(problem.home_kw >= 0, buy[:, None], sell[:, None])
        tie = _TIE_BREAK * np.exp(-(np.cumsum(hours) - hours / 2) / _TIE_BREAK_FADES_H)[:, None]
        notes = {
            "with no [tariff], 0.30 to import and 0.05 to export stand in": problem.scenario.tariff
            is None,
            "export pays more than import in some steps; in those, each owner is planned at the "
            "price of the way that their home's own power flows": inverted.any(),
            "the prices end before the horizon does, so their last day stands in": edges_s[-1]
            > tariff.known_s[1],
            "the prices begin after the plan does, so their first one stands in": edges_s[0]
            < tariff.known_s[0],
        }
        return cls(
            np.where(inverted, line, buy[:, None]) / unit + tie,
            np.where(inverted, line, sell[:, None]) / unit - tie,
            max(float(np.average(final, weights=hours)) / unit, 0.0),
            tuple(note for note, applies in notes.items() if applies),
        )
