"""Owners' bills against sums done by hand, and the comparison that leads with them."""

import numpy as np
import pandas as pd
import pytest

from droopline import load_scenario
from droopline_simulator.study import comparison, run_study
from droopline_simulator.study.report.chart import colour
from droopline_simulator.study_methods import STUDY_METHODS
from tests.support.cli import droopline
from tests.support.scenarios import FILES, LV8, small_scenario

OWNER = "=<i>[b]Ann"
PEAK_HOUR = '[{ from = "01:00", to = "02:00", price = 0.5 }, { price = 0.2 }]'


def street(folder, import_price=PEAK_HOUR, export_price=0.05, owner=OWNER):
    """The owner exports 2 kW for an hour, and then imports 1 kW and 3 kW. A neighbour takes 1 kW.

    The battery starts empty, stores the 2 kWh, and at 81% gives 1.62 kWh back.
    """
    hours = pd.date_range("2024-03-13", periods=72, freq="h")
    rows = "".join(f"{hour},1,{(-2, 1, 3)[hour.hour % 3]}\n" for hour in hours)
    return small_scenario(
        folder,
        scenario_toml=FILES["scenario.toml"]
        + f"[tariff]\nimport_price = {import_price}\nexport_price = {export_price}\n"
        + "[control]\nsubstation_kva = 3.8\n",
        customers_csv=f"customer,bus,profile\nneighbour,Mühle,a\n{owner},Mühle,b\n",
        batteries_csv="battery,bus,owner,rating_kva,capacity_kwh,initial_kwh,efficiency\n"
        f"b1,Mühle,{owner},4.5,9.5,0,0.81\n",
        load_kw_csv="time,a,b\n" + rows,
    )


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    return run_study(street(tmp_path_factory.mktemp("street")), "direct", days=3 / 24)


@pytest.mark.parametrize(
    ("import_price", "export_price", "idle", "self_consuming"),
    [
        (PEAK_HOUR, 0.05, -2 * 0.05 + 1 * 0.5 + 3 * 0.2, 2.38 * 0.2),
        (0.3, -0.1, 2 * 0.1 + 4 * 0.3, 2.38 * 0.3),
        (0.1, 0.4, -2 * 0.4 + 4 * 0.1, 2.38 * 0.1),
    ],
)
def test_bills_match_a_hand_calculation(tmp_path, import_price, export_price, idle, self_consuming):
    study = run_study(street(tmp_path, import_price, export_price), "none", days=3 / 24)
    owners = study.owners.set_index("method").loc[["none", "self-consumption"]]
    assert owners.owner.tolist() == [OWNER] * 2
    assert owners.bill.tolist() == pytest.approx([idle, self_consuming])
    assert owners.extra_cost.tolist() == pytest.approx([idle - self_consuming, 0])
    assert owners.import_kwh.tolist() == pytest.approx([4, 2.38])
    assert owners.export_kwh.tolist() == pytest.approx([2, 0])
    kept = study.summary.saving_kept_share
    assert kept.isna().all() if idle < self_consuming else sorted(kept) == pytest.approx([0, 1])


def test_a_designs_indices_follow_from_its_batterys_power(study):
    summary = study.summary.droplevel("scenario")
    assert summary.index.tolist() == ["none", "self-consumption", "direct"]
    grid_kw = (
        np.repeat([-2, 1, 3], 12) + study.batteries.query("method == 'direct'").p_kw.to_numpy()
    )
    bill = np.where(grid_kw > 0, np.repeat([0.2, 0.5, 0.2], 12), 0.05) @ grid_kw / 12
    direct = summary.loc["direct"]
    assert direct.owner_bill == pytest.approx(bill)
    assert direct.worst_owner_extra_cost == pytest.approx(bill - 0.476)
    assert direct.saving_kept_share == pytest.approx((1 - bill) / 0.524)
    assert summary.over_rating_minutes["none"] == 60
    assert summary.under_voltage_minutes.isna().all()
    usual = summary.loc["self-consumption"]
    assert usual.total_loss_kwh - usual.line_loss_kwh == pytest.approx(0.38)


