"""The scenario that `init` writes: its profiles, its fleet, and its check against the engine."""

import re

import numpy as np
import pandapower
import pytest

from droopline import load_scenario
from droopline.io.networks.parsed import LoadOrGenerator, Shape
from droopline.io.scenario.agreement import compare
from droopline.io.scenario.example_homes import Homes
from droopline.io.scenario.from_feeder import write_from_feeder
from tests.support.cli import document, droopline, refusal
from tests.support.pandapower_nets import empty_net, saved

LANE = """\
new circuit.lane basekv=0.4 bus1=s pu=1.02 mvasc3=30 mvasc1=30
new linecode.c nphases=3 r1=0.25 x1=0.2 r0=1 x0=0.7 c1=0 c0=0 units=km
new line.first bus1=s bus2=a linecode=c length=0.12 units=km
new line.second bus1=a bus2=b linecode=c length=0.2 units=km
new loadshape.day npts=2 interval=12 mult=[0.6 1]
new load.dairy bus1=a phases=3 kv=0.4 kw=35 pf=0.7 daily=day vminpu=0.5 vmaxpu=1.5
new load.drives bus1=b phases=3 kv=0.4 kw=24 pf=-0.85 vminpu=0.5 vmaxpu=1.5
new load.coil bus1=b.2 phases=1 kv=0.23 kw=0 kvar=2 vminpu=0.5 vmaxpu=1.5
new generator.barn bus1=b.1 phases=1 kv=0.23 kw=6 kvar=-2 vminpu=0.5 vmaxpu=1.5
{more}
set voltagebases=[0.4]
calcv
"""


def lane(folder, more=""):
    (folder / "lane.dss").write_text(LANE.format(more=more))
    return folder / "lane.dss"


def init(folder, feeder, *flags):
    code, out, err = droopline("init", folder / "mine", "--feeder", feeder, *flags)
    assert code == 0, err
    return out, err


def test_lagging_leading_and_generators_vars_match_opendss(tmp_path):
    out, _ = init(tmp_path, lane(tmp_path))
    assert "the scenario matches OpenDSS, within 0.5% in loss and 0.001 pu" in out
    rows = (tmp_path / "mine/customers.csv").read_text()
    assert re.search(r"drives,.*,-0.85,,\n", rows)
    assert re.search(r"barn,.*,,-0.948683\d,\n", rows)
    assert re.search(r"coil,.*,2.0\n", rows)


@pytest.mark.parametrize(
    ("file", "old", "new", "element", "why"),
    [
        ("mine/customers.csv", "-0.85", "0.85", "drives", "24.00 kW and 14.87 kvar, and 24"),
        ("mine/customers.csv", "drives,b", "drives,a", "drives", "is at a.1.2.3, and at b.1.2.3"),
        ("mine/customers.csv", "\ndairy,.*", "", "dairy", "is left out"),
        ("mine/customers.csv", "solar1kw,6.0", "solar1kw,3.0", "barn", "draws -3.000 kW"),
        ("mine/pv_kw.csv", r",0\.\d+\n", ",0\n", "barn", "draws 0.000 kW"),
        ("mine/scenario.toml", "source_pu = 1.02", "source_pu = 1", "the source", "1.0200 pu"),
        ("lane.dss", "length=0.2 ", "length=0.3 ", "line.second", "change of voltage across"),
    ],
)
def test_a_damaged_scenario_has_the_element_named(tmp_path, file, old, new, element, why):
    (written,) = write_from_feeder(lane(tmp_path), tmp_path / "mine")
    (tmp_path / file).write_text(re.sub(old, new, (tmp_path / file).read_text()))
    found = compare(written)
    assert not found.closeness.is_within_tolerance
    assert list(found.differences) == [element]
    assert why in found.differences[element]
    assert found.remainder.is_within_tolerance == (file != "lane.dss")


