"""The fast loop on the reduced network, compiled. `closed_loop` is its general form and oracle."""

from typing import NamedTuple

import numpy as np

from droopline.arrays import Complexes, Floats
from droopline.compiled import Records, compilable, compiled
from droopline.errors import PowerFlowError
from droopline.powerflow.placement import seen_pu, with_resources
from droopline.powerflow.ports import Ports, flows, solve, sweep_pu
from droopline.times import STEP_S
from droopline_runtime.ticker import TICK_S
from droopline_simulator.study.closed_loop import KICK_PU, PROBE_TICKS, TOLERANCE_PU
from droopline_simulator.study.resources.fleet import DayInputs, FleetArrays, answer

_MAX_RELAXATIONS = 300
_MIN_STRIDE = 0.02
_COLLAPSING_PU = 0.6
_SAME_KVA = 1e-7


class Seen(NamedTuple):
    """Where the loop is, or the mean of its last two ticks if it does not settle.

    `power_kva` is by resource, and the others by port but for `loading`, which is by whatever
    the grid rates. `total` has one row: `source_kva`, `source_pu`, `loss_kw`, `settled`, and
    whether slow devices are still `moving`.
    """

    power_kva: Complexes
    port_kva: Complexes
    voltage_pu: Floats
    low_pu: Floats
    high_pu: Floats
    loading: Floats
    total: Records


class PortGrid(NamedTuple):
    """`v` is the ports' present voltage. The rest is by resource, as in `ClosedLoopStep`."""

    ports: Ports
    v: Complexes
    bias_pu: Floats
    kick_pu: Floats
    tick_share: tuple[float, float]


@compiled
def settle(grid: PortGrid, fleet: FleetArrays, day: DayInputs, step: int, seen: Seen) -> None:
    """Bring `seen` to where the loop rests in this step. Raises PowerFlowError."""
    gains, demand_kva, source_pu = day.gains[step], day.demand_kva[step], day.source_pu[step]
    power_kva = _answer(grid, fleet, gains, seen_pu(fleet.port, grid.v))
    port_kva = with_resources(fleet.port, power_kva, demand_kva)
    total = seen.total[0]
    if total.settled and total.source_pu == source_pu and _is_same(port_kva, seen.port_kva):
        _copy(power_kva, seen.power_kva)
        return
    start_kva, total.source_pu, total.settled = seen.power_kva.copy(), source_pu, True
    rest_kva, found = _relax(grid, fleet, gains, demand_kva, source_pu)
    port_kva = with_resources(fleet.port, rest_kva, demand_kva)
    is_solved = solve(grid.ports, port_kva, source_pu, grid.v)
    found, is_collapsed = found and is_solved, is_solved and _is_collapsed(grid)
    if is_collapsed or (
        found and (min(grid.tick_share) < 1 or _contracts(grid, fleet, day, step, rest_kva))
    ):
        _observe(grid, fleet, day, step, rest_kva, seen, 1.0)
    else:
        older_kva, old_kva, total.settled = _run_in_full(grid, fleet, day, step, start_kva)
        _observe(grid, fleet, day, step, older_kva, seen, 1.0)
        _observe(grid, fleet, day, step, old_kva, seen, 1.0 if total.settled else 0.5)
    _answer(grid, fleet, gains, seen_pu(fleet.port, grid.v))


@compilable
def _answer(grid: PortGrid, fleet: FleetArrays, gains: Records, voltage_pu: Floats) -> Complexes:
    state = fleet.state
    for at in range(len(state)):
        state[at].voltage_pu = voltage_pu[at] + grid.bias_pu[at]
    return answer(fleet, gains)


@compilable
def _relax(
    grid: PortGrid, fleet: FleetArrays, gains: Records, demand_kva: Complexes, source_pu: float
) -> tuple[Complexes, bool]:
    """Solve the power flow and the resources' answers together, by Aitken's relaxation.

    No stride is shorter than a tick's. So where devices lag, convergence shows that their own,
    more damped, loop converges too.
    """
    v, stride, last = grid.v, 1.0, np.zeros(len(grid.v), np.complex128)
    shortest = max(grid.tick_share) if min(grid.tick_share) < 1 else _MIN_STRIDE
    for turn in range(_MAX_RELAXATIONS):
        power_kva = _answer(grid, fleet, gains, seen_pu(fleet.port, v))
        move = sweep_pu(grid.ports, with_resources(fleet.port, power_kva, demand_kva), source_pu, v)
        size, along, change = 0.0, 0.0, 1e-300
        for port in range(len(v)):
            difference = move[port] - last[port]
            size = max(size, abs(move[port].real), abs(move[port].imag))
            along -= (last[port].conjugate() * difference).real
            change += difference.real**2 + difference.imag**2
        if size < TOLERANCE_PU / 20:
            return power_kva, True
        if turn:
            stride = min(max(stride * along / change, shortest), 1.0)
        for port in range(len(v)):
            v[port] += stride * move[port]
        last = move
    return power_kva, False


