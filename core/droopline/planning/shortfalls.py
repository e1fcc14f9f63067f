"""What a plan could not meet, in sentences for its notes."""

import numpy as np

from droopline.arrays import Complexes
from droopline.errors import some_names
from droopline.model.voltage_base import base_voltage_v
from droopline.planning.formulation.line_limits import currents
from droopline.planning.formulation.problem import Design, DesignProblem
from droopline.powerflow.loading import NO_RATINGS
from droopline.powerflow.zbus import AcState
from droopline.times import HOUR_S

# What the linear model and the solver may miss before it is worth a sentence, as a share.
_TOLERANCE = 1e-3


def shortfalls(problem: DesignProblem, design: Design, planned: AcState) -> list[str]:
    """`planned` is the AC solution with the batteries at the design's power."""
    control = problem.control
    voltage_pu = (planned.voltage_pu + design.voltage_offset_pu)[:, problem.occupied]
    loading = np.abs(currents(problem, planned))
    checks = (
        ("min_voltage_pu", control.min_voltage_pu, -1, voltage_pu.min(axis=1)),
        ("max_voltage_pu", control.max_voltage_pu, 1, voltage_pu.max(axis=1)),
        ("substation_kva", control.substation_kva, 1, np.abs(planned.source_kva)),
        ("max_line_loading", control.max_line_loading, 1, loading.max(axis=1, initial=0.0)),
    )
    notes = []
    for key, limit, side, values in checks:
        if limit and (broken := side * (values / limit - 1) > _TOLERANCE).any():
            worst = int(np.argmax(side * values))
            ahead_h = (problem.forecast.edges_s[worst] - problem.forecast.edges_s[0]) / HOUR_S
            where = ""
            if key == "max_line_loading":
                ends = problem.feeder.rated_ends
                where = f", in {ends.branches[ends.branch[np.argmax(loading[worst])]]}"
            elif key.endswith("_pu") and (base_v := base_voltage_v(problem.feeder)):
                where = f" ({values[worst] * base_v:.1f} V, against {limit * base_v:.1f} V)"
            notes.append(
                f"{key} = {limit:g} is not met for {problem.hours[broken].sum():.2f} h of the "
                f"horizon: the worst is {values[worst]:.3f}, {ahead_h:.1f} h ahead{where}"
            )
    if notes:
        notes += design.notes_if_unmet
    if control.max_line_loading and not loading.size:
        notes.insert(0, NO_RATINGS)
    return notes + _final_charge(problem, design.power_kva)


def _final_charge(problem: DesignProblem, power_kva: Complexes) -> list[str]:
    if (wanted_kwh := problem.final_charge_kwh) is None:
        return []
    missed_kwh = wanted_kwh - problem.charge_kwh - problem.stored_kwh(power_kva.real)[-1]
    is_off = np.abs(missed_kwh) > _TOLERANCE * np.maximum(problem.capacity_kwh, 1e-3)
    names = some_names(
        f"{problem.batteries[at].id} ends {abs(missed_kwh[at]):.2f} kWh "
        f"{'short' if missed_kwh[at] > 0 else 'over'}"
        for at in np.flatnonzero(is_off)
    )
    note = f"final_charge is missed by {np.abs(missed_kwh).sum():.2f} kWh in all: {names}"
    return [note] if is_off.any() else []
