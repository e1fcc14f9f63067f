"""A short study that calls the compiled functions. As a script, it prints its summary as CSV.

The Makefile runs it first, so that parallel tests find numba's cache on disk already filled.
"""

import tempfile
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path

from droopline import load_scenario
from droopline.io.scenario.from_example import write_example
from droopline.model.site import Site
from droopline_simulator.study import run_study

METHODS = ("as4777", "flexible-export", "opf-feedback")
_BY_TIME = '[{ from = "20:05", to = "23:00", price = 0.6 }, { price = 0.2 }]'
_CAR = "{},2016-08-02 19:00,2016-08-03 07:00,20,7"


def _street(folder):
    """lv8-owners with two batteries, prices by time of day, a car, and controlled PV."""
    path = write_example("lv8-owners", folder)
    columns, *rows = (folder / "batteries.csv").read_text().splitlines(keepends=True)
    (folder / "batteries.csv").write_text("".join([columns, *rows[-2:]]))
    last = load_scenario(path).customers.ids[-1]
    header = "customer,plug_in,plug_out,energy_kwh,charger_kw"
    (folder / "cars.csv").write_text(f"{header}\n{_CAR.format(last)}\n")
    text = path.read_text().replace("import_price = 0.30", f"import_price = {_BY_TIME}")
    path.write_text(f'{text}\n[ev]\nfile = "cars.csv"\n')
    street = load_scenario(path)
    return replace(street, sites=(Site(pv_controlled=True),) * len(street.customers.ids))


def summary():
    """Of ten minutes in an overloaded evening, and ten at a noon with too high a voltage."""
    with tempfile.TemporaryDirectory() as folder:
        street = _street(Path(folder))
    # The data's second day, since the corridor's work grows with the days that have passed.
    day_s = datetime(2016, 8, 2, tzinfo=UTC).timestamp()
    evening = replace(street, name="evening", start_s=day_s + 20 * 3600)
    noon = replace(street, name="noon", start_s=day_s + 12 * 3600)
    scenarios = [evening.with_control(substation_kva=22), noon.with_control(max_voltage_pu=1.01)]
    return run_study(scenarios, METHODS, days=10 / 1440, control={"trim_period_s": 30}).summary


if __name__ == "__main__":
    print(summary().to_csv())
