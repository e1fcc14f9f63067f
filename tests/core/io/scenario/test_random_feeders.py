"""Seeded circuits of mixed wiring: each scenario matches its engine, or says why not."""

import numpy as np
import pandapower
import pytest

from droopline.io.scenario.agreement import compare
from droopline.io.scenario.from_feeder import write_from_feeder
from tests.support.pandapower_nets import empty_net, saved

BUSES = 6
STEADY = "vminpu=0.5 vmaxpu=1.5"


def agreement(path):
    (written,) = write_from_feeder(path, path.parent / "mine", own_storage="storage" in path.name)
    return compare(written)


def opendss_circuit(random, *, varying):
    neutral = ".4" if random.random() < 0.5 else ""
    wires = f".1.2.3{neutral}"
    count = wires.count(".")

    def matrix(own, mutual):
        return "|".join(" ".join([str(mutual)] * row + [str(own)]) for row in range(count))

    lines = [
        "new circuit.c basekv=11 bus1=hv pu=1.01 mvasc3=200 mvasc1=200",
        f"new transformer.t buses=[hv b0{wires}] conns=[delta wye] kvs=[11 0.4] kvas=[300 300]",
        f"new linecode.c nphases={count} units=km rmatrix=[{matrix(0.35, 0.05)}] "
        f"xmatrix=[{matrix(0.7, 0.6)}] cmatrix=[{matrix(0, 0)}]",
        "new reactor.earth bus1=b0.4 phases=1 r=0.1 x=0" if neutral else "",
        "new loadshape.day npts=2 interval=12 mult=[0.4 1]",
    ]
    joins = [(f"l{bus}", random.integers(bus), bus) for bus in range(1, BUSES)]
    for name, start, end in [*joins, ("tie", 0, BUSES - 1)]:
        ends = f"bus1=b{start}{wires} bus2=b{end}{wires} phases={count}"
        lines.append(f"new line.{name} {ends} linecode=c length={random.uniform(0.03, 0.1):.3f}")
    lines.append(f"open line.{random.choice(['tie', f'l{BUSES - 1}'])} {random.choice([1, 2])}")
    for at in range(9):
        one, two, three = random.permutation([1, 2, 3])
        wiring = random.choice(
            [
                f".{one}{neutral} phases=1 kv=0.23",
                f".{one}.0 phases=1 kv=0.23",
                f".{one}.{two} phases=1 kv=0.4",
                f".{one}.{two}{neutral} phases=2 kv=0.4",
                f".{one}.{two}.{three} phases=2 kv=0.4 conn=delta",
                f"{wires} phases=3 kv=0.4",
                ".1.2.3 phases=3 kv=0.4 conn=delta",
            ]
        )
        factor = random.choice([-1, 1]) * random.uniform(0.6, 1)
        lines.append(
            f"new {'generator' if at > 6 else 'load'}.d{at} bus1=b{random.integers(1, BUSES)}"
            f"{wiring} kw={random.uniform(1, 9):.2f} pf={factor:.3f} daily=day {STEADY}"
        )
    if varying:
        lines.append(f"new load.kiln bus1=b{BUSES - 1}{wires} kv=0.44 kw=40 model=2")
    return "\n".join([*lines, "set voltagebases=[11 0.4] tolerance=1e-8", "calcv", ""])


@pytest.mark.parametrize("seed", range(12))
def test_an_opendss_scenario_matches_or_names_the_load_that_varies(tmp_path, seed):
    varying = seed % 4 == 3
    (tmp_path / "c.dss").write_text(opendss_circuit(np.random.default_rng(seed), varying=varying))
    found = agreement(tmp_path / "c.dss")
    assert found.engine == "OpenDSS"
    if not found.closeness.is_within_tolerance:
        assert varying, found
        assert next(iter(found.differences)) == "kiln"
        assert "varies with voltage" in found.differences["kiln"]


@pytest.mark.parametrize("seed", range(3))
def test_a_pandapower_scenario_matches(tmp_path, seed):
    random, net = np.random.default_rng(seed), empty_net()
    buses, grid = pandapower.create_buses(net, BUSES, 0.4), pandapower.create_bus(net, 20)
    pandapower.create_ext_grid(net, grid, vm_pu=random.uniform(0.98, 1.04))
    tap = random.integers(-2, 3)
    pandapower.create_transformer(net, grid, 0, "0.25 MVA 20/0.4 kV", tap_pos=tap)
    for start, end in [*((random.integers(bus), bus) for bus in buses[1:]), (0, BUSES - 1)]:
        pandapower.create_line(net, start, end, random.uniform(0.03, 0.2), "NAYY 4x120 SE")
    pandapower.create_switch(net, BUSES - 1, BUSES - random.integers(1, 3), "l", closed=False)
    for create in [pandapower.create_load] * 6 + [pandapower.create_sgen] * 2:
        p_mw, q_mvar = random.uniform([0, -0.01], [0.02, 0.01])
        create(net, random.choice(buses), p_mw, q_mvar=q_mvar, scaling=random.uniform(0.5, 1.5))
    pandapower.create_storage(net, 2, random.uniform(-0.01, 0.01), 0.03, sn_mva=0.01)
    found = agreement(saved(net, tmp_path / "storage.json"))
    assert found.engine == "pandapower"
    assert found.closeness.is_within_tolerance, found
