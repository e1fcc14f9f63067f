"""A study in the terminal: progress while it runs, and the comparison when it ends."""

import textwrap
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import cast

import pandas as pd
from rich.progress import (
    BarColumn,
    Progress,
    TaskID,
    TaskProgressColumn,
    TextColumn,
    TimeRemainingColumn,
)

from droopline import Scenario
from droopline_cli.terminal import PlainConsole
from droopline_cli.views.fitted_tables import fitted_tables
from droopline_simulator.study import Study, comparison
from droopline_simulator.study.indices import Index


@contextmanager
def progress_bars() -> Iterator[Callable[[str, str, float], None]]:
    """A bar for each scenario and method, on standard error, if that is a terminal."""
    console = PlainConsole(stderr=True)
    name = TextColumn("{task.description}", markup=False)
    columns = name, BarColumn(), TaskProgressColumn(), TimeRemainingColumn()
    tasks: dict[str, TaskID] = {}

    def update(scenario: str, method: str, share: float) -> None:
        if (part := f"{scenario} {method}") not in tasks:
            tasks[part] = bars.add_task(part, total=1)
        bars.update(tasks[part], completed=share)

    with Progress(
        *columns,
        console=console,
        transient=True,
        refresh_per_second=4,
        disable=not console.is_terminal,
    ) as bars:
        yield update


def show_study(study: Study, scenarios: Sequence[Scenario]) -> None:
    """Print each scenario's comparison for its owners, if any, its other indices and its notes."""
    console = PlainConsole()
    summary, owners, notes = study.summary, study.owners, study.notes

    def show(columns: list[list[str]]) -> None:
        for table in fitted_tables(columns, console.width):
            console.print(table, "")

    for scenario in scenarios:
        name = scenario.name
        figures = cast("comparison.Figures", pd.DataFrame(summary.loc[name]).to_dict("index"))
        leading, other = comparison.leading_and_other(figures)
        if leading:
            if finding := comparison.owners_finding(figures, scenario.control.method):
                console.print(finding, end="\n\n")
            show(_index_columns(name, leading, figures))
            console.print(comparison.owners_caption(len(scenario.owners.names)), end="\n\n")
            show(_owner_columns(owners[owners["scenario"] == name]))
        show(_index_columns(name, other, figures))
        rows = notes[notes["scenario"] == name].itertuples()
        if lines := [_hanging(f"{row.method}: {row.note}", console.width) for row in rows]:
            console.print("\n".join(lines), end="\n\n")
    if flaws := study.to_json()["imperfections"]:
        console.print(f"Imperfections: {', '.join(f'{k} = {v}' for k, v in flaws.items())}.")


def _hanging(text: str, width: int) -> str:
    """Later lines are indented, so that each note's start stands out."""
    return textwrap.fill(text, width, subsequent_indent="  ", break_on_hyphens=False)


def _index_columns(title: str, shown: list[Index], figures: comparison.Figures) -> list[list[str]]:
    return [
        [title, *(index.heading for index in shown)],
        *([method, *(i.text(row[i.key]) for i in shown)] for method, row in figures.items()),
    ]


def _owner_columns(owners: pd.DataFrame) -> list[list[str]]:
    by_method = {str(method): rows for method, rows in owners.groupby("method", sort=False)}
    shown = comparison.owners_shown([rows["extra_cost"].to_numpy() for rows in by_method.values()])
    columns = [["Owner", *owners["owner"].iloc[shown]]]
    for method, rows in by_method.items():
        style = "{:z,.2f}" if method == "self-consumption" else "{:z,.2f} ({:+z,.2f})"
        cells = rows[["bill", "extra_cost"]].to_numpy()[shown]
        columns.append([method, *(style.format(*cell) for cell in cells)])
    return columns
