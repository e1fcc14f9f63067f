"""Write the tables of the example `suburb`. Every figure here is invented."""

import gzip
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime, timedelta
from random import Random

from droopline.examples import scenario_file
from droopline.io.tables import csv_text

POLES = [f"{road}{number}" for road in ("north", "south") for number in range(1, 6)]
# Phase a has the most homes, as on many real streets.
PHASES = ["abcabc", "abcaba", "abcabc", "abcabc", "abcaca"]
PROFILES = [f"home{number}" for number in (2, 3, 4, 5, 6, 9, 11, 13, 14, 16)]
HOMES, BATTERIES, CARS = 60, 21, 18
CHARGER_KW, MIN_KW = 7.4, 1.4
FIRST_DAY, DAYS = datetime(2016, 8, 1, tzinfo=UTC), 363
# The example starts on this sunny day, on which every car comes home early and empty.
BUSY_DAY = datetime(2017, 3, 6, tzinfo=UTC)
WINTER = (12, 1, 2, 3)


def sessions(customer: str, chance: Random) -> Iterator[tuple[object, ...]]:
    """A commuter, who plugs in more often and takes more energy in the cold."""
    for day in (FIRST_DAY + timedelta(days) for days in range(DAYS)):
        is_winter = day.month in WINTER
        if chance.random() < (0.6 if is_winter else 0.25) or day == BUSY_DAY:
            arrival_h = (16.5, 17.5) if day == BUSY_DAY else (16, 21, 18)
            hours = chance.triangular(*arrival_h), chance.triangular(30, 33, 31.5)
            times = [f"{day + timedelta(hours=each):%Y-%m-%d %H:%M}" for each in hours]
            energy_kwh = chance.triangular(4, 28 if is_winter else 20, 12)
            energy_kwh += 20 * (day == BUSY_DAY)
            yield customer, *times, round(energy_kwh, 1), CHARGER_KW, MIN_KW


def main() -> None:
    chance, folder = Random(1), scenario_file("suburb").parent
    places = {
        f"house{at + 1}": (POLES[at // 6], PHASES[at // 6 % 5][at % 6]) for at in range(HOMES)
    }
    homes = [(name, *place, chance.choice(PROFILES), "true") for name, place in places.items()]
    owners = set(chance.sample(list(places), BATTERIES))
    batteries = [
        (name.replace("house", "b"), *place, name, 5, 13.5, 13, 0.9)
        for name, place in places.items()
        if name in owners
    ]
    stays = [row for name in chance.sample(list(places), CARS) for row in sessions(name, chance)]
    tables: dict[str, tuple[str, Sequence[Sequence[object]]]] = {
        "customers.csv": ("customer,bus,phase,profile,pv_controlled", homes),
        "batteries.csv": (
            "battery,bus,phase,owner,rating_kva,capacity_kwh,initial_kwh,efficiency",
            batteries,
        ),
        "sessions.csv.gz": (
            "customer,plug_in,plug_out,energy_kwh,charger_kw,min_kw",
            sorted(stays, key=lambda row: str(row[1])),
        ),
    }
    for name, (header, rows) in tables.items():
        data = csv_text(header.split(","), rows).encode()
        (folder / name).write_bytes(gzip.compress(data, mtime=0) if name.endswith("gz") else data)


if __name__ == "__main__":
    main()
