"""What one added device does: the user's own profiles, or else a simple model."""

import calendar
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np

from droopline.arrays import Floats
from droopline.errors import InputError, Problem
from droopline.io.meters.options import MeterFile
from droopline.io.meters.reading import read_meters
from droopline.model.scenario import Scenario
from droopline.model.sessions import Sessions
from droopline.times import DAY_S, HOUR_S, iso
from droopline_simulator.capacity.question import Question
from droopline_simulator.study.case import StudyCase

USUAL_KW = {"pv": 5.0, "ev": 7.0, "heat-pump": 3.0}
CAR = (
    "Each added car plugs in on half of the days, at 18:00 give or take 90 minutes, and leaves at "
    "07:00. It wants 14 kWh on average."
)


def added_kw(scenario: Scenario, question: Question) -> tuple[Floats, str]:
    """Profiles for a PV system or a heat pump, (intervals, choices), and what they assume."""
    is_pv = question.grow == "pv"
    size_kw, pv_kw = question.size_kw or USUAL_KW[question.grow], scenario.profiles.pv_kw.values
    data = scenario.profiles.load_kw
    middle_s = data.start_s + data.step_s * (np.arange(len(data.values)) + 0.5)
    day = (middle_s[:, None] + _standard_offset_s(scenario)) / DAY_S
    if is_pv and pv_kw.any():
        shapes = pv_kw[:, pv_kw.any(axis=0)] / pv_kw.max(axis=0)[pv_kw.any(axis=0)]
        said = "Each added system follows one of the feeder's own PV profiles"
    elif is_pv:
        shapes = np.maximum(-np.cos(2 * np.pi * day), 0.0)
        said = "Each added system has a clear sky every day, from 06:00 to 18:00 standard time"
    else:
        winter = np.cos(2 * np.pi * (day / 365.25 - (question.coldest_month - 0.5) / 12))
        shapes = np.maximum(0.5 + 0.5 * winter, 0.2) * (0.8 + 0.2 * np.cos(4 * np.pi * (day - 0.3)))
        said = (
            f"Each added heat pump draws most in {calendar.month_name[question.coldest_month]}, "
            "and a fifth of that in summer. It draws most at about 07:00 and 19:00, and 60% of "
            "that in between. All run together"
        )
    return size_kw * shapes, f"{said}, with a peak of {size_kw:g} kW."


def measured_kw(case: StudyCase, question: Question, warnings: list[str]) -> tuple[Floats, str]:
    """As `added_kw`, from each series of the user's meter file. Raises InputError."""
    file, zone, is_pv = str(question.profiles), case.scenario.timezone, question.grow == "pv"
    data, columns = case.scenario.profiles.load_kw, []
    edges_s = data.start_s + data.step_s * np.arange(len(data.values) + 1)
    meters = read_meters([MeterFile(file=file)], Path(), zone, warnings, is_pv=is_pv)
    for _, meter in sorted(meters.items()):  # So the columns' order changes nothing.
        for first_s, last_s in meter.missing_s(case.start_s, case.end_s):
            fault = f"it has no readings from {iso(first_s, zone)} to {iso(last_s, zone)}"
            cure = "Give readings of the feeder's own dates, or choose --start and --days"
            raise InputError(Problem(meter.file, meter.name, fault, cure))
        power_kw = meter.on(edges_s, meter.generation_kw if is_pv else meter.net_kw)
        if (peak_kw := power_kw.max()) <= 0:
            fault, cure = "its power is never above zero", "Remove it, or reverse its sign"
            raise InputError(Problem(meter.file, meter.name, fault, cure))
        columns.append(power_kw * (question.size_kw or peak_kw) / peak_kw)
    size = f"with a peak of {question.size_kw:g} kW" if question.size_kw else "as measured"
    said = f"Each added device follows one of the series in {Path(file).name}, {size}."
    return np.column_stack(columns), said


def car(scenario: Scenario, random: np.random.Generator) -> Sessions:
    """Sessions over all the data, as `CAR` describes them."""
    data, zone = scenario.profiles.load_kw, scenario.timezone
    first = datetime.fromtimestamp(data.start_s, zone).replace(hour=18, minute=0, second=0)
    days = np.arange(-1, (data.end_s - data.start_s) // DAY_S + 1)
    evening_s = np.array([(first + timedelta(days=day)).timestamp() for day in days.tolist()])
    evening_s = evening_s[random.random(len(days)) < 0.5]
    count = len(evening_s)
    return Sessions(
        customer=np.zeros(count, np.intp),
        plug_in_s=evening_s + HOUR_S * random.normal(0, 1.5, count).clip(-5, 5),
        plug_out_s=evening_s + 13 * HOUR_S,
        energy_kwh=random.gamma(4, 14 / 4, count),
        charger_kw=np.full(count, USUAL_KW["ev"]),
        controlled=np.full(count, True),
        min_kw=np.zeros(count),
    )


def _standard_offset_s(scenario: Scenario) -> float:
    start = datetime.fromtimestamp(scenario.start_s, scenario.timezone)
    return ((start.utcoffset() or timedelta()) - (start.dst() or timedelta())).total_seconds()
