import pickle
from datetime import datetime

import numpy as np
import pandas as pd
import pytest

from droopline import InputError, load_scenario
from tests.support.scenarios import FILES, small_scenario

EVENING = '{ from = "16:00", to = "21:00", price = 0.5 }'
FILE = 'file = "prices.csv"'
HOURS = pd.date_range("2024-03-13", periods=72, freq="h")
PRICES = (np.arange(72) % 9 - 2) / 100


def loaded(folder, tariff, prices="", zone="UTC"):
    text = f'timezone = "{zone}"\n{FILES["scenario.toml"]}[tariff]\n{tariff}\n'
    return load_scenario(small_scenario(folder, scenario_toml=text, prices_csv=prices))


def refusal(*arguments, **keys):
    with pytest.raises(InputError) as caught:
        loaded(*arguments, **keys)
    return str(caught.value)


def hourly(price, start, hours):
    return price.mean(datetime.fromisoformat(start).timestamp() + 3600 * np.arange(hours + 1.0))


def table(header="time,import_price", times=HOURS, prices=PRICES):
    return "\n".join([header, *(f"{t},{p:.6g}" for t, p in zip(times, prices, strict=True))])


@pytest.mark.parametrize("start", ["2024-03-30T00:00Z", "2024-10-26T00:00Z"])
def test_periods_follow_the_local_clock_through_its_changes(tmp_path, start):
    periods = f"import_price = [{EVENING}, {{ price = 0.2 }}]"
    tariff = pickle.loads(pickle.dumps(loaded(tmp_path, periods, zone="Europe/Brussels").tariff))
    hour = pd.date_range(start, periods=72, freq="h").tz_convert("Europe/Brussels").hour
    expected = np.where((hour >= 16) & (hour < 21), 0.5, 0.2)
    assert hourly(tariff.import_price, start, 72) == pytest.approx(expected)


def test_a_period_over_midnight_belongs_to_the_day_on_which_it_starts(tmp_path):
    periods = """import_price = [
        { price = 3 }, { days = "weekends", price = 2 },
        { from = "11pm", to = 01:30:00, days = ["Sun"], price = -1 },
    ]"""
    price = loaded(tmp_path, periods).tariff.import_price
    assert hourly(price, "2024-03-16T22:00Z", 3) == pytest.approx([2, 2, 2])
    assert hourly(price, "2024-03-17T22:00Z", 5) == pytest.approx([2, -1, -1, 1, 3])


@pytest.mark.parametrize(
    ("periods", "said"),
    [
        (EVENING, "no period gives a price from 21:00 to 16:00"),
        ('{ days = "mon-fri", price = 1 }', "from Saturday 00:00 to Monday 00:00"),
        (
            f'{EVENING}, {{ from = "20:30", to = "16:00", price = 1 }}',
            "periods 1 and 2 overlap from 20:30 to 21:00",
        ),
        (f'{EVENING}, {{ days = "sun", price = 1 }}', "overlap from Sunday 16:00 to Sunday 21:00"),
        ("{ price = 1 }, { price = 2 }", "overlap at all times"),
        ('{ from = "16:00", price = 1 }', "period 1: the key to is missing"),
        ('{ from = "25:00", to = "3:00", price = 1 }', "'25:00' is not a time of day"),
        ('{ from = "3:00", to = "3:00", price = 1 }', "it ends when it starts"),
        ('{ days = "funday", price = 1 }', "'funday' is not a day"),
        ("{ prise = 1 }", "Did you mean 'price'"),
        ("{ price = nan }", "nan is not a price"),
        ("{ price = true }", "True is not a price"),
        ("0.3, 0.4", "0.3 is not a period"),
        ("", "there are 0 periods"),
    ],
)
def test_faulty_periods_are_refused_by_name(tmp_path, periods, said):
    message = refusal(tmp_path, f"import_price = [{periods}]")
    assert said in message
    assert "scenario.toml, tariff.import_price" in message


