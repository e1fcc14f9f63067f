"""Regular time series in which a value holds for its whole interval."""

from dataclasses import dataclass

import numpy as np

from droopline.arrays import Floats


@dataclass(frozen=True, eq=False)
class Series:
    """Several columns on one time grid. `values` is (intervals, columns)."""

    start_s: float
    step_s: float
    values: Floats

    @property
    def end_s(self) -> float:
        return self.start_s + self.step_s * len(self.values)

    def at(self, time_s: float | Floats) -> Floats:
        """The row in force at each time, (..., columns). The end rows hold outside the data."""
        row = np.asarray((time_s - self.start_s) // self.step_s, dtype=int)
        return np.asarray(self.values[np.clip(row, 0, len(self.values) - 1)])

    def mean(self, edges_s: Floats) -> Floats:
        """The mean between each pair of edges, (len(edges_s) - 1, columns); conserves energy.

        The end rows hold outside the data.
        """
        position = (np.asarray(edges_s, dtype=float) - self.start_s) / self.step_s
        row = np.clip(np.floor(position).astype(int), 0, len(self.values) - 1)
        if (position[1:] <= row[:-1] + 1).all():  # No span reaches past its own row.
            return np.asarray(self.values[row[:-1]], dtype=float)
        window = self.values[row[0] : row[-1] + 1]
        before = np.cumsum(window, axis=0) - window
        integral = before[row - row[0]] + window[row - row[0]] * (position - row)[:, None]
        return np.asarray(np.diff(integral, axis=0) / np.diff(position)[:, None])
