"""The owners' design, live: real processes on Mosquitto, against a study of the same hours."""

import pytest

from tests.support.brokers import Mosquitto
from tests.support.cli import document
from tests.support.system import Up

HOURS = 4
FIGURES = ("owner_bill", "line_loss_kwh", "peak_substation_kva", "unmet_limit_minutes")


@pytest.fixture(scope="module")
def afternoon(tmp_path_factory):
    """The live run's summary, and what `up` printed."""
    options = ("--lockstep", "--agent-timeout", 100, "--agent-processes", 1, "--hours", HOURS)
    folder = tmp_path_factory.mktemp("owners")
    with Mosquitto() as broker, Up(folder, "lv8-owners", *options, broker=broker) as up:
        return up.summary(280), up.output


@pytest.fixture(scope="module")
def study():
    methods = "opf-pc-owner,self-consumption,none"
    span = "--days", HOURS / 24, "--workers", 1
    return document("study", "lv8-owners", "--methods", methods, *span)["scenarios"]["lv8-owners"]


@pytest.mark.parametrize(
    ("method", "twin"),
    [("opf-pc-owner", None), ("self-consumption", "self_consumption"), ("none", "idle")],
)
def test_a_study_agrees_on_bills_loss_peak_and_limits(afternoon, study, method, twin):
    summary, _ = afternoon
    live, studied = (
        {key: figures[key] for key in FIGURES}
        for figures in (summary[twin] if twin else summary, study[method])
    )
    # A study counts minutes in whole steps, and a live battery runs empty in the middle of one.
    assert live.pop(FIGURES[-1]) == pytest.approx(studied.pop(FIGURES[-1]), abs=5)
    assert live == pytest.approx(studied, rel=0.02)


def test_the_voltage_is_held_and_the_peak_cut_where_self_consumption_fails(afternoon):
    summary, _ = afternoon
    twin = summary["self_consumption"]
    assert summary["peak_substation_kva"] < 1.05 * summary["substation_kva"]
    assert twin["peak_substation_kva"] > 1.05 * summary["substation_kva"]
    assert twin["min_voltage_pu"] < 0.9 <= summary["min_voltage_pu"]
    assert summary["unmet_limit_minutes"] < 0.1 * twin["unmet_limit_minutes"]


def test_the_terminal_gives_the_comparison(afternoon):
    summary, output = afternoon
    (row,) = (line for line in output.splitlines() if "Owners' bills" in line)
    runs = summary, summary["self_consumption"], summary["idle"]
    assert row.split()[2:] == [f"{each['owner_bill']:.2f}" for each in runs]
    assert f"Owners kept {summary['saving_kept_share']:.1%}" in output
    assert "of the 35 kVA rating" in output
    assert "min in violation" in output
