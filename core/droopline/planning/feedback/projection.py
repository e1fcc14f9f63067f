"""The least change from what devices wish to do that keeps the limits, in weighted least squares.

Each limit's circle is a polygon of fixed facets, since one facet that turned with the flow would
make the vars oscillate. A facet that binds has a price, each device answers the prices by itself,
and the prices are found by Newton's method on the dual, from where they last stood.
"""

import math

import numpy as np

from droopline.arrays import Complexes, Floats
from droopline.compiled import Records, compilable, compiled, records
from droopline.planning.feedback.limits import LimitRows

_FACETS = 32
_FACET_RAD = 2 * math.pi / _FACETS
_MAX_PRICED = 64
_MAX_PASSES = 60
_MAX_SWEEPS = 50
_MAX_SEARCHES = 14
_TOLERANCE = 2e-3  # Of a row's reach.
_DAMPING = 0.3  # Where no device gives way, a step then takes a price to about four times itself.

_BOUNDS = ("min_kw", "max_kw", "rating_kva", "max_kvar", "kw_per_price", "kvar_per_price")
_GIVES = ("p_give", "q_give", "cross_give")


def offers(count: int) -> Records:
    """What each device wishes and can do, and its `answer_kva`.

    It moves by `kw_per_price` and `kvar_per_price`, but its real power only for the part of a
    price that is over `min_price`. `now_kva` and `voltage_pu` are what it measures. `p_give`,
    `q_give` and `cross_give` are how fast its answer falls as the prices of kW and kvar rise.
    """
    powers = dict.fromkeys(("wish_kva", "now_kva", "answer_kva"), complex)
    figures = dict.fromkeys((*_BOUNDS, *_GIVES, "min_price", "voltage_pu"), float)
    return records(count, kind=int, **powers, **figures)


def no_prices() -> Records:
    """The facets that have a price. The rest of the rows are spare."""
    return records(_MAX_PRICED, row=int, facet=int, price=float)


@compiled
def project(
    limits: LimitRows, wished: Complexes, radius: Floats, offer: Records, priced: Records
) -> None:
    """Set each `answer_kva`, and `priced`. `wished` has the rows' values if all do as they wish."""
    prices, change = np.zeros(2 * len(offer)), np.zeros(2 * len(offer))
    slopes, bases = np.empty((len(priced), len(prices))), np.empty(len(priced))
    price, count = np.zeros(len(priced)), 0
    for facet in priced:
        if facet.price:
            priced[count].row, priced[count].facet = facet.row, facet.facet
            price[count], facet.price = facet.price, 0.0
            bases[count] = _linearise(limits, wished, radius, priced[count], slopes[count])
            count += 1
    if count:
        prices = price[:count] @ slopes[:count]
    _answer(offer, prices, prices, 0.0, change)
    for _ in range(_MAX_PASSES):
        moves = (change @ limits.effect).view(np.complex128)
        if count < len(priced) and _add_worst(limits, wished, moves, radius, priced, count):
            bases[count] = _linearise(limits, wished, radius, priced[count], slopes[count])
            count += 1
        if not count:
            break
        held, max_price = (price[:count], slopes[:count], bases[:count]), limits.tuning.max_price
        if not _ascend(offer, *held, max_price, prices, change):
            break
    for at in range(count):
        priced[at].price = price[at]
    for at in range(len(offer)):
        offer[at].answer_kva = offer[at].wish_kva + complex(change[2 * at], change[2 * at + 1])


@compilable
def _linearise(
    limits: LimitRows, wished: Complexes, radius: Floats, facet: Records, slope: Floats
) -> float:
    """How far beyond the facet the value is if all do as they wish, in units of its reach.

    `slope` is set to what each device's kW and kvar add to that.
    """
    angle, reach = facet.facet * _FACET_RAD, limits.reach[facet.row]
    x, y = math.cos(angle) / reach, math.sin(angle) / reach
    for at in range(len(slope)):
        slope[at] = x * limits.effect[at, 2 * facet.row] + y * limits.effect[at, 2 * facet.row + 1]
    excess = _along(wished[facet.row], facet.facet) - _apothem(limits, radius, facet.row)
    return float(excess / reach)


