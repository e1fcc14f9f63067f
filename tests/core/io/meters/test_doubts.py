"""Tables whose misreading would give plausible numbers. Each ends as one home with its energy."""

from datetime import UTC

import numpy as np
import pandas as pd
import pytest

from droopline.io.scenario.source import read_source_profile
from tests.support.meter_tables import checked, net_kwh, printed_line, scenario_of, written

EDGES = pd.date_range("2023-05-17", periods=49, freq="h")
T = EDGES[:-1]
HOUR = T.hour.to_numpy()
USE, B, C = np.random.default_rng(2).uniform(0.3, 1.2, (3, 48)).round(2)
PV = np.maximum(3 * np.sin((HOUR - 6) * np.pi / 12), 0).round(2)
NET = (USE - PV).round(2)
IN, OUT = np.maximum(NET, 0), np.maximum(-NET, 0)
DEAR = (HOUR >= 7) & (HOUR < 23)
WATTS = (1000 * USE).round().astype(int)


def table(*columns):
    return list(zip(*([c] * 49 if np.isscalar(c) else c for c in columns), strict=False))


def long(**series):
    return [row for name, kwh in series.items() for row in table(T, name, kwh)]


def flowing(rows):
    return [row for row in rows if row[-1]]


def count(kwh, first):
    return (first + np.append(0, kwh.cumsum())).round(2)


def days(kwh):
    return [(day.date(), *row) for day, row in zip(T[::24], kwh.reshape(2, 24), strict=True)]