@compilable
def _tick_pu(
    grid: PortGrid, fleet: FleetArrays, day: DayInputs, step: int, power_kva: Complexes
) -> Floats:
    """The resources' voltages at this power."""
    port_kva = with_resources(fleet.port, power_kva, day.demand_kva[step])
    if not solve(grid.ports, port_kva, day.source_pu[step], grid.v):
        raise PowerFlowError
    return seen_pu(fleet.port, grid.v)


@compilable
def _contracts(
    grid: PortGrid, fleet: FleetArrays, day: DayInputs, step: int, rest_kva: Complexes
) -> bool:
    """Whether a small kick plainly dies away, by the test of `ClosedLoopStep`."""
    rest_pu, deviation_pu = seen_pu(fleet.port, grid.v), grid.kick_pu.copy()
    for tick in range(PROBE_TICKS):
        power_kva = _answer(grid, fleet, day.gains[step], rest_pu + deviation_pu)
        if _is_same(power_kva, rest_kva):
            return True
        voltage_pu, is_small, shrinks = _tick_pu(grid, fleet, day, step, power_kva), True, tick > 0
        for at in range(len(rest_pu)):
            before_pu, deviation_pu[at] = abs(deviation_pu[at]), voltage_pu[at] - rest_pu[at]
            is_small &= abs(deviation_pu[at]) < KICK_PU / 20
            shrinks &= abs(deviation_pu[at]) <= 0.99 * before_pu + TOLERANCE_PU
        if is_small or shrinks:
            return True
    return False


@compilable
def _run_in_full(
    grid: PortGrid, fleet: FleetArrays, day: DayInputs, step: int, power_kva: Complexes
) -> tuple[Complexes, Complexes, bool]:
    """The plain loop's last two powers, and whether it came to rest."""
    p_share, q_share = grid.tick_share
    old_pu = _tick_pu(grid, fleet, day, step, power_kva) + grid.kick_pu
    older_pu, last_kva = old_pu, power_kva
    for _ in range(round(STEP_S / TICK_S)):
        last_kva, power_kva = power_kva, _answer(grid, fleet, day.gains[step], old_pu)
        for at in range(len(power_kva)):
            move_kva = power_kva[at] - last_kva[at]
            power_kva[at] = last_kva[at] + complex(p_share * move_kva.real, q_share * move_kva.imag)
        new_pu, move_pu, swing_pu = _tick_pu(grid, fleet, day, step, power_kva), 0.0, 0.0
        for at in range(len(new_pu)):
            move_pu = max(move_pu, abs(new_pu[at] - old_pu[at]))
            swing_pu = max(swing_pu, abs(new_pu[at] - older_pu[at]))
        if move_pu <= TOLERANCE_PU * min(p_share, q_share):
            return last_kva, power_kva, True
        if swing_pu < 1e-4 * move_pu:
            break
        older_pu, old_pu = old_pu, new_pu
    return last_kva, power_kva, False


@compilable
def _observe(
    grid: PortGrid,
    fleet: FleetArrays,
    day: DayInputs,
    step: int,
    power_kva: Complexes,
    seen: Seen,
    part: float,
) -> None:
    """Make the flow at this power so large a part of `seen`."""
    _tick_pu(grid, fleet, day, step, power_kva)
    port_kva, total = with_resources(fleet.port, power_kva, day.demand_kva[step]), seen.total[0]
    source_kva, current = flows(grid.ports, port_kva, total.source_pu, grid.v)
    loss_kw = source_kva.real
    for at in range(len(power_kva)):
        seen.power_kva[at] = (1 - part) * seen.power_kva[at] + part * power_kva[at]
    for port in range(len(port_kva)):
        was_pu, pu = seen.voltage_pu[port], np.sqrt(grid.v[port].real ** 2 + grid.v[port].imag ** 2)
        seen.voltage_pu[port] = (1 - part) * was_pu + part * pu
        seen.low_pu[port] = pu if part == 1 else min(was_pu, pu)
        seen.high_pu[port] = pu if part == 1 else max(was_pu, pu)
        seen.port_kva[port] = (1 - part) * seen.port_kva[port] + part * port_kva[port]
        loss_kw -= port_kva[port].real
    for end in range(len(current)):
        loading = np.sqrt(current[end].real ** 2 + current[end].imag ** 2)
        seen.loading[end] = loading if part == 1 else max(seen.loading[end], loading)
    total.source_kva = (1 - part) * total.source_kva + part * source_kva
    total.loss_kw = (1 - part) * total.loss_kw + part * loss_kw


@compilable
def _is_collapsed(grid: PortGrid) -> bool:
    """Near voltage collapse, a power flow is too slow to follow tick by tick."""
    for port in range(len(grid.v)):
        v, no_load = grid.v[port], grid.ports.no_load_pu[port]
        if v.real**2 + v.imag**2 < _COLLAPSING_PU**2 * (no_load.real**2 + no_load.imag**2):
            return True
    return False


@compilable
def _is_same(one_kva: Complexes, other_kva: Complexes) -> bool:
    for at in range(len(one_kva)):
        gap_kva = one_kva[at] - other_kva[at]
        if not abs(gap_kva.real) + abs(gap_kva.imag) < _SAME_KVA:
            return False
    return True


@compilable
def _copy(values: Complexes, into: Complexes) -> None:
    for at in range(len(values)):
        into[at] = values[at]
