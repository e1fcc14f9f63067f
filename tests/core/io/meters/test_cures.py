"""One home's two days in many layouts. Each is right as it is, or with the cure that it prints."""

import numpy as np
import pandas as pd
import pytest

from tests.support.meter_tables import checked, net_kwh, printed_line, scenario_of, sums, written

T = pd.date_range("2023-05-17", periods=96, freq="30min")
END = T + pd.Timedelta(minutes=30)
LAST = END - pd.Timedelta(seconds=1)
HOUR = np.arange(96) / 2 % 24
RANDOM = np.random.default_rng(5)
USE, HEAT = RANDOM.uniform(0.1, 0.9, (2, 96)).round(2)
PV = np.maximum(1.6 * np.sin((HOUR - 6) * np.pi / 12), 0).round(2)
NET = (USE - PV).round(2)
IN, OUT = np.maximum(NET, 0), np.maximum(-NET, 0)
EDGES = T.append(END[-1:])
GRID, GROSS, ONLY = (IN.sum(), OUT.sum()), (USE.sum(), PV.sum()), (USE.sum(), 0)
HOME = (USE * np.repeat(HEAT[::2], 2)).round(2)
SPOT = np.repeat(0.27 + 0.09 * np.sin(HOUR[::2] / 2) + RANDOM.normal(0, 0.005, 48), 2).round(4)
WARM = (17 + 6 * np.sin(HOUR / 4)).round(1)


def table(*columns):
    return list(zip(*([c] * 97 if np.isscalar(c) else c for c in columns), strict=False))


def count(energy, first=0.0):
    return (first + np.append(0, energy.cumsum())).round(2)


def by_day(energy):
    """A count that shows the day's whole yield until midnight, and starts again."""
    return np.concatenate([count(energy[:48])[:-1], count(energy[48:])[:-1], [0]])


def agl(code, energy):
    starts, ends = (each.strftime("%d/%m/%Y %I:%M:%S %p") for each in (T, LAST))
    return table(55, "N77", "D1", "COMMS4D", f"9#{code}", "Any", starts, ends, energy, 0, "A")


def origin(kind, energy):
    times = (each.strftime("%Y-%m-%dT%H:%M:%S+10:00") for each in (T, LAST))
    return table(kind, energy, *times)[::-1]


def periods(form):
    return [form.format(a, b) for a, b in zip(T, END, strict=True)]


