"""The least change from what devices wish to do that keeps the limits, in weighted least squares.

Each limit's circle is a polygon of fixed facets, since one facet that turned with the flow would
make the vars oscillate. A facet that binds has a price, each device answers the prices by itself,
and the prices are found by coordinate ascent from where they last stood.
"""

import math

import numpy as np

from droopline.arrays import Complexes, Floats
from droopline.compiled import Records, compiled, records
from droopline.planning.feedback.limits import LimitRows
from droopline.powerflow.ports import combined

_FACETS = 32
_FACET_RAD = 2 * math.pi / _FACETS
_MAX_PRICED = 64
_MAX_PASSES = 60
_MAX_SEARCHES = 14
_TOLERANCE = 2e-3  # Of a row's reach.

_BOUNDS = ("min_kw", "max_kw", "rating_kva", "max_kvar", "kw_per_price", "kvar_per_price")


def offers(count: int) -> Records:
    """What each device wishes and can do, and its `answer_kva`.

    It moves by `kw_per_price` and `kvar_per_price`, but its real power only for the part of a
    price that is over `min_price`. `now_kva` and `voltage_pu` are what it measures.
    """
    powers = dict.fromkeys(("wish_kva", "now_kva", "answer_kva"), complex)
    figures = dict.fromkeys((*_BOUNDS, "min_price", "voltage_pu"), float)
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
    slopes = np.empty((len(priced), len(prices)))
    bases, shift = np.zeros(len(priced)), np.zeros(len(priced))
    for at in range(len(priced)):
        if priced[at].price:
            bases[at] = _base(limits, wished, radius, priced[at])
            _fill_slope(limits, priced[at], slopes[at])
            for each in range(len(prices)):
                prices[each] += priced[at].price * slopes[at, each]
    for _ in range(_MAX_PASSES):
        moved = 0.0
        for at in range(len(priced)):
            shift[at], price = 0.0, priced[at].price
            if price:
                span = -price, limits.tuning.max_price - price
                shift[at], miss = _search(offer, prices, slopes[at], bases[at], span, change)
                priced[at].price, moved = price + shift[at], max(moved, miss)
        if moved > _TOLERANCE:
            _extrapolate(limits, offer, priced, prices, slopes, bases, shift, change)
        _answer(offer, prices, prices, 0.0, change)
        moves = combined(limits.effect, change).view(np.complex128)
        at = _add_worst(limits, wished, moves, radius, priced)
        if at >= 0:
            _fill_slope(limits, priced[at], slopes[at])
            bases[at], span = (
                _base(limits, wished, radius, priced[at]),
                (0.0, limits.tuning.max_price),
            )
            priced[at].price = _search(offer, prices, slopes[at], bases[at], span, change)[0]
        elif moved < _TOLERANCE:
            break
    for at in range(len(offer)):
        offer[at].answer_kva = offer[at].wish_kva + complex(change[2 * at], change[2 * at + 1])


@compiled
def _fill_slope(limits: LimitRows, facet: Records, slope: Floats) -> None:
    """How each device's kW and kvar move the value towards the facet, in units of its reach."""
    angle, reach = facet.facet * _FACET_RAD, limits.reach[facet.row]
    x, y = math.cos(angle) / reach, math.sin(angle) / reach
    for at in range(len(slope)):
        slope[at] = x * limits.effect[at, 2 * facet.row] + y * limits.effect[at, 2 * facet.row + 1]


@compiled
def _add_worst(
    limits: LimitRows, wished: Complexes, moves: Complexes, radius: Floats, priced: Records
) -> int:
    """Put the most violated facet with no price into a spare row, and give that row, or -1."""
    worst, row, facet = _TOLERANCE, -1, 0
    for each in range(len(wished)):
        value, reach = wished[each] + moves[each], limits.reach[each]
        if reach > 1e-9 and value.real**2 + value.imag**2 > (radius[each] + worst * reach) ** 2:
            its = round(math.atan2(value.imag, value.real) / _FACET_RAD) % _FACETS
            excess = (_along(value, its) - _apothem(limits, radius, each)) / reach
            for held in priced:
                if held.price and held.row == each and held.facet == its:
                    excess = 0.0
            if excess > worst:
                worst, row, facet = excess, each, its
    for at in range(len(priced) if row >= 0 else 0):
        if not priced[at].price:
            priced[at].row, priced[at].facet = row, facet
            return at
    return -1


@compiled
def _along(value: complex, facet: int) -> float:
    return value.real * math.cos(facet * _FACET_RAD) + value.imag * math.sin(facet * _FACET_RAD)


