"""From an unbalanced OpenDSS street to plans and a study, judged by OpenDSS itself."""

import numpy as np
import pytest

from droopline import design_gains, load_scenario
from droopline.methods import DESIGNS, METHODS
from droopline.powerflow.engines import engine_for
from droopline.powerflow.equations import equations_of
from droopline.powerflow.lindistflow.model import linear_sensitivity
from droopline.powerflow.sensitivity import matrices
from tests.support.cli import document
from tests.support.three_phase import OpenDssStreet, three_phase_scenario

EVENING = "2016-08-11T18:00"


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return three_phase_scenario(tmp_path_factory.mktemp("three_phase") / "street")


@pytest.fixture(scope="module")
def scenario(path):
    return load_scenario(path)


@pytest.fixture(scope="module")
def homes(scenario):
    """The nodes that have a home."""
    return np.unique(scenario.customers.node)


@pytest.fixture(scope="module")
def opendss(scenario, homes):
    return OpenDssStreet(scenario.feeder.nodes[node].name for node in homes)


@pytest.fixture(scope="module")
def load_kva(scenario):
    return scenario.load_kva(scenario.start_s + 18 * 3600 + np.array([0.0, 300]))[0]


def test_init_puts_single_phase_batteries_on_every_phase(scenario):
    places = [scenario.feeder.nodes[node].name for node in scenario.battery_node]
    assert places == ["p1.1", "p2.2", "p3.3", "p4.1", "lane1.3", "lane2.2"]
    assert (len(scenario.customers.ids), scenario.warnings) == (12, ())


def test_the_plant_has_opendss_own_voltages_to_neutral_and_loss(scenario, homes, opendss, load_kva):
    flow = engine_for(scenario.feeder.network, scenario.feeder.nodes).solve(load_kva, 1.0)
    assert np.ptp(flow.voltage_pu[homes]) > 0.02
    assert flow.voltage_pu[homes] == pytest.approx(opendss.voltage_pu(load_kva[homes]), abs=1e-5)
    assert flow.loss_kw == pytest.approx(opendss.loss_kw(load_kva[homes]), rel=1e-3)


def test_the_linear_model_has_the_sensitivities_of_the_unloaded_street(scenario, homes, opendss):
    model = equations_of(scenario.feeder).linear
    ours = np.hstack(matrices(linear_sensitivity(model, homes, model.signed), len(homes)))
    theirs = np.hstack(opendss.sensitivities(np.zeros(len(homes))))
    assert theirs.min() < -0.1 * theirs.max()
    assert ours == pytest.approx(theirs, abs=1e-3 * theirs.max())


def test_the_ac_model_has_the_sensitivities_under_load(scenario, homes, opendss, load_kva):
    ac = equations_of(scenario.feeder).ac
    ours = np.hstack(matrices(ac.sensitivity(ac.solve(load_kva[None]), 0, homes), len(homes)))
    theirs = np.hstack(opendss.sensitivities(load_kva[homes]))
    assert ours == pytest.approx(theirs, abs=1e-3 * theirs.max())


@pytest.mark.parametrize("method", sorted(METHODS.keys() - {"none"}))
def test_every_design_gives_gains_that_are_stable_in_opendss(
    scenario, homes, opendss, load_kva, method
):
    guard = {"min_voltage_pu": 0.94} if DESIGNS[method].uses_bands else {}  # Else it has no droop.
    plan = design_gains(scenario, at=EVENING, method=method, forecast="perfect", **guard)
    at = np.searchsorted(homes, scenario.battery_node)
    power_kva = load_kva[homes]
    power_kva[at] += plan.p_kw[0] + 1j * plan.q_kvar[0]
    r, x = (each[np.ix_(at, at)] for each in opendss.sensitivities(power_kva))
    loop = r * plan.gains.alpha_kw_per_pu2[0] + x * plan.gains.beta_kvar_per_pu2[0]
    radius = np.abs(np.linalg.eigvals(loop)).max()
    assert 0.05 < radius < plan.ac_spectral_radius[0] + 0.01
    assert plan.ac_spectral_radius.max() < 1


def test_a_study_settles_and_lowers_the_loss(path):
    span = "--start", EVENING, "--days", 0.5 / 24, "--workers", 1
    study = document("study", path, "--methods", "none,opf-pc,opf-pc-anchored", *span)
    idle, *designs = study["scenarios"]["street"].values()
    assert len(designs) == 2
    for each in designs:
        assert each["line_loss_kwh"] < 0.9 * idle["line_loss_kwh"]
        assert (each["unsettled_steps"], each["failed_plans"]) == (0, 0)
