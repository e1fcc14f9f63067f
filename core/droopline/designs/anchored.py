"""`opf-pc-anchored`: scheduled set-points, with droop on whatever the forecast missed."""

import numpy as np

from droopline.designs.case import Case, Design
from droopline.designs.setpoints import best_setpoints
from droopline.grid.coupling import linear_coupling
from droopline.plan import GainTable

LOOKS_AHEAD = True


def design(case: Case) -> Design:
    power_kva, size = best_setpoints(case)
    reference_pu = case.solve_ac(power_kva).voltage_pu[:, case.node]
    limit = 1 - case.control.stability_margin
    model = case.feeder.linear
    reach = linear_coupling(model, case.node, model.absolute)(case.rating_kva, 0 * case.rating_kva)
    alpha = np.tile(4 * limit * case.rating_kva / max(reach.max(), 1e-9), (len(case.hours), 1))
    gains = GainTable(alpha, 0 * alpha, power_kva.real, power_kva.imag, reference_pu)
    return Design(gains, power_kva, radius_limit=limit, radius_target=limit, size=size)
