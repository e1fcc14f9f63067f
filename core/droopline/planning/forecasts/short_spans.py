"""The mean of a 5-minute step from readings that each cover only a part of it."""

import numpy as np

from droopline.arrays import Floats, Indices
from droopline.times import STEP_S

_MAX_PARTS = 1_000_000  # 48 MB; the steps that were least recently written go first.
_COLUMN, _START, _END, _VALUES = 0, 1, 2, slice(3, None)


class ShortSpans:
    """Keeps each short reading, so that a repeat of its span replaces it and is not added."""

    def __init__(self) -> None:
        # By step, a row for each reading. What the step held before is a row with an empty span.
        self._parts: dict[int, Floats] = {}
        self._count = 0

    def add(
        self, step: int, span_s: tuple[float, float], columns: Indices, new: Floats, old: Floats
    ) -> Floats:
        """The step's mean by time with the `new` values; all are (quantities, columns).

        `old` is the step's value so far. One that came from a longer reading still stands for
        the time that no short one covers. NaN is a missing value.
        """
        start_s, end_s = np.clip(np.array(span_s) - step * STEP_S, 0, STEP_S)
        parts = self._take(step, len(new))
        first = ~np.isin(columns, parts[:, _COLUMN])
        repeated = (parts[:, _START] == start_s) & (parts[:, _END] == end_s)
        parts = np.vstack(
            [
                parts[~(repeated & np.isin(parts[:, _COLUMN], columns))],
                _rows(columns[first], 0.0, 0.0, old[:, first]),
                _rows(columns, start_s, end_s, new),
            ]
        )
        self._keep(step, parts)

        parts = parts[np.isfinite(parts).all(axis=1)]
        column, size = parts[:, _COLUMN].astype(np.intp), columns.max(initial=0) + 1
        weight_s = parts[:, _END] - parts[:, _START]
        uncovered_s = np.maximum(STEP_S - np.bincount(column, weight_s, size), 0.0)
        weight_s = np.where(weight_s > 0, weight_s, uncovered_s[column])
        sums = [np.bincount(column, weight_s * each, size) for each in parts[:, _VALUES].T]
        with np.errstate(invalid="ignore"):
            return np.asarray(np.array(sums) / np.bincount(column, weight_s, size))[:, columns]

    def forget(self, step: int, columns: Indices | None = None) -> None:
        """Drop the step's short readings of these columns, or of all."""
        if step in self._parts:
            parts = self._take(step, 0)
            if columns is not None:
                self._keep(step, parts[~np.isin(parts[:, _COLUMN], columns)])

    def _take(self, step: int, quantities: int) -> Floats:
        parts = self._parts.pop(step, np.empty((0, 3 + quantities)))
        self._count -= len(parts)
        return parts

    def _keep(self, step: int, parts: Floats) -> None:
        while self._parts and self._count + len(parts) > _MAX_PARTS:
            self.forget(next(iter(self._parts)))
        self._parts[step] = parts
        self._count += len(parts)


def _rows(columns: Indices, start_s: float, end_s: float, values: Floats) -> Floats:
    return np.column_stack([columns, np.tile([start_s, end_s], (len(columns), 1)), values.T])
