"""The example's homes on third parties' low-voltage feeders. Street J is CSIRO's feeder J.

Home k has the example's demand profile k mod 14, delayed by up to about a week, on the first node
of the feeder's k-th load. Three homes in five have PV, and one in three has a battery.
"""

import csv
import tempfile
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from benchmarks.support.harness import SAMPLES
from benchmarks.support.opendss_twin import compiled_circuit
from droopline import load_scenario
from droopline.model.scenario import Profiles
from droopline.model.sessions import Sessions
from droopline.model.site import Site
from droopline.powerflow.equations import equations_of
from droopline.series import Series
from droopline_simulator.study.imperfections import Imperfections
from droopline_simulator.study.request import cases_for
from droopline_simulator.study_methods import DEFAULT_BAND_PU

START, DAYS = "2016-08-09", 354
NO_LOAD_V = 241.5
STREETS = {
    "J": ("feeders/csiro_J/Master.dss", 260),
    "European": ("feeders/ieee_european_lv/Master.dss", 160),
    "LV28": ("feeders/nando_lv28/Master.txt", 300),
}
"""Each one's file, and an invented limit in kVA of about 3 for each home."""

_SCENARIO = """\
name = "street-{name}"
timezone = "UTC"
start = {start}T00:00:00
[feeder]
file = '{master}'
[customers]
file = "customers.csv"
load = '{homes}/load_kw.csv.gz'
pv = '{homes}/pv_kw.csv.gz'
power_factor = 0.95
[batteries]
file = "batteries.csv"
[tariff]
import_price = 0.30
export_price = 0.05
[control]
min_voltage_v = 207
max_voltage_v = 253
substation_kva = {kva}
"""


def master_of(name, samples=SAMPLES):
    master = Path(samples, STREETS[name][0])
    if not master.exists():
        raise SystemExit(f"{master} is missing. Give --samples the folder that holds it.")
    return master.resolve()


def street(name="J", samples=SAMPLES, *, pv_controlled=False):
    """The scenario, with a source that gives NO_LOAD_V."""
    master, example = master_of(name, samples), load_scenario("lv8-owners")
    dss = compiled_circuit(master)
    places = [(*dss.CktElement.BusNames()[0].split("."), "1")[:2] for _ in dss.Loads]
    names, homes = example.profiles.names, Path(example.file).parents[1] / "homes"
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "customers.csv").write_text(
            "customer,bus,phase,profile\n"
            + "".join(f"h{k},{b},{p},{names[k % 14]}\n" for k, (b, p) in enumerate(places))
        )
        Path(folder, "batteries.csv").write_text(
            "battery,bus,phase,owner,rating_kva,capacity_kwh,initial_kwh,efficiency\n"
            + "".join(
                f"b{k},{b},{p},h{k},5,10,3,0.9\n" for k, (b, p) in list(enumerate(places))[::3]
            )
        )
        text = _SCENARIO.format(
            name=name, start=START, master=master, homes=homes, kva=STREETS[name][1]
        )
        Path(folder, "scenario.toml").write_text(text)
        scenario = load_scenario(Path(folder, "scenario.toml"))
    feeder, node = scenario.feeder, scenario.customers.node[0]
    no_load_v = equations_of(feeder).ac.no_load_pu[node] * feeder.nodes[node].base_v
    return replace(
        scenario,
        feeder=replace(feeder, source_pu=feeder.source_pu * NO_LOAD_V / no_load_v),
        customers=replace(scenario.customers, profile=np.arange(len(places))),
        profiles=_profiles(example.profiles, scenario.customers.ids),
        sites=(Site(pv_controlled=pv_controlled),) * len(places),
    )


def _profiles(example, ids):
    homes, grid = np.arange(len(ids)), example.load_kw
    delays = (7 * (homes // 14 % 3 - 1) + homes // 42) * round(86400 / grid.step_s)
    load_kw = np.column_stack([np.roll(grid.values[:, k % 14], delays[k]) for k in homes])
    pv_kw = 1.8 * example.pv_kw.values[:, homes % 14] * (homes % 5 < 3)
    load_kvar = load_kw * np.tan(np.arccos(0.95))
    return Profiles(
        ids, *(Series(grid.start_s, grid.step_s, x) for x in (load_kw, load_kvar, pv_kw))
    )


def with_cars(scenario, samples=SAMPLES):
    """A year of real sessions, dealt user by user to every second home, at the same clock times."""
    with Path(samples, "ev/norway_2019.csv").open(encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    users = {user: at for at, user in enumerate(sorted({row["customer"] for row in rows}))}
    homes = np.arange(0, len(scenario.customers.ids), 2)

    def seconds(key):
        times = (datetime.fromisoformat(row[key]).replace(tzinfo=UTC) for row in rows)
        return np.array([time.timestamp() for time in times])

    plug_in_s, plug_out_s = seconds("plug_in"), seconds("plug_out")
    weeks = np.where(plug_in_s < datetime(2019, 8, 1, tzinfo=UTC).timestamp(), 104, 156)
    user = np.array([users[row["customer"]] for row in rows])
    at = np.concatenate([np.flatnonzero(user == k % len(users)) for k in range(len(homes))])
    counts = [np.count_nonzero(user == k % len(users)) for k in range(len(homes))]
    back_s = weeks[at] * 7 * 86400.0
    energy_kwh, charger_kw = (
        np.array([float(row[key]) for row in rows])[at] for key in ("energy_kwh", "charger_kw")
    )
    cars = Sessions(
        np.repeat(homes, counts),
        plug_in_s[at] - back_s,
        plug_out_s[at] - back_s,
        energy_kwh,
        charger_kw,
        np.ones(len(at), dtype=bool),
        np.zeros(len(at)),
    )
    return replace(scenario, sessions=cars)


def case_of(scenario, method, start=START, days=DAYS, **imperfections):
    """One case of a study, to be run without the baselines that a tariff adds."""
    flaws = Imperfections.of(imperfections)
    cases = cases_for([scenario], [method], start, days, DEFAULT_BAND_PU, flaws)
    return next(case for case in cases if case.method == method)
