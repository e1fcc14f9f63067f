"""What the agents' own voltages say of the source, of unread homes, and of the model's error."""

from dataclasses import replace

import numpy as np

from droopline.arrays import Floats
from droopline.errors import PowerFlowError
from droopline.model.plan import ForecastRisk
from droopline.planning.forecasts.history import PRESENT_FADES_H
from droopline.planning.formulation.problem import DesignProblem
from droopline.planning.tuning import OWNER


def _model_pu(problem: DesignProblem, risk: ForecastRisk) -> Floats | None:
    """The AC model's present voltage at every node. None if no agent has reported one."""
    state = problem.state
    if state.voltage_pu is None or not np.isfinite(state.voltage_pu).any():
        return None
    load_kva = risk.present_kva.astype(complex)
    if state.power_kva is not None:
        np.add.at(load_kva, problem.scenario.battery_node, np.nan_to_num(state.power_kva))
    return np.asarray(problem.feeder.ac.solve(load_kva[None]).voltage_pu[0])


def _fit(problem: DesignProblem, model_pu: Floats, terms: Floats, usual: list[float]) -> Floats:
    """The likeliest sizes of (nodes, terms) causes, and the standard error of each: (2, terms).

    `usual` is each cause's standard deviation before the agents' voltages are seen.
    """
    known = np.isfinite(measured_pu := np.asarray(problem.state.voltage_pu))
    nodes = problem.scenario.battery_node[known]
    seen = terms[nodes] * usual / OWNER.sensor_pu
    covariance = np.linalg.inv(seen.T @ seen + np.eye(len(usual)))
    likeliest = covariance @ seen.T @ (measured_pu[known] - model_pu[nodes]) / OWNER.sensor_pu
    return np.array([usual * likeliest, usual * np.sqrt(covariance.diagonal())])


def voltage_offset_pu(problem: DesignProblem, risk: ForecastRisk) -> tuple[Floats, float]:
    """How far each node will be from the AC model, (steps, nodes), and the source's part now.

    The agents' voltages less the model's are fitted as s + f d, where d runs from 0 at the source
    to 1 at the far end. So a wrong load or impedance goes into f, and is not taken for the source.
    """
    if (model_pu := _model_pu(problem, risk)) is None:
        return np.zeros(problem.forecast.load_kva.shape), 0.0
    feeder = problem.feeder
    fall_pu2 = feeder.linear.deviation_pu2(risk.spread.astype(complex))
    distance = fall_pu2 / max(np.abs(fall_pu2[problem.occupied]).max(), 1e-30)
    terms = np.column_stack([feeder.ac.no_load_pu / feeder.source_pu, distance])
    fit, _ = _fit(problem, model_pu, terms, [OWNER.source_pu, OWNER.far_end_pu])
    fit = np.clip(fit, -OWNER.max_offset_pu, OWNER.max_offset_pu)
    return np.outer(problem.fade(OWNER.offset_fades_h), terms @ fit), float(fit[0])


def with_unread_load(problem: DesignProblem) -> DesignProblem:
    """The problem with the load that the agents' voltages show at homes with no recent reading.

    The voltages' errors are shared among the source, the impedances and that load, by how much
    each usually strays. On a feeder too stiff to show the load, little is put down to it. The
    doubt that remains widens the back-off.
    """
    forecast, feeder = problem.forecast, problem.feeder
    if not ((risk := forecast.risk) and (unread := risk.unread)):
        return problem
    try:
        model_pu = _model_pu(problem, risk)
    except PowerFlowError:
        return problem  # The design meets the same fault, and withholds the plan.
    if model_pu is None:
        return problem
    no_load_pu = feeder.ac.no_load_pu
    pu_per_kw = -feeder.linear.deviation_pu2(unread.spread_kva) / (2 * model_pu)
    # A higher source also lessens the drop, which must not be taken for less load.
    per_source_pu = no_load_pu**2 / (feeder.source_pu * model_pu)
    terms = np.column_stack([per_source_pu, model_pu - no_load_pu, pu_per_kw])
    usual = [OWNER.source_pu, OWNER.impedance_share, unread.sigma_kw]
    more_kw, doubt_kw = _fit(problem, model_pu, terms, usual)[:, -1]
    max_kw = OWNER.max_unread_sigmas * unread.sigma_kw
    more_kva = np.clip(more_kw, -max_kw, max_kw) * unread.spread_kva
    sudden_kw = float(np.hypot(risk.sudden_kw, doubt_kw))
    risk = replace(risk, present_kva=risk.present_kva + more_kva, sudden_kw=sudden_kw)
    note = (
        "by the agents' voltages, the homes with no recent reading are "
        f"{more_kva.real.sum():+.1f} kW from their forecast"
    )
    load_kva = forecast.load_kva + np.outer(problem.fade(PRESENT_FADES_H), more_kva)
    forecast = replace(forecast, load_kva=load_kva, risk=risk, notes=(*forecast.notes, note))
    return replace(problem, forecast=forecast)
