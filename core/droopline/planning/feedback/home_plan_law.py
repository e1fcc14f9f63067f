"""From one home's costs to go, to a meter band and levels of charge.

A level is where one more cell stops paying, so it holds whatever the home turns out to draw.
"""

import numpy as np

from droopline.arrays import Floats
from droopline.compiled import compilable, compiled
from droopline.planning.feedback.home_plan_costs import (
    CELLS,
    Home,
    PricedStep,
    cost,
    costs_to_go,
    steps_of,
    tie_prices,
)

_PEAK_STRIDES_KW = (1.25, 0.25, 0.05)


@compiled
def plan_one(home: Home, charge_kwh: float, peak_kw: float, count: int) -> Floats:
    """The band's low and high edge, the floor and the ceiling of the first steps: (4, count)."""
    cell_kwh, law = home.usable_kwh / CELLS, np.empty((4, count))
    level = round(min(max((charge_kwh - home.min_kwh) / cell_kwh, 0), CELLS))
    _, limit_kw, steps, to_go = _with_best_peak(home, level, peak_kw)
    for t in range(count):
        step, later, move = steps[t], to_go[t + 1], 0
        for other in range(
            max(int(step.lowest), -level), min(int(step.highest), CELLS - level) + 1
        ):
            if cost(step, other) + later[level + other] < cost(step, move) + later[level + move]:
                move = other
        state = level, move, charge_kwh
        high_kw, least_kw, floor_kwh = _side(home, t, step, later, state, 1, limit_kw[t])
        low_kw, most_kw, ceiling_kwh = _side(home, t, step, later, state, -1, home.export_limit_kw)
        low_kw, high_kw = max(low_kw, least_kw), min(high_kw, most_kw)
        law[0, t] = min(low_kw, high_kw) if np.isfinite(low_kw) else np.nan
        law[1, t] = high_kw if np.isfinite(high_kw) else np.nan
        law[2, t] = min(max(floor_kwh, home.floor_kwh[t]), home.ceiling_kwh[t])
        law[3, t] = min(max(ceiling_kwh, law[2, t]), home.ceiling_kwh[t])
        level += move
        charge_kwh = home.min_kwh + level * cell_kwh
    return law


@compilable
def _with_best_peak(
    home: Home, level: int, peak_kw: float
) -> tuple[float, Floats, list[PricedStep], Floats]:
    """Raise the limit on import in the demand window from the peak so far, while that pays."""
    if not home.peak_price:
        return _with_peak(home, level, home.import_limit_kw)
    best, chosen_kw = _with_peak(home, level, peak_kw), peak_kw
    if _with_peak(home, level, peak_kw + _PEAK_STRIDES_KW[1])[0] < best[0]:
        for stride_kw in _PEAK_STRIDES_KW:
            for step_kw in (stride_kw, -stride_kw):
                while chosen_kw + step_kw >= peak_kw:
                    tried = _with_peak(home, level, chosen_kw + step_kw)
                    if not tried[0] < best[0]:
                        break
                    best, chosen_kw = tried, chosen_kw + step_kw
    return best


@compilable
def _with_peak(
    home: Home, level: int, peak_kw: float
) -> tuple[float, Floats, list[PricedStep], Floats]:
    limit_kw = np.full(len(home.hours), home.import_limit_kw)
    for t, counts in enumerate(home.in_window):
        limit_kw[t] = min(limit_kw[t], peak_kw if counts else np.inf)
    steps = steps_of(home, limit_kw)
    to_go = costs_to_go(home, steps)
    return to_go[0, level] + home.peak_price * peak_kw, limit_kw, steps, to_go


@compilable
def _side(
    home: Home,
    t: int,
    step: PricedStep,
    later: Floats,
    state: tuple[int, int, float],
    sign: int,
    limit_kw: float,
) -> tuple[float, float, float]:
    """The band's high edge, the least that the meter is to read, and the floor.

    That is for a `sign` of 1, and the price of import. With -1 all is mirrored, for export.
    """
    level, move, charge_kwh = state
    price = step.buy if sign > 0 else step.sell
    if step.sell > step.buy:  # The bill is the lesser of two lines, and the move has chosen one.
        price = step.buy if move > step.balanced else step.sell
    own_price, trade_price = tie_prices(step)
    traded = level + move if sign * move > max(sign * step.balanced, 0) else level
    while sign * move >= 0 and _pays(step, later, traded, sign, price, trade_price):
        traded += sign
    used = level + move if sign * move < 0 else level
    while _pays(step, later, used, -sign, price, own_price):
        used -= sign

    trades, no_bound = traded != level, -sign * np.inf
    if not (trades or used != level or _pays(step, later, level + sign, -sign, price, own_price)):
        return sign * limit_kw, no_bound, no_bound
    bound_kwh = home.min_kwh + (traded if trades else used) * home.usable_kwh / CELLS
    if not trades:
        bound_kwh = sign * min(sign * bound_kwh, sign * charge_kwh)
    if np.isinf(limit_kw):
        return sign * limit_kw if trades else 0.0, no_bound, bound_kwh
    # A level of charge would override the limit, so the meter is held where the level is reached.
    if not trades and sign * (used - level) >= sign * (
        step.import_limit if sign > 0 else step.export_limit
    ):
        return sign * limit_kw, no_bound, no_bound
    stored_kw = (bound_kwh - charge_kwh) / home.hours[t]
    meter_kw = home.home_kw[t] + max(stored_kw / home.efficiency, stored_kw * home.efficiency)
    meter_kw = min(sign * meter_kw, limit_kw)
    if trades:
        return sign * limit_kw, sign * meter_kw, no_bound
    return sign * max(meter_kw, 0.0), no_bound, no_bound


@compilable
def _pays(
    step: PricedStep, later: Floats, level: int, way: int, price: float, tie_price: float
) -> bool:
    """Whether to move one cell up or down from this level, at this price."""
    if not (0 <= level <= CELLS and 0 <= level + way <= CELLS):
        return False
    now = (
        step.kwh_in * (price + tie_price)
        if way > 0
        else step.kwh_out * (step.wear + tie_price - price)
    )
    return bool(now + later[level + way] < later[level])
