"""One invented home's two days, under the headers that utilities and inverter portals write.

The headers are those that public programs for these downloads expect.
"""

import numpy as np
import pandas as pd
import pytest

from tests.support.meter_tables import checked, net_kwh, printed_line, scenario_of, sums, written

T = pd.date_range("2023-05-17", periods=48, freq="h")
END = T + pd.Timedelta(hours=1)
HOUR = T.hour.to_numpy()
RANDOM = np.random.default_rng(8)
USE = RANDOM.uniform(0.2, 1.4, 48).round(2)
PV = np.maximum(3 * np.sin((HOUR - 6) * np.pi / 12), 0).round(2)
NET = (USE - PV).round(2)
IN, OUT = np.maximum(NET, 0), np.maximum(-NET, 0)
SELF = (USE - IN).round(2)
SPOT = (0.2 + 0.08 * np.sin(HOUR / 2) + RANDOM.normal(0, 0.01, 48)).round(4)
STORED = np.where((HOUR >= 11) & (HOUR < 14), 0.5, 0)
DRAWN = np.where((HOUR >= 20) & (HOUR < 23), 0.2, 0)
GRID, GROSS, ONLY = (IN.sum(), OUT.sum()), (USE.sum(), PV.sum()), (USE.sum(), 0)
ISO = "%Y-%m-%dT%H:%M:%S+02:00"


def rows(*columns, between=","):
    cells = zip(*([c] * 48 if np.isscalar(c) else c for c in columns), strict=True)
    return [between.join(map(str, row)) for row in cells]


def european(*columns):
    """With semicolons, and commas in the numbers."""
    with_commas = (
        [str(x).replace(".", ",") for x in c] if isinstance(c, np.ndarray) else c for c in columns
    )
    return rows(*with_commas, between=";")


def wh(kwh):
    return (1000 * kwh).round().astype(int)


