"""A study in the terminal: progress while it runs, and the comparison when it ends."""

import textwrap
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.progress import (
    BarColumn,
    Progress,
    TaskID,
    TaskProgressColumn,
    TextColumn,
    TimeRemainingColumn,
)

from droopline_cli.terminal import PlainConsole
from droopline_cli.views.fitted_tables import fitted_tables
from droopline_simulator.study import Study
from droopline_simulator.study.comparison import Comparison
from droopline_simulator.study.indices import Index
from droopline_simulator.study.plain_words import in_sentence, listed
from droopline_simulator.study.verdict import verdict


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


def show_study(study: Study) -> None:
    """Print each scenario's verdict, its figures, its owners' payments and its notes."""
    console = PlainConsole()

    def say(*paragraphs: str, indent: str = "") -> None:
        wrapper = textwrap.TextWrapper(
            console.width, subsequent_indent=indent, break_on_hyphens=False
        )
        console.print("\n".join(map(wrapper.fill, paragraphs)), end="\n\n")

    def show(columns: list[list[str]]) -> None:
        for table in fitted_tables(columns, console.width):
            console.print(table, "")

    for each in study.comparisons:
        name, (leading, other) = each.case.scenario.name, each.leading_and_other()
        if len(study.comparisons) > 1:
            say(f"{name}:")
        for paragraph in verdict(each):
            say(paragraph)
        if each.limits:
            say(f"The feeder is judged by {listed(each.limits.values())}.")
        show(_index_columns(each, leading))
        say(f"Methods: {'; '.join(f'{m} is {in_sentence(m)}' for m in each.results)}.")
        caption, payments = each.payments()
        if payments:
            say(caption)
            rows = [
                [owner, *(f"{owed:,.2f} ({bill:z,.2f})" for owed, bill in cells)]
                for owner, cells in payments.items()
            ]
            show([list(column) for column in zip(["Owner", *each.results], *rows, strict=True)])
        show(_index_columns(each, other))
        notes = [f"{method}: {note}" for method, its in each.notes.items() for note in its]
        say(*notes, f"Engine: {each.engines()}.", indent="  ")
    if flaws := study.to_json()["imperfections"]:
        console.print(f"Imperfections: {', '.join(f'{k} = {v}' for k, v in flaws.items())}.")


def _index_columns(study: Comparison, shown: list[Index]) -> list[list[str]]:
    return [
        [study.case.scenario.name, *(index.heading for index in shown)],
        *([method, *(i.text(row[i.key]) for i in shown)] for method, row in study.figures.items()),
    ]
