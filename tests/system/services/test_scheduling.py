"""When the optimizer plans, from what, and what it does when it cannot."""

import threading
import time
from dataclasses import replace
from datetime import datetime

import psutil
import pytest

from droopline import DesignError
from droopline.planning.planner import make_plan
from droopline_optimizer.solving.scheduler import DEBOUNCE_S, LAST_RETRY_S
from droopline_optimizer.state.clock import LISTEN_S
from droopline_optimizer.state.presence import ACKNOWLEDGE_S
from droopline_proto import messages_pb2 as pb
from droopline_proto.convert import timestamp
from tests.support.field import status
from tests.support.optimizer import served
from tests.support.scenarios import LV8
from tests.support.waiting import wait_until

CONTROL = "/v1/feeders/lv8/control"


def test_it_plans_each_period_from_the_charges_that_it_was_told(broker, tmp_path):
    with served(broker, tmp_path) as service:
        service.tell_time()
        first = service.plan()
        service.tell_status("b2", charge_kwh=7.5, plan_id=first["plan_id"])
        wait_until(
            lambda: service.http.get("/v1/feeders/lv8/status").json()["batteries"]["b2"]["online"]
        )
        service.tell_time(900)
        second = service.plan(lambda plan: plan["start"] == "2016-08-11T00:15:00+00:00")
    assert second["inputs"]["charge_kwh"]["b2"] == 7.5
    assert "initial_kwh stands in for the unreported charge of b1, b3" in second["notes"][0]


def test_with_no_simulator_it_serves_several_feeders_on_the_wall_clock(broker, tmp_path):
    with served(broker, tmp_path, (LV8, replace(LV8, name="twin")), clock="auto") as service:
        service.pass_time(LISTEN_S)
        for name in ("lv8", "twin"):
            start = datetime.fromisoformat(service.plan(feeder=name)["start"])
            assert abs(start.timestamp() - time.time()) < 600
        assert service.http.get("/readyz").is_success


@pytest.mark.parametrize(
    "news", [{"online": False}, {"plan_id": "stale"}], ids=["offline", "gets no gains"]
)
def test_it_plans_around_an_agent_that_plans_do_not_reach_until_it_returns(broker, tmp_path, news):
    with served(broker, tmp_path) as service:
        service.tell_time()
        first = service.plan()
        service.tell_status("b7", plan_id=first["plan_id"])
        service.tell_status("b7", reason="the news", **news)
        status(service.http, lambda now: now["batteries"]["b7"]["reason"] == "the news")
        service.pass_time(ACKNOWLEDGE_S + DEBOUNCE_S)
        around = service.plan(lambda plan: "b7" in plan["inputs"]["held"])
        service.tell_status("b7", plan_id=around["plan_id"])
        assert service.plan(lambda plan: not plan["inputs"]["held"])["reason"] == "fleet"
    may_run = [first["fallback"]["b7"], *(step["batteries"]["b7"] for step in first["steps"])]
    assert around["inputs"]["held"]["b7"]["alpha_kw_per_pu2"] == max(
        g["alpha_kw_per_pu2"] for g in may_run
    )
    assert around["ac_spectral_radius"] < 1


def test_a_stopped_fleet_stays_stopped_and_history_stays_over_a_restart(broker, tmp_path):
    with served(broker, tmp_path) as service:
        service.tell_time()
        first = service.plan()
        stopped = service.http.put(CONTROL, json={"method": "none"}).json()
    with served(broker, tmp_path) as service:
        plan = service.plan()
        assert service.http.get(f"/v1/feeders/lv8/plans/{first['plan_id']}").json() == first
    assert (plan["plan_id"], plan["method"]) == (stopped["plan_id"], "none")
    assert not any(gains["alpha_kw_per_pu2"] for gains in plan["fallback"].values())


class Broken:
    """Solves in this process, until `fault` is set."""

    fault = ""

    def solve(self, model, job, abandoned):
        if self.fault:
            raise DesignError(self.fault)
        return make_plan(replace(LV8, control=job.control), job.forecast, job.state)

    def close(self):
        pass


class Held(Broken):
    """Solves only while `free` is set."""

    def __init__(self):
        self.free = threading.Event()

    def solve(self, model, job, abandoned):
        wait_until(lambda: self.free.is_set() or abandoned.is_set())
        return super().solve(model, job, abandoned)


def test_a_restart_with_a_schedule_that_has_run_out_is_unready_until_it_has_solved(
    broker, tmp_path
):
    with served(broker, tmp_path, solver=Broken()) as service:
        service.tell_time()
        service.plan()
    with served(broker, tmp_path, solver=(solver := Held())) as service:
        service.tell_time(1800)
        wait_until(lambda: "run out: the next plan is not made" in service.http.get("/readyz").text)
        solver.free.set()
        wait_until(lambda: service.http.get("/readyz").is_success)


def test_with_no_solver_it_turns_unready_and_the_fleet_can_still_be_stopped(broker, tmp_path):
    solver = Broken()
    with served(broker, tmp_path, solver=solver) as service:
        service.tell_time()
        service.plan()
        solver.fault = "no solver"
        service.tell_time(1800)
        wait_until(lambda: "has run out: no solver" in service.http.get("/readyz").text)
        stopped = service.http.put(CONTROL, json={"method": "none"}).json()
        sent = service.mqtt.wait_for(
            "b1/gains", pb.GainSchedule, lambda each: each.plan_id == stopped["plan_id"]
        )
        assert service.http.get("/readyz").is_success
    assert not any(gains.alpha_kw_per_pu2 for gains in [sent.fallback, *sent.steps])


