"""The steps of a study, written once: compiled on a `PortGrid`, and plain Python on any other."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numba.extending import overload

from droopline.arrays import Complexes, Floats, Indices
from droopline.compiled import Records, compilable, compiled, records
from droopline.times import STEP_S
from droopline_simulator.study.port_loop import PortGrid, Seen, settle
from droopline_simulator.study.resources.fleet import DayInputs, FleetArrays, begin, commit
from droopline_simulator.study.trim_loop import Trimming, plan_approach, trim

_EXPORT_STEP_KW = 0.005
_ROUNDING = 1e-6


class WatchedLimits(NamedTuple):
    """The limits in the order of `LIMIT_KEYS`, infinite where not set, and the ports they bind."""

    limits: tuple[float, float, float, float]
    port: Indices


class Log(NamedTuple):
    """`Seen` as the mean over each step of a day, with the charges at each step's end.

    `violation_s` has the seconds beyond each limit, and last beyond any. `total` also has the
    extremes within the step, and the export limit. `step` holds the step that is being run.
    """

    power_kva: Complexes
    charge_kwh: Floats
    voltage_pu: Floats
    low_pu: Floats
    high_pu: Floats
    loading: Floats
    violation_s: Floats
    total: Records
    step: Indices


def hold(
    grid: Any, fleet: FleetArrays, day: DayInputs, step: int, seconds: float, seen: Seen
) -> None:
    """Let the fast loop run for so long, and leave in `seen` what a meter would record."""
    if isinstance(grid, PortGrid):  # Only with NUMBA_DISABLE_JIT, to debug or to measure coverage.
        settle(grid, fleet, day, step, seen)
    else:
        grid.hold(fleet, day, step, seconds, seen)


@overload(hold)
def _hold_on_ports(grid, fleet, day, step, seconds, seen) -> Callable[..., None]:  # type: ignore[no-untyped-def]
    return lambda grid, fleet, day, step, seconds, seen: settle(grid, fleet, day, step, seen)


def run_steps(
    grid: Any,
    fleet: FleetArrays,
    day: DayInputs,
    steps: tuple[int, int],
    watch: WatchedLimits,
    seen: Seen,
    log: Log,
    trimming: Trimming | None,
) -> None:
    """Run the day's steps from the first of `steps` up to the second. Raises PowerFlowError."""
    seen.total[0].settled = False  # New gains may be unstable at the very point where it rests.
    for step in range(steps[0], steps[1]):
        log.step[0], left_s = step, float(STEP_S)
        begin(fleet, day, step)
        if trimming is not None:
            if not (step - steps[0]) % trimming.period_steps:
                plan_approach(trimming, fleet, day.gains[steps[0] : steps[1]], step - steps[0])
            # The loads change at a moment that the rounds know nothing of: on average, midway.
            seconds, goes_on = min(trimming.period_s / 2, left_s), True
            while goes_on and left_s > 0:
                hold(grid, fleet, day, step, seconds, seen)
                record(log, step, watch, seen, seconds)
                goes_on = trim(trimming, fleet, step - steps[0], seen) or seen.total[0].moving
                left_s -= seconds
                seconds = min(trimming.period_s, left_s)
        elif fleet.flexible:
            last_kw = log.total[max(step - 1, 0)].export_limit_kw
            limit_kw = _highest_export_kw(grid, fleet, day, step, watch, seen, last_kw)
            log.total[step].export_limit_kw = limit_kw
        if left_s > 0:
            hold(grid, fleet, day, step, left_s, seen)
            record(log, step, watch, seen, left_s)
        commit(fleet, day, step, log.power_kva[step], log.charge_kwh[step])


run_on_ports = compiled(run_steps)


@compilable
def _highest_export_kw(
    grid: Any,
    fleet: FleetArrays,
    day: DayInputs,
    step: int,
    watch: WatchedLimits,
    seen: Seen,
    last_kw: float,
) -> float:
    """Set the highest equal export limit that is safe, by bisection on the true power flow.

    A limit that is violated even with no export counts as safe while it is violated no further.
    The lower voltage limit does not count, and nor does a rating that import overloads.
    """
    low_kw, high_kw = 0.0, _largest_export_kw(fleet)
    free = _excess_at(grid, fleet, day, step, watch, seen, math.inf)
    if not (high_kw and _is_worse(free, np.zeros(3))):
        return math.inf
    imports = seen.total[0].source_kva.real > 0
    allowed = _excess_at(grid, fleet, day, step, watch, seen, 0.0)
    for rating in (1, 2):
        if imports and allowed[rating] > 0:
            allowed[rating] = math.inf
    if not _is_worse(free, allowed):
        limit_exports(fleet.site, math.inf)
        return math.inf
    while high_kw - low_kw > _EXPORT_STEP_KW:
        # The last step's limit often still stands, which two tries show.
        middle_kw = last_kw + 0.999 * _EXPORT_STEP_KW if low_kw == last_kw else last_kw
        if not low_kw < middle_kw < high_kw:
            middle_kw = (low_kw + high_kw) / 2
        if _is_worse(_excess_at(grid, fleet, day, step, watch, seen, middle_kw), allowed):
            high_kw = middle_kw
        else:
            low_kw = middle_kw
    limit_exports(fleet.site, low_kw)
    return low_kw


