"""Batteries, PV and cars at their sites, in a study."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from droopline import Battery, Gains, load_scenario, respond
from droopline.compiled import as_records, records
from droopline.law import GAIN_FIELDS
from droopline.model.sessions import Sessions
from droopline_simulator.study import run_study
from droopline_simulator.study.resources import battery as compiled_law
from tests.support.scenarios import FILES, small_scenario

HOURS = [f"2024-03-{13 + hour // 24} {hour % 24:02}:00" for hour in range(72)]
NIGHT = '[{ from = "01:00", to = "05:00", price = 0.1 }, { price = 0.3 }]'


def between(low, high, optional=False):
    values = st.floats(low, high)
    return st.none() | values if optional else values


@given(
    st.builds(
        Gains,
        *(between(0, 200), between(0, 200), between(-6, 6), between(-6, 6), between(0.95, 1.05)),
        *(between(-3, 0, True), between(0, 3, True), between(0, 0.05), between(0, 0.05)),
        *(between(0, 5, True), between(5, 10, True), between(0, 4, True)),
    ),
    st.builds(
        Battery,
        *(st.just("b"), between(1, 6), st.just(10.0), between(0, 10), between(0, 2)),
        *(between(0.7, 1), st.sampled_from(compiled_law.PRIORITIES)),
        *(between(0, 6), between(0, 6), between(0, 6)),
    ),
    between(0.88, 1.12),
    between(-8, 8),
)
def test_the_compiled_law_is_the_agents_law(gains, battery, voltage_pu, home_kw):
    [row] = as_records([battery], Battery, priority=int)
    row.priority = compiled_law.PRIORITIES.index(battery.priority)
    [state] = records(1, **dict.fromkeys(("min_kw", "max_kw", "charge_kwh", "home_kw"), float))
    state.charge_kwh, state.home_kw = battery.initial_kwh, home_kw
    [its] = records(1, **dict.fromkeys(GAIN_FIELDS, float))
    for name in GAIN_FIELDS:
        its[name] = gains.present().get(name, np.nan)
    compiled_law.begin(row, state, 1 / 12)
    limits = battery.limits(battery.initial_kwh, 1 / 12)
    p_kw, q_kvar = respond(gains, voltage_pu, limits, home_kw, battery.initial_kwh)
    ours = compiled_law.respond(row, state, its, voltage_pu)
    assert ours == pytest.approx(complex(p_kw, q_kvar), abs=1e-6)
    assert compiled_law.stored_kw(row, p_kw) == pytest.approx(battery.stored_kw(p_kw))


def homes(folder, columns="", cells=("", ""), price="0.3", battery_kwh=2, **control):
    """Two homes use 1 kW. Each has 7 kW of PV from 10:00 to 14:00, and the second a battery."""
    sun = "".join(f"{time},{7 * (10 <= at % 24 < 14)}\n" for at, time in enumerate(HOURS))
    toml = FILES["scenario.toml"].replace('load_kw.csv"\n', 'load_kw.csv"\npv = "pv_kw.csv"\n')
    path = small_scenario(
        folder,
        scenario_toml=f"{toml}[tariff]\nimport_price = {price}\nexport_price = 0.05\n",
        lines_csv="from,to,r_ohm,x_ohm\n0,1,1e-4,1e-4\n1,2,1e-4,1e-4\n",
        customers_csv=f"customer,bus,profile{columns}\nc1,1,a{cells[0]}\nc2,2,a{cells[1]}\n",
        batteries_csv="battery,bus,owner,rating_kva,capacity_kwh,initial_kwh,efficiency\n"
        f"b,2,c2,5,{battery_kwh},0,1\n",
        load_kw_csv="time,a\n" + "".join(f"{time},1\n" for time in HOURS),
        pv_kw_csv=f"time,a\n{sun}",
    )
    return load_scenario(path).with_control(**control)


def with_car(scenario, energy_kwh, hours=(18, 31), min_kw=0.0, controlled=True):
    times_s = (np.array([scenario.start_s + 3600.0 * hour]) for hour in hours)
    figures = (np.array([each]) for each in (float(energy_kwh), 7.0, controlled, min_kw))
    return replace(scenario, sessions=Sessions(np.array([0]), *times_s, *figures))


def of(study, method, table):
    rows = getattr(study, table)
    return rows[rows.method == method]


def figure(study, method, key):
    return study.summary[key].xs(method, level="method").item()


def test_a_site_keeps_its_export_limit_by_its_battery_and_then_by_curtailing(tmp_path):
    study = run_study(homes(tmp_path, ",export_limit_kw", (",", ",3.5")), "self-consumption")
    # The 2 kWh are stored in 20 minutes, and 2.5 kW are too many for the rest of the four hours.
    assert figure(study, "self-consumption", "curtailed_kwh") == pytest.approx(2.5 * 4 - 1.0, 0.03)
    assert figure(study, "self-consumption", "site_limit_minutes") == 0
    assert set(study.pv.customer) == {"c2"}


def test_an_import_limit_that_no_device_can_keep_is_reported(tmp_path):
    study = run_study(homes(tmp_path, ",import_limit_kw", (",0.5", ",")), "self-consumption")
    assert figure(study, "self-consumption", "site_limit_minutes") == 20 * 60
    assert "c1 were beyond their own" in " ".join(study.notes.note)


def test_pv_is_curtailed_only_once_the_battery_is_full_and_then_equally(tmp_path):
    scenario = homes(
        tmp_path, ",pv_controlled", (",true", ",true"), battery_kwh=8, substation_kva=9
    )
    study = run_study(scenario, "opf-feedback")
    pv, battery = of(study, "opf-feedback", "pv"), of(study, "opf-feedback", "batteries")
    cut_kw = pv.pivot(index="time", columns="customer", values="curtailed_kw").query("c1 > 0.1")
    assert cut_kw.c1.to_numpy() == pytest.approx(cut_kw.c2.to_numpy(), rel=0.02)
    assert battery.set_index("time").charge_kwh[cut_kw.index].min() == pytest.approx(8, abs=0.01)
    assert figure(study, "opf-feedback", "curtailed_kwh") == pytest.approx(4 * 3.1 - 8, abs=0.5)
    assert figure(study, "opf-feedback", "unmet_limit_minutes") < 1
    assert set(of(study, "opf-feedback", "owners").owner) == {"c1", "c2"}


def test_export_limits_are_the_highest_that_the_rating_allows(tmp_path):
    scenario = homes(tmp_path, ",pv_controlled", (",true", ",false"), substation_kva=9)
    study = run_study(scenario, ["static-export", "flexible-export"])
    assert figure(study, "static-export", "export_limit_kw") == pytest.approx(4.5, abs=0.05)
    assert figure(study, "flexible-export", "export_limit_kw") == pytest.approx(3, abs=0.05)
    assert figure(study, "flexible-export", "unmet_limit_minutes") == 0


def test_a_car_charges_at_once_unless_the_design_moves_it_to_the_cheap_hours(tmp_path):
    study = run_study(with_car(homes(tmp_path, price=NIGHT), 21), "opf-feedback", days=1.5)
    for method, hours in (("self-consumption", {18, 19, 20}), ("opf-feedback", {1, 2, 3})):
        rows = of(study, method, "ev")
        assert set(rows.time.dt.hour) == hours
        assert rows.p_kw.sum() / 12 == pytest.approx(21)


def test_a_car_gives_way_to_a_limit_but_not_under_its_least_power_and_leaves_full(tmp_path):
    scenario = with_car(homes(tmp_path, battery_kwh=0.01, substation_kva=4.5), 30, min_kw=3.0)
    study = run_study(scenario, "opf-feedback", start="2024-03-14T17:00", days=0.75)
    p_kw = of(study, "opf-feedback", "ev").p_kw.to_numpy()
    assert p_kw[1:-1] == pytest.approx(3)
    assert figure(study, "opf-feedback", "ev_unserved_kwh") == 0


def test_energy_that_no_charger_could_give_is_reported_apart(tmp_path):
    scenario = with_car(homes(tmp_path, ",import_limit_kw", (",5", ",")), 20, hours=(18, 20))
    study = run_study(scenario, "self-consumption")
    assert figure(study, "self-consumption", "ev_beyond_charger_kwh") == pytest.approx(20 - 14)
    assert figure(study, "self-consumption", "ev_unserved_kwh") == pytest.approx(14 - 2 * 4)
