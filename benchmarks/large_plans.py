"""Cold plans for large fleets with no limits, certificate included, in seconds of CPU.

A number is a random tree with a battery on every node. Each plan has a process of its own, in which
a small plan has loaded the libraries.
"""

import tempfile

from benchmarks.support.feeders import IEEE8500, initialised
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
from benchmarks.support.synthetic import random_scenario
from droopline import load_scenario
from droopline.model.plan import FleetState
from droopline.planning.forecasts import forecast
from droopline.planning.planner import make_plan
from droopline.times import HOUR_S


def timed_plan(scenario, hour=0):
    expected = forecast(scenario, scenario.start_s + HOUR_S * hour)
    return cpu_timed(lambda: make_plan(scenario, expected, FleetState.initial(scenario.batteries)))


def measured(feeder, method, samples):
    timed_plan(random_scenario(0, 5, method=method))
    if feeder == "ieee8500":
        with tempfile.TemporaryDirectory() as folder:
            scenario, hour = load_scenario(initialised(samples, IEEE8500, folder)), 18
    else:
        scenario, hour = random_scenario(0, int(feeder), reach=20), 0
    seconds, plan = timed_plan(scenario.with_control(method=method), hour)
    return len(scenario.batteries), seconds, peak_mib(), plan.spectral_radius.max()


def main():
    given = arguments(__doc__, feeders="1000,10000,ieee8500", method="opf-pc", samples=SAMPLES)
    heading("Feeder", "Batteries", "Seconds", "MiB")
    for feeder in ["41"] if given.quick else given.feeders.split(","):
        count, seconds, mib, radius = in_fresh_process(
            measured, feeder, given.method, given.samples
        )
        require(0 < radius < 1, f"the plan's spectral radius is {radius}")
        row(feeder, f"{count:,}", f"{seconds:.2g}", f"{mib:,.0f}")


if __name__ == "__main__":
    main()
