"""`opf-pc-owner` through Mosquitto: five of our agents, one with no meter, and a released one."""

import json
from types import SimpleNamespace

import pytest

from droopline_agent.agent import Agent, CycleInputs
from droopline_proto import messages_pb2 as pb
from droopline_proto.convert import seconds
from tests.release import released_agent
from tests.support.agents import START_S, measurement
from tests.support.brokers import Mosquitto
from tests.support.observer import Observer
from tests.support.system import Up
from tests.support.waiting import wait_until

FEEDER = "/v1/feeders/lv8-owners"
BANDED = ["b1", "b2", "b3", "b4", "b5"]
NO_METER = {"meter_band": True, "deadband": True, "has_meter": False}
RELEASED_KEYS = {"alpha_kw_per_pu2", "beta_kvar_per_pu2", "p0_kw", "q0_kvar", "reference_pu"}


class MeterlessAgent(released_agent.ReleasedAgent):
    """Says that it knows both bands, and has no meter."""

    def _report(self):
        status = pb.Status(capabilities=NO_METER)
        status.MergeFromString(self._status.SerializeToString())
        self._client.publish(self._prefix + "status", status.SerializeToString(), 1, retain=True)


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    """What REST and MQTT showed, once the whole fleet ran one plan."""
    flags = ("--external", "b6", "--external", "b7", "--speed", 1, "--agent-processes", 1)
    with (
        Mosquitto() as broker,
        Observer(broker.port) as mqtt,
        MeterlessAgent(broker.port, "lv8-owners", "b6") as meterless,
        released_agent.ReleasedAgent(broker.port, "lv8-owners", "b7") as released,
        Up(tmp_path_factory.mktemp("mixed"), "lv8-owners", *flags, broker=broker) as up,
    ):
        up.wait_until_scheduled("lv8-owners")
        wait_until(lambda: len(released.answers) > 3, "the released agent to answer")
        up.http.post(f"{FEEDER}/plans").raise_for_status()
        plan = up.get(f"{FEEDER}/plans/latest")

        def is_ours(message):
            return message.plan_id == plan["plan_id"]

        def answered(agent):
            return [power for plan_id, _, power in agent.answers if plan_id == plan["plan_id"]]

        wait_until(lambda: answered(meterless) and answered(released), "both to run the plan")
        return SimpleNamespace(
            plan=plan,
            mqtt=mqtt,
            status=up.get(f"{FEEDER}/status")["batteries"],
            gains={n: up.get(f"{FEEDER}/batteries/{n}/gains") for n in ("b1", "b6", "b7")},
            sent={n: mqtt.wait_for(f"{n}/gains", pb.GainSchedule, is_ours) for n in ("b1", "b7")},
            source_pu=mqtt.wait_for("grid", pb.GridState).source_pu,
        )


def test_only_agents_with_both_bands_and_a_meter_are_planned_with_them(run):
    assert (run.plan["inputs"]["has_bands"], run.plan["inputs"]["held"]) == (BANDED, {})
    assert any(note.startswith("b6") and "b7" in note for note in run.plan["notes"])
    said = [run.status[name]["capabilities"] for name in ("b1", "b6", "b7")]
    assert said == [NO_METER | {"has_meter": True}, NO_METER, None]
    assert run.status["b1"]["home_kw"] is not None
    assert run.gains["b1"]["meter_low_kw"] <= run.gains["b1"]["meter_high_kw"]
    assert run.gains["b1"]["deadband_below_pu"] == run.sent["b1"].steps[0].deadband_below_pu > 0


def test_the_source_voltage_is_estimated_from_the_agents_reports(run):
    assert run.plan["inputs"]["voltage_pu"]
    assert run.plan["source_pu"] == pytest.approx(run.source_pu, abs=0.02)


@pytest.mark.parametrize("name", ["b6", "b7"])
def test_the_others_get_set_points_in_the_released_form_by_every_route(run, name):
    rest = run.gains[name]
    assert any(step["p0_kw"] for step in rest["schedule"])
    as_json = [json.loads(seen.payload) for seen in run.mqtt.seen(f"{name}/gains.json")]
    assert as_json
    for steps, fallback in [
        (rest["schedule"], rest["fallback"]),
        *((sent["steps"], sent["fallback"]) for sent in as_json),
    ]:
        assert set(fallback) == RELEASED_KEYS
        assert all(set(step) == {*RELEASED_KEYS, "start", "end"} for step in steps)
    assert run.mqtt.seen(f"{name}/gains")
    for seen in run.mqtt.seen(f"{name}/gains"):
        known = released_agent.GainSchedule.FromString(seen.payload)
        for gains in (*known.steps, known.fallback):
            whole_bytes = gains.ByteSize()
            gains.DiscardUnknownFields()
            assert gains.ByteSize() == whole_bytes


def test_the_fallback_that_is_sent_is_self_consumption_and_the_guard(run):
    def power_kw(name, voltage_pu, home_kw):
        sent, agent = run.sent[name], Agent(name)
        after_s = seconds(sent.steps[-1].end) - START_S
        for offset_s, schedule in ((-1, sent), (1, None)):
            measured = measurement(
                voltage_pu, after_s + offset_s, run_id=sent.run_id, home_kw=home_kw
            )
            power = agent.cycle(CycleInputs(schedule=schedule, measurement=measured), 0.1)
        assert agent.status().mode == "fallback"
        return power.p_kw

    for voltage_pu in (0.92, 1.0, 1.08):
        assert [power_kw("b1", voltage_pu, kw) for kw in (-2, 1.5)] == pytest.approx([2, -1.5])
    assert power_kw("b1", 0.89, 0) < 0 < power_kw("b1", 1.11, 0)
    assert power_kw("b7", 0.89, 1.5) == 0
