"""A finished study, as DataFrames, JSON and files."""

import math
from collections.abc import Callable, Iterator, Mapping
from datetime import UTC
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from droopline.arrays import Floats
from droopline.model.resource import Kind
from droopline.model.voltage_base import base_voltage_v
from droopline.powerflow.loading import rated_branches
from droopline.times import HOUR_S, STEP_S, iso
from droopline_simulator.study.bills import bills, compensation, extra_costs, is_billed, metered_kwh
from droopline_simulator.study.case import StudyCase
from droopline_simulator.study.comparison import comparisons
from droopline_simulator.study.csv_files import write_table
from droopline_simulator.study.grids import engine_of
from droopline_simulator.study.measures import error_by_lead_kw, most_loaded
from droopline_simulator.study.planning import demand_and_pv_kw
from droopline_simulator.study.trace import CaseResult, Trace, with_baselines

_KEYS = ["scenario", "method"]
_ALL_STEPS = slice(None)
_ROWS_AT_ONCE = 100_000


class Study:
    """The results of `run_study`. Every table but `summary` is tidy: one observation a row.

    Times are the starts of 5-minute steps, in the scenarios' time zone, or in UTC if they differ.
    Power is positive when consumed. `comparisons` is what the terminal and the report show.
    """

    def __init__(self, traces: Mapping[StudyCase, Trace]) -> None:
        self._results = with_baselines(traces)
        self.comparisons = comparisons(self._results)
        zones = {case.scenario.timezone for case in traces}
        self._zone = zones.pop() if len(zones) == 1 else UTC

    @property
    def summary(self) -> pd.DataFrame:
        """The indices, with one row for each scenario and method."""
        rows = [
            {"scenario": each.case.scenario.name, "method": method, **figures}
            for each in self.comparisons
            for method, figures in each.figures.items()
        ]
        return pd.DataFrame(rows).set_index(_KEYS)

    @property
    def feeder(self) -> pd.DataFrame:
        """The whole feeder at each step."""
        return self._table(_feeder_rows)

    @property
    def batteries(self) -> pd.DataFrame:
        """Each battery's power, voltage and gains at each step, and its charge at the end."""
        return self._table(_battery_rows)

    @property
    def pv(self) -> pd.DataFrame:
        """Each customer's curtailed PV, and its inverter's vars, in the steps that have any."""
        return self._table(_pv_rows)

    @property
    def ev(self) -> pd.DataFrame:
        """Each customer's charging of cars, in the steps that have any."""
        return self._table(_ev_rows)

    @property
    def owners(self) -> pd.DataFrame:
        """Each owner's bill, its excess over self-consumption's, energy and compensation.

        It needs a tariff. Any other customer whose PV was curtailed has a row too.
        """
        return self._table(_owner_rows)

    @property
    def nodes(self) -> pd.DataFrame:
        """Each node's voltage range, and the share of its 10-minute means outside the band."""
        return self._table(_node_rows)

    @property
    def branches(self) -> pd.DataFrame:
        """Each rated line's and transformer's worst current, as a share of its rating."""
        return self._table(_branch_rows)

    @property
    def forecast_errors(self) -> pd.DataFrame:
        """The mean absolute error in the feeder's net load by lead time, beside yesterday's."""
        return self._table(_forecast_rows)

    @property
    def notes(self) -> pd.DataFrame:
        """What did not settle, which limits were not met, and what the plans had to say."""
        rows = [
            (each.case.scenario.name, method, note)
            for each in self.comparisons
            for method, notes in each.notes.items()
            for note in notes
        ]
        return pd.DataFrame(rows, columns=[*_KEYS, "note"], dtype=str)

    def to_json(self) -> dict[str, Any]:
        """The document that `droopline study --json` prints."""
        scenarios = {
            each.case.scenario.name: {
                method: {k: None if math.isnan(v) else v for k, v in each.figures[method].items()}
                | {
                    "most_loaded_branch": most_loaded(result.case, result.trace),
                    "engine": engine_of(result.case),
                    "notes": list(each.notes[method]),
                }
                for method, result in each.results.items()
            }
            for each in self.comparisons
        }
        imperfections = self._results[0].case.imperfections.in_use()
        return {"scenarios": scenarios, "imperfections": imperfections}

    def save(self, directory: str | Path, *, battery: str | None = None) -> Path:
        """Write the tables as CSV files, and the report, whose path is returned.

        The report charts `battery`; by default, the one whose voltage swings most.
        """
        from droopline_simulator.study.report import render_report  # Plotly is slow to import.

        directory = Path(directory)
        directory.mkdir(parents=True, exist_ok=True)
        spelt = cache(partial(iso, zone=self._zone))
        write_table(directory / "summary.csv", [self.summary.reset_index()], spelt)
        for name in ("owners", "nodes", "branches", "forecast_errors", "notes"):
            write_table(directory / f"{name}.csv", [getattr(self, name)], spelt)
        by_step = {
            "feeder": _feeder_rows,
            "batteries": _battery_rows,
            "pv": _pv_rows,
            "ev": _ev_rows,
        }
        for name, rows in by_step.items():
            write_table(directory / f"{name}.csv", self._parts(rows), spelt)
        report = directory / "report.html"
        report.write_text(render_report(self.comparisons, battery), encoding="utf-8")
        return report

    def _table(self, rows: Callable[[CaseResult], pd.DataFrame]) -> pd.DataFrame:
        table = pd.concat(
            [_labelled(each, rows(each)) for each in self._results], ignore_index=True
        )
        if "time" in table:
            table["time"] = pd.to_datetime(table["time"], unit="s", utc=True).dt.tz_convert(
                self._zone
            )
        return table

    def _parts(self, rows: Callable[[CaseResult, slice], pd.DataFrame]) -> Iterator[pd.DataFrame]:
        """A table of steps in pieces, since a year's may not fit in memory."""
        for result in self._results:
            size = math.ceil(_ROWS_AT_ONCE / max(len(result.case.scenario.batteries), 10))
            for first in range(0, result.case.steps, size):
                yield _labelled(result, rows(result, slice(first, first + size)))


