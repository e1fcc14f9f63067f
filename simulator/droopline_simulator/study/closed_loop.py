"""The fast loop within one 5-minute step: where it settles, and whether it really does."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from itertools import islice

import numpy as np

from droopline.arrays import Complexes, Floats, Indices
from droopline.errors import PowerFlowError
from droopline.model.network import PowerFlow
from droopline.powerflow.anderson import fixed_point
from droopline.times import STEP_S
from droopline_runtime.ticker import TICK_S

TOLERANCE_PU = 1e-6
KICK_PU = 1e-3
PROBE_TICKS = 6

_TAP_ROUNDS = 10


@dataclass(frozen=True, eq=False)
class Tick:
    """The devices' power, (devices,), and the power flow that it causes."""

    power_kva: Complexes
    flow: PowerFlow


@dataclass(eq=False)
class ClosedLoopStep:
    """The devices' law closed on the power flow of one step's load. It moves no charge.

    `solve` takes the devices' power, and whether the regulators may act. `law` takes the voltages
    at their `nodes`. `tick_share` is the part of the way to its answer that a device's p and q
    each go in one tick: 1 unless its standard prescribes a lag. Arrays are (devices,).
    """

    solve: Callable[[Complexes, bool], PowerFlow]
    law: Callable[[Floats], Complexes]
    nodes: Indices
    tick_share: tuple[float, float] = (1.0, 1.0)
    _last: Tick | None = None

    def settle(self, start: Tick | None) -> list[Tick]:
        """The tick at which the loop rests; or, if it never does, its last two.

        `start` is where the step before ended. Regulators act on the settled voltages, as their
        delays are much longer than the loop's, and the loop then settles again.
        """
        ticks = self._settle_at_present_taps(start)
        for _ in range(_TAP_ROUNDS):
            if not self.taps_move(ticks[-1]):
                break
            ticks = self._settle_at_present_taps(self._last)
        return ticks

    def ticks(self, power_kva: Complexes) -> Iterator[Tick]:
        """The plain loop from this power on, with no acceleration and no added damping."""
        p_share, q_share = self.tick_share
        while True:
            tick = self.apply(power_kva)
            yield tick
            move_kva = self.answer(tick) - power_kva
            power_kva = power_kva + p_share * move_kva.real + 1j * q_share * move_kva.imag

    def apply(self, power_kva: Complexes) -> Tick:
        """The power flow at this power, with the regulators where they are."""
        # In a deadband or at a limit the answer does not change, and neither would the flow.
        if self._last is None or not np.array_equal(power_kva, self._last.power_kva):
            self._last = Tick(power_kva, self.solve(power_kva, False))
        return self._last

    def answer(self, tick: Tick) -> Complexes:
        """What the law asks for at this tick's voltages."""
        return self.law(self._sensed(tick))

    def taps_move(self, tick: Tick) -> bool:
        """Let the regulators act at this tick's power, and say whether any has moved."""
        if not tick.flow.taps:
            return False
        self._last = Tick(tick.power_kva, self.solve(tick.power_kva, True))
        return self._last.flow.taps != tick.flow.taps

    def _settle_at_present_taps(self, start: Tick | None) -> list[Tick]:
        start = start or self.apply(np.zeros(len(self.nodes), dtype=complex))
        # An extrapolated guess may have no power flow although the loop itself does.
        with suppress(PowerFlowError):
            voltage_pu, found = fixed_point(self._next_voltage, self._sensed(start), TOLERANCE_PU)
            rest = self.apply(self.law(voltage_pu))
            if found and self._contracts(self._sensed(rest)):
                return [rest]
        return self._run_in_full(start.power_kva)

    def _contracts(self, rest_pu: Floats) -> bool:
        """Whether a small kick plainly dies away, since acceleration finds unstable points too.

        A tick that shrinks the deviation at every device bounds the spectral radius below 1
        (Collatz-Wielandt). Lags are left out: a loop that contracts without them does with them.
        """
        deviation_pu = kick_pu(len(rest_pu))
        for tick in range(PROBE_TICKS):
            before_pu = np.abs(deviation_pu)
            deviation_pu = self._next_voltage(rest_pu + deviation_pu) - rest_pu
            after_pu = np.abs(deviation_pu)
            if np.all(after_pu < KICK_PU / 20):
                return True
            # The first tick does not count, as coupling between phases can cancel in it.
            if tick and np.all(after_pu <= 0.99 * before_pu + TOLERANCE_PU):
                return True
        return False

    def _run_in_full(self, power_kva: Complexes) -> list[Tick]:
        # The kick keeps a start that lies exactly on an unstable point from passing as settled.
        kicked_pu = self._sensed(self.apply(power_kva)) + kick_pu(len(power_kva))
        ticks = self.ticks(self.law(kicked_pu))
        slowest_share = min(self.tick_share)
        older, old = next(ticks), next(ticks)
        for new in islice(ticks, round(STEP_S / TICK_S)):
            move_pu = self._distance_pu(new, old)
            if move_pu <= TOLERANCE_PU * slowest_share:
                return [new]
            if self._distance_pu(new, older) < 1e-4 * move_pu:
                return [old, new]  # It swings between two states, and would to the step's end.
            older, old = old, new
        return [older, old]

    def _next_voltage(self, voltage_pu: Floats) -> Floats:
        return self._sensed(self.apply(self.law(voltage_pu)))

    def _sensed(self, tick: Tick) -> Floats:
        return tick.flow.voltage_pu[self.nodes]

    def _distance_pu(self, one: Tick, other: Tick) -> float:
        return float(np.max(np.abs(self._sensed(one) - self._sensed(other)), initial=0.0))


def mean(ticks: list[Tick], seconds: list[float] | None = None) -> Tick:
    """What a meter would record over these ticks, if each lasts as long or for its `seconds`."""
    if len(ticks) == 1:
        return ticks[0]
    flows = [tick.flow for tick in ticks]
    shares = np.divide(seconds, sum(seconds)) if seconds else np.full(len(ticks), 1 / len(ticks))
    mean_flow = PowerFlow(
        np.average([flow.voltage_pu for flow in flows], 0, seconds),
        complex(np.average([flow.source_kva for flow in flows], 0, seconds)),
        float(np.average([flow.loss_kw for flow in flows], 0, seconds)),
        flows[-1].taps,
        lambda: shares @ np.array([flow.loading() for flow in flows]),
    )
    return Tick(np.average([tick.power_kva for tick in ticks], 0, seconds), mean_flow)


@cache
def kick_pu(devices: int) -> Floats:
    """Positive, like the slowest mode of a balanced feeder, and uneven, to stir the others."""
    return KICK_PU * np.random.default_rng(0).uniform(0.5, 1.5, devices)
