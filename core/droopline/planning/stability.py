"""Proof that a set of gains is stable, on the AC equations.

Let N_ij bound how far v^2 at node i moves when v^2 at battery j does. If the spectral radius of N
is below 1, the loop is a contraction in a weighted maximum norm. It then settles in whatever order
the agents act, under any bounded delay or lag, and at any limit of the batteries.

Without a set-point or a meter band, no limit makes p steeper than alpha or q steeper than beta:

    N_ij = |R_ij| alpha_j + |X_ij| beta_j.

With one, scaling onto the kVA circle keeps the part of a change g = (alpha, beta) that lies along
the circle, so alpha can move q. Over all directions t, |(R, X) . t| |t . g| is at most

    N_ij = (|R_ij| alpha_j + |X_ij| beta_j + hypot(R_ij, X_ij) hypot(alpha_j, beta_j)) / 2.
"""

from collections.abc import Sequence

import numpy as np
from scipy.optimize import brentq

from droopline.arrays import Flags, Floats, Indices
from droopline.law import Gains
from droopline.powerflow import sensitivity
from droopline.powerflow.equations import FeederEquations
from droopline.powerflow.lindistflow.model import linear_sensitivity
from droopline.powerflow.sensitivity import VoltageSensitivity
from droopline.powerflow.zbus import AcState


def slopes(alpha: Floats, beta: Floats, has_offset: Flags | bool) -> Floats:
    """What multiplies |R|, |X| and hypot(R, X) in each battery's column of N: (3, batteries)."""
    turning = np.where(has_offset, 0.5, 0.0)
    return np.array([(1 - turning) * alpha, (1 - turning) * beta, turning * np.hypot(alpha, beta)])


class SensitivityBound:
    """|R| and |X| among some nodes, at one AC operating point."""

    def __init__(self, signed: VoltageSensitivity, size: int, *, one_signed: bool) -> None:
        self.absolute = signed
        self._tables: tuple[Floats, Floats] | None = None
        # The Jacobian gives signs only entry by entry.
        if not one_signed or size <= sensitivity.DENSE_LIMIT:
            r, x = map(np.abs, sensitivity.matrices(signed, size))
            self.absolute, self._tables = sensitivity.tabulated(r, x), (r, x)

    def radius(self, by_node: Floats) -> float:
        """The spectral radius of N, for (3, nodes) `slopes`."""
        on_r, on_x, on_both = by_node
        if self._tables is None:  # Sweeps cannot form hypot(R, X), which is at most R + X.
            return sensitivity.spectral_radius(self.absolute, on_r + on_both, on_x + on_both)
        r, x = self._tables
        turning = np.hypot(r, x) * on_both if on_both.any() else 0.0
        return sensitivity.matrix_radius(r * on_r + x * on_x + turning)


class StabilityAnalysis:
    """The feedback loop through batteries on `node`, (batteries,), beside the `held` ones.

    Batteries that share a node act as one, with their summed gain. A held battery comes with its
    node, and may be running a set-point.
    """

    def __init__(
        self, feeder: FeederEquations, node: Indices, held: Sequence[tuple[int, Gains]] = ()
    ) -> None:
        self._feeder, self.has_held = feeder, bool(held)
        every_node = np.append(node, [at for at, _ in held]).astype(np.intp)
        self.nodes, place = np.unique(every_node, return_inverse=True)
        self.place, held_place = place[: len(node)], place[len(node) :]
        alpha = np.array([gains.alpha_kw_per_pu2 for _, gains in held])
        beta = np.array([gains.beta_kvar_per_pu2 for _, gains in held])
        rows = np.array([alpha, beta, *slopes(alpha, beta, True)])
        by_node = np.array([np.bincount(held_place, row, len(self.nodes)) for row in rows], float)
        self.held_alpha, self.held_beta, self._held_slopes = by_node[0], by_node[1], by_node[2:]

    def linear_radius(self, alpha: Floats, beta: Floats) -> float:
        """The spectral radius of R diag(alpha) + X diag(beta) in LinDistFlow, with the held."""
        model = self._feeder.linear
        return sensitivity.spectral_radius(
            linear_sensitivity(model, self.nodes, model.signed),
            self.held_alpha + self.by_node(alpha),
            self.held_beta + self.by_node(beta),
        )

    def ac(self, state: AcState, step: int) -> SensitivityBound:
        """The sensitivities among `nodes` at one step's solution."""
        signed = self._feeder.ac.sensitivity(state, step, self.nodes)
        return SensitivityBound(signed, len(self.nodes), one_signed=self._feeder.linear.one_signed)

    def radius(self, bound: SensitivityBound, ours: Floats) -> float:
        """The spectral radius of N with these (3, batteries) `slopes` and the held ones."""
        return bound.radius(self._held_slopes + np.array([self.by_node(row) for row in ours]))

    def scale_to(
        self, target: float, bound: SensitivityBound, ours: Floats, radius: float
    ) -> tuple[float, float]:
        """The factor on these slopes that brings their `radius` down to `target`, and the result.

        If the held gains pass the target by themselves, the factor is zero.
        """
        if not self._held_slopes.any():
            return target / radius, target

        def excess(factor: float) -> float:
            return self.radius(bound, factor * ours) - target

        if (least := excess(0.0)) >= 0:
            return 0.0, target + least
        return float(brentq(excess, 0.0, 1.0, xtol=1e-10)), target

    def by_node(self, values: Floats) -> Floats:
        """(batteries,) values summed onto `nodes`."""
        return np.bincount(self.place, values, len(self.nodes)).astype(float)
