"""A year of Street J, with its indices, against OpenDSS's own yearly mode, in seconds of CPU.

Each of our cases runs alone, in a fresh process, without the two baselines that a tariff adds to a
study. Reading the files and compiling the loop are left out. OpenDSS is timed for its solve alone,
with one load for each node, batteries that move no energy, nothing recorded and its default
tolerances. It runs at the data's hourly step, and at a study's 5 minutes. Its InvControl is timed
for every twelfth day, and multiplied up.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from benchmarks.support.harness import (
    SAMPLES,
    arguments,
    cpu_timed,
    heading,
    in_fresh_process,
    peak_mib,
    require,
    row,
)
from benchmarks.support.opendss_twin import Twin
from benchmarks.support.real_streets import DAYS, case_of, master_of, street
from droopline.model.voltage_base import base_voltage_v
from droopline.times import DAY_S, HOUR_S, STEP_S
from droopline_simulator.study.indices import indices
from droopline_simulator.study.simulate import simulate
from droopline_simulator.study.trace import CaseResult

SAMPLED_DAYS = 12
CHECKED_DAYS = 2


def study_seconds(scenario, method, days):
    case = case_of(scenario, method, days=days)
    return cpu_timed(lambda: indices(CaseResult(case, simulate(case))))[0]


def ours(samples, method, days):
    """The seconds for these days and for a tenth of them, and the peak memory."""
    scenario = street("J", samples)
    _, tenth_s, whole_s = (study_seconds(scenario, method, d) for d in (0.1, days / 10, days))
    return whole_s, tenth_s, peak_mib()


def yearly_twin(samples, scenario, method, days, every, step_s):
    """Ready to solve one step at a time through every so many days. Also the number of steps."""
    twin = Twin(master_of("J", samples), scenario)
    edges_s = scenario.start_s + HOUR_S * np.arange(24 * days + 1.0)
    hours = np.arange(24 * days) // 24 % every == 0
    load_kva = scenario.load_kva(edges_s)[hours]
    if method == "as4777":
        generation_kw = scenario.generation_kw(edges_s)[hours]
        np.add.at(load_kva.T, scenario.customers.node, generation_kw.T)
        twin.add_as4777(generation_kw, HOUR_S)
    twin.follow(load_kva, HOUR_S)
    twin.run(f"set mode=yearly stepsize={step_s}s number=1")
    twin.dss.Solution.DblHour(0.51 - step_s / HOUR_S)  # It takes a shape's nearest point, from 1.
    return twin, round(hours.sum() * HOUR_S / step_s)


def theirs(samples, scenario, method, days, step_s):
    every = SAMPLED_DAYS if method == "as4777" else 1
    twin, steps = yearly_twin(samples, scenario, method, days, every, step_s)
    twin.run(f"set number={steps}")
    return cpu_timed(twin.dss.Solution.Solve)[0] * days * DAY_S / step_s / steps


def difference_v(samples, scenario, method):
    """The most by which the lowest or highest voltage differs, with batteries that are empty."""
    empty = tuple(replace(each, capacity_kwh=0, initial_kwh=0) for each in scenario.batteries)
    trace = simulate(case_of(replace(scenario, batteries=empty), method, days=CHECKED_DAYS))
    ours_v = np.c_[trace.min_voltage_pu, trace.max_voltage_pu] * base_voltage_v(scenario.feeder)
    twin, _ = yearly_twin(samples, scenario, method, CHECKED_DAYS, 1, HOUR_S)
    differences_v = []
    for low_and_high_v in ours_v[:: HOUR_S // STEP_S]:
        twin.dss.Solution.Solve()
        differences_v.append(np.percentile(twin.voltage_v(), [0, 100]) - low_and_high_v)
    return np.abs(differences_v).max()


def main():
    given = arguments(__doc__, methods="self-consumption,as4777,opf-feedback", samples=SAMPLES)
    days, methods = 1 if given.quick else DAYS, given.methods.split(",")
    # Ours go first, since a new process inherits its parent's peak memory.
    measure = ours if given.quick else partial(in_fresh_process, ours)
    found = {method: measure(given.samples, method, days) for method in methods}
    scenario, peers = street("J", given.samples), {}
    heading(
        *("Method", "Ours s", "OpenDSS s, 5 minutes", "Ratio", "OpenDSS s, hourly", "Hourly ratio"),
        *("Our MiB", "Against a tenth of the days", "Difference V"),
    )
    for method, (ours_s, tenth_s, mib) in found.items():
        peer = method if method == "as4777" else "self-consumption"
        if peer not in peers:
            miss_v = difference_v(given.samples, scenario, peer)
            require(miss_v < (0.5 if peer == "as4777" else 0.05), f"{peer} is {miss_v} V off")
            solve = partial(theirs, given.samples, scenario, peer, days)
            peers[peer] = solve(STEP_S), solve(HOUR_S), miss_v
        fine_s, hourly_s, miss_v = peers[peer]
        row(
            *(method, f"{ours_s:.2f}", f"{fine_s:.2f}", f"{ours_s / fine_s:.2f}"),
            *(f"{hourly_s:.2f}", f"{ours_s / hourly_s:.2f}", f"{mib:,.0f}"),
            *(f"{ours_s / tenth_s:.1f}", f"{miss_v:.3f}"),
        )


if __name__ == "__main__":
    main()
