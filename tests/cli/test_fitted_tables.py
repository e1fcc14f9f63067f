"""A study's tables fit the terminal, and keep every figure."""

from io import StringIO

import pytest
from rich.console import Console

from droopline_cli.views.fitted_tables import print_fitted
from droopline_simulator.study.indices import INDICES
from droopline_simulator.study_methods import DEFAULT_METHODS, STUDY_METHODS

WITH_A_TARIFF = ("none", "self-consumption", "opf-pc-owner", "direct", "opt-bench", "opf-pc")
LABELS = ["lv8-owners", *(index.heading for index in INDICES if index.shown != "never")]


def columns(labels, methods, cell):
    """`cell` makes a figure from a number, which is different in each cell."""
    rows = range(len(labels) - 1)
    return [
        labels,
        *([name, *(cell(100 + at + row / 100) for row in rows)] for at, name in enumerate(methods)),
    ]


def printed(table_columns, width):
    console = Console(file=StringIO(), width=width)
    print_fitted(console, zip(*table_columns, strict=True))
    return [line.rstrip() for line in console.file.getvalue().rstrip().splitlines()]


def test_a_table_that_fits_has_one_line_for_each_row():
    lines = printed(columns(LABELS, DEFAULT_METHODS, "{:.2f}".format), 80)
    assert lines[0].split() == ["lv8-owners", *DEFAULT_METHODS]
    assert len(lines) == len(LABELS) + 1


def test_the_default_methods_of_a_tariff_share_one_table_at_80_columns():
    lines = printed(columns(LABELS, WITH_A_TARIFF, "{:.2f}".format), 80)
    assert lines[:2] == [
        "                                          self-  opf-pc-            opt-",
        "lv8-owners                    none  consumption    owner  direct   bench  opf-pc",
    ]
    assert sum("lv8-owners" in line for line in lines) == 1


def test_an_extra_cost_goes_under_its_bill_where_the_two_do_not_fit_side_by_side():
    owners = columns(["Owner", "h1"], WITH_A_TARIFF, "{:.2f} (+1.50)".format)
    *_, bills, extra_costs = printed(owners, 80)
    assert bills.split() == ["h1", "100.00", "101.00", "102.00", "103.00", "104.00", "105.00"]
    assert extra_costs.split() == ["(+1.50)"] * 6
    assert printed(owners, 120)[-1].split()[:3] == ["h1", "100.00", "(+1.50)"]


@pytest.mark.parametrize("width", [60, 79, 80, 81, 120])
@pytest.mark.parametrize("methods", [WITH_A_TARIFF, STUDY_METHODS])
@pytest.mark.parametrize("style", ["{:.2f}", "12,{:.2f}"])
def test_no_figure_or_label_is_cut_short(width, methods, style):
    table_columns = columns(LABELS[:16], methods, style.format)
    words = " ".join(printed(table_columns, width)).split()
    assert {word for _, *cells in table_columns for word in " ".join(cells).split()} <= set(words)
    assert "…" not in "".join(words)
