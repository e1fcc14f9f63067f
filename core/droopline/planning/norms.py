"""The paper's matrix H = [R X], and its four norms of G H."""

import numpy as np

from droopline.arrays import Floats, Indices
from droopline.model.gain_table import GainTable
from droopline.model.scenario import Scenario
from droopline.planning.stability import StabilityAnalysis
from droopline.powerflow.equations import FeederEquations, equations_of

TWO_NORM_LIMIT = 2000
"""The most battery nodes for which the 2-norm, which is dense, is reported."""


def norms(scenario: Scenario, gains: GainTable, step: int) -> dict[str, float | None]:
    """The paper's four norms of G H in one step. Each bounds the spectral radius."""
    feeder = equations_of(scenario.feeder)
    loop = StabilityAnalysis(feeder, scenario.battery_node)
    alpha = loop.by_node(gains.alpha_kw_per_pu2[step])
    beta = loop.by_node(gains.beta_kvar_per_pu2[step])
    h = sensitivity_rows(feeder, loop.nodes)
    two = None
    if 0 < len(h) <= TWO_NORM_LIMIT:
        rows = np.hypot(alpha, beta)[:, None] * h
        two = float(np.sqrt(np.linalg.eigvalsh(rows @ rows.T)[-1]))
    return {
        "frobenius": float(np.sqrt((alpha**2 + beta**2) @ np.sum(h**2, axis=1))),
        "1": float(((alpha + beta) @ np.abs(h)).max()),
        "inf": float((np.maximum(alpha, beta) * np.abs(h).sum(axis=1)).max(initial=0.0)),
        "2": two,
    }


def sensitivity_rows(feeder: FeederEquations, nodes: Indices) -> Floats:
    """The rows of H = [R X] at `nodes`, dense: (nodes, 2 * columns of H)."""
    model = feeder.linear
    unit = np.zeros((len(nodes), len(feeder.nodes)))
    unit[np.arange(len(nodes)), nodes] = model.scale[nodes]
    drops, columns = model.signed.transposed(), sensitivity_columns(feeder, nodes)
    halves = model.path_sum(drops, unit, 0 * unit), model.path_sum(drops, 0 * unit, unit)
    return np.hstack([half[:, columns] for half in halves])


def sensitivity_columns(feeder: FeederEquations, nodes: Indices) -> Indices:
    """The paper's "all nodes": every phase of every bus, and the batteries' `nodes`."""
    return np.union1d(feeder.beyond_source, nodes)
