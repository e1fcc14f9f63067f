"""Holding a design's gains to the certificate of `stability`, and saying where it stops."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from droopline.arrays import Floats
from droopline.model.gain_table import GainTable
from droopline.planning.formulation.problem import Design, DesignProblem
from droopline.planning.stability import slopes
from droopline.powerflow.zbus import AcState

_PAPER_RADIUS = 0.98
"""What the paper's designs are scaled to in a step where they are unstable on AC."""


@dataclass(frozen=True, eq=False)
class Certified:
    """Gains, scaled down where need be, and each step's two radii, (steps,)."""

    gains: GainTable
    spectral_radius: Floats
    ac_spectral_radius: Floats
    notes: list[str]


def certify(problem: DesignProblem, design: Design, at: AcState, steps: int) -> Certified:
    """Certify the design's first steps, each at its operating point in `at`."""
    gains = design.gains[:steps]
    # A battery that gives no vars is asked for none, so the kVA circle cannot turn its p into q.
    gains = gains.changed(
        beta_kvar_per_pu2=np.where(problem.has_vars, gains.beta_kvar_per_pu2, 0.0),
        q0_kvar=np.where(problem.has_vars, gains.q0_kvar, 0.0),
    )
    loop, margin_radius = problem.loop, 1 - problem.control.stability_margin
    limit, target = (margin_radius, margin_radius) if design.keeps_margin else (1, _PAPER_RADIUS)
    radius, ac_radius = np.zeros((2, steps))
    factor = np.ones(steps)

    @cache  # Some designs give every step the same gains.
    def linear_radius(gain_bytes: bytes) -> float:
        return loop.linear_radius(*np.frombuffer(gain_bytes).reshape(2, -1))

    too_large = []
    rows = zip(gains.alpha_kw_per_pu2, gains.beta_kvar_per_pu2, gains.has_offset, strict=True)
    for step, (alpha, beta, has_offset) in enumerate(rows):
        if not (alpha.any() or beta.any() or loop.has_held):
            continue
        bound, ours = loop.ac(at, step), slopes(alpha, beta, has_offset & problem.has_vars)
        ac_radius[step] = found = loop.radius(bound, ours)
        if found >= limit:
            factor[step], ac_radius[step] = loop.scale_to(target, bound, ours, found)
            too_large.append(found)
        radius[step] = linear_radius((factor[step] * np.array([alpha, beta])).tobytes())
    notes = _priority_notes(problem, gains)
    if too_large and not design.keeps_margin:
        notes.append(
            f"gains were scaled to an AC spectral radius of {target:g} in "
            f"{len(too_large)} of {steps} steps, from as much as {max(too_large):.3f}"
        )
    if ac_radius.max() >= 1:
        notes.append("the batteries that are cut off may be unstable by themselves; the rest idle")
    return Certified(gains.scaled(factor), radius, ac_radius, notes)


def _priority_notes(problem: DesignProblem, gains: GainTable) -> list[str]:
    """What is left of the circle falls infinitely steeply as the power served first fills it."""
    priority = problem.control.priority
    has_alpha, has_beta = gains.alpha_kw_per_pu2 > 0, gains.beta_kvar_per_pu2 > 0
    exposed = {
        "scale": np.False_,
        "p": has_alpha & (has_beta | (gains.q0_kvar != 0)),
        "q": has_beta & (has_alpha | gains.has_offset) & (not problem.control.vars_only),
    }[priority]
    note = (
        f'with priority = "{priority}" the certificate does not apply while a battery is at its '
        'kVA rating; with "scale" it does'
    )
    return [note] if exposed.any() else []
