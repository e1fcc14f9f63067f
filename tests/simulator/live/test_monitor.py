"""The simulated substation monitor, against OpenDSS's own solution of the same street."""

import numpy as np
import pytest
from opendssdirect import dss

from droopline.io.scenario import load_scenario
from droopline.io.scenario.from_example import write_example
from droopline_simulator.live.simulated_feeder import SimulatedFeeder
from droopline_simulator.live.timeline import timeline_for


def test_the_monitor_reads_each_phase_as_opendss_does(tmp_path):
    file = write_example("suburb", tmp_path / "suburb")
    scenario = load_scenario(file)
    feeder = SimulatedFeeder(scenario, timeline_for(scenario, 3000, None))
    for _ in range(12):
        (readings,) = feeder.advance({})
    engine = dss.NewContext()
    engine.Text.Command(f'Redirect "{file.with_name("street.dss")}"')
    for home, node in zip(readings.customers, scenario.customers.node, strict=True):
        bus = scenario.feeder.nodes[node].name
        power = f"kw={home.p_kw} kvar={home.q_kvar} vminpu=0.5 vmaxpu=1.5"
        engine.Text.Command(f"New Load.{home.customer} bus1={bus}.4 phases=1 kv=0.23 {power}")
    engine.Solution.Solve()
    assert engine.Solution.Converged()
    engine.Transformers.First()
    expected_kw = -np.array(engine.CktElement.Powers()[8:14:2])
    assert np.ptp(expected_kw) > 5
    assert feeder.substation().p_kw == pytest.approx(expected_kw, rel=0.02)  # Loss is shared.
    assert SimulatedFeeder(scenario, feeder.timeline, has_monitor=False).substation() is None
