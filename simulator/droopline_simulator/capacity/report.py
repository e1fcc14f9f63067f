"""The report: one page with no script, whose first screen has the verdict, limits and chart."""

from typing import Any

import pandas as pd

from droopline_simulator.capacity import words
from droopline_simulator.capacity.findings import FeederFindings
from droopline_simulator.study.report.frame import render_page
from droopline_simulator.study.report.words import DESCRIPTIONS, period

_OWNERS_SHOWN = 10


def render_report(feeders: list[FeederFindings], failed: dict[str, str]) -> str:
    return render_page(
        "droopline_simulator.capacity",
        "capacity.html",
        feeders=feeders,
        failed=failed,
        words=words,
        period=period,
        descriptions=DESCRIPTIONS,
        bars=_bars,
        owners=_owners,
    )


def _bars(feeder: FeederFindings) -> list[dict[str, Any]]:
    """Each method's bar, its spread and today's mark, in per cent of the chart's width."""
    rows = {method: feeder.figures(method) for method in feeder.findings}
    today = feeder.capacity(feeder.growth.today)
    scale = 100 / max(1, *(row["capacity_p90"] for row in rows.values()))
    return [
        {"method": method, "today": scale * today}
        | {key: scale * row[key] for key in ("capacity", "capacity_p10", "capacity_p90")}
        for method, row in rows.items()
    ]


def _owners(feeder: FeederFindings) -> words.Rows:
    """The sites that are owed most, at each method's capacity."""
    owed = {method: each.median.held.owed or {} for method, each in feeder.findings.items()}
    owed = {method: by_site for method, by_site in owed.items() if any(by_site.values())}
    table = pd.DataFrame(owed).fillna(0.0)
    most = table.loc[table.max(axis=1).nlargest(_OWNERS_SHOWN).index] if owed else table
    return [["Site", *owed], *most.map("{:z,.2f}".format).reset_index().to_numpy().tolist()]
