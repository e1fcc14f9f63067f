"""Three-phase networks, against OpenDSS run directly on the same files."""

import os
import re
from functools import cache
from pathlib import Path

import numpy as np
import opendssdirect
import pytest

from droopline import load_scenario
from droopline.io.networks.formats import read_network
from droopline.model.feeder import Feeder
from droopline.powerflow.engines import engine_for
from droopline.powerflow.equations import equations_of
from droopline.powerflow.lindistflow.model import linear_sensitivity
from droopline.powerflow.sensitivity import matrices
from tests.support.cli import document, droopline, refusal
from tests.support.needs import shared_data

MASTERS = {
    **{f"csiro_{letter}": "Master.dss" for letter in "AJM"},
    "nando_lv28": "Master.txt",
    "nando_lv_tutorial": "LVcircuit-master.txt",
    "ieee13": "IEEE13Nodeckt.dss",
    "ieee123": "IEEE123Master.dss",
    "ieee_european_lv": "Master.dss",
}
STREET = """\
new circuit.street basekv=0.4 bus1=s pu=1 mvasc3=1e5 mvasc1=1e5
new linecode.c nphases=3 r1=0.3 x1=0.08 r0=1.2 x0=0.3 c1=0 c0=0 units=km
new line.l1 bus1=s bus2=a linecode=c length=30 units=m
new line.l2 bus1=a bus2=b linecode=c length=0.2 units=km
new load.h1 bus1=b.1 phases=1 kv=0.23 kw=4 pf=0.95
new load.h2 bus1=a.2 phases=1 kv=0.23 kw=3 pf=0.95
set voltagebases=[0.4]
calcv
"""


def master(name):
    return shared_data(f"feeders/{name}/{MASTERS.get(name, 'Master.dss')}")


@pytest.fixture
def street(tmp_path):
    def written(old="calcv", new="calcv"):
        assert old in STREET
        (tmp_path / "street.dss").write_text(STREET.replace(old, new))
        return tmp_path / "street.dss"

    return written


def own_volts(path):
    opendssdirect.Basic.AllowChangeDir(False)
    opendssdirect.Basic.AllowEditor(False)
    dss = opendssdirect.NewContext()
    for command in (
        f'redirect "{path}"',
        "set mode=snap maxiterations=1000 maxcontroliter=100",
        "solve",
    ):
        dss.Text.Command(command)
    volts = zip(dss.Circuit.AllNodeNames(), dss.Circuit.AllBusVMag(), strict=True)
    return {node: v for node, v in volts if node[-1] in "123"}