def test_the_cost_of_a_kva_is_the_extra_cost_over_the_cut_in_the_peak():
    study = run_study("lv8-owners", "direct", start="2016-08-14T20:00", days=1 / 24)
    idle, usual, direct = (row for _, row in study.summary.iterrows())
    cut_kva = usual.peak_substation_kva - direct.peak_substation_kva
    assert direct.cost_per_peak_kva == pytest.approx(
        (direct.owner_bill - usual.owner_bill) / cut_kva
    )
    assert np.isnan(idle.cost_per_peak_kva)


def test_without_a_tariff_no_baseline_is_added_and_there_are_no_bills():
    study = run_study(LV8, "direct", days=1 / 288)
    assert study.owners.empty
    assert study.summary.owner_bill.isna().tolist() == [True]


def test_the_terminal_leads_with_the_verdict_though_self_consumption_was_not_asked_for(tmp_path):
    arguments = "--methods", "direct", "--days", 0.125, "--workers", 1
    code, out, err = droopline("study", street(tmp_path), *arguments)
    assert code == 0, err
    assert out.startswith("Under today's practice, the feeder violates its limits for")
    order = ["Over the rating", "saving kept", OWNER, "(1.00)", "Owners' bills", "Engine: compiled"]
    assert sorted(order, key=out.index) == order


def test_an_escape_sequence_in_an_owners_name_stays_text_in_the_terminal(tmp_path):
    scenario = street(tmp_path, owner="Ann\x1b[2J\x9b")
    arguments = "--methods", "none", "--days", 0.125, "--workers", 1
    code, out, err = droopline("study", scenario, *arguments)
    assert code == 0, err
    assert r"Ann\x1b[2J\x9b" in out
    assert not {"\x1b", "\x9b"} & set(out + err)


def test_of_many_owners_those_who_lose_most_under_any_method_are_shown():
    rising, one_loser = np.arange(30.0), np.where(np.arange(30) == 2, 99.0, 0.0)
    assert comparison.owners_shown(np.array([rising, one_loser])) == [2, *range(11, 30)]


def test_no_two_methods_share_a_colour():
    assert len({colour(method) for method in STUDY_METHODS}) == len(STUDY_METHODS)


def test_the_saving_kept_that_is_shown_counts_the_charge_left(tmp_path):
    """After the hour of export, self-consumption has 1.8 kWh stored and has not yet used it."""
    summary = run_study(street(tmp_path, 0.3), "none", days=1 / 24).summary.droplevel("scenario")
    idle = summary.loc["none"]
    assert idle.owner_extra_cost == pytest.approx(-2 * 0.05)
    assert idle.owner_net_cost == idle.owner_compensation == pytest.approx(1.62 * 0.3 - 2 * 0.05)
    assert summary.net_saving_kept_share.to_dict() == {"none": 0, "self-consumption": 1}
    assert summary.saving_kept_share.isna().all()


def test_no_figure_that_ignores_the_charge_left_is_shown_as_a_share_or_a_price(study):
    [compared] = study.comparisons
    shown = {index.key for part in compared.leading_and_other() for index in part}
    assert "net_saving_kept_share" in shown
    assert not shown & {"saving_kept_share", "cost_per_peak_kva", "worst_owner_extra_cost"}


def test_a_home_with_no_battery_is_shown_what_it_is_owed_for_its_curtailed_pv():
    street = load_scenario("lv8-owners").with_control(static_export_kw=0.5)
    study = run_study(street, "static-export", start="2017-04-10T12:00", days=1 / 24)
    curtailed_kwh = study.pv.groupby("customer").curtailed_kw.sum() / 12
    _, payments = study.comparisons[0].payments()
    others = curtailed_kwh.index.difference(street.owners.names)
    export_price = street.tariff.mean_prices(study.comparisons[0].case.start_s, 2e9)[1]
    assert len(others) > 0
    for home in others:
        owed = [payment for payment, _ in payments[home]]
        assert owed == pytest.approx([0, 0, export_price * curtailed_kwh[home]])
