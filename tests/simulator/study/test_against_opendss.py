"""Studies with PV and cars against OpenDSS, on the four-wire `suburb` and on Street J."""

from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from benchmarks.support.opendss_twin import Twin
from benchmarks.support.real_streets import case_of, master_of, street, with_cars
from droopline import load_scenario
from droopline.model.sessions import Sessions
from droopline.model.voltage_base import base_voltage_v
from droopline.times import HOUR_S, STEP_S
from droopline_simulator.study import run_study
from droopline_simulator.study.simulate import simulate
from tests.support.needs import shared_data

SUNNY_DAY = {"suburb": "2017-03-06", "J": "2017-04-10"}
STEPS_PER_HOUR = HOUR_S // STEP_S

pytestmark = pytest.mark.parametrize("name", SUNNY_DAY)


@cache
def feeder(name):
    """The feeder's own file, and its scenario."""
    if name == "J":
        samples = shared_data("feeders").parent
        return master_of("J", samples), with_cars(street("J", samples, pv_controlled=True), samples)
    scenario = load_scenario(name)
    return Path(scenario.file).with_name("street.dss"), scenario


def exact_twin(master, scenario):
    twin = Twin(master, scenario)
    twin.run("set tolerance=1e-8 maxiterations=100")
    return twin


def without_storage(scenario):
    empty = tuple(replace(each, capacity_kwh=0, initial_kwh=0) for each in scenario.batteries)
    return replace(scenario, batteries=empty, sessions=Sessions.none())


def raised(scenario, by_pu):
    source_pu = scenario.feeder.source_pu + by_pu
    return replace(scenario, feeder=replace(scenario.feeder, source_pu=source_pu))


@pytest.mark.parametrize("raised_pu", [0, 0.075])
def test_as4777_agrees_with_invcontrol(name, raised_pu):
    master, scenario = feeder(name)
    scenario, base_v = raised(without_storage(scenario), raised_pu), base_voltage_v(scenario.feeder)
    case = case_of(scenario, "as4777", SUNNY_DAY[name], 1)
    trace, edges_s = simulate(case), case.edges_s[::STEPS_PER_HOUR]
    load_kva, generation_kw = scenario.load_kva(edges_s), scenario.generation_kw(edges_s)
    np.add.at(load_kva.T, scenario.customers.node, generation_kw.T)
    twin = exact_twin(master, scenario)
    twin.follow(load_kva, HOUR_S)
    twin.add_as4777(generation_kw, HOUR_S, "varchangetolerance=1e-3 activepchangetolerance=1e-3")
    twin.run("set mode=yearly stepsize=1h number=1")
    voltage_v, source_kva = [], []
    for _ in range(24):
        twin.dss.Solution.Solve()
        voltage_v.append(twin.voltage_v())
        source_kva.append(twin.source_kva())
    hourly = slice(None, None, STEPS_PER_HOUR)
    assert trace.max_voltage_pu[hourly] * base_v == pytest.approx(np.max(voltage_v, 1), abs=0.1)
    assert trace.min_voltage_pu[hourly] * base_v == pytest.approx(np.min(voltage_v, 1), abs=0.1)
    assert trace.node_max_pu * base_v == pytest.approx(np.max(voltage_v, 0), abs=0.1)
    assert trace.source_kva[hourly] == pytest.approx(np.array(source_kva), abs=1)
    assert trace.pv_kva.imag.max() > 0.5
    assert not raised_pu or np.max(voltage_v) > 255


def test_the_flexible_export_limit_is_the_highest_that_opendss_finds_safe(name):
    master, scenario = feeder(name)
    scenario, step_kw = without_storage(scenario), 0.02
    case = case_of(scenario, "flexible-export", f"{SUNNY_DAY[name]}T09:00", 0.25)
    found_kw, edges_s = simulate(case).export_limit_kw, case.edges_s[::STEPS_PER_HOUR]
    twin, control, expected_kw = exact_twin(master, scenario), scenario.control, []

    def is_safe(load_kva, export_kw, limit_kw):
        load_kva = load_kva.copy()
        np.add.at(load_kva, scenario.customers.node, np.maximum(export_kw - limit_kw, 0))
        twin.solve(load_kva)
        return (
            twin.voltage_v().max() <= 253
            and abs(twin.source_kva()) <= (control.substation_kva or np.inf)
            and (not control.max_line_loading or twin.max_loading() <= control.max_line_loading)
        )

    exports_kw = scenario.generation_kw(edges_s) - scenario.demand_kva(edges_s).real
    for load_kva, export_kw in zip(scenario.load_kva(edges_s), exports_kw, strict=True):
        limits_kw = [np.inf, *np.arange(export_kw.max(), 0, -step_kw)]
        expected_kw.append(next(kw for kw in limits_kw if is_safe(load_kva, export_kw, kw)))
    assert found_kw[::STEPS_PER_HOUR] == pytest.approx(expected_kw, abs=step_kw)
    assert np.isfinite(expected_kw).sum() >= 2


def test_opf_feedback_replayed_from_its_tables_has_the_figures_that_it_reports(name, tmp_path):
    master, scenario = feeder(name)
    # These limits make it curtail PV. A perfect forecast takes its corridor from one day alone.
    forecast = "perfect" if name == "suburb" else "history"
    scenario = scenario.with_control(max_voltage_v=246, substation_kva=70, forecast=forecast)
    study = run_study(scenario, "opf-feedback", start=f"{SUNNY_DAY[name]}T13:00", days=0.25)
    study.save(tmp_path)
    steps, batteries, pv, ev = (
        pd.read_csv(tmp_path / f"{table}.csv").query("method == 'opf-feedback'")
        for table in ("feeder", "batteries", "pv", "ev")
    )
    start_s = pd.Timestamp(steps.time.iloc[0]).timestamp()
    power_kva = scenario.load_kva(start_s + STEP_S * np.arange(len(steps) + 1.0))
    node = dict(zip(scenario.customers.ids, scenario.customers.node, strict=True))
    node |= zip((each.id for each in scenario.batteries), scenario.battery_node, strict=True)
    for table, names, kva in (
        (batteries, batteries.battery, batteries.p_kw + 1j * batteries.q_kvar),
        (pv, pv.customer, pv.curtailed_kw + 1j * pv.q_kvar),
        (ev, ev.customer, ev.p_kw),
    ):
        assert kva.to_numpy().real.max() > 0.1
        np.add.at(power_kva, (pd.Index(steps.time).get_indexer(table.time), names.map(node)), kva)
    twin = exact_twin(master, scenario)
    for reported, kva in zip(steps.itertuples(), power_kva, strict=True):
        twin.solve(kva)
        reported_v = reported.min_voltage_v, reported.max_voltage_v
        assert np.percentile(twin.voltage_v(), [0, 100]) == pytest.approx(reported_v, abs=0.02)
        reported_kva = complex(reported.source_kw, reported.source_kvar)
        # While trims move, the mean of the losses is a little over the loss at the mean power.
        assert twin.source_kva() == pytest.approx(reported_kva, abs=0.3)
        assert twin.max_loading() == pytest.approx(reported.max_line_loading, abs=2e-3)