def test_a_load_that_varies_with_voltage_is_named_as_the_reason(tmp_path):
    kiln = "new load.kiln bus1=b.3 phases=1 kv=0.23 kw=20 pf=1 model=2 daily=x"
    out, _ = init(tmp_path, lane(tmp_path, f"new loadshape.x npts=2 mult=[1 0.5]\n{kiln}"))
    assert "the scenario differs from OpenDSS" in out
    assert re.search(r"kiln draws 20.00 kW .* in OpenDSS \(.*voltage", out)
    assert "The network itself matches" in out


def test_a_shapes_own_vars_are_written_as_measured(tmp_path):
    more = "new loadshape.x npts=2 interval=12 mult=[1 0.5] qmult=[-1 2]\nedit load.dairy yearly=x"
    assert "matches OpenDSS" in init(tmp_path, lane(tmp_path, f"{more} kvar=10"))[0]
    scenario = load_scenario(tmp_path / "mine")
    load_kva = scenario.load_kva(scenario.start_s + 43200 * np.arange(3.0))
    assert load_kva[:, scenario.customers.node[0]] == pytest.approx([35 - 10j, 17.5 + 20j])


def yard(folder):
    net = empty_net()
    first, second = pandapower.create_buses(net, 2, 0.4)
    pandapower.create_ext_grid(net, first)
    pandapower.create_line(net, first, second, 0.2, "NAYY 4x50 SE")
    pandapower.create_load(net, second, 0.018, 0.004)
    pandapower.create_storage(net, second, -0.011, 0.04, sn_mva=0.012, soc_percent=25)
    return saved(net, folder / "yard.json")


def test_storage_is_left_out_and_named_and_is_never_a_load(tmp_path):
    out, err = init(tmp_path, yard(tmp_path))
    assert "storage0 is storage that is left out, and draws -11.00 kW" in out
    assert "--own-storage" in err
    assert load_scenario(tmp_path / "mine").customers.ids == ("load0",)


def test_the_files_own_storage_can_be_the_fleet(tmp_path):
    assert "matches pandapower" in init(tmp_path, yard(tmp_path), "--own-storage")[0]
    (unit,) = load_scenario(tmp_path / "mine").batteries
    assert (unit.id, unit.rating_kva, unit.capacity_kwh, unit.initial_kwh) == (
        "storage0",
        12,
        40,
        10,
    )
    assert "no storage" in refusal("init", tmp_path, "--feeder", lane(tmp_path), "--own-storage")


@pytest.mark.parametrize(("nominal_v", "is_one_home"), [(400, True), (11000, False)])
def test_a_table_of_lines_gets_homes_and_says_that_no_engine_checked_it(
    tmp_path, nominal_v, is_one_home
):
    table = tmp_path / "lines.csv"
    table.write_text("from,to,r_ohm,x_ohm\nmid,end,0.9,0.3\nsub,mid,0.5,0.2\n")
    assert "--nominal-v" in refusal("init", tmp_path / "mine", "--feeder", table)
    out, err = init(tmp_path, table, "--nominal-v", nominal_v, "--source-bus", "sub")
    assert "Not checked: a table of lines has no engine of its own." in out
    assert ("an assumption: 1 home on each bus" in err) == is_one_home
    assert document("check", tmp_path / "mine")["customers"] == 2


def daily(name, kw, hour, step_s=3600.0):
    shape = np.full(24, 0.25 * kw, dtype=complex)
    shape[hour] = 3 * kw
    return LoadOrGenerator(name, "a", "", kw, shape=Shape(step_s, shape))


@pytest.mark.parametrize("step_s", [3600.0, 3598.6])
def test_shapes_are_dealt_only_among_loads_of_like_size(step_s):
    sizes = {"flat": (1, 7), "house": (1.5, 19), "mill": (60, 11)}
    homes = Homes([daily(name, *each, step_s) for name, each in sizes.items()])
    own_day = round((homes.start_s - homes.edges_s[0]) / 86400)
    for name, (kw, hour) in sizes.items():
        days_kw = homes.profiles[f"shape.{name}"].load_kw.reshape(28, 24)
        assert days_kw.sum(axis=1) == pytest.approx(8.75 * kw)
        assert set(days_kw.argmax(axis=1)) == ({11} if name == "mill" else {7, 19})
        assert days_kw[own_day].argmax() == hour
    assert any("One day repeats for 1 device" in note for note in homes.notes)


