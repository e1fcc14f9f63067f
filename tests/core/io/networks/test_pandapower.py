"""Seeded pandapower networks, from the file to the scenario, against pandapower's own result."""

import copy

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from pandapower.io_utils import to_dict_of_dfs

from droopline.io.networks.formats import read_network
from droopline.io.scenario.agreement import compare
from droopline.io.scenario.from_feeder import write_from_feeder
from tests.support.cli import document, refusal
from tests.support.pandapower_nets import empty_net, saved

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")


def random_net(seed):
    """Buses 0 to 5 are a street with an open point, and bus 6 is switched onto one of them."""
    random, net = np.random.default_rng(seed), empty_net()
    for bus in range(7):
        pp.create_bus(net, 0.4, geodata=(bus, 2 * bus))
    grid = pp.create_bus(net, 20)
    pp.create_ext_grid(net, grid, vm_pu=random.uniform(0.98, 1.04))
    for _ in range(2):
        pp.create_transformer(net, grid, 0, "0.25 MVA 20/0.4 kV", tap_pos=random.integers(-2, 3))
    net.trafo[["leakage_resistance_ratio_hv", "leakage_reactance_ratio_hv"]] = random.random((2, 2))
    pp.create_switch(net, random.choice([grid, 0]), 1, "t", closed=False)
    for start, end in [*((random.integers(bus), bus) for bus in range(1, 6)), (0, 5)]:
        length_km, parallel = random.uniform(0.05, 0.2), random.integers(1, 3)
        pp.create_line(net, start, end, length_km, "NAYY 4x120 SE", parallel=parallel, df=0.8)
    pp.create_switch(net, 5, random.integers(4, 6), "l", closed=False)
    pp.create_switch(net, 1, 2, "b", closed=False)
    pp.create_switch(net, random.integers(6), 6, "b", z_ohm=0.01 * (seed % 2), in_ka=0.1)
    for create in [pp.create_load] * 6 + [pp.create_sgen] * 2:
        p_mw, q_mvar = random.uniform([0, -0.01], [0.02, 0.01])
        scaling, in_service = random.uniform(0.5, 1.5), random.random() < 0.9
        create(net, random.integers(7), p_mw, q_mvar=q_mvar, scaling=scaling, in_service=in_service)
    if seed % 3 == 0:
        pp.runpp(net, numba=False)
        pp.create_gen(net, 4, 0.01, vm_pu=net.res_bus.vm_pu[4] + 0.005, scaling=0.7)
    if seed % 4 == 1:
        pp.create_motor(net, 3, 0.005, 0.8, efficiency_percent=90, scaling=0.5)
    if seed % 4 == 3:
        pp.create_storage(net, 5, -0.015, 0.03, sn_mva=0.02, soc_percent=40)
    pp.runpp(net, numba=False)
    return net


def saved_as_workbook(sheets, tmp_path):
    """As pandapower.to_excel does, which needs another library to write."""
    with pd.ExcelWriter(tmp_path / "net.xlsx", engine="openpyxl") as book:
        for name, table in sheets.items():
            table.to_excel(book, sheet_name=name)
    return tmp_path / "net.xlsx"


def loss_kw(net):
    switch_mw = (net.res_switch.p_from_mw + net.res_switch.p_to_mw)[net.switch.z_ohm > 0].sum()
    return 1e3 * (net.res_line.pl_mw.sum() + net.res_trafo.pl_mw.sum() + switch_mw)


@pytest.mark.parametrize("seed", range(6))
def test_a_scenario_is_pandapowers_feeder_or_says_why_not(tmp_path, seed):
    net = random_net(seed)
    (written,) = write_from_feeder(saved(net, tmp_path / "net.json"), tmp_path / "mine")
    found = compare(written)
    if len(net.storage):
        assert list(found.differences) == ["storage0"]
    closeness = found.remainder if len(net.storage) else found.closeness
    assert closeness.loss_kw == pytest.approx(loss_kw(net), rel=0.005)
    assert closeness.voltage_pu == pytest.approx(net.res_bus.vm_pu[int(closeness.node)], abs=0.001)
    expected_pu = {str(bus): pu for bus, pu in net.res_bus.vm_pu.items()}
    assert written.reading.solution.voltage_pu == pytest.approx(expected_pu, abs=1e-5)


def test_ratings_coordinates_storage_and_profiles(tmp_path):
    net = random_net(3)
    net.load["profile"], net.load["in_service"] = "shop", True
    times = ["01.03.2020 00:00", "01.03.2020 00:15"]
    factors = {"time": times, "shop_pload": [0.5, 1], "shop_qload": [0.2, -1]}
    net["profiles"] = {"load": pd.DataFrame(factors)}
    pp.runpp(net, numba=False)
    reading = read_network(saved(net, tmp_path / "net.json"))
    expected = {
        f"{kind} {index}": percent / 100
        for kind in ("line", "trafo")
        for index, percent in net[f"res_{kind}"].loading_percent.items()
    }
    expected["switch 3"] = net.res_switch.loading_percent[3] / 100
    assert reading.solution.loading == pytest.approx(expected, abs=1e-4)
    assert reading.network.coordinates == {str(bus): (bus, 2 * bus) for bus in range(7)}
    (unit,) = reading.storage
    assert (unit.bus, unit.rating_kva, unit.capacity_kwh, unit.initial_kwh) == ("5", 20, 30, 12)
    assert not any("storage" in device.name for device in reading.devices)
    load = reading.devices[0]
    assert (load.shape.step_s, load.shape.start_s) == (900, pd.Timestamp("2020-03-01").timestamp())
    assert load.shape.power_kva[1] == load.power_kva.conjugate()


def test_a_workbook_is_read_unless_it_names_code(tmp_path, street):
    sheets = to_dict_of_dfs(street)
    found = document("check", saved_as_workbook(sheets, tmp_path))
    assert found["line_loss_kw"] == pytest.approx(loss_kw(street), rel=1e-4)
    sheets["controller"] = pd.DataFrame({"object": ['{"_module": "colorsys", "_class": "Thing"}']})
    assert "load code from 'colorsys'" in refusal("check", saved_as_workbook(sheets, tmp_path))


@pytest.fixture(scope="module")
def street():
    return random_net(2)


@pytest.mark.parametrize(
    ("sheet", "column", "cell", "said"),
    [
        ("switch", "closed", "open", "sheet switch, row 2, closed: 'open' is neither true nor"),
        ("load", "in_service", None, "sheet load, row 2, in_service: a blank is neither"),
        ("load", "p_mw", "0,02", "sheet load, row 2, p_mw: '0,02' is not a number"),
    ],
)
def test_a_mistyped_cell_is_refused_at_its_place(tmp_path, street, sheet, column, cell, said):
    table = street[sheet].astype(object)
    table.loc[0, column] = cell
    sheets = {"parameters": pd.DataFrame(), "bus": street.bus, sheet: table}
    assert said in refusal("check", saved_as_workbook(sheets, tmp_path))


@pytest.mark.parametrize(
    ("kind", "edit", "said"),
    [
        ("load", lambda table: table.rename(index={1: 0}), "load 0: two rows have this index"),
        ("line", lambda table: table.assign(to_bus=99), "line 0: its to_bus is not in the table"),
        ("line", lambda table: table.assign(length_km=-1.0), "line 0: its length_km is missing"),
    ],
)
def test_a_mistyped_table_is_refused_by_element(tmp_path, street, kind, edit, said):
    net = copy.copy(street)
    net[kind] = edit(net[kind])
    assert said in refusal("check", saved(net, tmp_path / "net.json"))