def _labelled(result: CaseResult, rows: pd.DataFrame) -> pd.DataFrame:
    rows.insert(0, "method", result.case.method)
    rows.insert(0, "scenario", result.case.scenario.name)
    return rows


def _volts(case: StudyCase, voltage_pu: Floats) -> Floats:
    return (voltage_pu * (base_voltage_v(case.scenario.feeder) or math.nan)).round(2)


def _feeder_rows(result: CaseResult, steps: slice = _ALL_STEPS) -> pd.DataFrame:
    case, trace = result.case, result.trace
    starts_s, battery_kva = case.edges_s[:-1][steps], trace.battery_kva[steps].sum(axis=1)
    demand_kw, pv_kw = demand_and_pv_kw(case.scenario, np.append(starts_s, starts_s[-1] + STEP_S))
    return pd.DataFrame(
        {
            "time": starts_s,
            "source_pu": trace.source_pu[steps],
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
    )


def _battery_rows(result: CaseResult, steps: slice = _ALL_STEPS) -> pd.DataFrame:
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


def _owner_rows(result: CaseResult) -> pd.DataFrame:
    billed = is_billed(result)
    grid_kwh = metered_kwh(result.case, result.trace)[:, billed]
    rows = pd.DataFrame(
        {
            "owner": pd.Series(np.array(result.case.scenario.meters.names)[billed], dtype=str),
            "bill": bills(result.case, result.trace)[billed],
            "extra_cost": extra_costs(result),
            "import_kwh": np.maximum(grid_kwh, 0.0).sum(axis=0),
            "export_kwh": np.maximum(-grid_kwh, 0.0).sum(axis=0),
            "compensation": compensation(result),
        }
    )
    return rows if result.case.scenario.tariff else rows.iloc[:0]


def _pv_rows(result: CaseResult, steps: slice = _ALL_STEPS) -> pd.DataFrame:
    pv_kva = result.trace.pv_kva[steps]
    return _customer_rows(result.case, Kind.PV, steps, curtailed_kw=pv_kva.real, q_kvar=pv_kva.imag)


def _ev_rows(result: CaseResult, steps: slice = _ALL_STEPS) -> pd.DataFrame:
    return _customer_rows(result.case, Kind.EV, steps, p_kw=result.trace.ev_kw[steps])


def _customer_rows(case: StudyCase, kind: Kind, steps: slice, **columns: Floats) -> pd.DataFrame:
    """The sum of each customer's resources of this kind, in the steps where any is not zero."""
    step, at = np.nonzero(np.any([each.round(6) for each in columns.values()], axis=0))
    ids = case.scenario.customers.ids
    whose = [ids[each.customer] for each in case.scenario.all_resources if each.kind == kind]
    labels = {"time": case.edges_s[steps][step], "customer": pd.Index(whose, dtype=str)[at]}
    rows = pd.DataFrame(labels | {name: each[step, at] for name, each in columns.items()})
    return rows.groupby(list(labels), as_index=False, sort=False).sum()


def _node_rows(result: CaseResult) -> pd.DataFrame:
    case, trace = result.case, result.trace
    feeder = case.scenario.feeder
    return pd.DataFrame(
        {
            "node": [feeder.nodes[node].name for node in feeder.watched],
            "min_voltage_pu": trace.node_min_pu,
            "max_voltage_pu": trace.node_max_pu,
            "outside_band_share": trace.node_outside_share,
            "min_voltage_v": _volts(case, trace.node_min_pu),
            "max_voltage_v": _volts(case, trace.node_max_pu),
        }
    )


def _branch_rows(result: CaseResult) -> pd.DataFrame:
    names = pd.Series(rated_branches(result.case.scenario.feeder.network), dtype=str)
    return pd.DataFrame({"branch": names, "max_loading": result.trace.branch_max_loading})


def _forecast_rows(result: CaseResult) -> pd.DataFrame:
    plans = result.trace.plans
    return pd.DataFrame(
        {
            "lead_from_h": plans.lead_s[:-1] / HOUR_S,
            "lead_to_h": plans.lead_s[1:] / HOUR_S,
            "forecast_error_kw": error_by_lead_kw(plans, plans.forecast_kw),
            "yesterday_error_kw": error_by_lead_kw(plans, plans.yesterday_kw),
        }
    )
