"""One round of the live trim for 1,000 batteries, while the substation is overloaded.

Each battery has a node and a home of its own, on a random tree. The rounds run in closed loop with
an AC power flow, which is not timed, and nor is compiling. Times are shares of the trim's period.
"""

import numpy as np

from benchmarks.support.harness import arguments, cpu_timed, heading, require, row
from benchmarks.support.synthetic import random_scenario
from droopline.planning.feedback.trimmer import Sample, Trimmer
from droopline.powerflow.engines import engine_for
from droopline.times import DAY_S, HOUR_S, STEP_S

EVENING_S = 8 * DAY_S + 19 * HOUR_S
ROUNDS = 12


def rounds(devices):
    """Each round's CPU time as a share of the period, and the load after it, of the limit."""
    scenario = random_scenario(0, devices, sag_pu=0.07, reach=30)
    home_kva = scenario.load_kva(EVENING_S + np.array([0.0, STEP_S]))[0, scenario.battery_node]
    limit_kva = 0.8 * abs(home_kva.sum())
    scenario = scenario.with_control(substation_kva=limit_kva, min_voltage_pu=0.95)
    feeder, ids = scenario.feeder, [each.id for each in scenario.batteries]
    engine = engine_for(feeder.network, [feeder.nodes[node] for node in scenario.battery_node])
    readings_kva = dict(zip(scenario.customers.ids, home_kva, strict=True))
    trimmer, power_kva = Trimmer(scenario), np.zeros(devices, dtype=complex)
    flow = engine.solve(home_kva, feeder.source_pu)
    for turn in range(ROUNDS):
        samples = {
            name: Sample(voltage_pu, kva, 0j, charge_kwh=4.0, home_kw=home.real)
            for name, voltage_pu, kva, home in zip(
                ids, flow.voltage_pu, power_kva, home_kva, strict=True
            )
        }
        time_s = EVENING_S + turn * scenario.control.trim_period_s
        given = time_s, samples, readings_kva, [flow.source_kva]
        seconds, result = cpu_timed(lambda given=given: trimmer.round(*given))
        trims = map(result.trims.get, ids)
        power_kva = np.array([complex(each.p_kw, each.q_kvar) if each else 0j for each in trims])
        flow = engine.solve(home_kva + power_kva, feeder.source_pu)
        yield seconds / scenario.control.trim_period_s, abs(flow.source_kva) / limit_kva


def main():
    given = arguments(__doc__, devices=1000)
    devices = 30 if given.quick else given.devices
    list(rounds(10))
    share, loading = np.transpose(list(rounds(devices)))
    require(0.9 < loading[-1] <= 1, f"the substation ends at {loading[-1]:.1%} of its limit")
    heading("Devices", "First round", "Median round", "Slowest later round", "Rounds to clear")
    shares = share[0], np.median(share), share[1:].max()
    row(devices, *(f"{each:.1%}" for each in shares), 1 + np.argmax(loading <= 1))


if __name__ == "__main__":
    main()