def test_dated_profiles_keep_their_dates_and_are_shared_between_loads():
    start_s, values = 19000 * 86400.0, np.random.default_rng(0).uniform(0, 1, (2, 40 * 96))
    values[0, 17 * 96 + 50] = 4
    unit = values[0] + 0.3j * values[1]
    devices = [
        LoadOrGenerator(
            f"n{kw}", "a", "", kw + 0.3j * kw, shape=Shape(900, kw * unit, start_s, "H")
        )
        for kw in (2, 5)
    ]
    homes = Homes([*devices, LoadOrGenerator("bare", "a", "", 3)])
    assert (homes.edges_s[0], homes.start_s) == (start_s, start_s + 17 * 86400)
    small, large, bare = homes.customers
    assert (small.profile, small.count) == (large.profile, pytest.approx(0.4))
    shared = homes.profiles[large.profile]
    assert shared.load_kw + 1j * shared.kvar == pytest.approx(5 * unit)
    assert homes.profiles[bare.profile].load_kw.std() > 0.1


def test_a_large_or_a_peaky_shape_is_read_back_whole_and_with_no_doubt(tmp_path):
    more = (
        "new load.works bus1=s kv=0.4 kw=400 daily=day\n"
        f"new loadshape.rare npts=24 interval=1 mult=[{'0.002 ' * 23}1]\n"
        "new load.charger bus1=s kv=0.4 kw=75 daily=rare"
    )
    init(tmp_path, lane(tmp_path, more))
    scenario = load_scenario(tmp_path / "mine")
    peak_kw = dict(zip(scenario.profiles.names, scenario.profiles.load_kw.values.T, strict=True))
    assert [peak_kw[f"shape.{name}"].max() for name in ("works", "charger")] == [400, 75]
    assert "max_kw" not in "".join(scenario.warnings)


@pytest.mark.parametrize("vars_shape", ["", "qmult=[0.1 0.3 0.2 0.9 0.4 0.5]"])
def test_a_shape_that_looks_like_a_total_is_not_doubted(tmp_path, vars_shape):
    shapes = {"north": [1, 5, 2, 7, 3, 9], "south": [4, 1, 8, 2, 6, 3], "all": [5, 6, 10, 9, 9, 12]}
    more = "\n".join(
        f"new loadshape.{name} npts=6 interval=0.5 mult={mult} {vars_shape}\n"
        f"new load.{name} bus1=s kv=0.4 kw=1 daily={name}"
        for name, mult in shapes.items()
    )
    init(tmp_path, lane(tmp_path, more))
    scenario = load_scenario(tmp_path / "mine")
    assert "columns = " in (tmp_path / "mine/scenario.toml").read_text()
    assert not scenario.warnings
    profiles = scenario.profiles
    for name, mult in shapes.items():
        at = profiles.names.index(f"shape.{name}")
        assert profiles.load_kw.values[:6, at] == pytest.approx(mult)
        assert bool(vars_shape) == (np.ptp(profiles.load_kvar.values[:6, at] / mult) > 0.01)


def test_own_storage_with_no_capacity_is_named(tmp_path):
    feeder = lane(tmp_path, "new storage.bare bus1=b kv=0.4 kwhrated=0")
    assert "no rating or no capacity for bare" in init(tmp_path, feeder, "--own-storage")[1]


def test_a_device_may_have_a_name_that_means_something_in_a_meter_file(tmp_path):
    names = ("load.pv", "load.import", "load.export", "load.shed_kwh", "generator.solar")
    more = "\n".join(f"new {name} bus1=a kv=0.4 kw=3 daily=day" for name in names)
    assert "the scenario matches OpenDSS" in init(tmp_path, lane(tmp_path, more))[0]
