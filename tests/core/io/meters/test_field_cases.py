"""Meter files that are odd, ambiguous or hostile, through `droopline check`."""

import gzip
import zipfile

import pytest

from droopline.io.meters.options import MeterFile
from droopline.io.meters.reading import read_meters
from tests.support.cli import document, refusal


@pytest.fixture
def file(tmp_path):
    def written(*lines, name="m.csv"):
        (tmp_path / name).write_text("\n".join(lines))
        return tmp_path / name

    return written


def only_series(*arguments):
    found = document("check", *arguments)
    (series,) = found["series"].values()
    return series, " ".join(found["warnings"])


def nem_day(day, count, value):
    return f"300,{day},{','.join([str(value)] * count)},A,,,,"


def test_a_half_hourly_column_beside_a_five_minute_one_keeps_its_energy(file, tmp_path):
    rows = [
        f"2024-01-01 {m // 60:02}:{m % 60:02},0.1,{'' if m % 30 else 1.5}" for m in range(0, 120, 5)
    ]
    file("time,a (kWh),b (kWh)", *rows)
    meters = read_meters([MeterFile(file="m.csv", timezone="UTC")], tmp_path, None, [])
    edges_s = meters["a"].start_s + 300.0 * meters["a"].net_kw.argsort(kind="stable")
    assert meters["b"].on(edges_s, meters["b"].net_kw) == pytest.approx(3)
    assert (meters["a"].import_kwh, meters["b"].import_kwh) == pytest.approx((2.4, 6))


def test_nem12_takes_its_interval_from_each_200_record_and_reports_a_repeat(file):
    head = "200,N1,E1,,E1,,,kWh,{},"
    days = [
        nem_day(20240101, 48, 1),
        head.format(5),
        nem_day(20240102, 288, 9),
        nem_day(20240102, 288, 0.5),
    ]
    series, warnings = only_series(file(head.format(30), *days))
    assert (series["import_kwh"], series["interval_minutes"]) == (pytest.approx(48 + 144), 5)
    assert "1,440 minutes of E1 are repeated, and differ; the later stand" in warnings


@pytest.mark.parametrize("count", [47, 49])
def test_a_nem12_day_of_the_wrong_length_is_refused_with_its_line(file, count):
    path = file("200,N1,E1,,E1,,,kWh,30,", nem_day(20240101, 48, 1), nem_day(20240102, count, 1))
    assert "line 3: the day does not have the 48 numbers" in refusal("check", path)


def test_nem12s_null_intervals_are_a_gap_and_not_zeros(file):
    series, _ = only_series(
        file("200,N1,E1,,E1,,,kWh,30,", nem_day(20240101, 48, 1), "400,11,20,N,,")
    )
    assert series["gaps"] == [
        {"start": "2024-01-01T05:00:00+10:00", "end": "2024-01-01T10:00:00+10:00"}
    ]


def test_both_hours_are_kept_when_the_clock_goes_back(file):
    path = file(
        "time,kWh",
        *(f"2024-10-27 0{hour}:00,{kwh}" for hour, kwh in zip("01223", "51724", strict=True)),
    )
    series, warnings = only_series(path, "--timezone", "Europe/Berlin")
    assert (series["start"], series["end"]) == (
        "2024-10-27T00:00:00+02:00",
        "2024-10-27T04:00:00+01:00",
    )
    assert (series["import_kwh"], warnings) == (19, "")
    series, warnings = only_series(path)
    assert series["import_kwh"] == 19
    assert "Set timezone" in warnings


@pytest.mark.parametrize(
    ("lines", "key", "flags", "start", "import_kwh"),
    [
        (
            ["time,kW", "03/04/2024 00:00,1", "03/04/2024 01:00,2"],
            "date_order",
            ["--date-order", "dmy"],
            "04-03T00",
            3,
        ),
        (
            ["time,value", "2024-04-03 00:00,100", "2024-04-03 00:30,300"],
            "unit",
            ["--unit", "W"],
            "04-03T00",
            0.2,
        ),
        (
            ["time,kWh", *(f"2024-04-03 0{h}:00,{900 + h}" for h in range(4))],
            "cumulative",
            ["--cumulative"],
            "04-03T00",
            3,
        ),
        (
            ["time,kWh", *(f"2024-04-03 {h:02}:00,{h % 2}" for h in range(1, 25))],
            "time_label",
            ["--time-label", "end"],
            "04-03T00",
            12,
        ),
    ],
)
def test_what_is_ambiguous_stops_and_names_the_key(file, lines, key, flags, start, import_kwh):
    assert f"Set {key} = " in refusal("check", file(*lines))
    series, _ = only_series(file(*lines), *flags)
    assert (series["start"][5:13], series["import_kwh"]) == (start, pytest.approx(import_kwh))


