"""A finished study, as DataFrames, JSON and files."""

import math
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from droopline.arrays import Floats
from droopline.io.tables import write_csv
from droopline.model.resource import Kind
from droopline.powerflow.loading import rated_branches
from droopline.times import HOUR_S
from droopline_simulator.study.bills import bills, compensation, extra_costs, is_billed, metered_kwh
from droopline_simulator.study.case import StudyCase
from droopline_simulator.study.grids import engine_of
from droopline_simulator.study.indices import indices
from droopline_simulator.study.measures import error_by_lead_kw, most_loaded
from droopline_simulator.study.planning import demand_and_pv_kw
from droopline_simulator.study.remarks import remarks
from droopline_simulator.study.trace import CaseResult, Trace, with_baselines

_KEYS = ["scenario", "method"]


class Study:
    """The results of `run_study`. Every table but `summary` is tidy: one observation a row.

    Times are the starts of 5-minute steps, in the scenarios' time zone, or in UTC if they differ.
    Power is positive when consumed.
    """

    def __init__(self, traces: Mapping[StudyCase, Trace]) -> None:
        self._results = with_baselines(traces)

    @property
    def summary(self) -> pd.DataFrame:
        """The indices, with one row for each scenario and method."""
        return self._table(lambda result: pd.DataFrame([indices(result)])).set_index(_KEYS)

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
        return self._table(lambda result: pd.DataFrame({"note": remarks(result)}, dtype=str))

    def to_json(self) -> dict[str, Any]:
        """The document that `droopline study --json` prints."""
        scenarios: dict[str, dict[str, Any]] = {}
        for result in self._results:
            figures = {k: None if math.isnan(v) else v for k, v in indices(result).items()}
            methods = scenarios.setdefault(result.case.scenario.name, {})
            methods[result.case.method] = figures | {
                "most_loaded_branch": most_loaded(result.case, result.trace),
                "engine": engine_of(result.case),
                "notes": remarks(result),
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
        _write(directory / "summary.csv", self.summary.reset_index())
        for name in (
            "feeder",
            "batteries",
            "pv",
            "ev",
            "owners",
            "nodes",
            "branches",
            "forecast_errors",
            "notes",
        ):
            _write(directory / f"{name}.csv", getattr(self, name))
        report = directory / "report.html"
        report.write_text(render_report(self._results, battery), encoding="utf-8")
        return report

    def _table(self, rows: Callable[[CaseResult], pd.DataFrame]) -> pd.DataFrame:
        frames = {(each.case.scenario.name, each.case.method): rows(each) for each in self._results}
        table = pd.concat(frames, names=_KEYS).reset_index(_KEYS).reset_index(drop=True)
        if "time" in table:
            zones = {each.case.scenario.timezone for each in self._results}
            times = pd.to_datetime(table["time"], unit="s", utc=True)
            table["time"] = times.dt.tz_convert(zones.pop()) if len(zones) == 1 else times
        return table


def _feeder_rows(result: CaseResult) -> pd.DataFrame:
    case, trace = result.case, result.trace
    demand_kw, pv_kw = demand_and_pv_kw(case.scenario, case.edges_s)
    return pd.DataFrame(
        {
            "time": case.edges_s[:-1],
            "source_pu": trace.source_pu,
            "source_kw": trace.source_kva.real,
            "source_kvar": trace.source_kva.imag,
            "demand_kw": demand_kw,
            "pv_kw": pv_kw,
            "curtailed_kw": trace.curtailed_kw,
            "battery_kw": trace.battery_kva.real.sum(axis=1),
            "battery_kvar": trace.battery_kva.imag.sum(axis=1),
            "line_loss_kw": trace.loss_kw,
            "min_voltage_pu": trace.min_voltage_pu,
            "max_voltage_pu": trace.max_voltage_pu,
            "spectral_radius": trace.spectral_radius,
            "ac_spectral_radius": trace.ac_spectral_radius,
            "settled": trace.settled,
            "max_line_loading": trace.max_loading,
        }
    )


def _battery_rows(result: CaseResult) -> pd.DataFrame:
    case, trace = result.case, result.trace
    ids = [battery.id for battery in case.scenario.batteries]
    columns = {
        "p_kw": trace.battery_kva.real,
        "q_kvar": trace.battery_kva.imag,
        "charge_kwh": trace.charge_kwh,
        "voltage_pu": trace.battery_voltage_pu,
        **trace.gains.columns,
    }
    labels = {"time": np.repeat(case.edges_s[:-1], len(ids)), "battery": ids * case.steps}
    return pd.DataFrame(labels | {name: array.ravel() for name, array in columns.items()})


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


def _pv_rows(result: CaseResult) -> pd.DataFrame:
    pv_kva = result.trace.pv_kva
    return _customer_rows(result.case, Kind.PV, curtailed_kw=pv_kva.real, q_kvar=pv_kva.imag)


def _ev_rows(result: CaseResult) -> pd.DataFrame:
    return _customer_rows(result.case, Kind.EV, p_kw=result.trace.ev_kw)


def _customer_rows(case: StudyCase, kind: Kind, **columns: Floats) -> pd.DataFrame:
    """The sum of each customer's resources of this kind, in the steps where any is not zero."""
    step, at = np.nonzero(np.any([each.round(6) for each in columns.values()], axis=0))
    ids = case.scenario.customers.ids
    whose = [ids[each.customer] for each in case.scenario.all_resources if each.kind == kind]
    labels = {"time": case.edges_s[step], "customer": pd.Series(np.array(whose)[at], dtype=str)}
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


def _write(path: Path, table: pd.DataFrame) -> None:
    cells = table.round(6)
    if "time" in table:
        codes, times = pd.factorize(table["time"])
        cells["time"] = np.array([time.isoformat() for time in times], dtype=object)[codes]
    rows = cells.astype(object).where(cells.notna(), "").itertuples(index=False, name=None)
    write_csv(path, list(table.columns), rows)
