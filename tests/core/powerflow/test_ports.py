"""The network reduced to its ports, against power-grid-model."""

import numpy as np
import pytest

from droopline.errors import PowerFlowError
from droopline.io.scenario import load_scenario
from droopline.model.balanced import BalancedNetwork
from droopline.powerflow.pgm import BalancedEngine
from droopline.powerflow.ports import PortEngine, ReducedNetwork

MESH = BalancedNetwork(
    ["grid", "a", "b", "c"],
    [0, 1, 2, 1],
    [1, 2, 3, 3],
    [0.01 + 0.04j, 0.1 + 0.05j, 0.2 + 0.05j, 0.15 + 0.1j],
    [11e3, 400, 400, 400],
    source_ohm=0.5 + 2j,
    ratio=[1.025 * np.exp(0.1j), 1, 1, 1],
    shunt_s=[0, 0, 0.02j, 0.001],
)


def assert_same_flows(engine, other, count):
    random = np.random.default_rng(0)
    for _ in range(20):
        power_kva = random.normal(1, 2, count) + 1j * random.normal(0, 1, count)
        source_pu = random.uniform(0.95, 1.05)
        flow, expected = engine.solve(power_kva, source_pu), other.solve(power_kva, source_pu)
        assert np.ptp(flow.voltage_pu) > 0
        assert flow.voltage_pu == pytest.approx(expected.voltage_pu, abs=1e-7)
        assert flow.source_kva == pytest.approx(expected.source_kva, abs=1e-3)
        assert flow.loss_kw == pytest.approx(expected.loss_kw, abs=1e-3)


def reduced(network, nodes):
    return PortEngine(ReducedNetwork.of(network, nodes))


@pytest.mark.parametrize("name", ["lv8", "sce42", "mesh"])
def test_the_ports_have_the_flows_of_the_whole_network(name):
    network = MESH if name == "mesh" else load_scenario(name).feeder.network
    nodes = network.nodes[::2]
    assert_same_flows(reduced(network, nodes), BalancedEngine(network, nodes), len(nodes))


@pytest.mark.parametrize("engine_of", [reduced, BalancedEngine])
@pytest.mark.parametrize("load_kw", [1e6, np.nan])
def test_an_impossible_load_is_refused_and_leaves_the_engine_sound(engine_of, load_kw):
    engine = engine_of(MESH, MESH.nodes)
    with pytest.raises(PowerFlowError, match="no solution"):
        engine.solve(np.full(len(MESH.nodes), load_kw, dtype=complex), 1.0)
    assert_same_flows(engine, BalancedEngine(MESH, MESH.nodes), len(MESH.nodes))
