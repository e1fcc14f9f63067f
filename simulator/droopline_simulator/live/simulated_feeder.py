"""One run of the simulated feeder, tick by tick: messages in, messages out, and no sockets."""

import logging
import secrets
from collections.abc import Callable, Collection, Iterable, Mapping
from functools import partial

import numpy as np

from droopline.arrays import Complexes
from droopline.errors import PowerFlowError
from droopline.model.scenario import HardwareResponse, Scenario
from droopline.powerflow.phases import phase_shares
from droopline.times import STEP_S, iso
from droopline_proto import messages_pb2 as pb
from droopline_proto.convert import nameplate_message, timestamp
from droopline_simulator.live.costs import RunningCosts
from droopline_simulator.live.disturbances import Disturbances
from droopline_simulator.live.hardware import Inverters, LateSignal, Voltmeters
from droopline_simulator.live.homes import Draw, Meters, draw
from droopline_simulator.live.power_requests import SILENT_TICKS, PowerRequests
from droopline_simulator.live.sites import Settled, Sites
from droopline_simulator.live.timeline import Timeline, speed_fault
from droopline_simulator.live.twins import Twin, self_consume, stay_idle
from droopline_simulator.plant import Interval, Outcome, Plant
from droopline_simulator.slow_devices import SlowDevices

log = logging.getLogger(__name__)


