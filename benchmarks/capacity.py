"""The capacity search on three real feeders: its answers, its batteries, and its time.

The first table is of three days in August, under `--method`. It has no upper voltage limit, which
idle batteries would violate at any load. The second is of Street J's year.
"""

import time
from dataclasses import replace
from functools import cache, reduce

import numpy as np

from benchmarks.support.harness import SAMPLES, arguments, heading, require, row
from benchmarks.support.opendss_days import OpenDssDays
from benchmarks.support.real_streets import DAYS, START, STREETS, street
from droopline import PowerFlowError
from droopline_simulator.capacity import run_capacity
from droopline_simulator.capacity.search import last_holding
from droopline_simulator.capacity.siting import with_battery
from droopline_simulator.study import run_study

DESIGN = "opf-feedback"
METHODS = ["self-consumption", "flexible-export", DESIGN]
TOLERATED_MINUTES_A_DAY = 1.44


def without(scenario, *limits):
    return replace(scenario, control=scenario.control.updated(dict.fromkeys(limits)))


def scaled(scenario, factor):
    """As a planner would do it by hand."""
    own = scenario.profiles
    kw, kvar = (replace(each, values=factor * each.values) for each in (own.load_kw, own.load_kvar))
    return replace(scenario, profiles=replace(own, load_kw=kw, load_kvar=kvar))


def minutes(scenario, method, days):
    try:
        study = run_study(replace(scenario, tariff=None), method, days=days)
    except PowerFlowError:
        return np.inf
    return study.summary.unmet_limit_minutes.item()


def answers(name, samples, method, days, batteries, placements):
    scenario = without(street(name, samples, pv_controlled=True), "max_voltage_v")
    tolerated, methods = TOLERATED_MINUTES_A_DAY * days, ["none", method]
    found = run_capacity(
        replace(scenario, tariff=None), "load", methods, days=days, add_batteries=batteries
    ).to_json()
    figures = found["scenarios"][scenario.name]
    capacity = {key: each["capacity"] for key, each in figures.items()}
    for key, factor in capacity.items():
        under, over = (minutes(scaled(scenario, factor + by), key, days) for by in (0, 0.01))
        require(under <= tolerated < over, f"{key} has {under} and {over} minutes at {factor}")
    opendss = OpenDssDays(scenario, scenario.start_s, days)
    brute = next(at for at in range(250, 0, -1) if opendss.strain(at / 100, tolerated) <= 1) / 100
    require(brute == capacity["none"], f"OpenDSS gives {brute}, and we give {capacity['none']}")

    placed = figures[method]["added_batteries"][-1]

    def minutes_with(customers):
        """At the load that the command's batteries hold."""
        grown = reduce(with_battery, customers, scaled(scenario, placed["capacity"]))
        return minutes(grown, method, days)

    ids, random = scenario.customers.ids, np.random.default_rng(0)
    ours = minutes_with(ids.index(each["customer"]) for each in figures[method]["added_batteries"])
    free = np.setdiff1d(np.arange(len(ids)), scenario.battery_owner)
    by_chance = [minutes_with(random.choice(free, batteries, False)) for _ in range(placements)]
    row(
        name,
        brute,
        *capacity.values(),
        placed["capacity"],
        f"{ours:.1f}",
        f"{np.median(by_chance):.1f}",
    )


def cpu_s(work):
    began_s = time.process_time()
    result = work()
    return time.process_time() - began_s, result


def times(samples, days, draws):
    scenario = street("J", samples, pv_controlled=True)
    for grow in ("load", "pv"):
        began_s, asked = time.monotonic(), {"start": START, "days": days, "draws": draws}
        found = run_capacity(scenario, grow, METHODS, workers=2, **asked).summary.capacity
        spent = f"{time.monotonic() - began_s:.0f} on two cores"
        row(f"`--grow {grow}`, three methods", ", ".join(map("{:g}".format, found)), spent)
    idle = replace(without(scenario, "max_voltage_v", "substation_kva"), tariff=None)
    ours_s, found = cpu_s(lambda: run_capacity(idle, "load", "none", days=days))

    def in_opendss():
        opendss = OpenDssDays(idle, idle.start_s, days)
        strain = cache(lambda at: opendss.strain(at / 100, TOLERATED_MINUTES_A_DAY * days))
        low, high = 100, 1000
        while strain(low) > 1:
            low, high = (low - 1) // 2, low
        return last_holding(strain, low, high, None) / 100

    theirs_s, theirs = cpu_s(in_opendss)
    require(theirs == found.summary.capacity.item(), f"OpenDSS gives {theirs}")
    row("Idle batteries, lower voltage limit only", theirs, f"{ours_s:.1f}")
    row("The same in OpenDSS, hour by hour", theirs, f"{theirs_s:.1f} ({theirs_s / ours_s:.1f} x)")


if __name__ == "__main__":
    given = arguments(__doc__, samples=SAMPLES, method="self-consumption", table="both", draws=10)
    if given.table != "times":
        heading(
            "Feeder",
            "OpenDSS, idle",
            "Idle",
            given.method,
            "With 4 batteries",
            "Their minutes",
            "Median of random places",
        )
        for each in ["J"] if given.quick else STREETS:
            answers(each, given.samples, given.method, *((1, 1, 1) if given.quick else (3, 4, 20)))
    if given.table != "answers":
        print()
        heading("Search", "Answer", "Seconds")
        times(given.samples, *((0.25, 1) if given.quick else (DAYS, given.draws)))
