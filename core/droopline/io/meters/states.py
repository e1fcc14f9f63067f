"""From a sensor's changes of state, at any times, to intervals with the same energy."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from droopline.arrays import Floats
from droopline.io.meters import registers
from droopline.io.meters.shapes import runs
from droopline.times import HOUR_S

_IRREGULAR_STEP_S = 300
_RESET_SHARE = 0.9
"""Home Assistant's own rule: a count that falls by over a tenth has begun again."""
_MAX_KW = 100.0


@dataclass(frozen=True, eq=False)
class States:
    """One sensor's states in order of time, NaN while it is unavailable: (changes,)."""

    times_s: Floats
    values: Floats

    @property
    def climbs(self) -> bool:
        """Whether it counts up as a register does, but for rare resets and small dips."""
        counts = self.values[np.isfinite(self.values)]
        steps = np.diff(counts)
        resets = counts[1:] < _RESET_SHARE * counts[:-1]
        rises, dips = steps[steps > 0], -steps[(steps < 0) & ~resets]
        max_resets = len(rises) // 10 + (len(rises) > 2)
        return bool(resets.sum() <= max_resets and dips.sum() <= 0.05 * rises.sum())

    @property
    def usual_spacing_s(self) -> float:
        """The spacing of a sensor that reports by the clock; 0 for any other."""
        spacing_s = np.diff(self.times_s[np.isfinite(self.values)])
        usual_s = float(np.min(spacing_s, initial=np.inf))
        is_even = 0 < usual_s <= HOUR_S and usual_s % 60 == 0 and not (spacing_s % usual_s).any()
        return usual_s if is_even else 0.0


def common_edges_s(sensors: Iterable[States], end_s: float) -> Floats:
    """The sensors' own times if they keep to the clock, and else every five minutes."""
    known_s = np.concatenate([each.times_s[np.isfinite(each.values)] for each in sensors])
    step_s = int(np.gcd.reduce(known_s.astype(np.int64), initial=HOUR_S))
    step_s = step_s if step_s % 60 == 0 else _IRREGULAR_STEP_S
    return step_s * np.arange(known_s.min() // step_s, np.ceil(end_s / step_s) + 1)


def of_power(states: States, edges_s: Floats, end_s: float) -> Floats:
    """Mean power between the edges, each state holding until the next; NaN if mostly unknown."""
    times_s = np.append(states.times_s, max(end_s, states.times_s[-1]))

    def integral(values: Floats) -> Floats:
        total = np.append(0, np.cumsum(values * np.diff(times_s)))
        return np.asarray(np.diff(np.interp(edges_s, times_s, total)))

    known_s = integral(np.isfinite(states.values).astype(float))
    unknown_s = integral(np.isnan(states.values).astype(float))
    share = np.where(known_s > unknown_s, known_s, np.nan) / np.maximum(known_s + unknown_s, 1e-9)
    return np.asarray(integral(np.nan_to_num(states.values)) / share / np.diff(edges_s))


def of_register(
    states: States, edges_s: Floats, *, is_signed: bool
) -> tuple[Floats, Floats, list[str]]:
    """The edges that remain, the mean power between them, and what was mended.

    An outage in which the count moved is one long interval, since its shape is unknown.
    """
    times_s, counts = registers.in_order(states.times_s, states.values)
    remarks = []
    if not is_signed and (stray := registers.strays(counts)).any():
        remarks.append(f"{registers.STRAY}: {stray.sum()}")
        times_s, counts = times_s[~stray], counts[~stray]
    energy = np.diff(counts)
    if not is_signed:
        resets = np.flatnonzero(counts[1:] < _RESET_SHARE * counts[:-1])
        highest = [np.maximum.accumulate(run) for run in np.split(counts, resets + 1)]
        energy = np.diff(np.concatenate(highest))
        hours = np.maximum(np.diff(times_s)[resets], _IRREGULAR_STEP_S) / HOUR_S
        from_zero = counts[resets + 1] <= _MAX_KW * hours
        energy[resets] = np.where(from_zero, np.maximum(counts[resets + 1], 0), 0)
        if from_zero.any():
            remarks.append(f"its count begins again from zero (resets: {from_zero.sum()})")
        if not from_zero.all():
            remarks.append("it falls to another count, and the energy across that fall is lost")
    total = np.append(0, np.cumsum(energy))
    keep = np.append(edges_s[1:] > times_s[0], True)
    if np.isnan(states.values[-1]):
        keep &= np.append(True, edges_s[:-1] < times_s[-1])
    for first, after in runs(np.isnan(states.values)):
        if first > 0 and after < len(states.values):
            lost_s, back_s = states.times_s[[first, after]]
            moved = np.ptp(np.interp([lost_s, back_s], times_s, total)) > 0
            if moved and back_s - lost_s > HOUR_S:
                lost, back = np.searchsorted(edges_s, [lost_s, back_s])
                keep[lost + 1 : back] = False
    edges_s = edges_s[keep]
    return edges_s, np.diff(np.interp(edges_s, times_s, total)) * HOUR_S / np.diff(edges_s), remarks
