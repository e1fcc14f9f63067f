"""What the optimizer concludes from agents' statuses, on a clock that the test moves."""

import pytest

from droopline_optimizer.settings import Patience
from droopline_optimizer.state.fleet import Fleet
from droopline_optimizer.state.presence import SILENCE_S
from droopline_optimizer.state.snapshot import reported_state
from droopline_proto import messages_pb2 as pb
from tests.support.clocks import StillClock
from tests.support.scenarios import LV8


def fleet_after(*statuses, apart_s=1.0, then_s=0.0):
    fleet = Fleet(LV8, StillClock(), Patience())
    fleet.begin("run", {})
    for fields in statuses:
        fleet.clock.skip(apart_s)
        fleet.hear("b1", pb.Status(**{"online": True} | fields))
    fleet.clock.skip(then_s)
    return fleet


def test_an_agent_with_a_heartbeat_is_cut_off_when_it_stops():
    beats = {"charge_kwh": 1}, {"charge_kwh": 2}
    assert not fleet_after(*beats, then_s=SILENCE_S - 0.1).cut_off()
    assert fleet_after(*beats, then_s=SILENCE_S + 0.1).cut_off() == {"b1"}


@pytest.mark.parametrize(
    "news",
    [{"mode": "idle"}, {"reason": "x"}, {"run_id": "run"}, {"plan_id": "p"}, {"available_kva": 0}],
)
def test_one_that_sends_only_news_may_keep_quiet(news):
    assert not fleet_after({}, news, then_s=100).cut_off()


def test_so_may_one_that_repeats_itself_seldom():
    assert not fleet_after({}, {}, {}, apart_s=10, then_s=9).cut_off()


def test_a_status_with_no_rating_offers_all_of_it_again():
    assert fleet_after({"available_kva": 0}).unavailable() == {"b1"}
    assert reported_state(LV8, fleet_after({"available_kva": 0}, {}), 0, {}).available_kva[0] == 5


@pytest.mark.parametrize(
    ("fields", "confirms"),
    [
        ({"mode": "scheduled"}, True),
        ({"mode": "idle", "available_kva": 5}, True),
        ({"mode": "idle", "available_kva": 0}, False),
    ],
)
def test_a_released_agent_confirms_a_stop_unless_its_device_has_failed(fields, confirms):
    fleet = fleet_after({"plan_id": "stop-1"} | fields)
    fleet.stop_id = "stop-1"
    assert ("b1" in fleet.confirmed()) == confirms
