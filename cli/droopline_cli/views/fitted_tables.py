"""Columns of figures, laid out for the terminal's width so that no figure is cut short."""

import textwrap
from collections.abc import Iterable, Sequence

from rich.box import SIMPLE_HEAD
from rich.cells import cell_len
from rich.console import Console
from rich.table import Column, Table

Columns = list[list[str]]
"""Each column starts with its heading. The first column holds the labels of the rows."""

_GAP = 2
_SHORT_HEADING = 8
_NARROWEST_LABELS = 20


def print_fitted(console: Console, rows: Iterable[Sequence[str]]) -> None:
    """One table if it fits, with cells on two lines if need be. Otherwise, several."""
    columns, width = [list(column) for column in zip(*rows, strict=True)], console.width
    layout = columns if _width(columns) <= width else _folded(columns, width)
    for page in [layout] if _width(layout) <= width else _pages(columns, width):
        console.print(_table(page), "")


def _folded(columns: Columns, width: int) -> Columns:
    """Break long headings at a hyphen, and then figures and labels at a space if they need it."""
    labels, *others = columns
    others = [[_folded_heading(heading), *cells] for heading, *cells in others]
    if _width([labels, *others]) > width:
        others = [[cell.replace(" ", "\n") for cell in cells] for cells in others]
    room = max(width - _width(others) - _GAP, _NARROWEST_LABELS)
    wrapper = textwrap.TextWrapper(room, subsequent_indent="  ", break_long_words=False)
    return [[wrapper.fill(label) for label in labels], *others]


def _folded_heading(heading: str) -> str:
    return heading if len(heading) <= _SHORT_HEADING else "-\n".join(heading.rsplit("-", 1))


def _pages(columns: Columns, width: int) -> list[Columns]:
    """Each page repeats the labels."""
    labels, *others = columns
    pages = [[labels]]
    for column in others:
        if _width([*pages[-1], column]) > width and len(pages[-1]) > 1:
            pages.append([labels])
        pages[-1].append(column)
    return pages


def _width(columns: Columns) -> int:
    widths = (max(map(cell_len, "\n".join(cells).split("\n"))) for cells in columns)
    return sum(widths) + _GAP * (len(columns) - 1)


def _table(columns: Columns) -> Table:
    (first, *headings), *rows = zip(*columns, strict=True)
    table = Table(
        first,
        *(Column(heading, justify="right") for heading in headings),
        box=SIMPLE_HEAD,
        show_edge=False,
        padding=(0, 0, 0, _GAP - 1),  # The box puts one more space between columns.
        pad_edge=False,
    )
    for row in rows:
        table.add_row(*row)
    return table