@compilable
def _add_worst(
    limits: LimitRows,
    wished: Complexes,
    moves: Complexes,
    radius: Floats,
    priced: Records,
    count: int,
) -> bool:
    """Put the most violated facet that is not among the first `count` after them, if any is."""
    worst = _TOLERANCE
    for row in range(len(wished)):
        value, reach = wished[row] + moves[row], limits.reach[row]
        if reach > 1e-9 and value.real**2 + value.imag**2 > (radius[row] + worst * reach) ** 2:
            facet = round(math.atan2(value.imag, value.real) / _FACET_RAD) % _FACETS
            excess = (_along(value, facet) - _apothem(limits, radius, row)) / reach
            for at in range(count):
                if priced[at].row == row and priced[at].facet == facet:
                    excess = 0.0
            if excess > worst:
                worst, priced[count].row, priced[count].facet = excess, row, facet
    return worst > _TOLERANCE


@compilable
def _along(value: complex, facet: int) -> float:
    return value.real * math.cos(facet * _FACET_RAD) + value.imag * math.sin(facet * _FACET_RAD)


@compilable
def _apothem(limits: LimitRows, radius: Floats, row: int) -> float:
    """A rating's corners lie on its circle. A voltage is real, and meets its facet squarely."""
    return float(radius[row] * (1.0 if row < len(limits.watched) else math.cos(_FACET_RAD / 2)))


@compilable
def _ascend(
    offer: Records,
    price: Floats,
    slopes: Floats,
    bases: Floats,
    max_price: float,
    prices: Floats,
    change: Floats,
) -> bool:
    """Move each facet's `price`, and with it the devices' `prices` and `change`, if any need it."""
    excess, miss = slopes @ change, 0.0
    for at in range(len(price)):
        excess[at] += bases[at]
        if price[at] < max_price if excess[at] > 0 else price[at] > 0:
            miss = max(miss, abs(excess[at]))
    if miss < _TOLERANCE / 2:
        return False
    shift = _newton_shift(_curvature(offer, slopes), excess, price, max_price)
    furthest, base = math.inf, 0.0
    for at in range(len(price)):
        base += shift[at] * bases[at]
        if shift[at]:
            furthest = min(furthest, (max_price * (shift[at] > 0) - price[at]) / shift[at])
    share = _search(offer, prices, shift @ slopes, base, furthest, change)
    for at in range(len(price)):
        price[at] = round(price[at] + share * shift[at], 10)  # So that it meets its bounds exactly.
    return True


@compilable
def _curvature(offer: Records, slopes: Floats) -> Floats:
    """How fast each facet's excess falls as each one's price rises, (facets, facets)."""
    given = np.empty((slopes.shape[1], len(slopes)))
    for at in range(len(offer)):
        one = offer[at]
        for facet in range(len(slopes)):
            p_slope, q_slope = slopes[facet, 2 * at], slopes[facet, 2 * at + 1]
            given[2 * at, facet] = one.p_give * p_slope + one.cross_give * q_slope
            given[2 * at + 1, facet] = one.cross_give * p_slope + one.q_give * q_slope
    return slopes @ given


@compilable
def _newton_shift(curvature: Floats, excess: Floats, price: Floats, max_price: float) -> Floats:
    """The change of prices that removes `excess`, within their bounds, by Gauss-Seidel sweeps."""
    shift, enough = np.zeros(len(price)), _TOLERANCE / 100
    for at in range(len(price)):
        curvature[at, at] += _DAMPING * abs(excess[at]) / (1 + price[at]) + 1e-9
    for _ in range(_MAX_SWEEPS):
        removed = 0.0
        for at in range(len(price)):
            step = max(excess[at] / curvature[at, at], -price[at] - shift[at])
            step = min(step, max_price - price[at] - shift[at])
            shift[at] += step
            removed = max(removed, abs(step) * curvature[at, at])
            for other in range(len(price)):
                excess[other] -= step * curvature[at, other]
        enough = max(enough, removed / 100)
        if removed < enough:
            break
    return shift