@pytest.mark.parametrize(
    "written",
    [
        *("2024-03-13T{}:00:00Z", "13/03/2024 {}:00", "3/13/24 {}:00 AM", "13-Mar-2024 {}:00"),
        *('"Wed, March 13th, 2024 {}:00"', "20240313{}00", "2024/03/13 {}:00:00.000 +0000"),
    ],
)
def test_times_as_people_write_them(file, written):
    series, _ = only_series(file("time,kW", *(f"{written.format(hour)},1" for hour in (10, 11))))
    assert (series["start"], series["end"]) == (
        "2024-03-13T10:00:00+00:00",
        "2024-03-13T12:00:00+00:00",
    )


def test_a_utilitys_csv_with_a_preamble_and_inclusive_ends(file):
    rows = [f"Electric usage,2024-03-13,00:{m:02},00:{m + 14},0.25,kWh,$0.04," for m in (0, 15, 30)]
    path = file(
        "Name,A CUSTOMER",
        "Account Number,123",
        "",
        "TYPE,DATE,START TIME,END TIME,USAGE,UNITS,COST,NOTES",
        *rows,
    )
    series, _ = only_series(path)
    assert (series["end"], series["import_kwh"]) == ("2024-03-13T00:45:00+00:00", 0.75)


def test_units_may_stand_in_a_row_of_their_own(file):
    series, _ = only_series(file("time,h1", ",W", "2024-03-13 00:00,500", "2024-03-13 01:00,700"))
    assert series["import_kwh"] == pytest.approx(1.2)


def test_an_unknown_channel_is_counted_and_named(file):
    rows = [f"2024-03-13 0{h}:00,n1,{channel},1" for h in (0, 1) for channel in ("E1", "heating")]
    series, warnings = only_series(file("time,nmi,channel,kWh", *rows))
    assert (series["import_kwh"], "'heating' is unknown" in warnings) == (4, True)


def test_short_gaps_and_spikes_are_mended_and_reported(file):
    values = {5: "", 6: "n/a", 12: 99999}
    path = file("time,h7 (kW)", *(f"2024-01-01 {h:02}:00,{values.get(h, 2)}" for h in range(24)))
    series, warnings = only_series(path)
    assert (series["import_kwh"], series["filled_minutes"], series["gaps"]) == (42, 180, [])
    assert "'h7': 60 minutes of h7 (kW) are dropped as spikes, of up to 99,999 kW" in warnings
    assert (
        "'h7': 180 minutes in 2 gaps are filled by straight lines, first at 2024-01-01T05"
        in warnings
    )


def test_a_register_that_is_reset_loses_one_interval_and_no_more(file):
    counts = [8000 + h if h < 12 else h - 12 for h in range(24)]
    rows = (f"2024-01-01 {h:02}:00,{count},70,1" for h, count in enumerate(counts))
    series, _ = only_series(file("time,Import kWh,Export kWh,L1 max W", *rows))
    assert (series["import_kwh"], series["export_kwh"], series["filled_minutes"]) == (22, 0, 60)


@pytest.mark.parametrize(
    ("lines", "words"),
    [
        (["time,kWh", "2024-01-13,5", "2024-01-14,6"], "24 hours apart"),
        (
            ["time,kW", "2024-01-13 00:00,5", "2024-01-13 25:00,6"],
            "line 3, time: '2024-01-13 25:00'",
        ),
        (
            ["time,kW", "2024-01-13 00:00,5", "2024-01-13 01:00,6", "2024-01-13 02:00,x"],
            "line 4, kW",
        ),
        (
            ["time,kW", "1924-01-13 00:00,5", "2024-01-13 00:01,6", "2024-01-13 00:02,6"],
            "limit of 6,000,000",
        ),
        (
            ["time;Wh", "2024-01-13 00:00;530", "2024-01-13 01:00;1.162"],
            "decimals or for thousands",
        ),
        (["time,Import kWh,Export kWh", "2024-01-13 00:00,8350.274 m3,1"], "is not a number"),
        (["100,NEM13,200401101030,A,B", "250,N1,11,1,11"], "NEM13"),
        (["<a>" * 100], "deeper than the limit of 64"),
        (['<!DOCTYPE a [<!ENTITY b "bb">]><a>&b;</a>'], "DTD"),
        (["<feed><entry>"], "not valid XML"),
        ([""], "no header"),
    ],
)
def test_what_cannot_be_read_is_refused_with_the_cause(file, lines, words):
    assert words in refusal("check", file(*lines))


def test_archives_that_expand_without_reason_are_refused(tmp_path):
    mib = bytes(2**20)
    (tmp_path / "m.gz").write_bytes(65 * gzip.compress(mib))
    with (
        zipfile.ZipFile(tmp_path / "m.zip", "w", zipfile.ZIP_DEFLATED) as archive,
        archive.open("m.csv", "w") as member,
    ):
        member.writelines(65 * [mib])
    for name in ("m.gz", "m.zip"):
        assert "expands past its limit of 64 MiB" in refusal("check", tmp_path / name)
