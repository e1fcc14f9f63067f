"""The iteration, and the proof that it has come near enough.

The unknowns are p and q, and for lossy batteries of unknown direction, their true rate of storing.
Each constraint has its own copy of what it limits. One iteration projects the copies, and then
takes a Newton step on the augmented Lagrangian. The step's matrix bounds the true Hessian and is
diagonal in the feeder's stiffest modes, so nothing is factorised.
"""

import time
from dataclasses import dataclass

import numpy as np

from droopline.arrays import Floats
from droopline.planning.solvers.tree.charge_range import ChargeRange
from droopline.planning.solvers.tree.inverters import InverterLimits
from droopline.planning.solvers.tree.loss import LineLoss
from droopline.planning.solvers.tree.storage import StoredEnergy

_RELAXATION = 1.7
_CHECK_EVERY = 10
_MAX_ITERATIONS = 2000
_OUT_OF_REACH = 1e9


@dataclass(frozen=True, eq=False)
class TreeSolution:
    """A feasible power, whose loss is at most `gap` of itself above the least.

    `iterate` is (rows, steps, batteries), and another solve can start from it.
    """

    power: Floats
    gap: float
    iterations: int
    iterate: Floats


class Admm:
    """An iterate has a row for each unknown, and then one for each copy plus its multiplier.

    The copies are p, q and the rate of storing. Where that rate is only a bound, three more follow:
    p again, the true rate beside it, and the true rate again.
    """

    def __init__(self, loss: LineLoss, inverters: InverterLimits, storage: StoredEnergy) -> None:
        self._loss, self._inverters, self._storage = loss, inverters, storage
        self._unknowns, self._copies = (2, 3) if storage.is_exact else (3, 6)
        hours, floor, ceiling = storage.hours, storage.floor, storage.ceiling
        if storage.is_exact:
            self._range = ChargeRange(hours, floor, ceiling)
        else:
            self._range = ChargeRange(hours, floor - _OUT_OF_REACH, ceiling)
            self._floor = ChargeRange(hours, floor, ceiling + _OUT_OF_REACH)

        hessian = loss.hessian
        self._penalty = inverters.penalty_share * max(float(hessian.stiffness[-1]), 1e-12)
        self._weight = inverters.storage_weight
        self._rate_weight = self._weight * storage.stored_share
        on_p = 1 + (self._rate_weight * storage.stored_share).max()
        on_p += 0.0 if storage.is_exact else self._weight
        # The step is in units of the penalty.
        diagonal = hessian.rest / self._penalty + np.array([on_p, 1.0])[:, None, None]
        self._step_size = 1 / diagonal
        self._in_modes = 1 / (diagonal + hessian.stiffness / self._penalty) - self._step_size

    def solve(self, start: Floats | None, gap: float, limit_s: float) -> TreeSolution:
        """Iterate until the gap is proved, or for as long as is allowed."""
        loss, shape = self._loss, (self._unknowns + self._copies, *self._loss.weight.shape)
        iterate = start.copy() if start is not None and start.shape == shape else np.zeros(shape)
        unknown, copy = iterate[: self._unknowns], iterate[self._unknowns :]
        best, best_kwh, bound_kwh = np.zeros_like(iterate[:2]), loss.idle_kwh, 0.0
        deadline_s, check_at = time.monotonic() + limit_s, _CHECK_EVERY
        copied = self._copied(unknown)
        for count in range(_MAX_ITERATIONS + 1):
            projected, gradient = self._project(copy), loss.gradient(unknown[:2])
            multiplier = copy - projected
            if count == check_at:
                check_at += max(_CHECK_EVERY, count // 8)
                bound_kwh = max(bound_kwh, self._bound_kwh(unknown[:2], gradient, multiplier))
                # A feasible plan is dear to make, and seldom loses much less than the iterate.
                if bound_kwh >= (1 - 2 * gap) * loss.kwh(unknown[:2], gradient):
                    power = self._storage.within_range(self._inverters.allowed(projected[:2]))
                    if (kwh := loss.kwh(power, loss.gradient(power))) < best_kwh:
                        best, best_kwh = power, kwh
                if best_kwh - bound_kwh <= gap * best_kwh or time.monotonic() > deadline_s:
                    break
            multiplier += copied
            multiplier -= projected
            self._step(unknown, gradient, multiplier)
            copied = self._copied(unknown)
            projected -= copied
            projected *= _RELAXATION
            copy -= projected
        return TreeSolution(best, max(best_kwh - bound_kwh, 0) / (best_kwh or 1), count, iterate)

    def _copied(self, unknown: Floats) -> Floats:
        copied = unknown[[0, 1, 0] if self._storage.is_exact else [0, 1, 0, 0, 2, 2]]
        copied[2] *= self._storage.stored_share
        return copied

    def _project(self, copy: Floats) -> Floats:
        projected = np.empty_like(copy)
        projected[:2] = self._inverters.project(copy[:2])
        projected[2] = self._range.project(copy[2])
        if not self._storage.is_exact:
            projected[3:5] = self._storage.project_rate(copy[3:5])
            projected[5] = self._floor.project(copy[5])
        return projected

    def _step(self, unknown: Floats, gradient: Floats, residual: Floats) -> None:
        hessian = self._loss.hessian
        gradient /= self._penalty
        gradient += residual[:2]
        gradient[0] += self._rate_weight * residual[2]
        if not self._storage.is_exact:
            gradient[0] += self._weight * residual[3]
            unknown[2] -= (residual[4] + residual[5]) / 2
        unknown[:2] -= (gradient @ hessian.weighted_modes * self._in_modes) @ hessian.modes.T
        gradient *= self._step_size
        unknown[:2] -= gradient

    def _bound_kwh(self, power: Floats, gradient: Floats, multiplier: Floats) -> float:
        """No feasible power loses less: the least of the loss's tangent, with the charge priced."""
        loss, storage = self._loss, self._storage
        on_rate = self._weight * self._penalty * multiplier[[2, -1]]
        on_charge = -np.diff(on_rate, axis=1, append=0.0) / storage.hours[:, None]
        on_ceiling, on_floor = np.maximum(on_charge[0], 0.0), np.maximum(-on_charge[1], 0.0)
        p_price = gradient[0] + storage.stored_share * (storage.sum_ahead @ on_ceiling)
        worth = storage.sum_ahead @ on_floor
        up = np.array([worth * storage.efficiency - p_price, -gradient[1]])
        down = np.array([p_price - worth / storage.efficiency, gradient[1]])
        return (
            loss.kwh(power, gradient)
            - loss.dot(power, gradient)
            + loss.dot(on_floor, storage.floor)
            - loss.dot(on_ceiling, storage.ceiling)
            - self._inverters.max_gain(up, down, loss.weight, self._penalty)
        )
