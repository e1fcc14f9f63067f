"""Loadings are held to pandapower's `loading_percent` and to OpenDSS's own currents."""

from copy import deepcopy
from functools import cache

import numpy as np
import opendssdirect
import pandapower as pp
import pytest

from droopline.io.describe import understand
from droopline.io.networks.formats import read_networks
from droopline.model.balanced import BalancedNetwork
from droopline.model.feeder import Feeder
from droopline.powerflow.engines import engine_for
from droopline.powerflow.equations import equations_of
from droopline.powerflow.loading import rated_branches
from tests.support.rated import STREET

REGULATED = STREET.replace("pu=1.0", "pu=0.93") + (
    "new regcontrol.r transformer=pole winding=2 vreg=120 band=1 ptratio=1.92\n"
)


empty_net = cache(pp.create_empty_network)


def read(tmp_path, text):
    (tmp_path / "street.dss").write_text(text)
    return read_networks(tmp_path / "street.dss")[0]


def solved(reading, scale=1.0):
    """The plant's loadings at the file's loads, and the planner's."""
    network = reading.network
    nodes = [network.node(each.bus, each.phase) for each in reading.devices]
    feeder = Feeder.of(network, nodes, reading.source_pu)
    power_kva = np.zeros(len(feeder.nodes), dtype=complex)
    np.add.at(power_kva, feeder.indices(nodes), [scale * d.power_kva for d in reading.devices])
    flow = engine_for(network, feeder.nodes).solve(power_kva, reading.source_pu)
    equations = equations_of(feeder, flow.taps)
    volts = equations.ac.conductor_v(equations.ac.solve(power_kva[None]))[0]
    assert equations.rated_ends.loading(volts) == pytest.approx(flow.loading(), abs=1e-5)
    return dict(zip(rated_branches(network), flow.loading(), strict=True)), flow.taps


@pytest.mark.parametrize("text", [STREET, REGULATED], ids=["fixed", "regulated"])
def test_three_phase_loadings_are_opendss_own_currents(tmp_path, text):
    dss = opendssdirect.NewContext()
    dss.Text.Commands(text + "solve")

    def amps(name):
        dss.Circuit.SetActiveElement(name)
        return np.reshape(dss.CktElement.CurrentsMagAng()[::2], (2, -1))[:, :3].max(axis=1)

    expected = {
        "line.first": amps("line.first").max() / 120,
        "line.thin": amps("line.thin").max() / 20,
        "transformer.pole": (amps("transformer.pole") / [5.24864, 144.338]).max(),
    }
    reading = read(tmp_path, text)
    assert solved(reading)[0] == pytest.approx(expected, rel=1e-4)
    assert reading.solution.loading == pytest.approx(expected, rel=1e-4)
    found, _ = understand(str(tmp_path / "street.dss"), None, None, {})
    assert found["most_loaded_branch"] == "line.thin"
    assert found["max_line_loading"] == pytest.approx(expected["line.thin"], rel=1e-4)


def test_a_transformer_is_followed_as_its_tap_moves(tmp_path):
    reading = read(tmp_path, REGULATED)
    (usual, taps), (exporting, moved) = solved(reading), solved(reading, scale=-3)
    assert moved != taps
    assert exporting["transformer.pole"] == pytest.approx(3 * usual["transformer.pole"], rel=0.15)


@pytest.mark.parametrize("seed", range(3))
def test_balanced_loadings_are_pandapowers(tmp_path, seed):
    random, net = np.random.default_rng(seed), deepcopy(empty_net())
    buses = [pp.create_bus(net, kv) for kv in (110, 20, 20, 20, 20)]
    pp.create_ext_grid(net, buses[0], vm_pu=1.02)
    pp.create_transformer(net, buses[0], buses[1], "25 MVA 110/20 kV", tap_pos=seed - 1)
    for bus in buses[2:]:
        cable = "NA2XS2Y 1x95 RM/25 12/20 kV"
        pp.create_line(net, int(random.integers(1, bus)), bus, random.uniform(1, 6), cable)
        pp.create_load(net, bus, random.uniform(-1, 2), random.uniform(-0.3, 0.6))
    pp.to_json(net, str(tmp_path / "net.json"))
    pp.runpp(net, numba=False)
    expected = sorted([*net.res_line.loading_percent / 100, *net.res_trafo.loading_percent / 100])
    reading = read_networks(tmp_path / "net.json")[0]
    assert sorted(solved(reading)[0].values()) == pytest.approx(expected, rel=1e-3)
    assert sorted(reading.solution.loading.values()) == pytest.approx(expected, rel=1e-3)


def test_parallel_lines_of_one_name_keep_their_own_currents():
    rated_a = [[10, 10], [np.nan, 0], [40, 40]]
    network = BalancedNetwork(["a", "b"], [0] * 3, [1] * 3, 1e-3, 400, rated_a=rated_a)
    flow = engine_for(network, network.nodes).solve(np.array([0, 0.4 * 3**0.5 * 30 + 0j]), 1.0)
    assert rated_branches(network) == ["line a-b", "line a-b (3)"]
    assert flow.loading() == pytest.approx([1, 0.25], rel=1e-3)


@pytest.mark.parametrize(
    ("lines", "rated_a"),
    [
        ("new line.x bus1=end bus2=far r1=0.1", None),
        ("new line.x bus1=end bus2=far switch=yes", None),
        ("new linecode.c r1=0.1\nnew line.x bus1=end bus2=far linecode=c", None),
        ("new line.x bus1=end bus2=far normamps=0", None),
        ("new line.x bus1=end bus2=far\n~ Norm=400", 400),
        ("new linecode.C normamps=400\nnew line.x bus1=end bus2=far linecode=c", 400),
        ("new line.w bus1=end bus2=by normamps=400\nnew line.x like=w bus1=end bus2=far", 400),
        ("new line.x bus1=end bus2=far\nbatchedit line..* normamps=400", 400),
        ("new line.x bus1=end bus2=far\nline.x.normamps=75", 75),
    ],
)
def test_opendss_400_amps_count_only_where_the_script_states_them(tmp_path, lines, rated_a):
    network = read(tmp_path, STREET.replace("set voltageb", f"{lines}\nset voltageb")).network
    assert {each.branch: each.rated_a for each in network.ratings}.get("line.x") == rated_a


def test_opendss_coordinates_are_read_and_a_missing_file_is_only_noted(tmp_path):
    (tmp_path / "xy.csv").write_text("bus,x,y\n! surveyed\nLV, 1.5, 2\nmid\t3 4\nnowhere,1,1\n")
    reading = read(tmp_path, f"{STREET}buscoords XY.csv\nsetbusxy end y=6 x=5\nbuscoords lost.csv")
    assert reading.network.coordinates == {"lv": (1.5, 2), "mid": (3, 4), "end": (5, 6)}
    assert any("lost.csv" in note for note in reading.notes)
    (tmp_path / "xy.csv").write_text("lv;60,0;10\n")
    assert read(tmp_path, f"{STREET}latlongcoords xy.csv").network.coordinates == {
        "lv": pytest.approx((5, 60))
    }
