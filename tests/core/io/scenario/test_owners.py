import pytest

from droopline import load_scenario
from droopline.model.device_limits import LIMIT_FIELDS, DeviceLimits
from tests.support.cli import document, droopline, refusal
from tests.support.scenarios import FILES, small_scenario
from tests.support.three_phase import three_phase_scenario

HEADER = "battery,bus,owner,max_kvar,rating_kva,capacity_kwh,initial_kwh\n"
BILLED = FILES["scenario.toml"] + "[tariff]\nimport_price = 0.3\n"


def written(folder, rows):
    return small_scenario(folder, scenario_toml=BILLED, batteries_csv=HEADER + rows)


@pytest.mark.parametrize(
    ("row", "said"),
    [
        ("b1,1,c11,,5,9,3", "line 2, owner: there is no customer 'c11'. Did you mean 'c1'?"),
        ("b1,1,c2,,5,9,3", "line 2, owner: 'c2' is at Mühle, and the battery at 1"),
        ("b1,1,c1,-2,5,9,3", "line 2, max_kvar: -2 is out of range"),
    ],
)
def test_a_wrong_owner_or_var_limit_is_refused_by_line(tmp_path, row, said):
    assert said in refusal("check", written(tmp_path, row))


def test_two_batteries_of_one_owner_share_the_load_by_rating(tmp_path):
    scenario = load_scenario(written(tmp_path, "b1,1,c1,,6,9,3\nb2,1,c1,2000,2,9,3"))
    assert scenario.owners.names == ("c1",)
    assert scenario.owners.shares.toarray()[:, 0] == pytest.approx([0.75, 0.25])
    assert "more than one battery has the owner 'c1'" in "".join(scenario.warnings)
    assert "max_kvar is above rating_kva, so has no effect, in b2" in "".join(scenario.warnings)


def test_an_owner_shares_a_phase_with_the_battery_and_not_just_the_neutral(tmp_path):
    path = three_phase_scenario(tmp_path)

    def with_battery_on(phase):
        rows = f"{HEADER.strip()},phase\nb1,p1,h1,,5,9,3,{phase}"
        (tmp_path / "batteries.csv").write_text(rows)
        return path

    assert "'h1' is at p1.1, and the battery at p1.3" in refusal("check", with_battery_on("c"))
    assert document("check", with_battery_on("abc"))["owners"] == {"b1": ["h1"]}


def test_a_copy_of_the_owners_example_shows_its_owners_tariff_and_limits(tmp_path):
    assert droopline("init", tmp_path, "--example", "lv8-owners")[0] == 0
    code, out, _ = droopline("check", tmp_path)
    assert code == 0
    for said in "b2 serves h3", "import costs 0.3 a kWh", "207.0 V (0.9 pu)", "35 kVA at the":
        assert said in out
    assert "warning" not in out


def test_a_devices_limits_are_read_and_a_blank_is_no_limit(tmp_path):
    header = "battery,bus,rating_kva,capacity_kwh,initial_kwh," + ",".join(LIMIT_FIELDS)
    table = f"{header}\nb1,1,5,9,3,2.5,4,0,3,5\nb2,1,5,9,3,,4000,,,\n"
    scenario = load_scenario(small_scenario(tmp_path, batteries_csv=table))
    limits = [DeviceLimits.of(each) for each in scenario.batteries]
    assert limits == [DeviceLimits(2.5, 4, 0, 3, 5), DeviceLimits()]
    assert "max_discharge_kw is above rating_kva" in "".join(scenario.warnings)
    in_ms = small_scenario(tmp_path, batteries_csv=table.replace("3,5\n", "3,5000\n"))
    assert "line 2, write_interval_s: 5000 is out of range" in refusal("check", in_ms)


@pytest.mark.parametrize(
    ("column", "first", "second", "said"),
    [
        ("max_kva", "4", "4", "'max_kva' is unknown. Did you mean max_kvar?"),
        ("owners", "Ann", "Bob", "'owners' is unknown. Did you mean owner?"),
        ("max_kvar", "yes", "no", "max_kvar is not used, as it holds no numbers"),
        ("owner", "c1", "Bob", "name no customer are not used: 'Bob' (line 3)"),
    ],
)
def test_a_stored_table_with_a_column_of_its_own_still_opens(tmp_path, column, first, second, said):
    header = f"battery,bus,rating_kva,capacity_kwh,initial_kwh,{column}"
    table = f"{header}\nb1,1,5,9,3,{first}\nb2,1,5,9,3,{second}\n"
    scenario = load_scenario(small_scenario(tmp_path, batteries_csv=table))
    assert [each.max_kvar for each in scenario.batteries] == [float("inf")] * 2
    assert said in "".join(scenario.warnings)
