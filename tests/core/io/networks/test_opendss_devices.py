"""Each device's wiring and power, and each switch's state, against OpenDSS itself."""

import pickle

import numpy as np
import pytest

from droopline import load_scenario
from droopline.errors import InputError
from droopline.io.networks.formats import read_network
from droopline.powerflow.engines import engine_for
from tests.support.cli import document, droopline, refusal
from tests.support.random_opendss import solved, volts_across

LANE = """\
new circuit.lane basekv=0.4 bus1=s mvasc3=40 mvasc1=40
set voltagebases=[0.4]
new line.l1 bus1=s bus2=a r1=0.02 x1=0.01 r0=0.06 x0=0.03
new line.l2 bus1=a bus2=b r1=0.02 x1=0.01 r0=0.06 x0=0.03
new loadshape.day npts=6 interval=4 mult=[0.05 0.3 0.6 1 0.8 0.4]
new load.home bus1=a.1 phases=1 kv=0.23 kw=2
"""
END = "\ncalcv\n"


@pytest.fixture
def file(tmp_path):
    def written(text):
        (tmp_path / "net.dss").write_text(text + END)
        return tmp_path / "net.dss"

    return written


def drawn_kva(dss, name):
    dss.Circuit.SetActiveElement(name)
    return np.array(dss.CktElement.Powers()).view(complex).sum()


def init_matches(path):
    code, out, err = droopline("init", path.parent / "mine", "--feeder", path)
    assert code == 0, err
    return "matches OpenDSS" in out + err


PV = "new pvsystem.x bus1=b kv=0.4 pmpp=13 kva=9 daily=day"
LOAD = "new load.x bus1=b kv=0.4 kw=9 pf=-0.9 daily=day"
CURVES = """\
new xycurve.eff npts=3 xarray=[.1 .5 1] yarray=[.85 .94 .97]
new xycurve.hot npts=2 xarray=[0 50] yarray=[1.1 0.9]
new tshape.warm npts=6 interval=4 temp=[10 20 35 60 45 20]
"""
ACTUAL = "new loadshape.kw npts=6 interval=4 useactual=yes mult=[1 2 7 4 3 2] qmult=[1 1 2 2 3 1]\n"


@pytest.mark.parametrize(
    "text",
    [
        PV,
        f"{PV} pf=0.9",
        f"{PV} pf=-0.8 pfpriority=yes",
        f"{PV} pf=0.8 wattpriority=yes",
        f"{PV} kvar=3",
        f"{PV} pf=0.7 kvarmax=2",
        f"{PV} irradiance=0.9 %pmpp=50 %cutin=0 %cutout=0",
        f"{PV} %cutin=50 %cutout=10",
        f"{PV} kvar=-3 varfollowinverter=yes",
        f"{PV} kva=20 %cutin=0 %cutout=0 pf=0.8 kvarmax=9 %pminnovars=20 %pminkvarmax=90",
        f"{ACTUAL}new load.x bus1=b kv=0.4 daily=kw\nset loadmult=1.4",
        f"{ACTUAL}new generator.x bus1=b kv=0.4 daily=kw\nset genmult=0.5",
        f"{LOAD} model=6",
        "new generator.x bus1=b kv=0.4 kw=9 kvar=4 model=4 daily=day",
        f"{CURVES}{PV} effcurve=eff p-tcurve=hot tdaily=warm",
        f"{LOAD}\nset loadmult=0.4",
        f"{LOAD} status=exempt\nset loadmult=0.4",
        f"{LOAD}\nset %growth=4 year=7",
        f"new growthshape.g npts=2 year=[2 5] mult=[1.1 1.03]\n{LOAD} growth=g\nset year=8",
        "new generator.x bus1=b kv=0.4 kw=9 pf=-0.9 daily=day\nset genmult=0.5",
    ],
)
def test_a_shape_has_the_power_of_opendss_own_daily_run(file, text):
    device = read_network(file(LANE + text)).devices[-1]
    dss = solved(LANE + text + END)
    name = next(name for name in dss.Circuit.AllElementNames() if name.endswith(".x"))
    assert device.power_kva == pytest.approx(drawn_kva(dss, name), abs=0.01)
    dss.Text.Command("set mode=daily stepsize=4h number=1")
    for power_kva in device.shape.power_kva:
        dss.Solution.Solve()
        assert power_kva == pytest.approx(drawn_kva(dss, name), abs=0.01)


@pytest.mark.parametrize("more", ["status=fixed", "model=2", "model=5", "vminpu=0.999"])
def test_a_load_without_a_shape_has_the_power_that_opendss_solved(file, more):
    text = f"{LANE}new load.x bus1=b kv=0.4 kw=90 {more}\nset loadmult=0.8"
    expected_kva = drawn_kva(solved(text + END), "load.x")
    assert read_network(file(text)).devices[-1].power_kva == pytest.approx(expected_kva, rel=1e-3)
    assert init_matches(file(text))


