"""A rating that binds is held on AC, and the study says and draws where it does not."""

import math
from dataclasses import replace

import numpy as np
import pytest

from droopline.io.scenario import load_scenario
from droopline_simulator.study import run_study
from droopline_simulator.study.report.feeder_shape import FeederShape
from tests.support.rated import STREET, with_rated_lines
from tests.support.scenarios import FILES, LV8, small_scenario

# At 14:00 the far customer draws 7 kW for an hour, over 1 kW before and after.
_TIMES = [f"2024-03-{13 + hour // 24} {hour % 24:02}:00" for hour in range(96)]
_TOML = FILES["scenario.toml"].replace("T00:00", "T13:30") + (
    '[tariff]\nimport_price = 0.3\nexport_price = 0.05\n[control]\nforecast = "perfect"\n'
    "horizon = [[18, 5], [2, 30]]\n"  # A long step would average the peak away.
)
_DSS_TOML = _TOML.replace('"lines.csv"\nsource_bus = "0"\nnominal_v = 400', '"street.dss"')


def peaky(folder, kind, peak_kw=7, charge_kwh=3.2, later_kw=2):
    """Self-consumption and idle batteries both overload the last line at the peak."""
    loads = "".join(
        f"{t},{later_kw if t.endswith('15:00') else 2},{peak_kw if t.endswith('14:00') else 1}\n"
        for t in _TIMES
    )
    near, far = ("1,", "Mühle,") if kind == "balanced" else ("mid,abc", "end,a")
    path = small_scenario(
        folder,
        scenario_toml=_TOML if kind == "balanced" else _DSS_TOML,
        street_dss=STREET,
        load_kw_csv=f"time,a,b\n{loads}",
        customers_csv=f"customer,bus,phase,profile\nc1,{near},a\nc2,{far},b\n",
        batteries_csv="battery,bus,phase,rating_kva,capacity_kwh,initial_kwh\n"
        f"b1,{far},5,9,{charge_kwh}\n",
    )
    scenario = load_scenario(path)
    return with_rated_lines(scenario, [math.nan, 6.7]) if kind == "balanced" else scenario


def summary_of(study):
    return study.summary.droplevel("scenario")


@pytest.mark.parametrize("kind", ["balanced", "three-phase"])
@pytest.mark.parametrize("method", ["opf-pc-anchored", "opf-pc-owner"])
def test_a_rating_that_self_consumption_breaks_is_held(tmp_path, kind, method):
    scenario = peaky(tmp_path, kind).with_control(max_line_loading=1.0)
    found = summary_of(run_study(scenario, [method], days=2 / 24))
    assert found.max_line_loading["none"] > 1.4
    assert found.max_line_loading["self-consumption"] > 1.3
    assert found.over_loading_minutes["none"] == found.unmet_limit_minutes["none"] == 60
    assert found.max_line_loading[method] <= 1
    assert found.unmet_limit_minutes[method] == found.failed_plans[method] == 0


@pytest.mark.parametrize(
    ("kind", "method", "most"),
    [
        ("balanced", "opf-pc", 1.0),
        ("balanced", "opf-pc-exact", 1.0),
        ("balanced", "opf-pc-anchored", 1.0),
        ("three-phase", "opf-pc-exact", 0.85),
    ],
)
def test_the_key_holds_a_rating_that_the_least_loss_would_pass(tmp_path, kind, method, most):
    # The least loss shares the charge out to the nearer and larger load of the next hour.
    scenario = replace(peaky(tmp_path, kind, charge_kwh=3.6, later_kw=30), tariff=None)
    free, held = (
        summary_of(
            run_study(scenario, method, start="2024-03-14T14:00", days=1 / 96, control=keys)
        ).max_line_loading[method]
        for keys in ({}, {"max_line_loading": most})
    )
    assert free > 1.05 * most
    if method == "opf-pc":  # The paper's law gives less in closed loop than it plans.
        assert held < 0.85 * free
    else:
        assert 0.97 * most < held <= most


def test_an_export_is_held_too(tmp_path):
    scenario = peaky(tmp_path, "balanced", peak_kw=-7, charge_kwh=6)
    found = summary_of(
        run_study(scenario.with_control(max_line_loading=1.0), ["opf-pc-owner"], days=2 / 24)
    )
    assert found.max_line_loading["self-consumption"] > 1.3
    assert found.max_line_loading["opf-pc-owner"] <= 1


@pytest.mark.parametrize("method", ["opf-pc", "opf-pc-owner"])
def test_a_limit_beyond_reach_is_noted_with_its_place(tmp_path, method):
    scenario = peaky(tmp_path, "three-phase").with_control(max_line_loading=0.01)
    study = run_study(scenario, [method], days=1 / 96)
    notes = " ".join(study.notes.query("method == @method").note)
    assert "max_line_loading = 0.01 is not met" in notes
    assert "ahead, in line." in notes
    assert summary_of(study).failed_plans[method] == 0
    assert set(study.branches.branch) == {"line.first", "line.thin", "transformer.pole"}


def test_a_limit_on_a_feeder_with_no_ratings_is_said_to_do_nothing():
    study = run_study(LV8.with_control(max_line_loading=1.0), ["none", "opf-pc"], days=1 / 96)
    assert study.notes.note.str.contains("has no effect").sum() == 2
    found = study.to_json()["scenarios"]["lv8"]["opf-pc"]
    assert found["max_line_loading"] is found["most_loaded_branch"] is None


def test_buses_stand_at_their_coordinates_with_north_up():
    places = {str(bus): (5e5 + 10 * bus, 4e6 + 5 * bus) for bus in range(6)} | {"6": (0, 0)}
    shape = FeederShape.of(with_rated_lines(LV8, [1] * 7, coordinates=places).feeder.network)
    assert shape.placed == 6
    assert shape.xy[[0, 5, 6, 7]].tolist() == [[0, 1000], [2000, 0], [2000, 0], [2000, 0]]
    assert len(np.unique(FeederShape.of(LV8.feeder.network).xy, axis=0)) == 8
