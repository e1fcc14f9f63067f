"""A finished study, as DataFrames, JSON and files."""

import math
from collections.abc import Callable, Iterator, Mapping
from datetime import UTC
from functools import cache, partial
from pathlib import Path
from typing import Any

import pandas as pd

from droopline.times import iso
from droopline_simulator.study import tables
from droopline_simulator.study.case import StudyCase
from droopline_simulator.study.comparison import comparisons
from droopline_simulator.study.csv_files import write_table
from droopline_simulator.study.grids import engine_of
from droopline_simulator.study.measures import most_loaded
from droopline_simulator.study.trace import CaseResult, Trace

_KEYS = ["scenario", "method"]
_ROWS_AT_ONCE = 100_000


class Study:
    """The results of `run_study`. Every table but `summary` is tidy: one observation a row.

    Times are the starts of 5-minute steps, in the scenarios' time zone, or in UTC if they differ.
    Power is positive when consumed. `comparisons` is what the terminal and the report show.
    """

    def __init__(self, traces: Mapping[StudyCase, Trace]) -> None:
        self.comparisons = comparisons(traces)
        self._results = [result for each in self.comparisons for result in each.results.values()]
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
        return self._table(tables.feeder_rows)

    @property
    def batteries(self) -> pd.DataFrame:
        """Each battery's power, voltage and gains at each step, and its charge at the end."""
        return self._table(tables.battery_rows)

    @property
    def pv(self) -> pd.DataFrame:
        """Each customer's curtailed PV, and its inverter's vars, in the steps that have any."""
        return self._table(tables.pv_rows)

    @property
    def ev(self) -> pd.DataFrame:
        """Each customer's charging of cars, in the steps that have any."""
        return self._table(tables.ev_rows)

    @property
    def owners(self) -> pd.DataFrame:
        """Each owner's bill, its excess over self-consumption's, energy and compensation.

        It needs a tariff. Any other customer whose PV was curtailed has a row too.
        """
        return self._table(tables.owner_rows)

    @property
    def nodes(self) -> pd.DataFrame:
        """Each node's voltage range, and the share of its 10-minute means outside the band."""
        return self._table(tables.node_rows)

    @property
    def branches(self) -> pd.DataFrame:
        """Each rated line's and transformer's worst current, as a share of its rating."""
        return self._table(tables.branch_rows)

    @property
    def forecast_errors(self) -> pd.DataFrame:
        """The mean absolute error in the feeder's net load by lead time, beside yesterday's."""
        return self._table(tables.forecast_rows)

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
        from droopline_simulator.study.report.page import render_report  # Plotly is slow to import.

        directory = Path(directory)
        directory.mkdir(parents=True, exist_ok=True)
        spelt = cache(partial(iso, zone=self._zone))
        write_table(directory / "summary.csv", [self.summary.reset_index()], spelt)
        for name in ("owners", "nodes", "branches", "forecast_errors", "notes"):
            write_table(directory / f"{name}.csv", [getattr(self, name)], spelt)
        by_step = {
            "feeder": tables.feeder_rows,
            "batteries": tables.battery_rows,
            "pv": tables.pv_rows,
            "ev": tables.ev_rows,
        }
        for name, rows in by_step.items():
            write_table(directory / f"{name}.csv", self._parts(rows), spelt)
        report = directory / "report.html"
        report.write_text(render_report(self.comparisons, battery), encoding="utf-8")
        return report

    def _table(self, rows: Callable[[CaseResult], pd.DataFrame]) -> pd.DataFrame:
        frames = [_labelled(each, rows(each)) for each in self._results]
        table = pd.concat(frames, ignore_index=True)
        if "time" in table:
            times = pd.to_datetime(table["time"], unit="s", utc=True)
            table["time"] = times.dt.tz_convert(self._zone)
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
