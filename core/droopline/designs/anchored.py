"""`opf-pc-anchored`: scheduled set-points, with droop on whatever the forecast missed.

The set-points come from the optimal power flow with free p and q. Each battery's reference is the
voltage that the AC equations give it under that plan, so the droop is silent while the forecast
holds.
"""

import numpy as np

from droopline.arrays import Floats
from droopline.designs.case import Case, Design
from droopline.designs.opf import Opf
from droopline.designs.program import Program
from droopline.designs.setpoints import best_setpoints
from droopline.grid.coupling import linear_coupling
from droopline.plan import GainTable

LOOKS_AHEAD = True

# Shares of each battery's range that a plan leaves unused, for the error of its forecast. Room
# counts for more than charge: a clear sky lasts longer than an unforeseen load.
_KEPT_ROOM, _KEPT_CHARGE = 0.125, 0.05
_KEPT_WITHIN_H = 2.0
_OVERSIZE = 4.0


def design(case: Case) -> Design:
    is_hedged = case.control.forecast != "perfect" and case.final_charge_kwh is None
    power_kva, size = best_setpoints(case, _keep_headroom if is_hedged else None)
    reference_pu = case.solve_ac(power_kva).voltage_pu[:, case.node]
    limit = 1 - case.control.stability_margin
    alpha, beta = _feedback(case, limit)
    gains = GainTable(alpha, beta, power_kva.real, power_kva.imag, reference_pu)
    return Design(gains, power_kva, radius_limit=limit, radius_target=limit, size=size)


def _keep_headroom(program: Program, opf: Opf) -> None:
    """Narrow the range of charge with lead time, so that it is used up only as it proves safe.

    A battery that is outside the narrower range may stay there, so idle batteries still solve it.
    """
    case = program.case
    share = 1 - np.exp(-np.cumsum(case.hours) / _KEPT_WITHIN_H)
    range_kwh = np.outer(share, case.ceiling_kwh - case.floor_kwh)
    program.constraints += [
        opf.charge_kwh <= np.maximum(case.ceiling_kwh - _KEPT_ROOM * range_kwh, case.charge_kwh),
        opf.charge_kwh >= np.minimum(case.floor_kwh + _KEPT_CHARGE * range_kwh, case.charge_kwh),
    ]


def _feedback(case: Case, limit: float) -> tuple[Floats, Floats]:
    """Gains in proportion to rating, and too large: the certificate scales them to the margin."""
    model = case.feeder.linear
    real_share = 0.0 if case.control.vars_only else 1.0
    alpha, beta = real_share * case.rating_kva, (1 - real_share) * case.rating_kva
    reach_pu2 = linear_coupling(model, case.node, model.absolute)(alpha, beta).max()
    scale = np.full(
        (len(case.hours), 1), _OVERSIZE * limit / reach_pu2 if reach_pu2 > 1e-9 else 0.0
    )
    return scale * alpha, scale * beta
