"""Saying what a table's columns are, and seeing what they were taken for."""

import tomllib

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from droopline.io.meters.column_keys import columns_line
from tests.support.cli import document, droopline, refusal
from tests.support.meter_tables import net_kwh, scenario_of, sums, written

HOURS = range(24)


def hourly(*rows):
    return [row.replace("@", f"2023-05-17 {hour:02}:00") for hour in HOURS for row in rows]


def test_flags_give_roles_and_no_other_column_is_read(tmp_path):
    path = written(tmp_path, "kdy,a=1,b,c,Export kWh", hourly("@,500,250,100,7"))
    roles = ("time=kdy", "import=a=1", "import=B", "export=#4")
    found = document("check", path, "--unit", "Wh", *(f"--column={role}" for role in roles))
    assert (sums(found), found["warnings"]) == (pytest.approx((18, 2.4)), [])
    uses = [(use["role"], use["unit"], use["reason"]) for use in found["tables"][0]["columns"]]
    assert uses[3:] == [("export", "Wh", "named in columns"), (None, None, "not named in columns")]


@pytest.mark.parametrize(
    ("header", "rows", "roles"),
    [
        (
            "t,k,v",
            hourly("@,1.8.0,1", "@,2.8.0,0.25", "@,state,on"),
            'channel = "k", value = { column = "v", unit = "kW" }, import = "1.8.0", '
            'export = "2.8.0"',
        ),
        (
            "t,Fuel,Way,kWh",
            hourly("@,el,in,1", "@,el,out,0.25", "@,gas,in,9"),
            'import = { column = "kWh", where = { Fuel = "el", Way = "in" } }, '
            'export = { column = "kWh", where = { Fuel = "el", Way = "out" } }',
        ),
        (
            "t,a,b",
            [f"2023-05-17 {h:02}:00,{h + 1},{-250 if h < 24 else ''}" for h in range(25)],
            'import = { column = "a", unit = "kWh", cumulative = true }, '
            'export = { column = "b", unit = "W", scale = -1 }',
        ),
        (
            "bis,a kW,b kW",
            [f"2023-05-17 {h + 1:02}:00,1,0.25" for h in HOURS],
            'end = "bis", import = "a kW", export = "b kW"',
        ),
        (
            "d,c,u,a,b",
            [f"17.5.2023,{h}:00,kWh,1,0.25" for h in HOURS],
            'time = ["d", "c"], unit = "u", import = "a", export = "b"',
        ),
        (
            "d,n,a kWh,b kWh",
            [f"2023-05-17,{n + 1},0.5,0.125" for n in range(48)],
            'time = "d", interval_number = "n", import = "a kWh", export = "b kWh"',
        ),
        (
            "A title\ny,m,d,h,a kWh,b kWh",
            [f"2023,5,17,{h},1,0.25" for h in HOURS],
            'time = ["y", "m", "d", "h"], time_format = "%Y %m %d %H", import = "a kWh", '
            'export = "b kWh"',
        ),
        (
            "",
            hourly("@,1,0.25"),
            'time = "#1", import = { column = "#2", unit = "kW" }, '
            'export = { column = "#3", unit = "kW" }',
        ),
        ("t,Import kW,Export kW,Import 2 kW", hourly("@,1,0.25,5"), 'ignore = "Import 2 kW"'),
    ],
)
def test_any_table_can_be_described(tmp_path, header, rows, roles):
    path, line = written(tmp_path, header, rows), f"columns = {{ {roles} }}"
    found = document("check", path, "--columns", line)
    assert (sums(found), found["warnings"]) == (pytest.approx((24, 6)), [])
    series = found["series"]["m"]
    assert (series["start"][:16], series["end"][:16]) == ("2023-05-17T00:00", "2023-05-18T00:00")
    assert net_kwh(scenario_of(path, ["m"], [line])) == pytest.approx(18)
    assert net_kwh(scenario_of(path, ["m"], (), line)) == pytest.approx(18)


def test_numbered_hours_follow_a_day_of_25(tmp_path):
    path = written(tmp_path, "d,n,kWh", [f"2023-10-29,{n + 1},1" for n in range(25)])
    roles = ("--column", "time=d", "--column", "interval_number=n")
    series = document("check", path, "--timezone", "Europe/Madrid", *roles)["series"]["m"]
    assert (series["end"], series["import_kwh"]) == ("2023-10-30T00:00:00+01:00", 25)


@pytest.mark.parametrize(
    ("flag", "words"),
    [
        ("--column=imprt=a", "Did you mean 'import'?"),
        ("--column=import=Usge", "Did you mean 'Usage'?"),
        ("--column=import=x", 'Write its position: "#3" or "#4"'),
        ("--column=import", "is not ROLE=HEADER"),
        ("--columns={ import = ", "not valid TOML"),
        ('--columns={ import = "Usage", pv = "Usage" }', "has two roles"),
        ('--columns={ pv = { column = "Usage", unit = "J" } }', "there is no unit 'J'"),
        ('--columns={ pv = { column = "Usage", where = { "#3" = "9" } } }', "no row has '9'"),
        ('--columns={ time = "time", time_format = "%d" }', "line 2, time"),
    ],
)
def test_a_wrong_description_is_refused_with_its_cure(tmp_path, flag, words):
    path = written(tmp_path, "time,Usage,x,x", hourly("@,1,2,3"))
    assert words in refusal("check", path, "--unit", "kW", flag)


def test_the_text_shows_roles_units_reasons_and_the_line(tmp_path):
    _, out, _ = droopline("check", written(tmp_path, "time,Import Wh,Cost", hourly("@,500,2")))
    lines = [" ".join(line.split()) for line in out.splitlines()]
    assert "Import Wh import Wh by its header" in lines
    assert "Cost not used its header names another quantity" in lines
    assert 'columns = { time = "time", import = "Import Wh" }' in lines


@settings(max_examples=100)
@given(st.text(st.characters(exclude_categories=["Cs"])))
def test_the_line_is_toml_for_any_header(header):
    roles = {"time": header, "pv": {"column": header, "where": {header: header}}}
    line = columns_line(roles)
    assert (tomllib.loads(line), line.isprintable()) == ({"columns": roles}, True)


def test_a_first_row_with_a_spoiled_time_is_not_taken_for_the_header(tmp_path):
    path = written(tmp_path, "time,flat", ["noon?,0.7", *hourly("@,1")])
    assert "line 2, time: 'noon?' is not a date" in refusal("check", path, "--unit", "kW")


def test_a_first_period_with_no_reading_is_not_taken_for_the_header(tmp_path):
    rows = [f"2023-05-17 0{h}:00 to 2023-05-17 0{h + 1}:00,{h or 'n/a'}" for h in range(4)]
    assert sums(document("check", written(tmp_path, "time,kW", rows))) == (6, 0)


def test_a_header_with_no_rows_is_refused_though_its_time_is_named(tmp_path):
    path = written(tmp_path, "time,flat kW", [])
    assert "no rows under the header" in refusal("check", path, "--column", "time=time")
