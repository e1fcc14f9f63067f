"""Turning what the user asked for into cases, or into every reason why it cannot be."""

import math
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from datetime import datetime

from droopline.errors import InputError, Problem, suggest
from droopline.model.control import Control
from droopline.model.scenario import Scenario
from droopline.model.span import parse_time, require_data
from droopline.times import DAY_S, STEP_S, STEPS_PER_DAY, iso, step_start_s
from droopline_simulator.study.case import StudyCase
from droopline_simulator.study.imperfections import Imperfections
from droopline_simulator.study_methods import (
    DEFAULT_BAND_PU,
    DEFAULT_METHODS,
    OWNER_BASELINES,
    STUDY_METHODS,
)


def controlled(scenario: Scenario, control: Mapping[str, object]) -> Scenario:
    """The scenario with these `[control]` keys changed. Raises InputError."""
    keys = [key for key in Control.model_fields if key != "method"]
    problems = [
        Problem("", "--set", "a study takes its methods from --methods", "Name them there")
        if key == "method"
        else Problem("", "--set", f"[control] has no key {key!r}", suggest(key, keys))
        for key in control
        if key not in keys
    ]
    if problems:
        raise InputError(*problems)
    return scenario.with_control(**control)


def cases_for(
    scenarios: Sequence[Scenario],
    methods: Sequence[str] | None,
    start: str | datetime | None,
    days: float,
    band_pu: tuple[float, float] | None,
    imperfections: Imperfections,
) -> list[StudyCase]:
    """One case for each scenario and method; None is the default methods. Raises InputError."""
    names = DEFAULT_METHODS if methods is None else methods
    if problems := list(_problems(scenarios, names, days, band_pu or DEFAULT_BAND_PU)):
        raise InputError(*problems)
    steps, cases = round(days * STEPS_PER_DAY), []
    for scenario in scenarios:
        low_pu, high_pu = map(float, band_pu or _own_band_pu(scenario.control))
        start_s = scenario.start_s if start is None else parse_time(str(start), scenario, "--start")
        start_s = step_start_s(start_s)
        problems += _span_problems(scenario, start_s, start_s + steps * STEP_S)
        cases += [
            StudyCase(scenario, name, start_s, steps, (low_pu, high_pu), imperfections)
            for name in _methods_for(scenario, methods)
        ]
    if problems:
        raise InputError(*problems)
    return cases


def _own_band_pu(control: Control) -> tuple[float, float]:
    """The voltage limits, with the default for one that is not set, if that leaves a band."""
    low_pu = control.min_voltage_pu or DEFAULT_BAND_PU[0]
    high_pu = control.max_voltage_pu or DEFAULT_BAND_PU[1]
    return (low_pu, high_pu) if low_pu < high_pu else DEFAULT_BAND_PU


def _methods_for(scenario: Scenario, asked: Sequence[str] | None) -> list[str]:
    if scenario.tariff is None:
        return list(dict.fromkeys(DEFAULT_METHODS if asked is None else asked))
    if asked is None:
        asked = (*OWNER_BASELINES, scenario.control.method, *DEFAULT_METHODS)
    return list(dict.fromkeys([*(name for name in OWNER_BASELINES if name not in asked), *asked]))


def _span_problems(scenario: Scenario, start_s: float, end_s: float) -> list[Problem]:
    data_end_s, zone = scenario.profiles.load_kw.end_s, scenario.timezone
    if end_s > data_end_s:
        fault = f"the study outlasts the data, which ends at {iso(data_end_s, zone)}"
        most = math.floor((data_end_s - start_s) / DAY_S * 1000) / 1000
        cure = f"Start earlier, or ask for at most {most:g} days"
        return [Problem(scenario.file, "--days", fault, cure)]
    require_data(scenario, start_s, end_s, "--start or --days")
    first_s, last_s = scenario.tariff.known_s if scenario.tariff else (start_s, end_s)
    if start_s < first_s:
        fault = f"the study starts before the prices, which begin at {iso(first_s, zone)}"
        return [Problem(scenario.file, "--start", fault, "Start later, or supply earlier prices")]
    if end_s > last_s:
        fault = f"the study outlasts the prices, which end at {iso(last_s, zone)}"
        cure = "Start earlier, ask for fewer days, or supply later prices"
        return [Problem(scenario.file, "--days", fault, cure)]
    return []


def _problems(
    scenarios: Sequence[Scenario], methods: Sequence[str], days: float, band_pu: tuple[float, float]
) -> Iterator[Problem]:
    for name in methods:
        if name not in STUDY_METHODS:
            cure = suggest(name, STUDY_METHODS)
            yield Problem("", "--methods", f"there is no method {name!r}", cure)
    if not scenarios or not methods:
        yield Problem("", "", "there is nothing to study", "Name a scenario and a method")
    uses = Counter(scenario.name for scenario in scenarios)
    for name, file in {scenario.name: scenario.file for scenario in scenarios}.items():
        if uses[name] > 1:
            yield Problem(file, "name", f"two scenarios are named {name!r}", "Rename one of them")
    if not 1 <= days * STEPS_PER_DAY < math.inf:
        fault = f"{days:g} is not a length of 5 minutes or more"
        yield Problem("", "--days", fault, "Give a number of days, such as 7 or 0.25")
    if not 0 < band_pu[0] < band_pu[1] <= 2:
        fault = f"{band_pu[0]:g} to {band_pu[1]:g} is not a voltage band"
        cure = "Give the lower limit and then the upper, in per unit, such as 0.94 1.10"
        yield Problem("", "--band", fault, cure)
