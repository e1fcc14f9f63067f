"""The feeder's limits as constraints. The idle state is AC; only the batteries' part is linear.

`p` and `q` are (steps, batteries) shares of the ratings. `allowed` holds the limit and the excess
over it, which each design prices in its own way.
"""

import cvxpy as cp
import numpy as np
from scipy import sparse

from droopline.arrays import Complexes, Floats
from droopline.planning.formulation.line_limits import LineLimits


def parts(values: Complexes) -> Floats:
    """The real part above the imaginary, as `idle` is given."""
    return np.array([values.real, values.imag])


def substation_within(
    allowed: cp.Expression,
    idle: Floats | cp.Expression,
    weight: Floats,
    p: cp.Expression,
    q: cp.Expression,
) -> cp.Constraint:
    """`idle` is (2, steps). `weight` is each battery's rating in its unit."""
    return cp.SOC(allowed, idle + cp.vstack([p @ weight, q @ weight]), axis=0)


def currents_within(
    allowed: cp.Expression,
    idle: Floats | cp.Expression,
    lines: LineLimits,
    weight: Floats,
    p: cp.Expression,
    q: cp.Expression,
) -> cp.Constraint:
    """`idle` is laid out by `lines.turned`. `weight` is (kept, batteries): its unit times kVA."""
    gain = weight * lines.turn[:, None] * lines.per_kva
    slight = np.abs(gain.imag) < 1e-3 * np.abs(gain)  # As on every balanced feeder.
    real, imag = sparse.csr_array(gain.real.T), sparse.csr_array((gain.imag * ~slight).T)
    moved = p @ real + q @ imag, p @ imag - q @ real
    return cp.SOC(allowed, idle + cp.vstack([cp.vec(part, order="C") for part in moved]), axis=0)
