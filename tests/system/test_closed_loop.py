"""Real processes on a real broker, against the law's fixed point on pandapower's power flow."""

import asyncio
import csv
import math
from functools import partial

import numpy as np
import pandapower
import pytest

from droopline.examples import scenario_file
from droopline.io.scenario import load_scenario
from droopline_proto import messages_pb2 as pb
from tests.support.brokers import Mosquitto
from tests.support.observer import Observer
from tests.support.system import Up
from tests.support.waiting import eventually

LV8 = load_scenario("lv8")
COMMAND = "droopline/v1/lv8/command"


def fixed_point_on_pandapower(load_kva, steps, charges_kwh):
    """The voltages at which the law, written out again here, agrees with the power flow."""
    net = pandapower.create_empty_network()
    pandapower.create_buses(net, 8, vn_kv=0.23)
    pandapower.create_ext_grid(net, 0)
    pandapower.create_loads(net, range(8), 0.0)
    with scenario_file("lv8").with_name("lines.csv").open() as lines:
        for start, end, r_ohm, x_ohm in list(csv.reader(lines))[1:]:
            pandapower.create_line_from_parameters(
                net, int(start), int(end), 1, float(r_ohm), float(x_ohm), 0, 1
            )

    def law(step, voltage_pu, charge_kwh):
        excess = voltage_pu**2 - step.reference_pu**2
        p_kw = step.p0_kw + step.alpha_kw_per_pu2 * excess
        p_kw = min(
            max(p_kw, -math.inf if charge_kwh > 0 else 0), math.inf if charge_kwh < 10 else 0
        )
        power_kva = complex(p_kw, step.q0_kvar + step.beta_kvar_per_pu2 * excess)
        return power_kva / max(abs(power_kva) / 5, 1)

    battery_kva = np.zeros(8, complex)
    for _ in range(100):
        total_mva = (load_kva + battery_kva) / 1000
        net.load.p_mw, net.load.q_mvar = total_mva.real, total_mva.imag
        pandapower.runpp(net, numba=False, tolerance_mva=1e-10)
        voltage_pu = net.res_bus.vm_pu.to_numpy()
        gap_kva = [0, *map(law, steps, voltage_pu[1:], charges_kwh)] - battery_kva
        if np.abs(gap_kva).max() < 1e-5:
            return voltage_pu
        battery_kva += 0.7 * gap_kva
    raise AssertionError("the reference did not converge")


def settled(observer, since):
    """The latest state, once every agent's answers have stopped changing at a frozen time."""
    states = observer.messages("grid", pb.GridState)[since:][-10:]
    if len(states) == 10 and all(state.time == states[0].time for state in states):
        voltage_pu = np.array([state.actual.voltage_pu for state in states])
        answered = states[0].missed_answers == states[-1].missed_answers
        silent = any(battery.silent for battery in states[-1].batteries)
        return np.ptp(voltage_pu, axis=0).max() < 2e-5 and answered and not silent and states[-1]
    return None


async def hold_in_a_new_plan(observer, after_s):
    """Run on until past `after_s`, freeze time, and give the schedules once agents hold them."""
    observer.publish(COMMAND, pb.SimulatorCommand(pause=False))
    await eventually(lambda: observer.latest("clock", pb.Clock).time.seconds >= after_s)
    observer.publish(COMMAND, pb.SimulatorCommand(pause=True))
    await eventually(lambda: observer.latest("clock", pb.Clock).paused)
    now_s = observer.latest("clock", pb.Clock).time.seconds

    def acknowledged():
        schedules = [observer.latest(f"{b.id}/gains", pb.GainSchedule) for b in LV8.batteries]
        held = {observer.latest(f"{b.id}/status", pb.Status).plan_id for b in LV8.batteries}
        current = all(each.steps[0].start.seconds >= now_s // 900 * 900 for each in schedules)
        return current and held == {each.plan_id for each in schedules} and schedules

    return now_s, await eventually(acknowledged, "the period's plan to be acknowledged")


async def test_settled_voltages_are_the_laws_fixed_point_over_several_plans(tmp_path):
    with (
        Mosquitto() as broker,
        Up(tmp_path, "lv8", "--speed", 1200, "--agent-processes", 2, broker=broker) as up,
        Observer(broker.port) as observer,
    ):
        await asyncio.to_thread(up.wait_until_scheduled)
        now_s, plan_ids = observer.wait_for("clock", pb.Clock).time.seconds, set()
        for _ in range(3):
            now_s, schedules = await hold_in_a_new_plan(observer, now_s + 2700)
            plan_ids.add(schedules[0].plan_id)
            since = len(observer.seen("grid"))
            state = await eventually(partial(settled, observer, since), "the loop to settle")

            steps = [
                next(step for step in each.steps if step.start.seconds <= now_s < step.end.seconds)
                for each in schedules
            ]
            expected_pu = await asyncio.to_thread(
                fixed_point_on_pandapower,
                LV8.load_kva(np.array([now_s, now_s + 1]))[0],
                steps,
                [battery.charge_kwh for battery in state.batteries],
            )
            assert state.actual.voltage_pu == pytest.approx(expected_pu, abs=3e-5)
            assert np.abs(expected_pu - state.idle.voltage_pu).max() > 1e-3
    assert len(plan_ids) == 3


def test_sce42_runs_with_an_agent_process_for_each_battery(tmp_path):
    with Up(tmp_path, "sce42") as up:
        status = up.wait_until_scheduled("sce42")
        assert len(up.children()) == 3 + len(status["batteries"])
        assert up.get("/v1/feeders/sce42/gains")["ac_spectral_radius"] < 1
        with Observer(up.mqtt_port, "droopline/v1/sce42/grid") as observer:
            observer.wait_for(
                "grid", pb.GridState, lambda g: g.actual.line_loss_kw < 0.98 * g.idle.line_loss_kw
            )
