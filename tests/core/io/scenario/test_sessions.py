from datetime import datetime

import pytest

from droopline import InputError, load_scenario
from tests.support.cli import document
from tests.support.scenarios import FILES, small_scenario

HEADER = "customer,plug_in,plug_out,energy_kwh,charger_kw"
NIGHT = "c2,2024-03-14 18:00,2024-03-15 06:00,20,7.4"


def written(folder, *rows, header=HEADER, keys="", **files):
    toml = FILES["scenario.toml"] + f'[ev]\nfile = "ev.csv"\n{keys}'
    files = {"scenario_toml": toml, "ev_csv": "\n".join([header, *rows])} | files
    return small_scenario(folder, **files)


def posix_s(text):
    return datetime.fromisoformat(text).timestamp()


def test_a_session_is_read_with_its_defaults_and_described(tmp_path):
    rows = f"{NIGHT},,", "c1,2024-03-14 09:00,2024-03-14 12:00,5,3.7,No,4.2"
    path = written(tmp_path, *rows, header=f"{HEADER},Controlled,min_kw")
    scenario = load_scenario(path)
    sessions = scenario.sessions
    assert (sessions.customer.tolist(), sessions.controlled.tolist()) == ([1, 0], [True, False])
    assert (sessions.min_kw.tolist(), scenario.warnings) == ([0, 3.7], ())
    assert sessions.plug_out_s[0] == posix_s("2024-03-15T06:00Z")
    described = {"customers": 2, "sessions": 2, "controlled": 1, "energy_kwh": 25}
    assert document("check", path)["ev"] == described


@pytest.mark.parametrize(
    ("header", "keys"),
    [
        (HEADER, 'timezone = "Europe/Oslo"'),
        ("Customer,Plug in (UTC+1),Plug out (UTC+1),Energy (kWh),Charger (kW)", ""),
    ],
)
def test_times_may_be_in_another_zone_than_the_scenarios(tmp_path, header, keys):
    sessions = load_scenario(written(tmp_path, NIGHT, header=header, keys=keys)).sessions
    assert sessions.plug_in_s[0] == posix_s("2024-03-14T17:00Z")


@pytest.mark.parametrize(
    ("day", "stay", "hours"),
    [
        ("2024-03-31", ("01:00", "04:00"), 2),
        ("2024-10-27", ("01:00", "04:00"), 4),
        ("2024-10-27", ("02:45", "02:15"), 0.5),
    ],
)
def test_a_stay_over_a_clock_change_has_its_true_length(tmp_path, day, stay, hours):
    load = "time,a,b\n" + "".join(f"{day} {hour:02}:00,1,2\n" for hour in range(24))
    toml = FILES["scenario.toml"].replace("2024-03-14", day)
    toml += '[ev]\nfile = "ev.csv"\ntimezone = "Europe/Oslo"'
    row = f"c1,{day} {stay[0]},{day} {stay[1]},1,7"
    sessions = load_scenario(written(tmp_path, row, scenario_toml=toml, load_kw_csv=load)).sessions
    assert sessions.plug_out_s - sessions.plug_in_s == [3600 * hours]


@pytest.mark.parametrize(
    ("row", "kept", "said"),
    [
        (NIGHT, 1, "repeating an earlier row"),
        ("c2,2024-03-14 20:00,2024-03-14 23:00,5,7.4", 2, "each has its own charger"),
        ("c1,2024-03-14 20:00,2024-03-14 21:00,9,7.4", 2, "more than charger_kw can give"),
        ("c1,2023-03-14 20:00,2023-03-14 23:00,5,7.4", 1, "outside the meter data"),
    ],
)
def test_a_doubtful_session_is_named(tmp_path, row, kept, said):
    scenario = load_scenario(written(tmp_path, NIGHT, row))
    (warning,) = scenario.warnings
    assert len(scenario.sessions) == kept
    assert "1 session, first on line 3" in warning
    assert said in warning


@pytest.mark.parametrize(
    ("row", "said"),
    [
        (NIGHT.replace("c2", "C2"), "line 2, customer: .* Did you mean 'c2'"),
        (NIGHT.replace("03-15", "03-14"), "line 2, plug_out: the car leaves before it comes"),
        (NIGHT.replace("7.4", "7400"), "line 2, charger_kw: 7400 is out of range"),
        (NIGHT.replace("2024", "2019"), "no session lies within the meter data"),
    ],
)
def test_a_wrong_session_is_refused(tmp_path, row, said):
    with pytest.raises(InputError, match=said):
        load_scenario(written(tmp_path, row))
