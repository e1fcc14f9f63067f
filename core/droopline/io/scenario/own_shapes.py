"""A network file's own shapes, on one time grid."""

from collections.abc import Iterator, Sequence

import numpy as np

from droopline.arrays import Complexes, Floats
from droopline.io.networks.parsed import LoadOrGenerator, Shape
from droopline.series import Series
from droopline.times import DAY_S

LIKE_SIZE = 2.0
"""Loads are of like size if their energies in a day are within this factor."""

_ALIKE_SHARE = 1e-4


def is_daily(shape: Shape) -> bool:
    return shape.start_s is None and abs(shape.step_s * len(shape.power_kva) - DAY_S) < 1


def on_grid(shape: Shape, edges_s: Floats) -> Complexes:
    """The mean power between the edges, with the cycle repeated: (intervals,)."""
    cycle_s = shape.step_s * len(shape.power_kva)
    origin_s = edges_s[0] // DAY_S * DAY_S if shape.start_s is None else shape.start_s
    since_s = edges_s - edges_s[0] + (edges_s[0] - origin_s) % cycle_s
    repeated = np.resize(shape.power_kva, int(since_s[-1] // shape.step_s) + 1)
    parts = Series(0.0, shape.step_s, np.column_stack([repeated.real, repeated.imag]))
    return np.asarray(parts.mean(since_s) @ np.array([1, 1j]))


def has_own_vars(device: LoadOrGenerator) -> bool:
    """Whether the vars of its shape are other than its power factor gives."""
    assert device.shape
    cycle, own_kva = device.shape.power_kva, device.power_kva
    drawn_kw = cycle.real if device.is_generator else np.maximum(cycle.real, 0.0)
    kvar = drawn_kw * own_kva.imag / own_kva.real if own_kva.real else 0 * drawn_kw
    return bool(np.abs(cycle.imag - kvar).max() > _ALIKE_SHARE * np.abs(cycle).max())


def multiple_of(device: LoadOrGenerator, other: LoadOrGenerator) -> float | None:
    """How many of the other make this device, if its power and its shape both say so."""
    assert device.shape
    assert other.shape
    ours = np.append(device.shape.power_kva, device.power_kva)
    theirs = np.append(other.shape.power_kva, other.power_kva)
    times = [(shape.start_s, shape.step_s) for shape in (device.shape, other.shape)]
    if len(ours) != len(theirs) or times[0] != times[1] or not theirs.any():
        return None
    count = float(np.abs(ours).sum() / np.abs(theirs).sum())
    is_alike = np.abs(ours - count * theirs).max() <= _ALIKE_SHARE * np.abs(ours).max()
    return count if is_alike and device.is_generator == other.is_generator else None


def deal(days_kw: Sequence[Floats], own_day: int) -> int:
    """Deal one-day shapes afresh each day among loads of like size, and count those loads.

    Each is (days, intervals), and is changed in place. One day repeated would make the history
    forecast perfect. Every load keeps its own energy, and on `own_day` its own shape.
    """
    size_kw, dealt = np.array([each[0].mean() for each in days_kw]), 0
    random = np.random.default_rng(0)
    for group in _of_like_size(size_kw):
        shapes = np.array([days_kw[at][0] / size_kw[at] for at in group])
        for day in sorted(set(range(len(days_kw[0]))) - {own_day}):
            for at, shape in zip(group, random.permutation(shapes), strict=True):
                days_kw[at][day] = size_kw[at] * shape
        dealt += len(group)
    return dealt


def _of_like_size(size_kw: Floats) -> Iterator[list[int]]:
    """The groups of two or more."""
    rest = np.argsort(size_kw, kind="stable")
    rest = rest[size_kw[rest] > 0]
    while len(rest):
        end = int(np.searchsorted(size_kw[rest], LIKE_SIZE * size_kw[rest[0]], side="right"))
        if end > 1:
            yield rest[:end].tolist()
        rest = rest[end:]
