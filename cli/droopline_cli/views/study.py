"""A study in the terminal: progress while it runs, and the comparison when it ends."""

import textwrap
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache

from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn

from droopline_cli.terminal import PlainConsole
from droopline_cli.views.fitted_tables import print_fitted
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
    with Progress(
        *columns,
        console=console,
        transient=True,
        refresh_per_second=4,
        disable=not console.is_terminal,
    ) as bars:
        bar = cache(lambda part: bars.add_task(part, total=1))
        yield lambda feeder, method, share: bars.update(bar(f"{feeder} {method}"), completed=share)


def show_study(study: Study) -> None:
    """Print each scenario's verdict, its figures, its owners' payments and its notes."""
    console = PlainConsole()

    def say(*paragraphs: str, indent: str = "") -> None:
        wrapper = textwrap.TextWrapper(
            console.width, subsequent_indent=indent, break_on_hyphens=False
        )
        console.print("\n".join(map(wrapper.fill, paragraphs)), end="\n\n")

    for each in study.comparisons:
        name, (leading, other) = each.case.scenario.name, each.leading_and_other()
        if len(study.comparisons) > 1:
            say(f"{name}:")
        for paragraph in verdict(each):
            say(paragraph)
        if each.limits:
            say(f"The feeder is judged by {listed(each.limits.values())}.")
        print_fitted(console, _index_rows(each, leading))
        say(f"Methods: {'; '.join(f'{m} is {in_sentence(m)}' for m in each.results)}.")
        caption, payments = each.payments()
        if payments:
            say(caption)
            rows = [
                [owner, *(f"{owed:,.2f} ({bill:z,.2f})" for owed, bill in cells)]
                for owner, cells in payments.items()
            ]
            print_fitted(console, [["Owner", *each.results], *rows])
        print_fitted(console, _index_rows(each, other))
        notes = [f"{method}: {note}" for method, its in each.notes.items() for note in its]
        say(*notes, f"Engine: {each.engines()}.", indent="  ")
    if flaws := study.to_json()["imperfections"]:
        console.print(f"Imperfections: {', '.join(f'{k} = {v}' for k, v in flaws.items())}.")


def _index_rows(study: Comparison, shown: list[Index]) -> Iterator[list[str]]:
    figures = study.figures
    yield [study.case.scenario.name, *figures]
    for index in shown:
        yield [index.heading, *(index.text(row[index.key]) for row in figures.values())]
