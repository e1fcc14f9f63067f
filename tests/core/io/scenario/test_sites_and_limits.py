import math
import shutil

import pytest

from droopline import InputError, examples, load_scenario
from droopline.io.scenario.from_example import write_example
from droopline.io.scenario.from_feeder import write_from_feeder
from droopline.model.site import Site
from tests.support.cli import document, droopline
from tests.support.scenarios import FILES, small_scenario
from tests.support.three_phase import STREET

TOML = FILES["scenario.toml"]
BATTERY = "battery,bus,rating_kva,capacity_kwh,initial_kwh"


def test_a_sites_columns_are_read_and_shown(tmp_path):
    customers = (
        "customer,bus,profile,PV (kVA),pv_controlled,export_limit_kw,import_limit_kw\n"
        "c1,1,a,5,TRUE,0,14\nc2,1,b,,,3.68,\n"
    )
    path = small_scenario(tmp_path, customers_csv=customers)
    assert load_scenario(path).sites == (Site(5, True, 0, 14), Site(None, False, 3.68, math.inf))
    assert "export_limit_kw of 0 to 3.68 at 2 customers" in droopline("check", path)[1]
    with pytest.raises(InputError, match="line 2, pv_controlled: 'maybe' is unclear"):
        load_scenario(small_scenario(tmp_path, customers_csv=customers.replace("TRUE", "maybe")))


@pytest.mark.parametrize(
    ("files", "said"),
    [
        ({"batteries_csv": f"{BATTERY},max_export_kw\nb1,1,5,10,3,3.68"}, "as export_limit_kw in"),
        ({"customers_csv": "customer,bus,profile,Max import\nc1,1,a,9"}, "as import_limit_kw in"),
        ({"customers_csv": "customer,bus,profile,pv_kva\nc1,1,a,5000"}, "5000 is in watts"),
        ({"batteries_csv": f"{BATTERY}\nb1,1,5,10000,3000"}, "2,000 hours of storage"),
        ({"batteries_csv": f"{BATTERY}\nb1,1,5000,10,3"}, "in VA or W, divide them"),
    ],
)
def test_a_likely_slip_is_told_its_cure(tmp_path, files, said):
    assert said in load_scenario(small_scenario(tmp_path, **files)).warnings[-1]


def test_an_unknown_bus_is_told_the_nearest_in_any_case(tmp_path):
    with pytest.raises(InputError, match="Did you mean 'Mühle'"):
        load_scenario(small_scenario(tmp_path, customers_csv="customer,bus,profile\nc1,MÜHLE,a"))


@pytest.mark.parametrize(
    ("nominal_v", "limit", "said"),
    [
        (433, "max_voltage_pu = 1.10", "is 275 V"),
        (433, "min_voltage_pu = 0.94", "write min_voltage_v = 207"),
        (433, "max_voltage_v = 275", None),
        (400, "max_voltage_pu = 1.10", None),
        (208, "max_voltage_pu = 1.05", None),
        (11000, "max_voltage_pu = 1.2", None),
    ],
)
def test_a_limit_in_pu_far_from_any_standard_warns(tmp_path, nominal_v, limit, said):
    toml = TOML.replace("400", str(nominal_v)) + f"[control]\n{limit}"
    warnings = load_scenario(small_scenario(tmp_path, scenario_toml=toml)).warnings
    assert [said in warning for warning in warnings] == ([True] if said else [])


def test_check_shows_limits_in_volts_and_prices_with_their_mean(tmp_path):
    periods = '[{ from = "18:00", to = "00:00", price = 0.5 }, { price = 0.1 }]'
    toml = TOML + f"[control]\nmax_voltage_v = 253\n[tariff]\nimport_price = {periods}"
    shown = droopline("check", small_scenario(tmp_path, scenario_toml=toml))[1]
    assert "at most 253.0 V (1.096 pu)" in shown
    assert "0.1 to 0.5 a kWh, mean 0.2," in shown


def test_init_writes_limits_in_volts_and_the_ratings(tmp_path):
    shutil.copy(STREET, tmp_path)
    (written,) = write_from_feeder(tmp_path / STREET.name, tmp_path)
    control = load_scenario(written.path).control
    assert (control.min_voltage_v, control.max_voltage_v, control.max_line_loading) == (207, 253, 1)


@pytest.mark.parametrize("name", examples.NAMES)
def test_no_example_warns(name):
    assert load_scenario(name).warnings == ()


def test_a_copy_of_suburb_is_the_same_street(tmp_path):
    found = document("check", "suburb")
    assert document("check", write_example("suburb", tmp_path)) == found
    assert (found["pv"]["controlled"], found["batteries"], found["ev"]["customers"]) == (60, 21, 18)


def test_sources_whose_folders_would_clash_each_get_their_own(tmp_path):
    lines = ["new circuit.c bus1=a$b basekv=0.4", "new vsource.v bus1=a_b basekv=0.4"]
    for at, bus in enumerate(("a$b", "a_b")):
        lines.append(f"new line.l{at} bus1={bus} bus2=end{at} length=0.1")
        lines.append(f"new load.h{at} bus1=end{at} kv=0.4 kw=2")
    (tmp_path / "two.dss").write_text("\n".join(lines))
    written = write_from_feeder(tmp_path / "two.dss", tmp_path)
    assert [load_scenario(each.path).customers.ids for each in written] == [("h0",), ("h1",)]