@compilable
def _search(
    offer: Records, prices: Floats, slope: Floats, base: float, furthest: float, change: Floats
) -> float:
    """Move `prices` by a share of `slope`, to about where the dual stops rising; give the share."""
    low, high, share = 0.0, math.inf, min(1.0, furthest)
    first = at_low = at_high = base + float(slope @ change)
    for search in range(1, _MAX_SEARCHES + 1):
        _answer(offer, prices, slope, share, change)
        rise = base + float(slope @ change)
        if abs(rise) < first / 3 or (rise > 0 and share >= furthest) or search == _MAX_SEARCHES:
            break
        low, at_low, high, at_high = (
            (share, rise, high, at_high) if rise > 0 else (low, at_low, share, rise)
        )
        if high == math.inf:
            share = min(4 * share, furthest)
        else:
            share = low + (high - low) * min(max(at_low / (at_low - at_high), 0.1), 0.9)
    for at in range(len(prices)):
        prices[at] += share * slope[at]
    return share


@compilable
def _answer(offer: Records, prices: Floats, slope: Floats, share: float, change: Floats) -> None:
    """Set each device's `change`, and how it gives way, at `prices` + `share` x `slope`."""
    for at in range(len(offer)):
        one, rating_kva = offer[at], offer[at].rating_kva
        p_price = (prices[2 * at] + share * slope[2 * at]) * rating_kva
        q_price = (prices[2 * at + 1] + share * slope[2 * at + 1]) * rating_kva
        paid = math.copysign(max(abs(p_price) - one.min_price, 0.0), p_price)
        free_kw = one.wish_kva.real - paid * one.kw_per_price
        free_kvar = one.wish_kva.imag - q_price * one.kvar_per_price
        p_kw = min(max(free_kw, one.min_kw), one.max_kw)
        q_kvar = min(max(free_kvar, -one.max_kvar), one.max_kvar)
        is_free = p_kw == free_kw and abs(p_price) >= one.min_price
        one.p_give, one.cross_give = is_free * one.kw_per_price * rating_kva, 0.0
        one.q_give = (q_kvar == free_kvar) * one.kvar_per_price * rating_kva
        if p_kw * p_kw + q_kvar * q_kvar > rating_kva**2:
            p_kw, q_kvar = _on_circle(one, free_kw, free_kvar)
        change[2 * at], change[2 * at + 1] = p_kw - one.wish_kva.real, q_kvar - one.wish_kva.imag


@compilable
def _on_circle(one: Records, free_kw: float, free_kvar: float) -> tuple[float, float]:
    """The nearest power within the rating. What has a `min_price` gives up no watts for vars."""
    p_kw, shrink = free_kw, 0.0
    for _ in range(0 if one.min_price or not one.kvar_per_price else 4):
        p_part, q_part = 1 + shrink * one.kw_per_price, 1 + shrink * one.kvar_per_price
        p_kw, q_kvar = free_kw / p_part, free_kvar / q_part
        square = p_kw * p_kw + q_kvar * q_kvar
        rate = p_kw * p_kw * one.kw_per_price / p_part + q_kvar**2 * one.kvar_per_price / q_part
        shrink += (math.sqrt(square) / max(one.rating_kva, 1e-9) - 1) * square / max(rate, 1e-12)
    p_kw = min(max(p_kw, one.min_kw), one.max_kw)
    left_kvar = min(math.sqrt(max(one.rating_kva**2 - p_kw * p_kw, 0.0)), one.max_kvar)
    q_kvar = min(max(free_kvar, -left_kvar), left_kvar)
    one.p_give, one.q_give = one.p_give if one.min_price else 0.0, 0.0
    if shrink > 0 and one.min_kw < p_kw < one.max_kw and left_kvar < one.max_kvar:
        stiffness = q_kvar**2 / one.kw_per_price + p_kw**2 / one.kvar_per_price
        give = one.rating_kva / (stiffness + shrink * one.rating_kva**2)  # Along the circle.
        one.p_give, one.q_give = give * q_kvar**2, give * p_kw**2
        one.cross_give = -give * p_kw * q_kvar
    return p_kw, q_kvar
