"""How long an upgrade can wait, and what the waiting is worth today."""

import math

import numpy as np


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
