"""Invented prices in the layouts of five markets, across both changes of the clock."""

import re
import tomllib
from datetime import UTC

import numpy as np
import pandas as pd
import pytest

from droopline import InputError
from droopline.io.scenario.document import TariffKeys
from droopline.io.scenario.price_file import read_price_file
from droopline.io.tables.files import Source

HOUR = pd.Timedelta(hours=1)
MWH = np.random.default_rng(4).uniform(-20, 300, 72).round(2)


def comma(price):
    return f"{price:.6f}".replace(".", ",")


def on_the_clock(times):
    """Each local start and price, with no price in the hour that the clock skips."""
    rows = list(zip(times.tz_convert("Europe/Paris").tz_localize(None), MWH, strict=True))
    skipped = [(at, t + HOUR) for at, (t, _) in enumerate(rows[:-1]) if rows[at + 1][0] > t + HOUR]
    for at, time in skipped:
        rows.insert(at + 1, (time, ""))
    return rows


def entsoe(times):
    rows = on_the_clock(times)
    rows += [(rows[-1][0] + at * HOUR, mark) for at, mark in enumerate(["-", "n/e", ""], 1)]
    return '"MTU (CET/CEST)","Day-ahead Price [EUR/MWh]","Currency","BZN|FR"', [
        f'"{t:%d.%m.%Y %R} - {t + HOUR:%d.%m.%Y %R}","{price}","EUR"' for t, price in rows
    ]


def entsoe_with_sequences(times):
    def cell(time):
        local = time.tz_convert("Europe/Paris")
        return f"{local:%d/%m/%Y %T}" + f" ({local:%Z})" * (
            local.hour in (2, 3) and local.month != 6
        )

    header = "MTU (CET/CEST),Area,Sequence,Day-ahead Price (EUR/MWh),Intraday Price (EUR/MWh)"
    return header, [
        f"{cell(t)} - {cell(t + HOUR)},BZN|AT,Sequence {number},{price * number},"
        for t, price in zip(times, MWH, strict=True)
        for number in (1, 2)
    ]


def nord_pool(times):
    return "Elspot Prices in EUR/MWh;;;\nData was last updated 01-01-2025;;;\n;Hours;SYS;Tromsø", [
        f"{t:%d-%m-%Y};{t:%H}\xa0-\xa0{t + HOUR:%H};{price and comma(price)};{price and 5}"
        for t, price in on_the_clock(times)
    ]


def nord_pool_portal(times):
    local = times.tz_convert("Europe/Oslo")
    return "Delivery Start (CET);Delivery End (CET);NO1 Price (EUR);NO2 Price (EUR)", [
        f"{t:%d.%m.%Y %T};{t + HOUR:%d.%m.%Y %T};{price};7"
        for t, price in zip(local, MWH, strict=True)
    ]


def aemo(times):
    ends = times.tz_convert("Australia/Brisbane") + HOUR
    return "REGION,SETTLEMENTDATE,TOTALDEMAND,RRP,PERIODTYPE", [
        f"SA1,{t:%Y/%m/%d %T},1400.5,{price},TRADE" for t, price in zip(ends, MWH, strict=True)
    ]


def energinet(times):
    return "HourUTC;HourDK;PriceArea;SpotPriceDKK;SpotPriceEUR", [
        f"{t:%F %R};{t.tz_convert('Europe/Copenhagen'):%F %R};{area};{comma(own)};{comma(own / 7)}"
        for t, price in zip(times[::-1], MWH[::-1], strict=True)
        for area, own in (("DK1", price), ("DK2", price + 1))
    ]


def octopus(times):
    return "value_exc_vat,value_inc_vat,valid_from,valid_to", [
        f"{price / 10.5:.3f},{price / 10:.3f},{t:%FT%TZ},{t + HOUR:%FT%TZ}"
        for t, price in zip(times[::-1], MWH[::-1], strict=True)
    ]


def read(text, keys=""):
    source = Source("prices.csv", text.encode())
    found = read_price_file(source, TariffKeys(**tomllib.loads(keys)), UTC)
    return {name: each.series for name, each in found.items()}, " ".join(source.warnings)


def refusal(text, keys=""):
    with pytest.raises(InputError) as caught:
        read(text, keys)
    return str(caught.value)


def printed_line(message):
    return re.search(r"columns = \{.*\}", message)[0]


def listed(header, *columns):
    times = pd.date_range("2024-03-13", periods=72, freq="h")
    rows = zip(times, *columns, strict=True)
    return "\n".join([f"time,{header}", *(",".join(map(str, row)) for row in rows)])


@pytest.mark.parametrize("start", ["2024-03-30T00:00Z", "2024-10-26T00:00Z", "2024-06-02T00:00Z"])
@pytest.mark.parametrize(
    ("market", "needs_choice"),
    [
        *((each, False) for each in (entsoe, aemo, octopus)),
        *((each, True) for each in (entsoe_with_sequences, nord_pool, nord_pool_portal, energinet)),
    ],
)
def test_a_markets_file_loads_as_it_is_or_with_the_printed_line(market, needs_choice, start):
    header, rows = market(times := pd.date_range(start, periods=72, freq="h"))
    text = "\n".join([header, *rows])
    found, said = read(text, printed_line(refusal(text)) if needs_choice else "")
    series = found["import_price"]
    assert (series.start_s, series.step_s) == (times[0].timestamp(), 3600)
    assert series.values[:, 0] == pytest.approx(MWH / 1000)
    assert "credible" not in said