PORTALS = {
    "Octopus": (
        "Consumption (kwh), Estimated Cost Inc. Tax (p), Standing Charge Inc. Tax (p), Start, End",
        rows(USE, (25 * USE).round(2), 1.9, T.strftime(ISO), END.strftime(ISO), between=", "),
        ONLY,
    ),
    "Enedis": (
        "Identifiant PRM;Type de donnees;Date de debut;Date de fin;Grandeur physique;"
        "Grandeur metier;Etape metier;Unite;Pas en minutes\n01234567890123;Courbe de charge;"
        "17/05/2023;19/05/2023;Energie active;Consommation;Comptage Brut;W;\nHorodate;Valeur",
        european(END.strftime(ISO), wh(USE)),
        ONLY,
    ),
    "Enedis R63": (
        "Identifiant PRM;Date de début;Date de fin;Grandeur physique;Grandeur métier;Etape métier;"
        "Unité;Horodate;Valeur;Nature;Pas",
        [
            row
            for kind, kwh in (("CONS", IN), ("PROD", OUT))
            for row in european(
                "30000000000001",
                T[0].isoformat(" "),
                END[-1].isoformat(" "),
                "PA",
                kind,
                "BRUT",
                "W",
                END,
                wh(kwh),
                "B",
                "PT60M",
            )
        ],
        GRID,
    ),
    "ESB": (
        "MPRN,Meter Serial Number,Read Value,Read Type,Read Date and End Time",
        [
            row
            for way, kwh in (("Import", IN), ("Export", OUT))
            for row in rows(
                10000000001,
                "000024",
                kwh,
                f"Active {way} Interval (kW)",
                END.strftime("%d-%m-%Y %H:%M"),
            )[::-1]
        ],
        GRID,
    ),
    "PG&E": (
        'Name,A PERSON\nAddress,"1 A ST, TOWN CA 94000"\nAccount Number,1234567890\n'
        "Service,Service 1\n\n"
        "TYPE,DATE,START TIME,END TIME,IMPORT (kWh),EXPORT (kWh),COST,NOTES",
        rows(
            "Electric usage", T.date, T.strftime("%H:00"), T.strftime("%H:59"), IN, OUT, "$0.10", ""
        ),
        GRID,
    ),
    "SDG&E": (
        "Name,A PERSON\nMeter Number,05170001\nInterval UOM,Minute(s)\n"
        "Reading Start,5/17/2023 00:00\n"
        "Reading End,5/18/2023 23:00\nTotal Duration,2 Days\nTotal Usage,9.1\nUOM,kWh\n"
        "Meter Number,Date,Start Time,Duration,Consumption,Generation,Net",
        rows("05170001", T.strftime("%m/%d/%Y"), T.strftime("%I:%M %p"), 60, IN, OUT, NET),
        GRID,
    ),
    "Fingrid": (
        "Mittauspisteen tunnus;Tuotteen tyyppi;Resoluutio;Yksikkötyyppi;Lukeman tyyppi;"
        "Alkuaika;Määrä;Laatu",
        european(
            643000000000000001,
            8716867000030,
            "PT1H",
            "kWh",
            "BN01",
            T.strftime("%FT%TZ"),
            USE,
            "OK",
        ),
        ONLY,
    ),
    "Eloverblik": (
        "Målepunkt id;Fra dato;Til dato;Mængde;Måleenhed;Kvalitet;Type;",
        european(
            571313100000000001,
            T.strftime("%F %H.%M"),
            END.strftime("%F %H.%M"),
            USE,
            "KWH",
            "Målt",
            "Tidsserier",
            "",
        ),
        ONLY,
    ),
    "e-distribución": (
        "CUPS;Fecha;Hora;AE_kWh;AS_KWh;REAL/ESTIMADO",
        european("ES0031400000000000TF0F", T.strftime("%d/%m/%Y"), HOUR + 1, IN, OUT, "R"),
        GRID,
    ),
    "Datadis": (
        "cups;fecha;hora;consumo_kWh;metodoObtencion",
        european(
            "ES0031400000000000TF0F",
            T.strftime("%Y/%m/%d"),
            [f"{h + 1:02}:00" for h in HOUR],
            USE,
            "Real",
        ),
        ONLY,
    ),
    "Tibber": (
        "from,to,cost,unitPrice,unitPriceVAT,consumption,consumptionUnit",
        rows(T.strftime(ISO), END.strftime(ISO), (SPOT * USE).round(4), SPOT, SPOT / 5, USE, "kWh"),
        ONLY,
    ),
    "SolarEdge": (
        "Time,Production (Wh),Consumption (Wh),SelfConsumption (Wh),FeedIn (Wh),Purchased (Wh)",
        rows(T, wh(PV), wh(USE), wh(SELF), wh(OUT), wh(IN)),
        GRID,
    ),
    "SolarEdge's meter": (
        "Time,FeedIn (Wh),Purchased (Wh)",
        rows(T, wh(OUT), wh(IN)),
        GRID,
    ),
    "Fronius with a battery": (
        "Datum und Uhrzeit,Direkt verbraucht,Energie aus Batterie bezogen,"
        "Energie in Batterie gespeichert,"
        "Energie ins Netz eingespeist,Energie vom Netz bezogen,PV Produktion,Verbrauch\n"
        "[dd.MM.yyyy HH:mm],[Wh],[Wh],[Wh],[Wh],[Wh],[Wh],[Wh]",
        rows(
            T.strftime("%d.%m.%Y %H:%M"),
            wh(SELF),
            wh(DRAWN),
            wh(STORED),
            wh(OUT - STORED),
            wh(IN - DRAWN),
            wh(PV),
            wh(USE),
        ),
        ((IN - DRAWN).sum(), (OUT - STORED).sum()),
    ),
    "Fronius": (
        "Datum und Uhrzeit,Gesamt Erzeugung,Gesamt Verbrauch,Eigenverbrauch,"
        "Energie ins Netz eingespeist,"
        "Energie vom Netz bezogen,\n[dd.MM.yyyy HH:mm],[Wh],[Wh],[Wh],[Wh],[Wh],",
        rows(T.strftime("%d.%m.%Y %H:%M"), wh(PV), wh(USE), wh(SELF), wh(OUT), wh(IN), ""),
        GRID,
    ),
    "Shelly Pro": (
        "timestamp,total_act_energy,total_act_ret_energy,lag_react_energy,lead_react_energy,"
        "max_act_power,min_act_power,avg_voltage",
        rows(
            T.as_unit("s").asi8,
            wh(IN),
            wh(OUT),
            wh(USE / 9),
            0,
            wh(NET + 0.3),
            wh(NET - 0.1),
            230 + USE,
        ),
        GRID,
    ),
    "Tesla": (
        "Date time,Home (kW),Vehicle (kW),Powerwall (kW),Solar (kW),Grid (kW),Energy Remaining (%)",
        rows(
            T.strftime(ISO), USE, 0, DRAWN - STORED, PV, (NET + STORED - DRAWN).round(2), 50 + HOUR
        ),
        GROSS,
    ),
    "Tesla in Italian": (
        "Data ora,Casa (kW),Fotovoltaico (kW),Powerwall (kW),Rete (kW)",
        rows(T.strftime(ISO), USE, PV, DRAWN - STORED, (NET + STORED - DRAWN).round(2)),
        GROSS,
    ),
}
# What each file's message asks for, apart from the line that it prints.
KEYS = {
    **dict.fromkeys(["Enedis", "Enedis R63", "Datadis"], ("time_label", "end")),
    **dict.fromkeys(["Fingrid", "Eloverblik", "Tibber"], ("unit", "kWh")),
    "Shelly Pro": ("unit", "Wh"),
}
DANISH_TIMES = 'columns = { time = "Fra dato", time_format = "%Y-%m-%d %H.%M" }'
MISREAD_AT_FIRST = {
    "Tibber": "looks like a price",
    "Shelly Pro": "take turns",
    "Tesla in Italian": "may be one home's flows",
    "e-distribución": "take turns",
}


