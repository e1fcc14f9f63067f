"""A device's limits reach the running service."""

from tests.services.state.test_limits import SAID
from tests.support.optimizer import served


def test_the_service_replans_within_them_and_shows_them_after_a_restart(broker, tmp_path):
    with served(broker, tmp_path) as service:
        service.tell_time()
        first = service.plan()
        service.tell_status("b7", plan_id=first["plan_id"], limits=SAID | {"max_charge_kw": 0.1})
        plan = service.plan(lambda plan: plan["inputs"]["limits"])
        service.tell_status("b7", online=False)
    with served(broker, tmp_path) as service:
        service.plan()
        shown = service.http.get("/v1/feeders/lv8/status").json()["batteries"]
    assert plan["reason"] == "fleet"
    assert max(plan["outlook"]["p_kw"]["b7"]) < 0.1001 < max(first["outlook"]["p_kw"]["b7"])
    assert plan["inputs"]["limits"] == {"b7": shown["b7"]["limits"]}
    assert shown["b7"]["limits"] == SAID | {"max_charge_kw": 0.1, "min_kwh": None}
