"""`opf-feedback` against self-consumption when things go wrong, and against today's practice.

`--cases` picks rows of the first table, and `--feeders` and `--methods` those of the second.
Give "" for none. `--period` replaces their own periods. Every run has the history forecast.
The design's constants were chosen on the year of `lv8-owners`.
"""

from dataclasses import replace
from datetime import UTC
from functools import cache, lru_cache, partial
from pathlib import Path

import numpy as np

from benchmarks.support.harness import SAMPLES, arguments, heading, require, row
from benchmarks.support.real_streets import DAYS, START, STREETS, case_of, street, with_cars
from droopline import load_scenario
from droopline.io.scenario.source import read_source_profile
from droopline_simulator.study import bills
from droopline_simulator.study.indices import indices
from droopline_simulator.study.simulate import simulate
from droopline_simulator.study.trace import CaseResult
from droopline_simulator.study_methods import OWNER_BASELINES

PERIODS = {
    "year": (START, DAYS),
    "april": ("2017-04-01", 30),
    "january": ("2017-01-01", 31),
    "week": ("2017-01-19", 7),
    "evening": ("2016-08-14T19:00", 0.125),
}
WRONG_PHASES = [{"wrong_phase_share": 0.2, "seed": seed} for seed in range(5)]
CASES = {
    "lv8-owners": ("lv8-owners", "year", [{}]),
    "winter-week": ("lv8-owners", "week", [{}]),
    "J": ("J-batteries", "year", [{}]),
    "impedance": ("J-batteries", "year", [{"impedance_error": share} for share in (-0.3, 0.3)]),
    "phases": ("J-batteries", "year", WRONG_PHASES),
    "no-monitor": ("J-batteries", "year", [{"no_substation_monitor": True}]),
    "pv": ("J", "year", [{}]),
    "both-errors": ("J", "april", [each | {"impedance_error": -0.3} for each in WRONG_PHASES]),
    "source": ("J-source", "year", [{}]),
    "cars": ("J-cars", "january", [{}]),
}
"""Each one's scenario, period, and the imperfections of each of its runs."""

METHODS = ("self-consumption", "as4777", "static-export", "flexible-export", "opf-feedback")


def with_measured_source(scenario, samples):
    """Thirteen days of one home's voltage, over and over."""
    source = read_source_profile(Path(samples, "source/measured_voltage.csv"), UTC, None, [])
    data = scenario.profiles.load_kw
    steps = round((data.end_s - data.start_s) / source.step_s)
    values = np.resize(source.values, (steps, 1)) * scenario.feeder.source_pu
    return replace(scenario, source_profile=replace(source, start_s=data.start_s, values=values))


@cache
def scenario_of(name, samples):
    """A real street's PV is controlled, except in `J-batteries`."""
    if name in STREETS:
        return street(name, samples, pv_controlled=True)
    variants = {
        "J-batteries": lambda: street("J", samples),
        "J-source": lambda: with_measured_source(scenario_of("J", samples), samples),
        "J-cars": lambda: with_cars(street("J", samples), samples),
    }
    return variants.get(name, partial(load_scenario, name))()


@lru_cache(maxsize=1)
def baselines(scenario, period):
    return [simulate(case_of(scenario, method, *period)) for method in OWNER_BASELINES]


def result_of(scenario, method, period, **imperfections):
    idle, usual = baselines(scenario, period)
    case = case_of(scenario, method, *period, **imperfections)
    return CaseResult(case, usual if method == "self-consumption" else simulate(case), idle, usual)


def text(value, style):
    return format(value, style) if np.isfinite(value) else ""


def trial(name, scenario, period, runs):
    usual_minutes = indices(result_of(scenario, "self-consumption", period))["unmet_limit_minutes"]
    for imperfections in runs:
        result = result_of(scenario, "opf-feedback", period, **imperfections)
        found, extra = indices(result), bills.extra_costs(result)
        minutes = found["unmet_limit_minutes"]
        require(minutes < usual_minutes, f"{name} is no better than self-consumption")
        row(
            " ".join([name, *(f"{key}={value}" for key, value in imperfections.items())]),
            *(f"{usual_minutes:,.0f}", f"{minutes:,.1f}", f"{minutes / usual_minutes:.2%}"),
            text(found["over_voltage_minutes"], ",.1f"),
            text(found["curtailed_share"], ".2%"),
            text(found["saving_kept_share"], ".1%"),
            f"{extra.max() / extra.mean():.2f}" if extra.mean() > 0 else "",
            text(1 - found["ev_unserved_share"], ".2%"),
            "yes" if any("looks wrong" in note for note in result.trace.plans.notes) else "no",
            found["unsettled_steps"],
        )


def compare(name, scenario, period, methods):
    for method in methods:
        found = indices(result_of(scenario, method, period))
        row(
            *(name, method, f"{found['unmet_limit_minutes']:,.0f}"),
            text(found["over_voltage_minutes"], ",.0f"),
            f"{found['min_voltage_v']:.0f} to {found['max_voltage_v']:.0f}",
            f"{found['peak_substation_kva']:.0f}",
            text(found["curtailed_share"], ".2%"),
            text(found["saving_kept_share"], ".1%"),
            f"{found['owner_compensation']:,.0f}",
            text(found["export_limit_kw"], ".2f"),
        )


def main():
    choices = {"cases": CASES, "feeders": [*STREETS, "suburb"], "methods": METHODS}
    defaults = {option: ",".join(names) for option, names in choices.items()}
    given = arguments(__doc__, **defaults, period="", samples=SAMPLES)
    period = "evening" if given.quick else given.period
    heading(
        *("Case", "Self-consumption's minutes", "Minutes", "Share left", "Over-voltage minutes"),
        *("Curtailed", "Saving kept", "Worst owner over the mean", "Cars served", "Phases doubted"),
        "Unsettled steps",
    )
    for name in ["lv8-owners"] if given.quick else filter(None, given.cases.split(",")):
        scenario, its_period, runs = CASES[name]
        trial(name, scenario_of(scenario, given.samples), PERIODS[period or its_period], runs)
    print()
    heading(
        *("Feeder", "Method", "Minutes", "Over-voltage minutes", "Voltage, V", "Peak, kVA"),
        *("Curtailed", "Saving kept", "Payment to owners", "Lowest export limit, kW"),
    )
    for name in ["suburb"] if given.quick else filter(None, given.feeders.split(",")):
        scenario = scenario_of(name, given.samples)
        compare(name, scenario, PERIODS[period or "year"], given.methods.split(","))


if __name__ == "__main__":
    main()