@compilable
def _excess_at(
    grid: Any,
    fleet: FleetArrays,
    day: DayInputs,
    step: int,
    watch: WatchedLimits,
    seen: Seen,
    limit_kw: float,
) -> Floats:
    """How far the upper voltage limit and both ratings are exceeded, at this export limit."""
    limit_exports(fleet.site, limit_kw)
    hold(grid, fleet, day, step, 0.0, seen)
    values, excess = _extremes(watch, seen), np.zeros(3)
    for at in range(3):
        excess[at] = values[at + 1] - watch.limits[at + 1]
    return excess


@compiled
def _is_worse(excess: Floats, allowed: Floats) -> bool:
    is_worse = False
    for at in range(len(excess)):
        is_worse |= excess[at] > (allowed[at] + _ROUNDING if allowed[at] > 0 else -_ROUNDING)
    return is_worse


@compiled
def _largest_export_kw(fleet: FleetArrays) -> float:
    largest_kw = 0.0
    for site in fleet.site:
        if site.limited_homes:
            largest_kw = max(largest_kw, -site.load_kw / site.limited_homes)
    return largest_kw


@compiled
def limit_exports(sites: Records, limit_kw: float) -> None:
    """Give this export limit to each home that takes one, unless its own is lower."""
    for site in sites:
        if site.limited_homes:
            site.export_limit_kw = min(site.own_export_limit_kw, limit_kw * site.limited_homes)


@compiled
def _extremes(watch: WatchedLimits, seen: Seen) -> tuple[float, float, float, float]:
    low_pu, high_pu, loading = math.inf, -math.inf, 0.0
    for port in watch.port:
        low_pu, high_pu = min(low_pu, seen.low_pu[port]), max(high_pu, seen.high_pu[port])
    for each in seen.loading:
        loading = max(loading, each)
    return low_pu, high_pu, abs(seen.total[0].source_kva), loading


@compiled
def record(log: Log, step: int, watch: WatchedLimits, seen: Seen, seconds: float) -> None:
    """Add so many seconds of `seen` to the step."""
    share, total, now = seconds / STEP_S, log.total[step], seen.total[0]
    for at in range(len(seen.power_kva)):
        log.power_kva[step, at] += share * seen.power_kva[at]
    for port in range(len(seen.voltage_pu)):
        log.voltage_pu[step, port] += share * seen.voltage_pu[port]
        log.low_pu[step, port] += share * seen.low_pu[port]
        log.high_pu[step, port] += share * seen.high_pu[port]
    for end in range(len(seen.loading)):
        log.loading[step, end] += share * seen.loading[end]
    total.source_kva += share * now.source_kva
    total.loss_kw += share * now.loss_kw
    total.unsettled |= not now.settled
    values, is_any = _extremes(watch, seen), False
    total.min_pu, total.max_pu = min(total.min_pu, values[0]), max(total.max_pu, values[1])
    total.peak_kva = max(total.peak_kva, values[2])
    for at in range(len(values)):
        if values[at] > watch.limits[at] if at else values[at] < watch.limits[at]:
            log.violation_s[step, at] += seconds
            is_any = True
    log.violation_s[step, -1] += seconds * is_any


def empty_log(steps: int, seen: Seen) -> Log:
    """For so many steps of what has this shape."""
    figures = ("loss_kw", "min_pu", "max_pu", "peak_kva", "export_limit_kw")
    total = records(steps, source_kva=complex, unsettled=bool, **dict.fromkeys(figures, float))
    total.min_pu = total.export_limit_kw = np.inf
    resources, ports = (steps, len(seen.power_kva)), (steps, len(seen.voltage_pu))
    return Log(
        np.zeros(resources, dtype=complex),
        np.zeros(resources),
        np.zeros(ports),
        np.zeros(ports),
        np.zeros(ports),
        np.zeros((steps, len(seen.loading))),
        np.zeros((steps, 5)),
        total,
        np.zeros(1, dtype=np.intp),
    )