AS_IT_IS = {
    "net and pv": ("time,Net (kWh),Solar (kWh)", table(T, NET, PV), GRID),
    "net and export": ("time,Net kWh,Export kWh", table(T, NET, OUT), GRID),
    "net usage and pv": ("time,Net usage kWh,PV kWh", table(T, NET, PV), GRID),
    "signed load and pv": ("time,Load kWh,PV kWh", table(T, NET, PV), GRID),
    "signed usage and export": ("time,Usage kWh,Export kWh", table(T, NET, OUT), GRID),
    "idle register": (
        "time,Import kWh,Export kWh",
        table(EDGES[20:30], 63.2, count(PV[20:29], 0.1)),
        (0, PV[20:29].sum()),
    ),
    "daily register": ("time,PV today (kWh)", table(EDGES, by_day(PV)), (0, PV.sum())),
    "register beside intervals": (
        "time,Usage kWh,Usage register kWh",
        table(T, USE, count(USE, 700)),
        ONLY,
    ),
    "two forms of a name": (
        "time,customer,kWh",
        table(T, ["Zo\u00eb", "Zoe\u0308"] * 48, USE),
        ONLY,
    ),
    "one header twice": (
        "time,Meter,Usage,Units,Usage,Units",
        table(T, "m", ["9", "-"] * 48, ["kWh", "-"] * 48, USE, "kWh"),
        ONLY,
    ),
    "general and controlled": (
        "CUSTOMER_ID,time,GENERAL_SUPPLY_KWH,CONTROLLED_LOAD_KWH,GROSS_GENERATION_KWH,"
        "NET_GENERATION_KWH",
        table(4, T, USE, HEAT, PV, 0) + table(5, T, IN, 0, 0, OUT),
        (USE.sum() + HEAT.sum() + IN.sum(), PV.sum() + OUT.sum()),
    ),
    "controlled beside import": (
        "time,Import kWh,Controlled load kWh,Export kWh",
        table(T, IN, HEAT, OUT),
        (IN.sum() + HEAT.sum(), OUT.sum()),
    ),
    "unit in mid-header": (
        "time,Active energy Wh (A),Returned energy Wh (A),Active energy Wh (B)",
        table(T, 1000 * IN, 1000 * OUT, 1000 * HEAT),
        (IN.sum() + HEAT.sum(), OUT.sum()),
    ),
    "a meter's number": ("Zählpunkt,time,Wert (kWh)", table("00048151623", T, USE), ONLY),
    "run-on words": (
        "DateFrom,DateTo,SpotPriceEur,ConsumptionKwh,ProductionKwh,GasUsageKwh",
        table(T, END, HEAT, USE, -PV, HEAT),
        GROSS,
    ),
    "home, solar and grid": (
        "time,Home (kW),Solar (kW),Battery (kW),Grid (kW),Charge (%)",
        table(T, 2 * USE, 2 * PV, 0, 2 * NET, 80),
        GROSS,
    ),
    "three rows of header": (
        ",Metering.TotWhOut,GridMs.Hz,GridMs.TotW\n,Counter,Analog,Analog\nYYYY,[Wh],[Hz],[W]",
        table(EDGES, 1000 * count(PV, 40), 50, 900),
        (0, PV.sum()),
    ),
    "period in a cell": (
        "Period,Usage (kilowatt-hours)",
        table(periods("{} to {}"), USE),
        ONLY,
    ),
    "period like an offset": ("time,kWh", table(periods("{:%F %R}-{:%R}"), USE), ONLY),
    "period beside a date": ("Day,Slot,kWh", table(T.date, periods("{:%R} - {:%R}"), USE), ONLY),
    "date beside whole times": (
        "Date,Start,End,Delivered kWh,Received kWh",
        table(T.date, T, END, IN, OUT),
        GRID,
    ),
    "totals with no time": ("time,kWh", [*table(T, USE), ",", f",{USE.sum()}"], ONLY),
    "totals first and between": (
        "time,kWh",
        ["Total,9", *table(T, USE)[:48], "Summe 17.05.,4", "time,kWh", *table(T, USE)[48:]],
        ONLY,
    ),
    "unavailable": (
        "time,Register kWh",
        table(EDGES, [*count(USE, 9)[:5], "unavailable", "unknown", *count(USE, 9)[7:]]),
        ONLY,
    ),
    "a sparse series": (
        "time,name,kWh",
        table(T, "flat", USE) + table(T[::9], "toaster", HEAT) + table(T[:1], "iron", HEAT),
        ONLY,
    ),
    "an empty column": ("time,Menge kWh,Ersatz", table(T, USE, ""), ONLY),
    "AGL": (
        "AccountNumber,NMI,DeviceNumber,DeviceType,RegisterCode,RateTypeDescription,StartDate,"
        "EndDate,ProfileReadValue,RegisterReadValue,QualityFlag",
        agl("E1", IN) + agl("E2", HEAT) + agl("B1", OUT),
        (IN.sum() + HEAT.sum(), OUT.sum()),
    ),
    "Origin": (
        "Usage Type,Amount Used,From (date/time),To (date/time)",
        origin("Consumption", IN) + origin("Consumption", HEAT) + origin("Feed In", OUT),
        (IN.sum() + HEAT.sum(), OUT.sum()),
    ),
}
WITH_CURE = {
    "only climb": ("time,a kWh,b kWh", table(T, USE, count(USE, 5000)), ONLY),
    "climbs through each day": ("time,Ertrag kWh", table(EDGES, by_day(PV)), (PV.sum(), 0)),
    "climbs throughout": ("time,kWh", table(EDGES[:9], count(USE[:8])), (USE[:8].sum(), 0)),
    "column 'code'": (
        "time,ean,code,kWh",
        table(T, 8, "x", USE) + table(T[:9], 8, "y", HEAT),
        (USE.sum() + HEAT[:9].sum(), 0),
    ),
    "column 'dwellno'": (
        "dwellno,time,oven kWh,grid kWh,solar kWh",
        table(3, T, HEAT, NET, PV) + table(8, T, HEAT, NET, PV),
        (2 * IN.sum(), 2 * OUT.sum()),
    ),
    "only the last counts": (
        "time,kWh",
        table(T, USE) + table(T, HEAT),
        (USE.sum() + HEAT.sum(), 0),
    ),
    "take turns": ("time,osto kWh,myynti kWh,aurinko kWh", table(T, IN, OUT, PV), GRID),
    "looks like PV": ("time,kulutus kWh,aurinko kWh", table(T, USE, PV), GROSS),
    "add up to": (
        "time,x kWh,y kWh,kaikki kWh",
        table(T, USE, HEAT, (USE + HEAT).round(2)),
        (USE.sum() + HEAT.sum(), 0),
    ),
    "may be its parts": ("time,name,kWh", table(T, "Total", USE) + table(T, "TV", USE / 9), ONLY),
    "as positive": ("time,Grid kWh,PV kWh", table(T, -NET, PV), GRID),
    "implausible": ("time,Usage kWh", table(T, 1000 * USE), ONLY),
    "no unit": ("time,osto kWh,ulkona", table(T, USE, WARM), ONLY),
    "a temperature": ("In kWh\ntime,talo,ulkona", table(T, USE, WARM), ONLY),
    "a price": ("In kWh\ntime,talo,hinta", table(T, USE, np.where(HOUR > 16, 0.4, 0.2)), ONLY),
    "a price, by its header": ("In kWh\ntime,talo,Tarif", table(T, USE, HEAT), ONLY),
    "'levels' is read as a home, but looks like a price": (
        "In kWh\ntime,talo,levels",
        table(T, USE, np.array([0.12, 0.31, 0.12, 0.55, 0.31, 0.05])[(HOUR // 2 % 6).astype(int)]),
        ONLY,
    ),
    "'flat' is read as a home, but looks like a price": (
        "In kWh\ntime,talo,flat",
        table(T, HOME, 0.28),
        (HOME.sum(), 0),
    ),
    "'pörssi' is read as a home, but looks like a price": (
        "In kWh\ntime,talo,pörssi",
        table(T, HOME, SPOT),
        (HOME.sum(), 0),
    ),
    "'kurssi' is read as a home, but looks like a price": (
        "In kWh\ntime,talo,kurssi",
        table(T, HOME, (900 * SPOT - 150).round(2)),
        (HOME.sum(), 0),
    ),
    "looks like export or PV": ("time,myynti kWh", table(T, OUT), (0, OUT.sum())),
    "'Consumption kWh' is read as a home's load": (
        "time,Consumption kWh",
        table(T, OUT),
        (0, OUT.sum()),
    ),
    "'osto kWh', 'ulos kWh' are read as homes": (
        "time,osto kWh,ulos kWh",
        table(T, IN, -OUT),
        GRID,
    ),
    "'far kWh', 'east kWh' are read as homes": (
        "time,far kWh,east kWh",
        table((T - pd.Timedelta(hours=10)).strftime("%FT%TZ"), IN, OUT),
        GRID,
    ),
    "'trickle kWh' is read as a home's load": (
        "time,talo kWh,trickle kWh",
        table(T, USE, PV + 0.004),
        (USE.sum(), PV.sum() + 96 * 0.004),
    ),
    "an id": ("In kWh\ntime,talo,tunnus", table(T, USE, 4711), ONLY),
    "another quantity": ("time,talo kWh,Gas usage kWh", table(T, USE, HEAT), ONLY),
    "a voltage": ("In kWh\ntime,talo,U", table(T, USE, 230 + HEAT), ONLY),
    "not clear which": ("In kWh\ntime,nmi,tili,luku", table(T, "n", 12, USE), ONLY),
}


@pytest.mark.parametrize("case", AS_IT_IS)
def test_a_layout_is_right_as_it_is_and_a_printed_line_keeps_it_so(tmp_path, case):
    *text, truth = AS_IT_IS[case]
    found, said = checked(path := written(tmp_path, *text))
    assert found, said
    assert sums(found) == pytest.approx(truth)
    assert net_kwh(scenario_of(path, found["series"])) == pytest.approx(truth[0] - truth[1])
    if line := printed_line(said):
        again, said = checked(path, "--columns", line)
        assert (sums(again), printed_line(said)) == (pytest.approx(truth), None)


@pytest.mark.parametrize("cause", WITH_CURE)
def test_a_doubt_names_its_cause_and_its_printed_cure_gives_the_truth(tmp_path, cause):
    *text, truth = WITH_CURE[cause]
    doubtful, said = checked(path := written(tmp_path, *text))
    assert cause in said
    line = printed_line(said)
    if doubtful:
        assert line == doubtful["tables"][0]["columns_line"]
        assert cause in " ".join(scenario_of(path, doubtful["series"]).warnings)
    found, said = checked(path, "--columns", line)
    assert found, said
    assert (sums(found), cause in said) == (pytest.approx(truth), False)
    assert net_kwh(scenario_of(path, found["series"], [line])) == pytest.approx(truth[0] - truth[1])


def test_net_load_says_that_a_plain_load_has_the_files_own_pv_in_it(tmp_path):
    path = written(tmp_path, "time,load kWh,pv kWh", table(T, USE + 2, PV))
    assert net_kwh(scenario_of(path, ["m"])) == pytest.approx((USE + 2 - PV).sum())
    assert net_kwh(scenario_of(path, ["m"], (), "net_load = true")) == pytest.approx(
        192 + USE.sum()
    )


def test_a_pv_file_is_not_taken_off_a_net_column_and_is_checked_for_the_night(tmp_path):
    path = written(tmp_path, "time,net kWh", table(T, NET))
    for pv, is_dark in ((PV, False), (np.roll(PV, 20), True)):
        roof = written(tmp_path, "time,m (kWh)", table(T, pv), "roof.csv")
        scenario = scenario_of(path, ["m"], (), f'pv = "{roof}"')
        assert net_kwh(scenario) == pytest.approx(NET.sum())
        assert ("generates at night" in " ".join(scenario.warnings)) == is_dark


def test_a_customer_finds_its_series_in_either_unicode_form(tmp_path):
    path = written(tmp_path, "time,Zo\u00eb (kWh)", table(T, USE))
    assert net_kwh(scenario_of(path, ["Zoe\u0308"])) == pytest.approx(USE.sum())