@pytest.mark.parametrize(
    "text",
    [
        table(),
        table("Date,Price (EUR/MWh)", prices=PRICES * 1000),
        table("time,import (c/kWh)", prices=PRICES * 100),
        "Day-ahead prices in EUR/MWh\n" + table("time,wholesale price", prices=PRICES * 1000),
        table().replace(",", ";").replace(".", ","),
        table(times=HOURS[::-1], prices=PRICES[::-1]),
        table(times=HOURS.tz_localize("UTC").tz_convert("+10:00")),
        table("interval end,buy", times=HOURS + pd.Timedelta(hours=1)),
        table(times=HOURS.repeat(2), prices=PRICES.repeat(2)),
    ],
    ids=lambda text: text[:24],
)
def test_a_file_of_prices_reads_the_same_however_it_is_written(tmp_path, text):
    tariff = loaded(tmp_path, FILE, text).tariff
    assert hourly(tariff.import_price, "2024-03-13T00:00Z", 72) == pytest.approx(PRICES)
    assert tariff.known_s == (HOURS[0].timestamp(), HOURS[-1].timestamp() + 3600)


def test_a_file_may_give_both_prices_or_the_one_that_no_key_gives(tmp_path):
    both = "time,export_price,import_price\n" + "".join(f"{t},0.04,0.3\n" for t in HOURS)
    one = table("time,price", prices=[0.04] * 72)
    for keys, text in (FILE, both), (f"{FILE}\nimport_price = 0.3", one):
        scenario = loaded(tmp_path, keys, text)
        edges_s = scenario.start_s + np.array([0, 3600.0])
        assert scenario.tariff.cost(edges_s, np.array([[1, -1]])) == pytest.approx([0.3, -0.04])
        assert scenario.warnings == ()


def test_a_file_may_change_its_interval_and_pass_an_hour_twice(tmp_path):
    times = pd.date_range("2024-03-13", "2024-10-27 06:00", freq="h", tz="Europe/Brussels")
    times = times.append(pd.date_range(times[-1], periods=8, freq="15min")[1:])
    text = table(times=times.tz_localize(None), prices=np.arange(len(times)))
    price = loaded(tmp_path, f'{FILE}\ntimezone = "Europe/Brussels"', text).tariff.import_price
    edges_s = np.append(times.as_unit("s").asi8, times[-1].timestamp() + 900)
    assert price.mean(edges_s) == pytest.approx(np.arange(len(times)))


@pytest.mark.parametrize(
    ("keys", "text", "said"),
    [
        (
            FILE,
            table(times=HOURS.delete(30), prices=PRICES[1:]),
            "line 32: there is no price from 2024-03-14T06:00:00+00:00 to 2024-03-14T07:00",
        ),
        (FILE, table().replace("00:00,0.06", "00:00,"), "line 10, import_price: the cell has no"),
        (FILE, table() + "\n2024-03-13 01:00,7", "line 3 has another price for this time"),
        (FILE, table(times=HOURS[30:], prices=PRICES[30:]), "the scenario starts at 2024-03-14"),
        (FILE, table(times=HOURS[:24], prices=PRICES[:24]), "the scenario starts at 2024-03-14"),
        (FILE, table("time,Import energy (kWh)"), "no column holds prices"),
        (FILE, table("time,export_price"), "tariff.import_price: this key is missing"),
        (f"{FILE}\nimport_price = 1", table(), "prices.csv gives it too"),
        ('import_price = 1\ntimezone = "UTC"', "", "describes a file of prices"),
    ],
    ids=lambda text: text[:20],
)
def test_faulty_files_of_prices_are_refused_by_name(tmp_path, keys, text, said):
    assert said in refusal(tmp_path, keys, text)


def test_prices_that_end_before_the_meter_data_are_warned_of(tmp_path):
    scenario = loaded(tmp_path, FILE, table(times=HOURS[:48], prices=PRICES[:48]))
    assert "the prices end at 2024-03-15T00:00" in "".join(scenario.warnings)


