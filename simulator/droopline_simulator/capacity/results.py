"""A finished capacity run, as JSON, tables and a report."""

from pathlib import Path
from typing import Any

import pandas as pd

from droopline.io.tables.writing import write_csv
from droopline.times import iso
from droopline_simulator.capacity import words
from droopline_simulator.capacity.findings import FeederFindings


class Capacity:
    """What `run_capacity` found. `failed` has the error of each feeder that it left out."""

    failed: dict[str, str]

    def __init__(self, feeders: list[FeederFindings], failed: dict[str, str]) -> None:
        self.feeders, self.failed = sorted(feeders, key=lambda each: each.urgency), failed

    def to_json(self) -> dict[str, Any]:
        """The document that `--json` prints. The feeder that fails soonest comes first."""
        return {
            "scenarios": {
                feeder.name: {
                    method: feeder.figures(method)
                    | {"capacity_by_draw": [feeder.capacity(a.amount) for a in finding.answers]}
                    for method, finding in feeder.findings.items()
                }
                for feeder in self.feeders
            },
            "ranking": [
                {
                    "scenario": feeder.name,
                    "start": iso(feeder.case.start_s, feeder.case.scenario.timezone),
                    "days": feeder.days,
                    "tolerance_minutes": feeder.question.tolerated_minutes(feeder.case),
                    "verdict": " ".join(words.verdict(feeder)),
                    "assumption": feeder.growth.assumption,
                    "warnings": feeder.warnings,
                }
                for feeder in self.feeders
            ],
            "failed": self.failed,
        }

    @property
    def summary(self) -> pd.DataFrame:
        """A row for each scenario and method."""
        rows = {(f.name, method): f.figures(method) for f in self.feeders for method in f.findings}
        table = pd.DataFrame.from_dict(rows, orient="index").rename_axis(["scenario", "method"])
        return table.drop(columns="added_batteries", errors="ignore")

    @property
    def owners(self) -> pd.DataFrame:
        """What each site must be paid for the period, at today's `growth` and at the capacity."""
        rows = [
            (feeder.name, method, feeder.capacity(amount), site, money)
            for feeder in self.feeders
            for method, finding in feeder.findings.items()
            for amount, trial in {
                finding.median.amount or feeder.growth.today: finding.median.held,
                feeder.growth.today: finding.median.today,
            }.items()
            for site, money in (trial.owed or {}).items()
        ]
        return pd.DataFrame(rows, columns=["scenario", "method", "growth", "site", "compensation"])

    def save(self, directory: str | Path) -> Path:
        """Write the two tables as CSV files, and the report, whose path is returned."""
        from droopline_simulator.capacity.report import render_report  # Slow to import.

        Path(directory).mkdir(parents=True, exist_ok=True)
        tables = {"capacity": self.summary.reset_index(), "compensation": self.owners}
        for name, table in tables.items():
            cells = table.astype(object).where(table.notna(), None).to_numpy()
            write_csv(Path(directory, f"{name}.csv"), list(table.columns), cells)
        report = Path(directory, "report.html")
        report.write_text(render_report(self.feeders, self.failed), encoding="utf-8")
        return report
