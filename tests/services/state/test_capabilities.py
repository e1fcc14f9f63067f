"""Who is planned with the bands, and from which voltages, on a clock that the test moves."""

import json

import numpy as np
import pytest

from droopline_optimizer.settings import Patience
from droopline_optimizer.state.capabilities import STEADY_S
from droopline_optimizer.state.fleet import Fleet
from droopline_optimizer.state.snapshot import FRESH_S, reported_state, requested_state
from droopline_proto import messages_pb2 as pb
from tests.support.clocks import StillClock
from tests.support.scenarios import LV8

ALL = {"meter_band": True, "deadband": True, "has_meter": True}


class TimedFleet(Fleet):
    def __init__(self, saved=None):
        super().__init__(LV8, StillClock(), Patience())
        self.begin("run", saved or {})

    def says(self, battery="b1", **capabilities):
        self.hear(battery, pb.Status(online=True, capabilities=capabilities or None))
        return reported_state(LV8, self, 0, {}).has_bands.tolist()


@pytest.mark.parametrize("lacking", ALL)
def test_the_bands_need_all_three_capabilities(lacking):
    assert TimedFleet().says(**ALL) == [True] + [False] * 6
    assert not any(TimedFleet().says(**ALL | {lacking: False}))


def test_they_outlast_a_last_will_and_a_restart_but_not_a_released_agent_in_its_place():
    fleet = TimedFleet()
    fleet.says(**ALL)
    fleet.hear("b1", pb.Status(online=False))
    restarted = TimedFleet(json.loads(json.dumps(fleet.saved())))
    assert restarted.with_bands() == restarted.cut_off() == {"b1"}
    assert not any(restarted.says())


def test_a_flapping_meter_loses_the_bands_once_and_regains_them_when_steady():
    fleet = TimedFleet()
    fleet.says(**ALL)
    for turn in range(100):
        fleet.clock.skip(1)
        assert not any(fleet.says(**ALL | {"has_meter": turn % 2 == 1}))
    fleet.clock.skip(STEADY_S)
    assert fleet.with_bands() == {"b1"}


def test_only_fresh_and_plausible_samples_of_online_agents_reach_the_planner():
    fleet = TimedFleet()
    for battery in ("b1", "b2", "b3"):
        fleet.says(battery)
    fleet.hear("b1", pb.Power(p_kw=1, voltage_pu=0.99))
    fleet.clock.skip(1.5 * FRESH_S)
    fleet.hear("b2", pb.Power(p_kw=2, q_kvar=-1, voltage_pu=0.98, home_kw=4))
    fleet.hear("b3", pb.Power(p_kw=2000, voltage_pu=230))
    fleet.hear("b4", pb.Measurement(voltage_pu=0.97))
    state = reported_state(LV8, fleet, 0, {})
    assert (state.voltage_pu[1], state.power_kva[1]) == (0.98, 2 - 1j)
    assert np.isfinite(state.voltage_pu).sum() == np.isfinite(state.power_kva).sum() == 1
    assert fleet.agents["b2"].home_kw == 4


def test_in_lockstep_the_request_decides_unless_the_simulator_is_an_older_one():
    fleet = TimedFleet()
    fleet.says(**ALL)
    fleet.hear("b1", pb.Measurement(voltage_pu=0.97))
    fleet.clock.skip(2 * FRESH_S)
    told = requested_state(
        fleet,
        pb.PlanRequest(
            capabilities={"b2": ALL}, batteries=[{"battery": "b2", "voltage_pu": 0.95, "p_kw": 1}]
        ),
    )
    np.testing.assert_equal(told.voltage_pu[:2], [np.nan, 0.95])
    assert (told.has_bands[:2].tolist(), told.power_kva[1]) == ([False, True], 1)
    heard = requested_state(fleet, pb.PlanRequest())
    assert (heard.has_bands[:2].tolist(), heard.voltage_pu[0]) == ([True, False], 0.97)