def test_export_that_pays_more_than_import_is_warned_of(tmp_path):
    keys = f"import_price = 0.3\nexport_price = [{EVENING}, {{ price = 0 }}]"
    (warning,) = loaded(tmp_path, keys).warnings
    assert "export pays more than import costs, first at 2024-03-14T16:00" in warning


@pytest.mark.parametrize(
    ("header", "cell", "keys", "start", "warning"),
    [
        ("Time Zone", "Australia/Brisbane", "", "2024-03-13T00:00+10:00", "by the zone in"),
        ("Time Zone", "+10:00", '\ntimezone = "+02:00"', "2024-03-13T00:00+02:00", None),
        ("Time Zone", "market time", "", "2024-03-13T00:00Z", "may give another zone"),
    ],
)
def test_a_column_of_zones_sets_the_prices_clock(tmp_path, header, cell, keys, start, warning):
    rows = table(f"time,{header},import_price", [f"{each},{cell}" for each in HOURS])
    scenario = loaded(tmp_path, f"{FILE}\nexport_price = 0{keys}", rows)
    assert hourly(scenario.tariff.import_price, start, 72) == pytest.approx(PRICES)
    of_zones = [each for each in scenario.warnings if "zone" in each.partition("prices.csv")[2]]
    assert [warning in each for each in of_zones] == [True] * bool(warning)


def test_a_fee_is_added_to_a_files_price_after_its_scale(tmp_path):
    keys = f"{FILE}\nimport_scale = 2\nimport_fee = [{EVENING}, {{ price = 0.1 }}]\nexport_fee = -1"
    tariff = loaded(tmp_path, keys, table()).tariff
    fees = np.where((HOURS.hour >= 16) & (HOURS.hour < 21), 0.5, 0.1)
    assert hourly(tariff.import_price, "2024-03-13T00:00Z", 72) == pytest.approx(2 * PRICES + fees)
    assert hourly(tariff.export_price, "2024-03-13T00:00Z", 1) == -1


def test_periods_may_differ_by_month(tmp_path):
    periods = """import_price = [
        { price = 1 }, { months = "nov-mar", price = 2 },
        { months = [3, "Jul"], from = "22:00", to = "23:00", price = 3 },
    ]"""
    price = loaded(tmp_path, periods).tariff.import_price
    assert hourly(price, "2024-03-31T22:00Z", 3) == pytest.approx([3, 2, 1])
    assert hourly(price, "2024-07-31T22:00Z", 3) == pytest.approx([3, 1, 1])


def test_a_demand_charge_counts_only_its_window(tmp_path):
    keys = 'import_price = 0\ndemand_charge = { price = 31, from = "16:00", to = "21:00" }'
    scenario = loaded(tmp_path, keys)
    kwh = np.ones((48, 1))
    kwh[[31, 32, 42], 0] = 9, 2, 9
    assert scenario.tariff.cost(scenario.start_s + 1800.0 * np.arange(49), kwh) == pytest.approx(4)


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        ('export_price = { months = "jan-may", price = 1 }', "at all times in June"),
        ('export_price = { months = "ju", price = 1 }', "'ju' is not a month"),
        ('demand_charge = { price = 1, from = "16:15", to = "21:00" }', "cuts a half hour"),
        ("demand_charge = -1", "its price is negative"),
        ("export_scale = 0.01", "no file gives the export_price"),
        (f"export_price = 0\n{FILE}", "write import_fee in place of import_price"),
    ],
)
def test_keys_that_cannot_apply_are_refused(tmp_path, keys, said):
    assert said in refusal(tmp_path, f"import_price = 1\n{keys}", table("time,price"))


def test_a_price_typed_in_cents_is_warned_of_until_it_is_confirmed(tmp_path):
    assert "about 30 for a kWh" in loaded(tmp_path, "import_price = 30").warnings[0]
    assert loaded(tmp_path, "import_price = 30\nimport_scale = 1").warnings == ()
