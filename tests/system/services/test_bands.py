"""The owners' design in the service: who gets the bands, and what REST shows of them."""

import json
import pickle
from dataclasses import replace

import pytest

from droopline.model.tariff import FlatPrice, Tariff
from droopline_optimizer.solving.jobs import PickledScenario
from droopline_optimizer.solving.scheduler import DEBOUNCE_S
from tests.support.field import status
from tests.support.optimizer import served
from tests.support.scenarios import LV8

FEEDER = "/v1/feeders/lv8"
ALL = {"meter_band": True, "deadband": True, "has_meter": True}
LIMITS = {"min_voltage_pu": 0.9, "max_voltage_pu": 1.1}
OWNERS = LV8.with_control(method="opf-pc-owner", **LIMITS)


class InProcess:
    def solve(self, model, job, abandoned):
        return job.plan(pickle.loads(model.pickled))

    def close(self):
        pass


def join(service, battery, **fields):
    """Play an agent that has just taken the latest plan."""
    service.tell_status(battery, plan_id=service.plan()["plan_id"], **fields)


def test_a_cut_off_owner_keeps_self_consumption_over_a_restart_until_the_fleet_is_stopped(
    broker, tmp_path
):
    with served(broker, tmp_path, [OWNERS], InProcess()) as service:
        service.tell_time()
        assert service.plan()["inputs"]["has_bands"] == []
        join(service, "b7", capabilities=ALL)
        banded = service.plan(lambda plan: plan["inputs"]["has_bands"] == ["b7"])
        join(service, "b7", capabilities=ALL)
        service.tell_status("b7", online=False)
        service.plan(lambda plan: plan["inputs"]["held"])
    with served(broker, tmp_path, [OWNERS], InProcess()) as service:
        service.plan()
        service.http.put(f"{FEEDER}/control", json={"min_voltage_pu": 0.92}).raise_for_status()
        around = service.plan()
        service.http.put(f"{FEEDER}/control", json={"method": "none"}).raise_for_status()
        stopped = service.plan()
    held = around["inputs"]["held"]["b7"]
    for gains in (around["fallback"]["b7"], *(step["batteries"]["b7"] for step in around["steps"])):
        assert (gains["meter_low_kw"], gains["meter_high_kw"], gains["p0_kw"]) == (0, 0, 0)
        assert gains["reference_pu"] - gains["deadband_below_pu"] == pytest.approx(0.93)
        for name in ("alpha_kw_per_pu2", "beta_kvar_per_pu2"):
            assert 0 < gains[name] <= held[name]
    assert banded["reason"] == "fleet"
    assert "meter_low_kw" not in json.dumps(stopped)


def test_control_turns_to_the_owners_design_and_back_and_it_takes_a_users_forecast(
    broker, tmp_path
):
    with served(broker, tmp_path, solver=InProcess()) as service:
        service.tell_time()
        first = service.plan()
        join(service, "b1", capabilities=ALL)
        status(service.http, lambda now: now["batteries"]["b1"]["capabilities"])
        service.pass_time(3 * DEBOUNCE_S)
        assert service.plan() == first  # opf-pc has no use for the bands.

        def after(route, body):
            service.http.put(f"{FEEDER}/{route}", json=body).raise_for_status()
            join(service, "b1", capabilities=ALL)
            return service.plan()

        ours = after("control", {"method": "opf-pc-owner"} | LIMITS)
        customers = {LV8.customers.ids[0]: {"p_kw": [3.0]}}
        given = {"start": first["start"], "step_minutes": 60, "customers": customers}
        theirs = after("forecast", given)
        back = after("control", {"method": "opf-pc"})
    assert ours["inputs"]["has_bands"] == theirs["inputs"]["has_bands"] == ["b1"]
    assert theirs["inputs"]["forecast_kw"]["1"][0] > ours["inputs"]["forecast_kw"]["1"][0] + 1
    assert "meter_low_kw" in theirs["steps"][0]["batteries"]["b1"]
    assert (back["inputs"]["has_bands"], back["source_pu"]) == ([], None)
    assert "meter_low_kw" not in json.dumps(back)


def test_the_solvers_copy_of_a_scenario_keeps_its_tariff_and_owners():
    scenario = replace(
        LV8, tariff=Tariff(FlatPrice(0.3), FlatPrice(0.05)), battery_owner=tuple(range(0, 14, 2))
    )
    copy = pickle.loads(PickledScenario.of(scenario).pickled)
    assert copy.battery_owner == scenario.battery_owner
    assert (copy.tariff.import_price.price, copy.tariff.export_price.price) == (0.3, 0.05)
