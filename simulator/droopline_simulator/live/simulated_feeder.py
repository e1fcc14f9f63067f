"""One run of the simulated feeder, tick by tick: messages in, messages out, and no sockets."""

import logging
from collections.abc import Collection, Mapping

import numpy as np

from droopline.arrays import Complexes, Floats
from droopline.errors import PowerFlowError
from droopline.model.scenario import HardwareResponse, Scenario
from droopline.powerflow.phases import phase_shares
from droopline.times import iso
from droopline_proto import messages_pb2 as pb
from droopline_simulator.live.disturbances import Disturbances
from droopline_simulator.live.hardware import Inverters, LateSignal
from droopline_simulator.live.homes import Draw, Meters, draw
from droopline_simulator.live.live_plant import LivePlant
from droopline_simulator.live.sites import Ask, Settled, Sites
from droopline_simulator.live.timeline import Timeline, speed_fault
from droopline_simulator.live.totals import Totals
from droopline_simulator.live.twins import Twin
from droopline_simulator.plant import Plant
from droopline_simulator.slow_devices import SlowDevices

log = logging.getLogger(__name__)


class SimulatedFeeder(LivePlant):
    """The agents' answers hold until the next. `settled` and `flow` are of the span just ended.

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
        self._count = count = len(scenario.batteries)
        others, now_s = scenario.resources[count:], timeline.now_s
        super().__init__(scenario, timeline, (*scenario.batteries, *others))
        self.sites = Sites(scenario, self.batteries, now_s)
        self.totals = Totals(scenario)
        self.idle = Twin(scenario, now_s, idle=True)
        self.self_consumption = Twin(scenario, now_s, idle=False) if scenario.tariff else None
        self.disturbances = Disturbances(scenario)
        self._plant = Plant(scenario)
        self._phase_shares = phase_shares(scenario.feeder) if has_monitor else None
        self._measurement_loss = measurement_loss
        self._random = np.random.default_rng(seed)
        self._nodes = np.array([each.node for each in scenario.resources], dtype=np.intp)
        self._meters = Meters(self.run_id, scenario.customers.ids, now_s)
        responses = scenario.responses or [HardwareResponse()] * count
        self._inverters = Inverters(responses)
        self._slow_devices = SlowDevices(scenario.batteries)
        self._asked: list[str] = []
        self._run(now_s, now_s, self.battery_kva)
        sensed = (*responses, *[HardwareResponse()] * len(others))
        self._voltmeters = LateSignal(sensed, self.flow.voltage_pu[self._nodes])
        self._noise_pu = np.array([each.noise_pu for each in sensed])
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
        self.disturbances.add(command, self.flow.voltage_pu)

    def measure(self, *, lockstep: bool = False) -> dict[str, pb.Measurement]:
        power_kva = np.concatenate([self.battery_kva, self.settled.power_kva[self._count :]])
        measurements = self._measurements(power_kva, self._home_meters.read(), lockstep)
        lost = (self._random.random(len(measurements)) < self._measurement_loss).tolist()
        cars = self.sites.cars.plugged_in(self.timeline.now_s, self._now.min_kw)
        cut_off = self.disturbances.cut_off()
        for name, at in self.requests.index.items():
            if at >= self._count:
                measurements[name].uncapped_kw = self._now.uncapped_kw[at]
            if at in cars:
                measurements[name].car.CopyFrom(cars[at])
            if name in cut_off or lost[at]:
                del measurements[name]
        self._asked = list(measurements)
        return measurements

    def sensed_pu(self) -> Floats:
        """Late, and with Gaussian noise."""
        noise_pu = self._noise_pu * self._random.standard_normal(len(self._noise_pu))
        return np.asarray(self._voltmeters.read() + noise_pu)

    def substation(self) -> pb.Substation | None:
        """Each phase has its nodes' power, and an equal part of the loss."""
        if self._phase_shares is None:
            return None
        node_kva = self._plant.node_kva(self.settled.interval, self.battery_kva)
        loss_kva = self.flow.source_kva - node_kva.sum()
        kva = self._phase_shares @ node_kva + loss_kva / len(self._phase_shares)
        return pb.Substation(run_id=self.run_id, p_kw=kva.real.tolist(), q_kvar=kva.imag.tolist())

    def plan_request(self, absent: Collection[str]) -> pb.PlanRequest:
        """The devices that are cut off are absent too."""
        request = super().plan_request({*absent, *self.disturbances.cut_off()})
        request.taps.update(self.flow.taps)
        return request

    def advance(self, answers: Mapping[str, pb.Power], ticks: int = 1) -> list[pb.MeterReadings]:
        cut_off = self.disturbances.cut_off()
        heard = {name: power for name, power in answers.items() if name not in cut_off}
        self.requests.take(heard, self.tick, self._asked)
        self._take_real_charges(heard)
        ticks, readings = self._count_ticks(ticks), []
        asked_kva = self._inverter_output(ticks)
        for start_s, end_s in self.timeline.advance(ticks):
            drawn = self._run(start_s, end_s, asked_kva)
            if due := self._meters.record(start_s, end_s, self.settled.metered_kva, drawn.pv_kw):
                due.taps.update(self.flow.taps)
                readings.append(due)
        self._voltmeters.sample(self.flow.voltage_pu[self._nodes], ticks)
        self._now = self._instant()
        self._home_meters.sample(self._now.home_kw, ticks)
        return readings

    def _instant(self) -> Settled:
        """The sites at this instant, with the disturbances."""
        now_s = self.timeline.now_s
        return self._settle(now_s, now_s, lambda *_: self.battery_kva)[1]

    def _settle(self, start_s: float, end_s: float, ask: Ask) -> tuple[Draw, Settled]:
        drawn = draw(self.scenario, start_s, end_s, self.disturbances.effect(end_s - start_s))
        caps = self.requests.caps(len(self.scenario.all_resources))
        return drawn, self.sites.settle(drawn, ask, caps)

    def _inverter_output(self, ticks: int) -> Complexes:
        asked_kva = self.requests.asked_kva[: self._count]
        late_kva = self._slow_devices.follow(asked_kva, ticks)
        lagged_kva = self._inverters.follow(self.battery_kva, late_kva, ticks)
        # What a real device has delivered has been through its own inverter already.
        return np.where(self.requests.measured[: self._count], asked_kva, lagged_kva)

    def _run(self, start_s: float, end_s: float, asked_kva: Complexes) -> Draw:
        """Run one span. If the voltage collapses, shed the disturbances, then the batteries."""
        drawn, settled = self._settle(
            start_s, end_s, lambda _, hours: self.batteries.deliverable(asked_kva, hours)
        )
        try:
            self.flow = self._plant.solve(settled.interval, settled.battery_kva)
        except PowerFlowError as error:
            when = iso(start_s, self.scenario.timezone)
            if self.disturbances.in_force:
                log.warning("the voltage collapsed; disturbances are ended", extra={"at": when})
                self.disturbances.in_force.clear()
                return self._run(start_s, end_s, asked_kva)
            if asked_kva.any():
                log.warning("the voltage collapsed; the batteries trip", extra={"at": when})
                return self._run(start_s, end_s, np.zeros_like(asked_kva))
            raise PowerFlowError(f"{self.scenario.file}, at {when}: {error}") from None
        self.settled, self.battery_kva = settled, settled.battery_kva
        self.sites.commit(settled)
        self.totals.add(settled.interval, settled.battery_kva, self.flow)
        self.idle.follow(drawn)
        if self.self_consumption:
            self.self_consumption.follow(drawn)
        self.disturbances.elapse(end_s - start_s)
        return drawn