@pytest.mark.parametrize("portal", PORTALS)
def test_a_download_is_right_once_its_messages_are_followed(tmp_path, portal):
    header, lines, truth = PORTALS[portal]
    path, flags, keys, line = written(tmp_path, header, lines), [], [], None
    found, said = checked(path)
    if not found and "time_format" in said:
        found, said = checked(path, "--columns", line := DANISH_TIMES)
    elif not found and printed_line(said):
        found, said = checked(path, "--columns", line := printed_line(said))
    if portal in KEYS:
        key, value = KEYS[portal]
        assert f"Set {key}" in said
        flags, keys = [f"--{key.replace('_', '-')}", value], [f'{key} = "{value}"']
        found, said = checked(path, *flags, *(["--columns", line] if line else []))
    assert found, said
    if portal in MISREAD_AT_FIRST:
        assert MISREAD_AT_FIRST[portal] in said
    else:
        assert sums(found) == pytest.approx(truth)
    if printed_line(said):
        found, said = checked(path, *flags, "--columns", line := printed_line(said))
    assert (sums(found), len(found["series"]), said) == (pytest.approx(truth), 1, "")
    # A home's own battery is left out where the file has its demand and its PV.
    expected_kwh = NET.sum() if "battery" in portal else truth[0] - truth[1]
    scenario = scenario_of(path, found["series"], [*keys, *filter(None, [line])])
    assert net_kwh(scenario) == pytest.approx(expected_kwh)


def edison(flows, times=T):
    """Southern California Edison's blocks: a title and a header for each day and flow."""
    lines = [
        '"For location: A ST"',
        "",
        "Detailed Usage",
        '"Start date: 2023-05-16 23:00:00  for 2 days"',
    ]
    for day in sorted(set(times.date)):
        for word, kwh in flows.items():
            usage = "(Real energy in kilowatt-hours)"
            usage = f"Usage{usage}" if word == "consumption" else f"Usage {word}{usage}{usage}"
            lines += ["", f'"Data for period starting: {day} 00:00:00  for 24 hours"']
            lines += [f"Energy\xa0 {word} time period,{usage},Reading quality"]
            lines += [
                f'"{start:%F %T}\xa0to\xa0{start + pd.Timedelta(hours=1):%F %T}","{value:.3f}",""'
                for start, value in zip(times, kwh, strict=True)
                if start.date() == day
            ]
    return "Energy Usage Information", lines


AUTUMN = pd.date_range("2023-11-04 12:00", periods=48, freq="h", tz="America/Los_Angeles")


@pytest.mark.parametrize("times", [T, AUTUMN], ids=["May", "the clock goes back"])
@pytest.mark.parametrize(
    ("flows", "truth"),
    [
        ({"consumption": USE}, ONLY),
        ({"Delivered": IN, "Received": OUT}, GRID),
        ({"Received": OUT, "Delivered": IN}, GRID),
    ],
)
def test_edisons_blocks_are_one_meter(tmp_path, flows, truth, times):
    path = written(tmp_path, *edison(flows, times))
    found, said = checked(path, "--timezone", "America/Los_Angeles")
    assert found, said
    assert (sums(found), found["series"]["m"]["gaps"]) == (pytest.approx(truth), [])
    found, said = checked(
        path, "--timezone", "America/Los_Angeles", "--columns", printed_line(said)
    )
    assert (sums(found), said) == (pytest.approx(truth), "")
    scenario = scenario_of(path, ["m"], ['timezone = "America/Los_Angeles"'])
    assert net_kwh(scenario) == pytest.approx(truth[0] - truth[1])


def test_a_later_header_says_what_its_own_block_holds(tmp_path):
    lines = [*rows(T, IN), "time,Export Wh", *rows(T, wh(OUT))]
    assert sums(checked(written(tmp_path, "time,Import kWh", lines))[0]) == pytest.approx(GRID)
    lines = [*rows(T, IN, OUT), "time,Export kWh,Import kWh", *rows(T, OUT, IN)]
    found, said = checked(written(tmp_path, "time,Import kWh,Export kWh", lines))
    assert (found, "line 50: a header with other columns" in said) == (None, True)


def test_a_series_that_is_named_like_its_column_begins_no_block(tmp_path):
    found, _ = checked(written(tmp_path, "meter,time,kWh", rows("meter", T, USE)))
    assert sums(found) == pytest.approx(ONLY)
