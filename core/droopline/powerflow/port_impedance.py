"""The impedance among the few ports that draw power, in a circuit of many conductors."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.linalg import lu_factor, lu_solve

from droopline.arrays import Complexes, Floats, Indices

MAX_IMPEDANCE_PORTS = 200
"""Beyond this many, a sparse solve of the whole circuit is quicker than a dense product."""


@dataclass(frozen=True, eq=False)
class PortImpedance:
    """`ohm[i, j]` is what an amp at `ports[i]` takes off the voltage at `ports[j]`."""

    ports: Indices
    ohm: Complexes

    def fall_v(self, amps: Complexes) -> Complexes:
        """Both are (..., these ports)."""
        return amps @ self.ohm

    def loaded_fall_v(self, slope: Complexes) -> Callable[[Complexes], Complexes]:
        """The same, once each load has answered with `slope` times its conjugate rise."""
        answer, size = (slope[:, None] * self.ohm).T, len(self.ports)
        one = np.eye(size)
        blocks = [[one + answer.real, answer.imag], [answer.imag, one - answer.real]]
        solve = partial(
            lu_solve, lu_factor(np.block(blocks), check_finite=False), check_finite=False
        )

        def fall_v(amps: Complexes) -> Complexes:
            first = self.fall_v(amps).T
            both: Floats = solve(np.concatenate([first.real, first.imag]))
            return (both[:size] + 1j * both[size:]).T

        return fall_v
