"""Messages for an agent, and a loop of agents closed on AC power flow, with no broker."""

import random
from collections import deque
from functools import cache

import numpy as np

from droopline.law import Battery, Gains
from droopline.times import STEP_S
from droopline_agent import DeviceError, Reading
from droopline_agent.agent import Agent, CycleInputs
from droopline_proto import messages_pb2 as pb
from droopline_proto.convert import gains_message, nameplate_message, step_message, timestamp

START_S = 1_470_873_600.0  # 2016-08-11 00:00 UTC
HOME = Battery("b1", rating_kva=5, capacity_kwh=10)
LV8_OHM = 0.033 + 0.0107j
NO_GAINS = Gains()
_nameplate = cache(nameplate_message)


def schedule(*steps, start_s=START_S, step_s=STEP_S, fallback=NO_GAINS, **fields):
    return pb.GainSchedule(
        steps=[
            step_message(start_s + index * step_s, start_s + (index + 1) * step_s, gains)
            for index, gains in enumerate(steps)
        ],
        fallback=gains_message(fallback),
        **{"run_id": "run", "plan_id": "plan"} | fields,
    )


def measurement(voltage_pu, after_s=0.0, battery=HOME, **fields):
    return pb.Measurement(
        time=timestamp(START_S + after_s),
        voltage_pu=voltage_pu,
        nameplate=_nameplate(battery),
        **{"run_id": "run", "charge_kwh": 5.0, "hold_s": 0.1} | fields,
    )


def clock(after_s=0.0, **fields):
    return pb.Clock(time=timestamp(START_S + after_s), **{"run_id": "run", "speed": 1.0} | fields)


class Loop:
    """An agent on every bus of a 230 V tree; by default, the chain of `lv8`.

    Measurements come `delay` ticks late, or with the chance `loss` not at all.
    """

    def __init__(
        self, parent=range(7), ohm=LV8_OHM, *, speed=1, delay=0, loss=0.0, noise_pu=0.0, seed=0
    ):
        on_path = np.eye(len(parent))  # For each bus, the branches between it and the source.
        for branch, above in enumerate(parent):
            if above:
                on_path[branch] += on_path[above - 1]
        self._drop_pu_per_kva = (on_path * ohm) @ on_path.T * 1e3 / 230**2
        self._phasors_pu = np.ones(len(parent), dtype=complex)
        self.agents = [Agent(f"b{bus + 1}") for bus in range(len(parent))]
        self.load_kva = np.zeros(len(parent), dtype=complex)
        self.battery_kva = np.zeros(len(parent), dtype=complex)
        self.charge_kwh = 5.0
        self.metered = False
        self._speed, self._loss, self._noise_pu = speed, loss, noise_pu
        self._random = random.Random(seed)
        self._voltages = deque(maxlen=delay + 1)
        self._schedule, self._trims = None, ()
        self._tick = 0

    def voltage_pu(self, battery_kva):
        """By sweeps from the last solution, which on so few buses is far quicker than an engine."""
        power_kva = self.load_kva + battery_kva
        for _ in range(1000):
            before = self._phasors_pu
            self._phasors_pu = 1 - self._drop_pu_per_kva @ (power_kva / before).conj()
            change = self._phasors_pu - before
            if np.vdot(change, change).real < 1e-18:
                return np.abs(self._phasors_pu)
        raise AssertionError("the power flow has no solution")

    def publish(self, gains, **fields):
        self._schedule = schedule(gains, step_s=1e9, **fields)

    def trim(self, p_kw):
        self._trims = (pb.Trim(run_id="run", tick=self._tick, p_kw=p_kw),)

    def run(self, ticks):
        """The batteries' power at each tick: (ticks, batteries)."""
        return np.array([self._step() for _ in range(ticks)])

    @property
    def modes(self):
        return {agent.status().mode for agent in self.agents}

    def _step(self):
        self._tick += 1
        self._voltages.append(self.voltage_pu(self.battery_kva).tolist())
        hold_s, answers = 0.1 * self._speed, []
        homes = zip(self.agents, self._voltages[0], self.load_kva.real, strict=True)
        for agent, voltage_pu, home_kw in homes:
            sent = measurement(
                self._random.gauss(voltage_pu, self._noise_pu),
                self._tick * hold_s,
                tick=self._tick,
                hold_s=hold_s,
                charge_kwh=self.charge_kwh,
                home_kw=home_kw if self.metered else None,
            )
            lost = self._tick > 1 and self._random.random() < self._loss
            inputs = CycleInputs(None, self._schedule, None if lost else sent, trims=self._trims)
            power = agent.cycle(inputs, 0.1)
            answers.append(complex(power.p_kw, power.q_kvar))
        self._schedule, self._trims = None, ()
        self.battery_kva = np.array(answers)
        return self.battery_kva


class FakeDevice:
    """A 5 kVA battery at 1.05 pu. `power_kw` is None while it is under its owner's control."""

    def __init__(self):
        self.power_kw = None
        self.releases = 0
        self.failing = set()

    def read(self):
        self._answer("read")
        return Reading(voltage_pu=1.05, charge_kwh=5, rating_kva=5, capacity_kwh=10)

    def write(self, p_kw, q_kvar):
        self._answer("write")
        self.power_kw = p_kw

    def release(self):
        self._answer("release")
        self.power_kw = None
        self.releases += 1

    def close(self):
        pass

    def _answer(self, call):
        if call in self.failing:
            raise DeviceError(f"the {call} failed")


def field_schedule(issued_s, *powers_kw, **fields):
    """A set-point for each step from the one that holds `issued_s`, then a droop of 2.05 kW."""
    return schedule(
        *(Gains(p0_kw=power_kw) for power_kw in powers_kw),
        start_s=issued_s // STEP_S * STEP_S,
        fallback=Gains(20),
        **{"run_id": "", "issued": timestamp(issued_s)} | fields,
    )


def stop(issued_s, **fields):
    return pb.GainSchedule(
        stop=True,
        steps=[step_message(0, 1e10, NO_GAINS)],
        issued=timestamp(issued_s),
        **{"plan_id": "stop"} | fields,
    )
