"""lv8-owners in real time: field agents whose devices share an AC power flow, and a monitor."""

import json
import math
import threading
import time
from contextlib import ExitStack, contextmanager
from dataclasses import replace

import numpy as np

from droopline.io.scenario import load_scenario
from droopline.powerflow.engines import engine_for
from droopline_agent import Reading
from droopline_optimizer.settings import Patience
from tests.support.field import FEEDER, home, status
from tests.support.links import Link
from tests.support.observer import Observer
from tests.support.optimizer import served

STREET = load_scenario("lv8-owners").with_control(method="opf-feedback")
NAMES = [battery.id for battery in STREET.batteries]
RATING_KVA = STREET.control.substation_kva
QUIET_KW, OVERLOAD_KW = 2.0, 6.0
"""On each of the seven buses. The owners draw none of it, so their batteries' plan is to rest."""
_TICK_S = 0.1


class Battery:
    """It takes a set-point once in `write_interval_s`. `misread` spoils its voltage sensor."""

    def __init__(self, write_interval_s, offset_s):
        self.power_kva, self.voltage_pu, self.misread = 0j, 1.0, lambda pu: pu
        self._interval_s, self._due_s = write_interval_s, time.monotonic() + offset_s

    def read(self):
        return Reading(
            voltage_pu=self.misread(self.voltage_pu),
            charge_kwh=7,
            rating_kva=5,
            capacity_kwh=10,
            p_kw=self.power_kva.real,
            q_kvar=self.power_kva.imag,
            home_kw=0.0,
            write_interval_s=self._interval_s,
        )

    def write(self, p_kw, q_kvar):
        if (now_s := time.monotonic()) >= self._due_s:
            self.power_kva, self._due_s = complex(p_kw, q_kvar), now_s + self._interval_s

    def release(self):
        self.power_kva = 0j

    def close(self):
        pass


class Street:
    """`record` has the time, the substation's kVA and the batteries' total at each tick.

    `misread` spoils the monitor's reading, and None silences it.
    """

    def __init__(self, write_interval_s):
        offsets_s = np.linspace(0, write_interval_s, len(NAMES), endpoint=False)
        self.batteries = {
            n: Battery(write_interval_s, s) for n, s in zip(NAMES, offsets_s, strict=True)
        }
        self.bus_kw, self.record, self.misread = QUIET_KW, [], lambda kva: kva
        self._engine = engine_for(STREET.feeder.network, STREET.feeder.nodes)
        self._chance = np.random.default_rng(0)

    def since(self, time_s):
        """The record's three columns from this time on."""
        return np.array([row for row in list(self.record) if row[0] >= time_s]).reshape(-1, 3).T

    def run(self, mqtt, ended):
        told_s = -math.inf
        while not ended.wait(_TICK_S):
            power_kva = np.zeros(len(STREET.feeder.nodes), complex)
            battery_kva = np.array([one.power_kva for one in self.batteries.values()])
            load_kw = self._chance.normal(self.bus_kw, 0.02, len(NAMES))
            power_kva[STREET.battery_node] = load_kw * (1 + 0.2j) + battery_kva
            flow, now_s = self._engine.solve(power_kva, 1.0), time.monotonic()
            for one, node in zip(self.batteries.values(), STREET.battery_node, strict=True):
                one.voltage_pu = float(flow.voltage_pu[node])
            self.record.append((now_s, abs(flow.source_kva), np.abs(battery_kva).sum()))
            if now_s - told_s >= 1 and (kva := self.misread(flow.source_kva)) is not None:
                reading, told_s = {"p_kw": [kva.real], "q_kvar": [kva.imag]}, now_s
                mqtt.publish("droopline/v1/lv8/substation.json", json.dumps(reading).encode(), 0)


class InProcess:
    """The real planner, without the cost of starting a process for it."""

    def solve(self, model, job, abandoned):
        return job.plan(STREET)

    def close(self):
        pass


@contextmanager
def running_street(broker, round_trip_s=0.0, write_interval_s=0.0):
    street, ended = Street(write_interval_s), threading.Event()
    with ExitStack() as stack:
        link, mqtt = stack.enter_context(Link(broker, round_trip_s)), Observer(broker.port, "none")
        thread = threading.Thread(target=street.run, args=(stack.enter_context(mqtt), ended))
        thread.start()
        stack.callback(thread.join)
        stack.callback(ended.set)
        for name, battery in street.batteries.items():
            stack.enter_context(home(link, name, battery))
        yield street


@contextmanager
def trimming(broker, folder, **control):
    """The street's optimizer, once every agent runs a plan with the trim."""

    def all_follow(now):
        plans = {one["plan_id"] for one in now["batteries"].values()}
        if not (now["trim"] and not now["trim"]["fault"] and plans == {now["plan_id"]}):
            return False
        inputs = service.http.get(f"{FEEDER}/plans/latest").json()["inputs"]
        return inputs["follows_trim"] == NAMES and not inputs["held"]

    scenario = replace(STREET.with_control(**control), name="lv8")
    patience = Patience(hold_down_s=0)
    with served(
        broker, folder, [scenario], InProcess(), clock="wall", patience=patience
    ) as service:
        status(service.http, all_follow)
        yield service