@pytest.mark.parametrize(
    ("interval", "step_s"),
    [
        ("interval=0.0833", 300),
        ("interval=0.017", 60),
        ("interval=0.33", 1200),
        ("minterval=59", 3540),
    ],
)
def test_an_interval_in_rounded_hours_is_the_one_that_was_meant(file, interval, step_s):
    text = LANE.replace("interval=4", interval) + LOAD
    assert read_network(file(text)).devices[-1].shape.step_s == step_s


def test_storage_is_neither_load_nor_generator(file):
    text = (
        f"{LANE}new storage.home bus1=b.2 phases=1 kv=0.23 kwrated=5 kva=6 kwhrated=12 %stored=50"
    )
    reading = read_network(file(f"{text} %reserve=25 %effcharge=95 %effdischarge=80 kw=4"))
    (unit,) = reading.storage
    assert [device.name for device in reading.devices] == ["home"]
    assert (unit.name, unit.phase, unit.rating_kva) == ("storage.home", "b", 6)
    assert (unit.capacity_kwh, unit.initial_kwh, unit.min_kwh) == (12, 6, 3)
    assert (unit.efficiency, unit.power_kva) == pytest.approx((0.76, -4), abs=1e-3)


@pytest.mark.parametrize(
    "acting",
    [
        "new line.tie bus1=s bus2=b r1=.1 r0=.3\nnew swtcontrol.w switchedobj=line.l2 action=open",
        "new line.tie bus1=s bus2=b r1=.1 r0=.3\n"
        "new fuse.f monitoredobj=line.l2 ratedcurrent=500 action=open",
        "new transformer.r buses=[b c] kvs=[.4 .4] kvas=[99 99] xhl=1\n"
        "new load.y bus1=c kv=0.4 kw=9\n"
        "new regcontrol.r transformer=r winding=2 vreg=120 ptratio=2 band=1\n"
        "solve\ndisable regcontrol.r",
        "new capacitor.c bus1=b kv=0.4 kvar=30\n"
        "new capcontrol.c capacitor=c element=line.l2 type=kvar onsetting=50 offsetting=-5\n"
        "solve\ndisable capcontrol.c",
    ],
)
def test_what_a_control_has_moved_stays_so_in_the_scenario(file, acting):
    assert init_matches(file(f"{LANE}{LOAD}\n{acting}"))


@pytest.mark.parametrize(("action", "buses"), [("open", ("s", "a")), ("close", ("s", "a", "b"))])
def test_a_fuse_is_opened_or_closed_by_its_action(file, action, buses):
    text = f"{LANE}new fuse.f monitoredobj=line.l2 ratedcurrent=500 action={action}"
    assert read_network(file(text)).network.buses == buses


def test_a_capacitor_goes_on_answering_the_vars_in_its_line(file):
    bank = (
        "new capacitor.c bus1=b kv=0.4 kvar=10\n"
        "new capcontrol.c capacitor=c element=line.l2 type=kvar onsetting=8 offsetting=-4"
    )
    network = read_network(file(f"{LANE}{LOAD}\n{bank}")).network
    engine = engine_for(network, [network.node("b")])
    steps = [engine.solve(np.array([9 + 1j * kvar]), 1.0).taps for kvar in (12, 7, 2, 7, 12)]
    assert [each["capacitor.c"] for each in steps] == [1, 1, 0, 0, 1]


@pytest.mark.parametrize(
    ("text", "load_kw"), [("open load.x 1", 2), ("set object=load.home\n~ kw=5", 14)]
)
def test_opening_a_device_and_choosing_one_to_edit(file, text, load_kw):
    path = file(f"{LANE}{LOAD}\n{text}")
    assert document("check", path)["load_kw"] == pytest.approx(load_kw)


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("edit vsource.source daily=day", "source_profile under [feeder]: vsource.source"),
        (
            "new capacitor.c bus1=b kv=0.4 kvar=3\n"
            "new capcontrol.c capacitor=c element=line.l2 type=time onsetting=7 offsetting=20",
            "as they stand in check: capcontrol.c",
        ),
    ],
)
def test_what_follows_the_clock_only_in_opendss_is_named(file, text, said):
    assert said in "".join(read_network(file(LANE + text)).notes)


