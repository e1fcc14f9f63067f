"""One home's least cost from each level of charge, by a dynamic program.

The charge moves by whole cells. Nothing is interpolated, so equal costs stay equal, and the bill
need not be convex.
"""

from typing import NamedTuple

import numpy as np

from droopline.arrays import Flags, Floats
from droopline.compiled import compilable

CELLS = 128  # One cell of a 10 kWh battery is worth about 0.02 at household prices.
# Both are in typical prices.
_TIE = 1e-4  # Decides between plans with one bill, and is too small to move a bill.
_LIMIT_PRICE = 100.0  # For a kWh beyond a limit or the corridor: more than a spike would pay.


class Home(NamedTuple):
    """The arrays are (steps,). `efficiency` is each way's, and `final_price` for a kWh left."""

    hours: Floats
    buy: Floats
    sell: Floats
    in_window: Flags
    wear_price: float
    peak_price: float
    typical_price: float
    final_price: float
    home_kw: Floats
    floor_kwh: Floats
    ceiling_kwh: Floats
    min_kwh: float
    usable_kwh: float
    max_charge_kw: float
    max_discharge_kw: float
    efficiency: float
    import_limit_kw: float
    export_limit_kw: float


class PricedStep(NamedTuple):
    """A step's moves of the charge at which its cost bends, in cells, and its prices."""

    lowest: float
    highest: float
    unhurried: float  # Half power, which leaves a grid charge time to catch up after a trim.
    balanced: float  # The meter stands at zero.
    import_limit: float
    export_limit: float
    kwh_in: float  # At the terminals, for one cell.
    kwh_out: float
    buy: float
    sell: float
    wear: float
    limit_price: float
    tie: float
    lateness: float  # From 0 to 1 over the horizon.


@compilable
def steps_of(home: Home, import_limit_kw: Floats) -> list[PricedStep]:
    """Each move is rounded as a running total, so that rounding does not add up."""
    cell_kwh, tie = home.usable_kwh / CELLS, _TIE * home.typical_price
    kwh_in, kwh_out = cell_kwh / home.efficiency, cell_kwh * home.efficiency
    limit_price = _LIMIT_PRICE * home.typical_price + 4 * home.peak_price
    steps, carried, moves = [], np.zeros(5), np.zeros(5)
    for t, hours in enumerate(home.hours):
        net_kw, balanced = home.home_kw[t], 0.0
        to_import_kw, to_export_kw = import_limit_kw[t] - net_kw, -home.export_limit_kw - net_kw
        powers_kw = -home.max_discharge_kw, home.max_charge_kw, -net_kw, to_import_kw, to_export_kw
        for at, p_kw in enumerate(powers_kw):
            exact = min(max(p_kw * hours / (kwh_in if p_kw > 0 else kwh_out), -1e9), 1e9)
            if at == 2:
                balanced = exact
            elif (
                at > 2
            ):  # Counted from the balance, or a limit of zero could round to its far side.
                exact -= balanced
            moves[at] = np.rint(carried[at] + exact)
            carried[at] += exact - moves[at]
        # Other things being equal, charge is kept through a demand window, for a surprise.
        wear = home.wear_price + 2 * tie * home.in_window[t]
        reach = max(moves[0], -CELLS), min(moves[1], CELLS), np.floor(moves[1] / 2)
        meter = moves[2], moves[2] + moves[3], moves[2] + moves[4]
        prices = home.buy[t], home.sell[t], wear, limit_price, tie, t / len(home.hours)
        steps.append(PricedStep(*reach, *meter, kwh_in, kwh_out, *prices))
    return steps


@compilable
def tie_prices(step: PricedStep) -> tuple[float, float]:
    """For a kWh through the battery: for the home's own use, and in trade with the grid.

    So nothing is cycled for nothing. Own use comes early and trade late, which is the order that
    loses least when the forecast is wrong.
    """
    return step.tie * (1 + step.lateness), step.tie * (5 - step.lateness)


@compilable
def _kwh(step: PricedStep, move: float) -> float:
    return move * (step.kwh_in if move > 0 else step.kwh_out)


@compilable
def cost(step: PricedStep, move: float) -> float:
    """What the step costs if the charge rises by this many cells."""
    kwh, balanced_kwh = _kwh(step, move), _kwh(step, step.balanced)
    grid_kwh = kwh - balanced_kwh
    own_kwh = abs(min(max(kwh, min(balanced_kwh, 0.0)), max(balanced_kwh, 0.0)))
    hurried_kwh = max(kwh - _kwh(step, max(step.unhurried, step.balanced)), 0.0)
    beyond_kwh = max(kwh - _kwh(step, step.import_limit), _kwh(step, step.export_limit) - kwh, 0.0)
    own_price, trade_price = tie_prices(step)
    return (
        grid_kwh * (step.buy if grid_kwh > 0 else step.sell)
        + step.wear * max(-kwh, 0.0)
        + step.limit_price * beyond_kwh
        + own_price * own_kwh
        + trade_price * (abs(kwh) - own_kwh)
        + 2 * step.tie * hurried_kwh
    )


@compilable
def costs_to_go(home: Home, steps: list[PricedStep]) -> Floats:
    """The least cost from each edge on, at each level: (steps + 1, CELLS + 1)."""
    cell_kwh, work = home.usable_kwh / CELLS, np.empty(2 * CELLS + 1)
    to_go = np.full((len(steps) + 1, CELLS + 1), np.inf)
    for level in range(CELLS + 1):
        to_go[-1, level] = -home.final_price * cell_kwh * level
    for t in range(len(steps) - 1, -1, -1):
        step, best, later = steps[t], to_go[t], to_go[t + 1]
        floor = np.rint((home.floor_kwh[t] - home.min_kwh) / cell_kwh)
        ceiling = np.rint((home.ceiling_kwh[t] - home.min_kwh) / cell_kwh)
        for level in range(CELLS + 1 if floor > 0 or ceiling < CELLS else 0):
            later[level] += step.limit_price * cell_kwh * max(floor - level, level - ceiling, 0.0)
        start = step.lowest
        while True:
            end = step.highest
            for bend in (0.0, step.unhurried, step.balanced, step.import_limit, step.export_limit):
                end = bend if start < bend < end else end
            _lower(best, later, int(start), int(end), cost(step, start), cost(step, end), work)
            if (start := end) >= step.highest:
                break
    return to_go


@compilable
def _lower(
    best: Floats,
    later: Floats,
    first: int,
    last: int,
    first_cost: float,
    last_cost: float,
    work: Floats,
) -> None:
    """Lower `best` by the moves from `first` to `last`, whose cost is a straight line.

    That is a minimum over a sliding window, whose width doubles with each pass. An unsigned index
    cannot count from the end, which lets these loops run on vectors.
    """
    width, covered, unsigned = last - first + 1, 1, np.uint64
    slope, size = (last_cost - first_cost) / max(width - 1, 1), CELLS + width
    for at in range(size):
        work[at] = np.inf
    start = max(first, 0)
    for at in range(min(first + size, CELLS + 1) - start):
        work[unsigned(start - first + at)] = later[unsigned(start + at)]
    while covered < width:
        shift = min(covered, width - covered)
        size, covered = size - shift, covered + shift
        for at in range(size):
            here, ahead = work[at], work[unsigned(at + shift)] + slope * shift
            work[at] = ahead if ahead < here else here
    for at in range(CELLS + 1):
        here, moved = best[at], work[at] + first_cost
        best[at] = moved if moved < here else here