@pytest.mark.parametrize("name", [*MASTERS, "ieee8500"])
def test_check_gives_opendss_own_volts_on_a_healthy_base(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    found = document("check", master(name))
    assert found["voltage_v"] == pytest.approx(own_volts(master(name)), rel=1e-4, abs=1e-3)
    assert 0.92 < min(pu for pu in found["voltage_pu"].values() if pu > 0.3) < 1.05
    assert any("voltage base" in warning for warning in found["warnings"]) == ("nando" in name)
    assert not [warning for warning in found["warnings"] if "loop" in warning]


@pytest.mark.parametrize("name", MASTERS)
def test_the_design_models_sensitivities_are_the_plants(name):
    reading = read_network(master(name))
    nodes = [reading.network.node(device.bus, device.phase) for device in reading.devices]
    feeder = equations_of(Feeder.of(reading.network, nodes, reading.source_pu))
    load_kva = np.zeros(len(feeder.nodes), dtype=complex)
    np.add.at(load_kva, feeder.indices(nodes), [device.power_kva for device in reading.devices])
    chosen = np.unique(feeder.indices(nodes))[:: max(len(nodes) // 12, 1)]
    engine = engine_for(feeder.network, feeder.nodes)

    def fall_pu2(about_kva, direction):
        columns = []
        for node in chosen:
            nudge_kva = direction * (np.arange(len(load_kva)) == node)
            low, high = (
                engine.solve(
                    about_kva + sign * nudge_kva, reading.source_pu, move_taps=False
                ).voltage_pu[chosen]
                for sign in (1, -1)
            )
            columns.append((high**2 - low**2) / 2)
        return np.transpose(columns)

    def worst_miss(sensitivity, about_kva):
        plant = np.hstack([fall_pu2(about_kva, 1), fall_pu2(about_kva, 1j)])
        miss = np.abs(np.hstack(matrices(sensitivity, len(chosen))) - plant)
        return (miss.max(axis=1) / np.abs(plant).max(axis=1)).max()

    at_load = feeder.ac.sensitivity(feeder.ac.solve(load_kva[None]), 0, chosen)
    assert worst_miss(at_load, load_kva) < 0.005
    assert (
        worst_miss(linear_sensitivity(feeder.linear, chosen, feeder.linear.signed), 0 * load_kva)
        < 0.05
    )


@cache
def initialised(base, name):
    """The folder that `init` writes, for tests that leave it as it is."""
    assert droopline("init", base / name, "--feeder", master(name))[0] == 0
    return base / name


@pytest.mark.parametrize("name", MASTERS)
def test_init_then_study_lowers_the_loss(name, tmp_path_factory):
    folder = initialised(tmp_path_factory.getbasetemp(), name)
    methods = "none,opf-pc,opf-pc-anchored"
    span = "--start", "2016-08-11T18:00", "--days", 0.25 / 24, "--workers", 1
    found = document("study", folder, "--methods", methods, *span)
    idle, *designs = found["scenarios"][name].values()
    for each in designs:
        assert each["line_loss_kwh"] < idle["line_loss_kwh"]
        assert (each["unsettled_steps"], each["failed_plans"]) == (0, 0)


def test_init_deals_the_files_own_shapes_afresh_each_day(tmp_path_factory):
    scenario = load_scenario(initialised(tmp_path_factory.getbasetemp(), "ieee_european_lv"))
    days_kw = scenario.profiles.load_kw.values.reshape(28, 288, 55)
    shapes = master("ieee_european_lv").parent.glob("Daily_1min_100profiles/load_profile_*.txt")
    own_kw = sum(np.loadtxt(path).mean() for path in shapes if int(path.stem.split("_")[-1]) <= 55)
    assert days_kw.mean(axis=1).sum(axis=1) == pytest.approx(own_kw, rel=1e-3)
    assert not np.allclose(days_kw[0], days_kw[1])
    assert len(scenario.batteries) == 28


def test_reading_runs_no_command_and_writes_nothing(street, tmp_path):
    marker = tmp_path / "ran"
    path = street(
        "calcv",
        f"calcv\nsolve\nsho voltages\nexport currents\nplot\ndoscmd touch {marker}\nsave circuit",
    )
    before = Path.cwd()
    found = document("check", path)
    assert (os.listdir(tmp_path), Path.cwd()) == (["street.dss"], before)  # noqa: PTH208
    assert "were not run: show, export, plot, doscmd, save" in found["warnings"][0]


def test_metres_are_kilometres_and_a_length_out_of_scale_draws_a_warning(street):
    in_metres = document("check", street())
    assert in_metres["warnings"] == []
    assert document("check", street("30 units=m", "0.03 units=km"))["voltage_v"] == pytest.approx(
        in_metres["voltage_v"]
    )
    assert (
        "line.l1; check the units"
        in document("check", street("30 units=m", "30 units=km"))["warnings"][0]
    )


@pytest.mark.parametrize(("old", "new"), [("[0.4]", "[0.23]"), ("basekv=0.4", "basekv=0.23")])
def test_230_volts_as_a_line_to_line_base_draws_a_warning(street, old, new):
    assert "root 3" in " ".join(document("check", street(old, new))["warnings"])


def test_a_load_with_a_blank_connection_is_counted(street):
    found = document("check", street("kw=3 pf=0.95", 'kw=3 pf=0.95 conn=""'))
    assert (found["loads"], found["load_kw"]) == (2, 7)


def test_a_load_on_a_neutral_that_nothing_reaches_draws_a_warning(street):
    assert "neutral" not in str(document("check", street())["warnings"])
    floating = street("calcv", "new load.lost bus1=a.1.4 phases=1 kv=0.23 kw=1\ncalcv")
    assert "the neutral of load.lost" in str(document("check", floating)["warnings"])


def test_check_shows_the_lowest_voltage_however_low_it_is(street):
    path = street("calcv", "calcv\nedit line.l2 length=500 units=km")
    lowest_pu = min(document("check", path)["voltage_pu"].values())
    assert lowest_pu < 0.3
    assert f"Lowest        {lowest_pu:.4f} pu" in droopline("check", path)[1]


def test_the_report_says_what_init_made_up(street, tmp_path):
    droopline("init", tmp_path / "mine", "--feeder", street())
    flags = "--methods", "none", "--days", 0.05, "--out", tmp_path / "out"
    code, table, _ = droopline("study", tmp_path / "mine", *flags)
    assert code == 0
    assert re.search(r"Line loss \(kWh\) +0\.\d{3}\b", table)
    assert "stand in for 2 devices with no shape" in (tmp_path / "out/report.html").read_text()


def test_an_open_switch_above_a_battery_lists_the_cut_off_buses(street, tmp_path):
    droopline("init", tmp_path / "mine", "--feeder", street())
    street("calcv", "calcv\nopen line.l2 1")
    assert "the cut-off buses are b" in refusal("plan", tmp_path / "mine")


@pytest.mark.parametrize(
    ("ends", "is_mesh"),
    [("bus1=s bus2=b", True), ("bus1=a bus2=b", False), ("bus1=s bus2=b enabled=no", False)],
)
def test_only_a_real_mesh_is_warned_of_and_refused(street, tmp_path, ends, is_mesh):
    path = street("set volt", f"new line.tie {ends} linecode=c length=0.1 units=km\nset volt")
    assert ("form a loop" in " ".join(document("check", path)["warnings"])) == is_mesh
    droopline("init", tmp_path / "mine", "--feeder", path)
    code, _, err = droopline("plan", tmp_path / "mine")
    assert (code, "line.tie" in err) == ((2, True) if is_mesh else (0, False))


def test_a_load_on_one_phase_raises_another_and_the_certificate_takes_the_size(street, tmp_path):
    droopline("init", tmp_path / "mine", "--feeder", street())
    rows = "".join(f"{phase},b,5,10,5,{phase}\n" for phase in ("a", "b", "c", "abc"))
    (tmp_path / "mine/batteries.csv").write_text(
        f"battery,bus,rating_kva,capacity_kwh,initial_kwh,phase\n{rows}"
    )
    scenario = load_scenario(tmp_path / "mine")
    model = equations_of(scenario.feeder).linear
    r, x = matrices(linear_sensitivity(model, scenario.battery_node, model.signed), 4)
    step = document("plan", tmp_path / "mine", "--method", "direct")["steps"][0]
    gain = step["batteries"]["a"]["alpha_kw_per_pu2"]
    assert r[0, 1] < 0 < r[0, 0]
    expected = np.abs(np.linalg.eigvals(gain * (np.abs(r) + np.abs(x)))).max()
    assert step["ac_spectral_radius"] == pytest.approx(expected, rel=0.03)