POLE = "new circuit.pole basekv=11 bus1=mv\nset voltagebases=[11 0.4]\n"
SUPPLIES = {
    "open delta": (
        "new transformer.a phases=1 buses=[mv.1.0 lv.1.2] kvs=[6.351 .4] kvas=[50 50]\n"
        "new transformer.b phases=1 buses=[mv.2.0 lv.2.3] kvs=[6.351 .4] kvas=[50 50]\n"
        "new load.x bus1=lv conn=delta kv=0.4 kw=4",
        [("lv.1", "lv.2", 400), ("lv.2", "lv.3", 400), ("lv.3", "lv.1", 400)],
    ),
    "an unused leg": (
        "new transformer.a phases=2 buses=[mv.1.2 lv.1.2] conns=[d y] kvs=[11 .4] kvas=[50 50]\n"
        "new load.x bus1=lv.2 phases=1 kv=0.23 kw=2",
        [("lv.2", "lv.0", 230.94)],
    ),
    "an earthed conductor numbered 2": (
        "new transformer.a phases=1 buses=[mv.1.2 lv.1.2] kvs=[11 .231] kvas=[50 50]\n"
        "new reactor.earth phases=1 bus1=lv.2 bus2=lv.0 r=5 x=0\n"
        "new load.x bus1=lv.1.2 phases=1 kv=0.23 kw=2",
        [("lv.1", "lv.2", 230.94)],
    ),
    "a high leg": (
        "set voltagebases=[11 0.208]\n"
        "new transformer.b phases=1 buses=[mv.2.0 lv.2.3] kvs=[6.351 .24] kvas=[50 50]\n"
        "new transformer.a phases=1 windings=3 buses=[mv.1.0 lv.1.0 lv.0.2] kvs=[6.351 .12 .12]\n"
        "~ kvas=[50 50 50] xhl=2 xht=2 xlt=1.4\n"
        "new load.x bus1=lv conn=delta kv=0.24 kw=4\nnew load.y bus1=lv.2 phases=1 kv=0.12 kw=1",
        [
            ("lv.1", "lv.2", 240),
            ("lv.2", "lv.3", 240),
            ("lv.3", "lv.1", 240),
            ("lv.2", "lv.0", 120),
        ],
    ),
}


@pytest.mark.parametrize("supply", SUPPLIES)
def test_check_and_a_study_have_the_voltages_that_customers_have(file, tmp_path, supply):
    text, ports = SUPPLIES[supply]
    found, dss = document("check", file(POLE + text)), solved(POLE + text + END)
    expected_pu = sorted(volts_across(dss, *ends) / nominal_v for *ends, nominal_v in ports)
    assert sorted(found["customer_voltage_pu"].values()) == pytest.approx(expected_pu, abs=0.001)
    assert found["warnings"] == []
    assert set(found["extreme_nodes"].values()) <= set(found["voltage_pu"])
    assert init_matches(file(POLE + text))
    flags = "--methods", "none,opf-pc", "--days", 0.02, "--workers", 1
    for each in document("study", tmp_path / "mine", *flags)["scenarios"]["mine"].values():
        assert 0.98 < each["min_voltage_pu"] <= each["max_voltage_pu"] < 1.01


def test_the_planners_limits_see_each_phase_of_a_three_phase_customer(file, tmp_path):
    assert init_matches(file(f"{LANE}new load.x bus1=b kv=0.4 kw=9"))
    scenario = pickle.loads(pickle.dumps(load_scenario(tmp_path / "mine")))
    names = np.array([node.name for node in scenario.feeder.nodes])
    assert list(names[scenario.feeder.watched]) == ["a.1", "b.1", "b.2", "b.3"]
    assert set(scenario.feeder.watched) <= set(scenario.occupied)


@pytest.mark.parametrize(
    ("phase", "name"),
    [
        *[("", "b.1.2.3"), ("abc", "b.1.2.3"), ("1.2.3.0", "b.1.2.3"), ("delta", "b.delta")],
        *[("a", "b.1"), ("an", "b.1"), ("2.0", "b.2"), ("a+c", "b.1.3"), ("c-a", "b.1-3")],
        *[("ae", "b.1-0"), ("ab+bc", "b.1-2+2-3")],
    ],
)
def test_each_way_to_spell_a_phase_has_its_node(file, phase, name):
    assert read_network(file(LANE)).network.node("b", phase).name == name


@pytest.mark.parametrize("phase", ["aa", "n", "e", "ne", "a-7", "ab+bz", "d", "4"])
def test_a_phase_that_the_bus_lacks_is_refused(file, phase):
    with pytest.raises(InputError, match="bus b has no phase"):
        read_network(file(LANE)).network.node("b", phase)


def test_old_names_of_properties_are_refused_with_names_that_work(file):
    said = refusal("check", file(f"{LANE}{PV} kvarlimit=3 pctpmpp=60"))
    assert "kvarlimit is now kvarmax, and pctpmpp is now %pmpp" in said
    found = document("check", file(f"{LANE}{PV} kvarmax=3 %pmpp=60"))
    assert found["generation_kw"] == pytest.approx(7.8)