def test_a_standby_leads_once_the_lease_has_run_out_and_retries_a_failed_solve(broker, tmp_path):
    solver = Broken()
    solver.fault = "no solver"
    with served(broker, tmp_path, solver=solver) as service:
        lease = pb.Lease(holder="spare", instance="other", term=10**9, duration_s=3000)
        service.mqtt.publish("droopline/v1/lv8/lease", lease)
        service.tell_time()
        status(service.http, lambda now: now["role"] == "standby" and now["simulator"])
        service.pass_time(2000)
        assert status(service.http)["role"] == "standby"
        service.pass_time(1000)
        status(service.http, lambda now: (now["role"], now["fault"]) == ("leader", "no solver"))
        for _ in range(7):  # The wait doubles, up to its longest.
            service.http.post("/v1/feeders/lv8/plans")
        solver.fault = ""
        service.pass_time(LAST_RETRY_S / 10)
        assert not status(service.http)["plan_id"]
        service.pass_time(LAST_RETRY_S)
        assert service.plan()["reason"] == "start"


def test_a_battery_with_no_rating_calls_for_no_further_plans(broker, tmp_path):
    batteries = (replace(LV8.batteries[0], rating_kva=0), *LV8.batteries[1:])
    with served(broker, tmp_path, [replace(LV8, batteries=batteries)]) as service:
        service.tell_time()
        first = service.plan()
        service.pass_time(5 * DEBOUNCE_S + 1)
        assert service.plan() == first


def test_a_plan_that_a_new_run_overtakes_is_never_published(broker, tmp_path):
    with served(broker, tmp_path) as service:
        store, feeder = service.optimizer.store, service.optimizer.feeders["lv8"]
        add_plan = store.add_plan

        def overtaken(name, plan, fleet):
            add_plan(name, plan, fleet)
            if plan.run_id == "old":
                service.tell_time(run_id="new")
                wait_until(lambda: feeder.clock.run_id == "new")
                service.mqtt.publish("droopline/v1/lv8/meters", pb.MeterReadings(run_id="new"))
                wait_until(lambda: feeder.fleet.run_id == "new")

        store.add_plan = overtaken
        service.tell_time(run_id="old")
        assert service.mqtt.wait_for("/gains", pb.GainSchedule).run_id == "new"


def test_a_hundred_timeouts_leave_the_schedule_the_probes_and_the_memory_alone(broker, tmp_path):
    with served(broker, tmp_path) as service:
        service.tell_time()
        standing, sizes = service.plan(), []
        for _ in range(100):
            answer = service.http.put(CONTROL, json={"solve_timeout_s": 1e-4})
            assert (answer.status_code, service.http.get("/healthz").status_code) == (409, 200)
            sizes.append(psutil.Process().memory_info().rss)
        assert service.plan() == standing
        assert {s.plan_id for s in service.mqtt.messages("/gains", pb.GainSchedule)} == {
            standing["plan_id"]
        }
        assert "solve_timeout_s" in service.http.get("/v1/feeders/lv8/status").json()["fault"]
        assert service.http.put(CONTROL, json={"solve_timeout_s": 100}).is_success
    assert sizes[-1] - sizes[20] < 10 * 2**20


def test_one_feeders_slow_solve_never_delays_another(broker, tmp_path):
    endless = replace(LV8, name="slow").with_control(norm="2", horizon=((288, 5),) * 8)
    with served(broker, tmp_path, (endless, LV8)) as service:
        service.tell_time(feeder="slow")
        wait_until(lambda: service.optimizer.feeders["slow"].following)
        service.tell_time()
        service.plan()
        assert service.http.post("/v1/feeders/lv8/plans").status_code == 201
        assert service.http.get("/v1/feeders/slow/gains").status_code == 404


def test_bad_payloads_are_counted_and_dropped(broker, tmp_path):
    with served(broker, tmp_path) as service:
        service.mqtt.publish("droopline/v1/lv8/meters", b"\xff\xff")
        service.tell_status("b1", charge_kwh=float("inf"))
        service.tell_status("nobody")
        counted = [
            f'dropped_messages_total{{reason="{r}"}} 1.0'
            for r in ("malformed", "non-finite", "unknown-battery")
        ]
        wait_until(lambda: all(line in service.http.get("/metrics").text for line in counted))
        service.tell_time()
        assert service.plan()["inputs"]["charge_kwh"]["b1"] == 3
        span = {"start": timestamp(LV8.start_s - 300), "end": timestamp(LV8.start_s)}
        readings = pb.MeterReadings(customers=[{"customer": "nobody"}], **span)
        service.mqtt.publish("droopline/v1/lv8/meters", readings)
        wait_until(lambda: '"unknown-customer"} 1.0' in service.http.get("/metrics").text)


def test_plans_past_the_retention_limit_are_dropped(broker, tmp_path):
    with served(broker, tmp_path, retention_days=1) as service:
        for hours in (0, 12, 30):
            service.tell_time(3600 * hours)
            service.plan(lambda plan, h=hours: plan["start"][11:13] == f"{h % 24:02}")
        kept = service.http.get("/v1/feeders/lv8/plans").json()["plans"]
    assert [plan["start"][8:13] for plan in kept] == ["12T06", "11T12"]