DOUBTS = {
    "named as flows": ("time,name,kWh", long(Import=IN, Export=OUT, Kettle=B), NET),
    "read as homes, but take turns": ("time,rodzaj,kWh", long(pobor=IN, oddanie=OUT), NET),
    "read as consumption, but take turns": ("time,type,kWh", long(osto=IN, myynti=OUT), NET),
    "'aurinko' is read as a home's load": ("time,name,kWh", long(talo=USE, aurinko=PV), NET),
    "another quantity": ("time,name,kW", long(power=USE, current=4 * B), USE),
    "phases": ("time,Phase A kW,Phase B kW,Phase C kW", table(T, USE, B, C), USE + B + C),
    "tariffs": ("time,Pleines kWh,Creuses kWh", table(T, USE * DEAR, USE * ~DEAR), USE),
    "several homes": (
        "time,Import dyr kWh,Import billig kWh,Export dyr kWh,Export billig kWh",
        table(T, IN * DEAR, IN * ~DEAR, OUT, 0),
        NET,
    ),
    "never overlap in time": (
        "time,name,kWh",
        flowing(long(**{f"R{at}": USE * (at == HOUR // 6) for at in range(4)})),
        USE,
    ),
    "'Ute kWh' is read as a home only because": (
        "time,Usage kWh,PV kWh,Ute kWh",
        table(T, USE, PV, B),
        NET,
    ),
    "'Ute' is read as a home only because": ("In kWh\ntime,Consumption,Ute", table(T, USE, B), USE),
    "the same power": ("time,Arbeit Wh,Leistung kW", table(T, WATTS, USE), USE),
    "'PV W' is read as a home's load": (
        "time,PV W,Boiler W,Load W",
        table(T, 1000 * PV, 300 * B, WATTS),
        NET,
    ),
    "'Solar kW' is read as a home's load": (
        "time,Mains kW,Solar kW,Oven kW",
        table(T, NET, PV, B),
        NET,
    ),
    "'Solar kWh' are read as homes": (
        "time,Usage kWh,Generation kWh,Solar kWh",
        table(T, USE, PV, PV),
        NET,
    ),
    "may overlap": (
        "time,Usage kWh,Generation kWh,Solar kWh,Grid kWh",
        table(T, USE, PV, PV, NET),
        NET,
    ),
    "'Usage kWh' may count": ("time,Usage kWh", table(T, -USE), USE),
    "'Use kWh' may count": ("time,Use kWh", table(T, -NET), NET),
    "'Import kWh' may count": ("time,Import kWh,Export kWh", table(T, -IN, OUT), NET),
    "'Load kW' may count": ("time,PV kW,Grid kW,Load kW", table(T, PV, NET, -USE), NET),
    "'Demand kW' may count": ("time,PV kW,Demand kW", table(T, PV, -USE), NET),
    "swapped": ("time,Received kWh,Delivered kWh", table(T, IN, OUT), NET),
    "taken off twice": ("time,Import kWh,Export kWh", table(T, NET, OUT), NET),
    "'Export kWh' is large": ("time,Import kWh,Export kWh", table(EDGES, [*USE, ""], 61.5), USE),
    "'Net kWh' is large": ("time,Net kWh", table(EDGES, count(NET, 90)), NET),
    "'PV kWh' has gaps": ("time,Usage kWh,PV kWh", table(T, USE, [x or "" for x in PV]), NET),
    "only while it flows": ("time,direction,kWh", flowing(long(Import=IN, Export=OUT)), NET),
    "may hold a day's intervals": (
        "In kWh\nday," + ",".join(f"H{at + 1}" for at in range(24)),
        days(USE),
        USE,
    ),
    "for thousands": (
        "time;Usage W",
        [f"{t};{w:_}".replace("_", ".") for t, w in table(T, WATTS)],
        USE,
    ),
}
PLAIN = {
    "periods head the columns": (
        "In kWh\nday," + ",".join(f"{at:02}:00-{(at + 1) % 24:02}:00" for at in range(24)),
        days(USE),
        USE,
    ),
    "a rate for each kWh": ("time,Osto (kWh),Hinta (snt/kWh)", table(T, USE, 9 * B), USE),
    "paths": (
        "time,Grid to home (kWh),Grid to battery (kWh),PV to home (kWh),PV to grid (kWh)",
        table(T, IN, 0, USE - IN, OUT),
        NET,
    ),
    "remarks at the foot": ("time,kWh", [*table(T, USE), "Keskiarvo,0.7", "Printed today"], USE),
}


def assert_one_home(path, found, keys, kwh):
    assert len(found["series"]) == 1
    assert net_kwh(scenario_of(path, found["series"], keys)) == pytest.approx(kwh.sum())


@pytest.mark.parametrize("cause", DOUBTS)
def test_the_cause_is_named_and_the_printed_lines_lead_to_the_truth(tmp_path, cause):
    *text, kwh = DOUBTS[cause]
    _, said = checked(path := written(tmp_path, *text))
    if "differ in this column" in said:
        _, said = checked(path, "--columns", printed_line(said))
    assert cause in said
    found, said = checked(path, "--columns", line := printed_line(said))
    assert (bool(found), said) == (True, "")
    assert_one_home(path, found, [line], kwh)


@pytest.mark.parametrize("case", PLAIN)
def test_a_table_is_right_as_it_is(tmp_path, case):
    *text, kwh = PLAIN[case]
    found, said = checked(path := written(tmp_path, *text))
    assert found, said
    assert_one_home(path, found, [], kwh)


@pytest.mark.parametrize(
    ("header", "rows"),
    [
        ("time,customer,kWh", long(a=USE, b=B, hydro=-C)),
        ("time,customer,kWh", long(Day=B, L1=C, Max=USE)),
        ("time,customer,kWh", table(T[:24], "left", USE) + table(T[24:], "came", B)),
        ("time,Import kWh,Export kWh", table(T, np.roll(IN, 12), np.roll(OUT, 12))),
    ],
    ids=["one generator", "odd names", "one home after another", "a distant clock"],
)
def test_sound_tables_raise_no_doubt(tmp_path, header, rows):
    assert checked(written(tmp_path, header, rows))[1] == ""


def test_day_columns_must_span_a_day(tmp_path):
    path = written(tmp_path, "day," + ",".join(f"H{at}" for at in range(24)), days(USE))
    assert "spans 23 columns" in checked(path, "--columns", '{ day_columns = ["H1", "H23"] }')[1]
    assert "needs two headers" in checked(path, "--column", "day_columns=H1")[1]


def test_a_scenario_may_name_a_lone_series_by_its_header_without_the_unit(tmp_path):
    path = written(tmp_path, "time,Purchased (kWh)", table(T, USE))
    assert net_kwh(scenario_of(path, ["Purchased"])) == pytest.approx(USE.sum())


def test_a_source_profile_keeps_to_the_zone_in_its_header(tmp_path):
    path = written(tmp_path, "time (UTC+10),source_pu", table(T, 1 + USE / 50))
    profile = read_source_profile(path, UTC, None, [])
    assert profile.start_s == pd.Timestamp("2023-05-16T14:00Z").timestamp()


def test_a_source_profile_keeps_to_a_column_of_zones(tmp_path):
    path = written(tmp_path, "time,source_pu,timezone", [f"{time},1.01,+10:00" for time in T])
    profile = read_source_profile(path, UTC, None, warnings := [])
    assert profile.start_s == pd.Timestamp("2023-05-16T14:00Z").timestamp()
    assert "by the zone in 'timezone'" in warnings[0]


@pytest.mark.parametrize("row", ["{};1.017", '{},"1,017"'])
def test_a_source_voltage_with_three_decimals_is_no_thousand(tmp_path, row):
    header = "time;source_pu" if ";" in row else "time,source_pu"
    path = written(tmp_path, header, [row.format(time) for time in T])
    assert read_source_profile(path, UTC, None, []).values == pytest.approx(1.017)


@pytest.mark.parametrize(
    ("header", "good", "bad"),
    [("Status", "OK", "Invalid"), ("QualityFlag", "A", "N"), ("Valid", "1", "0")],
)
def test_rows_that_are_marked_invalid_are_named_and_the_line_skips_them(
    tmp_path, header, good, bad
):
    is_bad = np.arange(48) == 20
    rows = table(T, "N77", np.where(is_bad, 0, 1.0), np.where(is_bad, bad, good))
    _, said = checked(path := written(tmp_path, f"time,nmi,kWh,{header}", rows))
    assert f"'{header}' marks 1 row as invalid" in said
    found, said = checked(path, "--columns", line := printed_line(said))
    assert "invalid" not in said.replace(str(path), "").lower()
    assert_one_home(path, found, [line], np.ones(48))


@pytest.mark.parametrize(
    ("name", "zone", "offset"),
    [
        ("EST", "UTC", None),
        ("CST", "Australia/Adelaide", None),
        ("EST", "America/New_York", "-05"),
        ("EST", "+10:00", "+10"),
        ("CST", "+09:30", "+09:30"),
    ],
)
def test_est_and_cst_are_warned_of_until_the_zone_settles_them(tmp_path, name, zone, offset):
    path = written(tmp_path, "time,kWh", table([f"{time} {name}" for time in T], USE))
    found, said = checked(path, "--timezone", zone)
    assert (f"{name} is read as" in said) == (offset is None)
    if offset:
        assert pd.Timestamp(found["series"]["m"]["start"]) == pd.Timestamp(f"{T[0]}{offset}")


def test_a_line_break_in_a_quoted_name_is_named(tmp_path):
    path = written(tmp_path, "time,name,kWh", table(T, '"Smith,\nJohn"', USE))
    assert "line 2: a quoted cell runs on to line 3" in checked(path)[1]