def test_a_file_with_no_header_is_read_by_position_and_its_unit_is_asked_for():
    text = listed("", ["A"] * 72, MWH / 10).partition("\n")[2]
    message = refusal(text)
    assert "also set import_scale" in message
    assert "hardly credible" in read(text, printed_line(message))[1]
    found, said = read(text, f"{printed_line(message)}\nimport_scale = 0.01")
    assert (found["import_price"].values[:, 0], said) == (pytest.approx(MWH / 1000), "")


HUNDREDTHS = "p per kWh,c per kWh,p,c€/kWh,€ct/kWh,eurocent/kWh,centimes/kWh,ore/kWh,øre/kWh,"
HUNDREDTHS += "öre/kWh,snt/kWh,Rp/kWh,Rp./kWh,gr/kWh,¢/kWh"


@pytest.mark.parametrize(
    ("unit", "scale"),
    [
        *((unit, 0.01) for unit in HUNDREDTHS.split(",")),
        *[("EUR/Wh", 1000), ("$/MWh", 0.001), ("SEK per kWh", 1), ("€/kWh", 1), ("incl. VAT", 1)],
    ],
)
def test_a_headers_unit_is_applied(unit, scale):
    found, said = read(listed(f"price ({unit})", MWH / 1000 / scale))
    assert found["import_price"].values[:, 0] == pytest.approx(MWH / 1000)
    assert "import_scale" not in said


@pytest.mark.parametrize(
    ("header", "factor", "cause"),
    [
        ("price (fils/kWh)", 1, "'fils/kwh' in 'price (fils/kWh)' is not understood"),
        ("price (EUR/GJ)", 1, "is not understood"),
        ("import_price", 1000, "hardly credible"),
        ("price (EUR/MWh)", 1, "hardly credible"),
    ],
)
def test_a_doubtful_unit_is_warned_of_and_the_scale_settles_it(header, factor, cause):
    text = listed(header, factor * MWH / 1000)
    _, said = read(text)
    assert cause in said
    assert "import_scale" in said
    found, said = read(text, f"import_scale = {1 / factor}")
    assert (found["import_price"].values[:, 0], said) == (pytest.approx(MWH / 1000), "")


def test_a_renamed_price_keeps_the_markets_clock():
    header, rows = aemo(times := pd.date_range("2025-01-15T03:00Z", periods=72, freq="h"))
    found, said = read("\n".join([header.replace("RRP", "import_price"), *rows]))
    assert found["import_price"].start_s == times[0].timestamp()
    assert "hardly credible" in said


def test_earnings_that_are_written_as_a_cost_are_turned_by_the_printed_scale():
    text = listed("general (c/kWh),feedIn (c/kWh)", [30] * 72, [-6] * 72)
    found, said = read(text, re.search(r"export_scale = -[\d.]+", read(text)[1])[0])
    assert found["export_price"].values == pytest.approx(0.06)
    assert "negative" not in said


def test_the_price_of_production_is_not_taken_for_that_of_import():
    found, _ = read(listed("unit_load_cost,unit_prod_price", [0.3] * 72, [0.07] * 72))
    assert [found[name].values[0, 0] for name in ("import_price", "export_price")] == [0.3, 0.07]


def test_one_column_may_give_both_prices_and_each_may_end_where_its_numbers_do():
    text = listed("a,b", MWH, [1] * 48 + [""] * 24)
    both = 'columns = { import_price = "a", export_price = "a" }\nexport_scale = 2'
    found, _ = read(text, both)
    assert found["export_price"].values == pytest.approx(2 * found["import_price"].values)
    found, _ = read(text, 'columns = { import_price = "a", export_price = "b" }')
    assert [len(each.values) for each in found.values()] == [72, 48]


@pytest.mark.parametrize(
    ("market", "change"),
    [
        (entsoe, lambda text: text.replace(",", "\t")),
        (energinet, str.upper),
        (nord_pool, lambda text: text.replace("\xa0", "\xff")),  # As code page 850 has the space.
    ],
)
def test_a_markets_file_reads_the_same_when_it_is_saved_again(market, change):
    header, rows = market(times := pd.date_range("2024-06-02T00:00Z", periods=72, freq="h"))
    text = change("\n".join([header, *rows]))
    found, _ = read(text, "" if market is entsoe else printed_line(refusal(text)))
    assert found["import_price"].start_s == times[0].timestamp()
    assert found["import_price"].values[:, 0] == pytest.approx(MWH / 1000)


def test_numbered_hours_are_read_with_the_printed_line():
    rows = [f"2024-03-{13 + at // 24},{at % 24 + 1},{price}" for at, price in enumerate(MWH)]
    text = "\n".join(["Copyright (c) 2024", "Date,Hour,Price", *rows])
    series = read(text, printed_line(refusal(text)))[0]["import_price"]
    assert series.start_s == pd.Timestamp("2024-03-13T00:00Z").timestamp()
    assert series.values[:, 0] == pytest.approx(MWH)