class SimulatedFeeder:
    """Each tick is `measure`, then `advance` with the agents' answers, which hold until the next.

    `measurement_loss` is the share of measurements that never reach their agent.
    """

    def __init__(
        self,
        scenario: Scenario,
        timeline: Timeline,
        seed: int = 0,
        measurement_loss: float = 0.0,
        has_monitor: bool = True,
    ) -> None:
        self.scenario = scenario
        self.timeline = timeline
        self.run_id = secrets.token_hex(8)
        self.tick = 0
        self.missed_ticks = 0
        self.plant = Plant(scenario)
        self.sites = Sites(scenario, self.plant, timeline.now_s)
        self.costs = RunningCosts(scenario)
        self.idle = Twin(scenario, stay_idle, timeline.now_s)
        self.self_consumption = (
            Twin(scenario, self_consume, timeline.now_s) if scenario.tariff else None
        )
        self.disturbances = Disturbances(scenario)
        self.requests = PowerRequests([each.id for each in scenario.resources])
        self._phase_shares = phase_shares(scenario.feeder) if has_monitor else None
        self._measurement_loss = measurement_loss
        self._random = np.random.default_rng(seed)
        self._batteries = count = len(scenario.batteries)
        devices = (*scenario.batteries, *scenario.resources[count:])
        self._nameplates = [nameplate_message(each) for each in devices]
        self._nodes = np.array([each.node for each in scenario.resources], dtype=np.intp)
        self._meters = Meters(scenario.customers.ids, timeline.now_s)
        responses = scenario.responses or [HardwareResponse()] * count
        self._inverters = Inverters(responses)
        self._slow_devices = SlowDevices(scenario.batteries)
        self._asked: list[str] = []
        self.outcome = self._run(timeline.now_s, timeline.now_s, np.zeros(count, dtype=complex))
        sensed = (*responses, *[HardwareResponse()] * (len(devices) - count))
        self._sensors = Voltmeters(sensed, self.outcome.flow.voltage_pu[self._nodes], self._random)
        self._now = self._instant()
        self._home_meters = LateSignal(responses, self._now.home_kw)

    def obey(self, command: pb.SimulatorCommand) -> None:
        """Change the speed, pause, or start disturbances. A bad value is logged and left."""
        if command.HasField("speed"):
            if fault := speed_fault(command.speed):
                log.warning("refused a speed", extra={"fault": fault})
            else:
                self.timeline.speed = command.speed
        if command.HasField("pause"):
            self.timeline.paused = command.pause
        self.disturbances.add(command, self.outcome.flow.voltage_pu)

    def measure(self, *, lockstep: bool = False) -> dict[str, pb.Measurement]:
        """This tick's measurements, for the agents that they reach."""
        time, cut_off = timestamp(self.timeline.now_s), self.disturbances.cut_off()
        voltage_pu, charge_kwh = self._sensors.read().tolist(), self.plant.charge_kwh.tolist()
        home_kw, delivered_kva = self._home_meters.read().tolist(), self._delivered_kva().tolist()
        lost = (self._random.random(len(voltage_pu)) < self._measurement_loss).tolist()
        measurements = {
            name: pb.Measurement(
                run_id=self.run_id,
                tick=self.tick,
                time=time,
                voltage_pu=voltage_pu[position],
                nameplate=self._nameplates[position],
                hold_s=self.timeline.tick_s,
                lockstep=lockstep,
                p_kw=delivered_kva[position].real,
                q_kvar=delivered_kva[position].imag,
            )
            for name, position in self.requests.index.items()
            if name not in cut_off and not lost[position]
        }
        cars = self.sites.cars.plugged_in(self.timeline.now_s, self._now.min_kw)
        for name, measurement in measurements.items():
            if (position := self.requests.index[name]) < self._batteries:
                measurement.charge_kwh = charge_kwh[position]
                measurement.home_kw = home_kw[position]
            else:
                measurement.uncapped_kw = self._now.uncapped_kw[position]
            if position in cars:
                measurement.car.CopyFrom(cars[position])
        self._asked = list(measurements)
        return measurements

    def substation(self) -> pb.Substation | None:
        """Each phase has its nodes' power, and an equal part of the loss."""
        if self._phase_shares is None:
            return None
        node_kva = self.plant.node_kva(self._settled.interval, self.outcome.battery_kva)
        loss_kva = self.outcome.flow.source_kva - node_kva.sum()
        kva = self._phase_shares @ node_kva + loss_kva / len(self._phase_shares)
        return pb.Substation(run_id=self.run_id, p_kw=kva.real.tolist(), q_kvar=kva.imag.tolist())

    def plan_request(self, stalled: Collection[str]) -> pb.PlanRequest:
        """The state to plan from, without the batteries that are stalled or cut off."""
        absent = {*stalled, *self.disturbances.cut_off()}
        charge_kwh = {
            name: self.plant.charge_kwh[position] if position < self._batteries else 0.0
            for name, position in self.requests.index.items()
            if name not in absent
        }
        return pb.PlanRequest(
            charge_kwh=charge_kwh, taps=self.outcome.flow.taps, batteries=self.as_sensed(charge_kwh)
        )

    def as_sensed(self, names: Iterable[str]) -> list[pb.BatteryState]:
        """These batteries as their own sensors show them. There are none before the first tick."""
        if not self.tick:
            return []
        voltage_pu, power_kva = self._sensors.read(), self.outcome.battery_kva
        return [
            pb.BatteryState(
                battery=name,
                p_kw=power_kva[position].real,
                q_kvar=power_kva[position].imag,
                charge_kwh=self.plant.charge_kwh[position],
                voltage_pu=voltage_pu[position],
            )
            for name in names
            if (position := self.requests.index[name]) < self._batteries
        ]

    def advance(self, answers: Mapping[str, pb.Power], ticks: int = 1) -> list[pb.MeterReadings]:
        """Move on by `ticks`, more than one after an overrun, and give any readings now due."""
        self._hear(answers)
        self.tick += ticks
        self.missed_ticks += ticks - 1
        # Catching up with a long stall could itself overrun, and so on for ever.
        ticks = min(ticks, SILENT_TICKS)
        readings = []
        asked_kva = self._inverter_output(ticks)
        for start_s, end_s in self.timeline.advance(ticks):
            self.outcome = self._run(start_s, end_s, asked_kva)
            if end_s > start_s and end_s % STEP_S == 0:
                readings.append(self._meters.read(end_s))
                readings[-1].run_id = self.run_id
                readings[-1].taps.update(self.outcome.flow.taps)
        self._sensors.sample(self.outcome.flow.voltage_pu[self._nodes], ticks)
        self._now = self._instant()
        self._home_meters.sample(self._now.home_kw, ticks)
        return readings

    def _instant(self) -> Settled:
        """The sites at this instant, with the disturbances."""
        now_s = self.timeline.now_s
        return self._settle(now_s, now_s, lambda _: self.outcome.battery_kva)[1]

    def _settle(
        self, start_s: float, end_s: float, ask: Callable[[Interval], Complexes]
    ) -> tuple[Draw, Settled]:
        drawn = draw(self.scenario, start_s, end_s, self.disturbances.effect(end_s - start_s))
        caps = self.requests.caps(len(self.scenario.all_resources))
        return drawn, self.sites.settle(drawn, ask, caps)

    def _delivered_kva(self) -> Complexes:
        """In the span that has just ended, as the voltages are: (all resources,)."""
        others_kva = self._settled.power_kva[self._batteries :]
        return np.concatenate([self.outcome.battery_kva, others_kva])

    def _hear(self, answers: Mapping[str, pb.Power]) -> None:
        cut_off = self.disturbances.cut_off()
        heard = {name: power for name, power in answers.items() if name not in cut_off}
        self.requests.take(heard, self.tick, self._asked)
        for name, power in heard.items():
            position = self.requests.index[name]
            if power.HasField("charge_kwh") and position < self._batteries:
                capacity_kwh = self.scenario.batteries[position].capacity_kwh
                self.plant.charge_kwh[position] = min(max(power.charge_kwh, 0.0), capacity_kwh)

    def _inverter_output(self, ticks: int) -> Complexes:
        asked_kva = self.requests.asked_kva[: self._batteries]
        late_kva = self._slow_devices.follow(asked_kva, ticks)
        lagged_kva = self._inverters.follow(self.outcome.battery_kva, late_kva, ticks)
        # What a real device has delivered has been through its own inverter already.
        return np.where(self.requests.measured[: self._batteries], asked_kva, lagged_kva)

    def _run(self, start_s: float, end_s: float, asked_kva: Complexes) -> Outcome:
        drawn, outcome = self._solvable(start_s, end_s, asked_kva)
        self.source_pu = drawn.interval.source_pu
        self.sites.commit(self._settled)
        self.costs.add(self._settled.interval, outcome.battery_kva, outcome.flow)
        self.idle.follow(drawn)
        if self.self_consumption:
            self.self_consumption.follow(drawn)
        self._meters.record(end_s - start_s, self._settled.metered_kva, drawn.pv_kw)
        self.disturbances.elapse(end_s - start_s)
        return outcome

    def _solvable(self, start_s: float, end_s: float, asked_kva: Complexes) -> tuple[Draw, Outcome]:
        """Run one span. If the voltage collapses, shed the disturbances, then the batteries."""
        ask = partial(self.plant.deliverable, asked_kva=asked_kva)
        drawn, self._settled = self._settle(start_s, end_s, ask)
        try:
            return drawn, self.plant.commit(self._settled.interval, self._settled.battery_kva)
        except PowerFlowError as error:
            when = iso(start_s, self.scenario.timezone)
            if self.disturbances:
                log.warning("the voltage collapsed; disturbances are ended", extra={"at": when})
                self.disturbances.clear()
                return self._solvable(start_s, end_s, asked_kva)
            if asked_kva.any():
                log.warning("the voltage collapsed; the batteries trip", extra={"at": when})
                return self._solvable(start_s, end_s, np.zeros_like(asked_kva))
            raise PowerFlowError(f"{self.scenario.file}, at {when}: {error}") from None
