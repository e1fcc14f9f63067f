"""One case's rows of each of a study's tables. Times are in seconds."""

import math

import numpy as np
import pandas as pd

from droopline.arrays import Floats
from droopline.model.resource import Kind
from droopline.model.voltage_base import base_voltage_v
from droopline.powerflow.loading import rated_branches
from droopline.times import HOUR_S, STEP_S
from droopline_simulator.study.bills import bills, compensation, extra_costs, is_billed, metered_kwh
from droopline_simulator.study.case import StudyCase
from droopline_simulator.study.measures import error_by_lead_kw
from droopline_simulator.study.planning import demand_and_pv_kw
from droopline_simulator.study.trace import CaseResult

_ALL_STEPS = slice(None)


def feeder_rows(result: CaseResult, steps: slice = _ALL_STEPS) -> pd.DataFrame:
    case, trace = result.case, result.trace
    starts_s, battery_kva = case.edges_s[:-1][steps], trace.battery_kva[steps].sum(axis=1)
    demand_kw, pv_kw = demand_and_pv_kw(case.scenario, np.append(starts_s, starts_s[-1] + STEP_S))
    rows = {
        "time": starts_s,
        "source_pu": case.scenario.source_pu_at(starts_s),
        "source_kw": trace.source_kva.real[steps],
        "source_kvar": trace.source_kva.imag[steps],
        "demand_kw": demand_kw,
        "pv_kw": pv_kw,
        "curtailed_kw": trace.curtailed_kw[steps],
        "battery_kw": battery_kva.real,
        "battery_kvar": battery_kva.imag,
        "line_loss_kw": trace.loss_kw[steps],
        "min_voltage_pu": trace.min_voltage_pu[steps],
        "max_voltage_pu": trace.max_voltage_pu[steps],
        "spectral_radius": trace.spectral_radius[steps],
        "ac_spectral_radius": trace.ac_spectral_radius[steps],
        "settled": trace.settled[steps],
        "max_line_loading": trace.max_loading[steps],
        "min_voltage_v": _volts(case, trace.min_voltage_pu[steps]),
        "max_voltage_v": _volts(case, trace.max_voltage_pu[steps]),
        "ev_kw": trace.ev_kw[steps].sum(axis=1),
    }
    return pd.DataFrame(rows)


def battery_rows(result: CaseResult, steps: slice = _ALL_STEPS) -> pd.DataFrame:
    case, trace = result.case, result.trace
    ids = pd.Index([battery.id for battery in case.scenario.batteries], dtype=str)
    starts_s = case.edges_s[:-1][steps]
    columns = {
        "p_kw": trace.battery_kva.real,
        "q_kvar": trace.battery_kva.imag,
        "charge_kwh": trace.charge_kwh,
        "voltage_pu": trace.battery_voltage_pu,
        **trace.gains.columns,
    }
    rows = {
        "time": np.repeat(starts_s, len(ids)),
        "battery": ids[np.tile(np.arange(len(ids)), len(starts_s))],
        **{name: array[steps].ravel() for name, array in columns.items()},
        "voltage_v": _volts(case, trace.battery_voltage_pu[steps].ravel()),
    }
    return pd.DataFrame(rows)


def owner_rows(result: CaseResult) -> pd.DataFrame:
    billed = is_billed(result)
    grid_kwh = metered_kwh(result.case, result.trace)[:, billed]
    rows = {
        "owner": pd.Series(np.array(result.case.scenario.meters.names)[billed], dtype=str),
        "bill": bills(result.case, result.trace)[billed],
        "extra_cost": extra_costs(result),
        "import_kwh": np.maximum(grid_kwh, 0.0).sum(axis=0),
        "export_kwh": np.maximum(-grid_kwh, 0.0).sum(axis=0),
        "compensation": compensation(result),
    }
    table = pd.DataFrame(rows)
    return table if result.case.scenario.tariff else table.iloc[:0]


def pv_rows(result: CaseResult, steps: slice = _ALL_STEPS) -> pd.DataFrame:
    pv_kva = result.trace.pv_kva[steps]
    return _customer_rows(result.case, Kind.PV, steps, curtailed_kw=pv_kva.real, q_kvar=pv_kva.imag)


def ev_rows(result: CaseResult, steps: slice = _ALL_STEPS) -> pd.DataFrame:
    return _customer_rows(result.case, Kind.EV, steps, p_kw=result.trace.ev_kw[steps])


def _customer_rows(case: StudyCase, kind: Kind, steps: slice, **columns: Floats) -> pd.DataFrame:
    """The sum of each customer's resources of this kind, in the steps where any is not zero."""
    step, at = np.nonzero(np.any([each.round(6) for each in columns.values()], axis=0))
    ids = case.scenario.customers.ids
    whose = [ids[each.customer] for each in case.scenario.all_resources if each.kind == kind]
    labels = {"time": case.edges_s[steps][step], "customer": pd.Index(whose, dtype=str)[at]}
    rows = pd.DataFrame(labels | {name: each[step, at] for name, each in columns.items()})
    return rows.groupby(list(labels), as_index=False, sort=False).sum()


def node_rows(result: CaseResult) -> pd.DataFrame:
    case, trace = result.case, result.trace
    feeder = case.scenario.feeder
    rows = {
        "node": [feeder.nodes[node].name for node in feeder.watched],
        "min_voltage_pu": trace.node_min_pu,
        "max_voltage_pu": trace.node_max_pu,
        "outside_band_share": trace.node_outside_share,
        "min_voltage_v": _volts(case, trace.node_min_pu),
        "max_voltage_v": _volts(case, trace.node_max_pu),
    }
    return pd.DataFrame(rows)


def branch_rows(result: CaseResult) -> pd.DataFrame:
    names = pd.Series(rated_branches(result.case.scenario.feeder.network), dtype=str)
    return pd.DataFrame({"branch": names, "max_loading": result.trace.branch_max_loading})


def forecast_rows(result: CaseResult) -> pd.DataFrame:
    plans = result.trace.plans
    rows = {
        "lead_from_h": plans.lead_s[:-1] / HOUR_S,
        "lead_to_h": plans.lead_s[1:] / HOUR_S,
        "forecast_error_kw": error_by_lead_kw(plans, plans.forecast_kw),
        "yesterday_error_kw": error_by_lead_kw(plans, plans.yesterday_kw),
    }
    return pd.DataFrame(rows)


def _volts(case: StudyCase, voltage_pu: Floats) -> Floats:
    return (voltage_pu * (base_voltage_v(case.scenario.feeder) or math.nan)).round(2)
