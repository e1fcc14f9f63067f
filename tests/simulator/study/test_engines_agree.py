"""The compiled loop against the general one, on power-grid-model and on our sparse solver."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from benchmarks.support.real_streets import case_of, street
from droopline import load_scenario
from droopline.model.gain_table import GainTable
from droopline_simulator.study import simulate as simulation
from droopline_simulator.study.controllers import Baseline, Stretch
from droopline_simulator.study.grids import engine_of
from droopline_simulator.study.indices import indices
from droopline_simulator.study.trace import CaseResult
from tests.support.needs import shared_data

BASELINES = ("none", "self-consumption", "ieee1547", "as4777", "static-export", "flexible-export")
VOLTAGES = ("min_voltage_pu", "max_voltage_pu", "node_min_pu", "node_max_pu", "battery_voltage_pu")


@cache
def feeder(name):
    """A scenario, and the start of an hour in which a limit binds."""
    if name == "balanced":
        return load_scenario("lv8-owners"), "2016-08-14T19:00"
    if name == "three-phase":
        scenario = street("J", shared_data("feeders").parent, pv_controlled=True)
        full = tuple(replace(each, initial_kwh=9.0) for each in scenario.batteries)
        return replace(scenario, batteries=full), "2017-04-10T12:00"
    return load_scenario("suburb"), f"2017-03-06T{12 if name == 'four-wire-noon' else 18}:00"


def on_both_engines(case):
    assert engine_of(case) == "compiled"
    cases = case, replace(case, general_engine=True)
    return [CaseResult(each, simulation.simulate(each)) for each in cases]


@pytest.mark.parametrize("method", [*BASELINES, "opf-pc", "opf-feedback"])
@pytest.mark.parametrize("name", ["balanced", "three-phase", "four-wire-noon", "four-wire-evening"])
def test_every_index_and_voltage_agrees(name, method):
    scenario, start = feeder(name)
    hours = 1
    if method == "opf-pc":
        scenario, hours = scenario.with_control(horizon=[[3, 5], [2, 240]]), 0.25
    ours, general = on_both_engines(case_of(scenario, method, start, hours / 24))
    found, expected = (indices(each) | {"median_design_seconds": 0} for each in (ours, general))
    assert found == pytest.approx(expected, rel=1e-3, abs=5e-4, nan_ok=True)
    for key in VOLTAGES:
        assert getattr(ours.trace, key) == pytest.approx(getattr(general.trace, key), abs=1e-4)
    assert method != "none" or found["unmet_limit_minutes"] > 0


@pytest.mark.parametrize(("name", "highest"), [("balanced", 60), ("four-wire-evening", 200)])
def test_gains_that_rise_until_the_loop_hunts_unsettle_the_same_steps(name, highest, monkeypatch):
    scenario, start = feeder(name)
    case = case_of(scenario, "self-consumption", start, 1 / 24)
    gain = np.geomspace([highest / 20] * len(scenario.batteries), highest, case.steps)
    gains = GainTable(alpha_kw_per_pu2=gain, beta_kvar_per_pu2=gain)
    monkeypatch.setattr(Baseline, "stretch", lambda *_: Stretch(gains))
    ours, general = (each.trace for each in on_both_engines(case))
    assert ours.settled.tolist() == general.settled.tolist()
    assert 0 < ours.settled.sum() < case.steps
    # A step that hunts has no one voltage: it depends on the tick at which each engine stops.
    tolerance_pu = np.where(ours.settled, 1e-4, 1e-3)
    assert (np.abs(ours.min_voltage_pu - general.min_voltage_pu) < tolerance_pu).all()