@compiled
def _apothem(limits: LimitRows, radius: Floats, row: int) -> float:
    """A rating's corners lie on its circle. A voltage is real, and meets its facet squarely."""
    return float(radius[row] * (1.0 if row < len(limits.watched) else math.cos(_FACET_RAD / 2)))


@compiled
def _base(limits: LimitRows, wished: Complexes, radius: Floats, facet: Records) -> float:
    """How far beyond the facet the value is if all do as they wish, in units of its reach."""
    excess = _along(wished[facet.row], facet.facet) - _apothem(limits, radius, facet.row)
    return float(excess / limits.reach[facet.row])


@compiled
def _search(
    offer: Records,
    prices: Floats,
    slope: Floats,
    base: float,
    span: tuple[float, float],
    change: Floats,
) -> tuple[float, float]:
    """Move `prices` along `slope`, within `span`, to where that constraint just holds.

    It takes bracketed Newton steps, and gives the move and the largest miss on the way.
    """
    low, high, more, miss = -math.inf, math.inf, 0.0, 0.0
    for search in range(_MAX_SEARCHES):
        moved, steepness = _answer(offer, prices, slope, more, change)
        excess = base + moved
        at_end = more >= span[1] if excess > 0 else more <= span[0]
        if at_end or abs(excess) < _TOLERANCE / 4 or search == _MAX_SEARCHES - 1:
            break
        miss = max(miss, abs(excess))
        low, high = (more, high) if excess > 0 else (low, more)
        guess = more + excess / max(steepness, 1e-9)
        guess = min(max(guess, span[0]), more + 3 * (more - span[0]) + 1, span[1])
        more = guess if low < guess < high else (max(low, span[0]) + min(high, span[1])) / 2
    for each in range(len(prices)):
        prices[each] += more * slope[each]
    return more, miss


@compiled
def _extrapolate(
    limits: LimitRows,
    offer: Records,
    priced: Records,
    prices: Floats,
    slopes: Floats,
    bases: Floats,
    shift: Floats,
    change: Floats,
) -> None:
    """Go on the way that the last pass went. Neighbours' limits are so alike that passes zigzag."""
    largest, base, furthest = 1e-12, 0.0, math.inf
    for at in range(len(shift)):
        shift[at] *= 0 < priced[at].price < limits.tuning.max_price
        largest = max(largest, abs(shift[at]))
    for at in range(len(shift)):
        shift[at] /= largest
        if shift[at]:
            end = limits.tuning.max_price if shift[at] > 0 else 0.0
            furthest = min(furthest, (end - priced[at].price) / shift[at])
            base += shift[at] * bases[at]
    if furthest < math.inf:
        more = _search(offer, prices, combined(slopes, shift), base, (0.0, furthest), change)[0]
        for at in range(len(shift)):
            price = priced[at].price + more * shift[at]
            priced[at].price = price if price > 1e-12 else 0.0


@compiled
def _answer(
    offer: Records, prices: Floats, slope: Floats, more: float, change: Floats
) -> tuple[float, float]:
    """Each device's `change` at `prices` + `more` x `slope`.

    It gives how far that moves the facet's value, and how fast that falls as `more` rises.
    """
    moved, steepness = 0.0, 0.0
    for at in range(len(offer)):
        one, p_slope, q_slope = offer[at], slope[2 * at], slope[2 * at + 1]
        p_price = (prices[2 * at] + more * p_slope) * one.rating_kva
        q_price = (prices[2 * at + 1] + more * q_slope) * one.rating_kva
        wish_kw, wish_kvar = one.wish_kva.real, one.wish_kva.imag
        paid = math.copysign(max(abs(p_price) - one.min_price, 0.0), p_price)
        free_kw = wish_kw - paid * one.kw_per_price
        free_kvar = wish_kvar - q_price * one.kvar_per_price
        p_kw = min(max(free_kw, one.min_kw), one.max_kw)
        q_kvar = min(max(free_kvar, -one.max_kvar), one.max_kvar)
        if p_kw * p_kw + q_kvar * q_kvar > one.rating_kva**2:
            p_kw, q_kvar = _on_circle(one, free_kw, free_kvar)
        change[2 * at], change[2 * at + 1] = p_kw - wish_kw, q_kvar - wish_kvar
        moved += p_slope * (p_kw - wish_kw) + q_slope * (q_kvar - wish_kvar)
        if p_kw == free_kw and abs(p_price) >= one.min_price:
            steepness += p_slope * p_slope * one.kw_per_price * one.rating_kva
        if q_kvar == free_kvar:
            steepness += q_slope * q_slope * one.kvar_per_price * one.rating_kva
    return moved, steepness


@compiled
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
    return p_kw, min(max(free_kvar, -left_kvar), left_kvar)
