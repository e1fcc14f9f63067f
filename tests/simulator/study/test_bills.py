"""Owners' bills against sums done by hand, and the comparison that leads with them."""

import numpy as np
import pandas as pd
import pytest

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


def test_the_terminal_leads_with_the_owners_though_self_consumption_was_not_asked_for(tmp_path):
    arguments = "--methods", "direct", "--days", 0.125, "--workers", 1
    code, out, err = droopline("study", street(tmp_path), *arguments)
    assert code == 0, err
    assert out.startswith("Under direct, the owners pay")
    order = ["Owners' bills", "saving kept", "Over the rating", OWNER, "1.00 (+0.52)", "Line loss"]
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
    assert comparison.owners_shown([rising, one_loser]) == [2, *range(11, 30)]


def test_no_two_methods_share_a_colour():
    assert len({colour(method) for method in STUDY_METHODS}) == len(STUDY_METHODS)


def test_the_finding_is_on_the_scenarios_own_method_and_owns_up_to_the_charge_left():
    keys = [*comparison._LIMIT_KEYS, "owner_bill", "owner_extra_cost", "saving_kept_share"]
    usual = dict.fromkeys([*keys, "cost_per_peak_kva", "final_charge_kwh"], 0.0) | {
        "unmet_limit_minutes": 90,
        "peak_substation_kva": 40,
        "total_loss_kwh": 8,
        "battery_throughput_kwh": 50,
    }
    ours = usual | {
        "owner_extra_cost": 3,
        "saving_kept_share": 0.75,
        "unmet_limit_minutes": 5,
        "peak_substation_kva": 34,
        "cost_per_peak_kva": 0.5,
        "final_charge_kwh": 4,
    }
    figures = {"self-consumption": usual, "direct": usual, "opf-pc-owner": ours}
    assert comparison.owners_finding(figures, "opf-pc-owner") == (
        "Under opf-pc-owner, the owners pay 3.00 more than under self-consumption, and keep 75% of "
        "what it saves them. The time beyond a limit goes from 90 to 5 minutes, the worst peak "
        "from 40.0 to 34.0 kVA, and the total loss from 8.0 to 8.0 kWh. Each kVA off the worst "
        "peak costs the owners 0.50 over this period. The batteries end with 4.0 kWh more, which "
        "the bills leave out."
    )
