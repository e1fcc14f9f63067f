"""One device's control cycle. It has no sockets, threads or timer: those are the runner's."""

import logging
import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from droopline.law import NO_TRIM, Gains, Limits, respond
from droopline_agent.clock import AgentClock, FieldClock
from droopline_agent.control import DeviceControl
from droopline_agent.device import Device, DeviceError, Reading
from droopline_agent.drivers.simulated import InTheLoop, SimulatedBattery
from droopline_agent.hunting import HuntingGuard
from droopline_agent.keeper import ScheduleKeeper
from droopline_agent.response import UNLIMITED, backed_off, feed_forward_kw, limits_now
from droopline_agent.schedule import Schedule
from droopline_agent.sensors import STALE_S, Sensors
from droopline_agent.telemetry import report_limits
from droopline_agent.trim import HeldTrim
from droopline_proto import messages_pb2 as pb
from droopline_proto.convert import timestamp
from droopline_runtime.ticker import TICK_S

log = logging.getLogger(__name__)

_AT_CAP = 0.95  # An inverter that gives less of its cap than this is short of sun.
_NO_METER = "no reading of the home's meter, so the meter band is not applied"


@dataclass(frozen=True, slots=True)
class CycleInputs:
    """The latest message of each kind since the cycle before.

    `retained` says that the schedule is the broker's stored copy, and did not come live.
    `earlier` has the schedules that came before it, in order, each with that flag.
    """

    clock: pb.Clock | None = None
    schedule: pb.GainSchedule | None = None
    measurement: pb.Measurement | None = None
    retained: bool = False
    earlier: tuple[tuple[pb.GainSchedule, bool], ...] = ()
    trims: tuple[pb.Trim, ...] = ()


class Agent:
    """Applies the law to a battery, or a cap to PV or a charger: simulated, or `hardware`.

    Hardware is in the field, unless `loop_scale` puts it in the simulator's loop.
    """

    def __init__(
        self,
        battery_id: str,
        hardware: Device | None = None,
        loop_scale: float | None = None,
        wall_clock: Callable[[], float] = time.time,
    ) -> None:
        self.battery_id = battery_id
        self.in_field = hardware is not None and loop_scale is None
        self._has_hardware = hardware is not None
        self._simulated = SimulatedBattery()
        self._device = hardware or self._simulated
        if hardware and loop_scale:
            self._device = InTheLoop(hardware, self._simulated, loop_scale)
        self._control = DeviceControl(self._device, hardware)
        self._wall_clock = wall_clock
        self._clock = FieldClock(wall_clock) if self.in_field else AgentClock(wall_clock)
        self._schedules = ScheduleKeeper(battery_id, self._clock)
        self._plan_id = ""
        self._sensors = Sensors(battery_id, self.in_field)
        # The simulator gives a meter, and saying so now lets its first plan have the bands.
        self._has_meter = not self.in_field
        self._guard = HuntingGuard()
        self._trim = HeldTrim()
        self._measurement = pb.Measurement()
        self._sample: pb.Sample | None = None
        self._cap_kw = math.inf
        self._device_fault = self._unavailable = ""
        self._mode, self._reason = "idle", "no schedule"
        self._tick: int | None = None
        self._answer: pb.Power | None = None

    @property
    def lockstep(self) -> bool:
        """Whether cycles follow measurements, and not the timer."""
        return self._clock.lockstep

    @property
    def report_period_s(self) -> float:
        """How often the trim needs this agent's Power. It is infinite while no limit is near."""
        schedule, sample = self._schedules.in_force(), self._sample
        if not (sample and schedule and (watch := schedule.watch)):
            return math.inf
        inside = watch.min_voltage_pu <= sample.voltage_pu <= (watch.max_voltage_pu or math.inf)
        return math.inf if inside and not self._trim else watch.period_s

    def cycle(self, inputs: CycleInputs, elapsed_s: float) -> pb.Power | None:
        """Read, apply the law and write, `elapsed_s` of wall time after the last cycle.

        Returns the message to publish. In lockstep that depends on the messages alone.
        """
        self._hear(inputs, elapsed_s)
        measurement = self._simulated.measurement = None if self.in_field else inputs.measurement
        if self.lockstep:
            if measurement is None or measurement.tick == self._tick:
                if self._schedules.stop or self._clock.finished:  # Neither waits for a tick.
                    self._device_fault = self._rest()
                return None if measurement is None else self._answer
            elapsed_s = TICK_S
        if measurement is not None:
            self._tick, self._measurement = measurement.tick, measurement
        elif self.in_field:  # A trim's age is counted in these, so missed ones count too.
            self._tick = (self._tick or 0) + max(round(elapsed_s / TICK_S), 1)
        relayed = (measurement.trim,) if measurement and measurement.HasField("trim") else ()
        trims = inputs.trims + relayed
        self._trim.update(trims, self._clock.run_id, self._schedules.term, self._tick or 0)
        asked_kva = self._act(elapsed_s)
        self._answer = self._power(asked_kva)
        return self._answer

    def status(self) -> pb.Status:
        reading = self._sensors.last_reading
        status = pb.Status(
            online=True,
            mode=self._mode,
            plan_id=self._plan_id,
            run_id=self._clock.run_id,
            reason="; ".join(filter(None, (self._schedules.refusal, self._reason))),
            gain_scale=self._guard.scale,
            rejected_samples=self._sensors.rejected,
            capabilities=pb.Capabilities(
                meter_band=True,
                deadband=True,
                has_meter=self._has_meter,
                stop=True,
                corridor=True,
                trim=True,
            ),
            term=self._schedules.term,
        )
        if (stop := self._schedules.stop) and stop.until_lifted:
            status.stop_id = stop.plan_id
        if self.in_field:
            status.in_field = True
            status.time.CopyFrom(timestamp(self._wall_clock()))
            if self._answer is not None:
                status.power.CopyFrom(self._answer)
        if reading:
            status.charge_kwh = reading.charge_kwh
            report_limits(status, reading, own_reserve=self._has_hardware)
        blind = not self._sensors.reading or (self.in_field and self._sensors.voltage_pu is None)
        if self._has_hardware and (self._device_fault or blind):
            status.available_kva = 0.0
        elif reading and math.isfinite(reading.rating_kva):
            status.available_kva = reading.rating_kva
        return status

    def close(self) -> pb.Power | None:
        """Hand the device back and let go of it. Returns the last message to publish."""
        try:
            self._control.hand_back()
        except DeviceError as error:
            context = {"battery": self.battery_id, "fault": str(error)}
            log.warning("could not hand the device back", extra=context)
        finally:
            self._device.close()
        return None if self._tick is None else pb.Power(run_id=self._clock.run_id, tick=self._tick)

    def _hear(self, inputs: CycleInputs, elapsed_s: float) -> None:
        clock, run_id = self._clock, self._clock.run_id
        clock.advance(elapsed_s)
        if isinstance(clock, AgentClock):
            if inputs.clock is not None:
                clock.hear_clock(inputs.clock)
            if inputs.measurement is not None:
                clock.hear_measurement(inputs.measurement)
        schedules, stop = self._schedules, self._schedules.stop
        if clock.run_id != run_id:
            self._guard, self._tick = HuntingGuard(), None
            self._mode, self._reason = "idle", "a new run has begun"
            self._sensors.forget()
            self._trim.drop()
            schedules.begin_run()
        latest = () if inputs.schedule is None else ((inputs.schedule, inputs.retained),)
        for message, retained in inputs.earlier + latest:
            schedules.offer(message, retained)
            if schedules.stop:  # Even one that is lifted within this cycle ends the trim.
                self._trim.drop()
        if schedules.stop is None:
            self._plan_id = schedules.held.plan_id if schedules.held else ""
            if self._mode == "stopped":
                self._mode, self._reason = "idle", "the stop has ended"
        elif stop is None or stop.plan_id != schedules.stop.plan_id:
            self._control.forget_hand_back()  # Each stop is confirmed by the device itself.

    def _act(self, elapsed_s: float) -> complex:
        schedule, asked_kva = self._schedules.in_force(), 0j
        self._sample, self._cap_kw = None, math.inf
        if not (schedule and schedule.watch):
            self._trim.drop()
        # The hand-back comes first, so that a read that fails cannot stand in its way.
        hand_back_first = schedule is None and self._control.can_hand_back
        fault = self._rest() if hand_back_first else ""
        reading, read_fault = None, ""
        try:
            reading = self._device.read()
        except DeviceError as error:
            read_fault = str(error)
        if reading is not None:
            self._unavailable = reading.unavailable
        read_fault = read_fault or self._unavailable
        self._sensors.update(reading, elapsed_s)
        self._check_meter()
        if schedule is not None:
            decided_kva = None if read_fault else self._decide(schedule, elapsed_s)
            fault = self._control.apply(decided_kva)
            if decided_kva is not None and not fault:
                asked_kva = decided_kva
        elif not hand_back_first:
            fault = self._rest()
        self._device_fault = read_fault or fault
        if self._device_fault:
            self._reason, self._sample = self._device_fault, None
            if self._mode != "stopped":
                self._mode = "idle"
        return asked_kva

    def _rest(self) -> str:
        """Hand the device back, and only then confirm a stop. Returns its fault, if any."""
        try:
            self._control.hand_back()
        except DeviceError as error:
            self._mode, self._reason = "idle", str(error)
            return self._reason
        if stop := self._schedules.stop:
            self._mode, self._reason, self._plan_id = "stopped", "", stop.plan_id
            if self._has_hardware and not self._control.can_hand_back:
                self._reason = "held at zero power, since the driver cannot hand the device back"
        else:
            self._mode, self._reason = "idle", self._schedules.why_none()
        return ""

    def _check_meter(self) -> None:
        """A simulator that falls silent has not taken the meter away: only a measurement can."""
        measurement = self._simulated.measurement
        if measurement is not None and not measurement.HasField("home_kw"):
            self._sensors.forget_meter()
        if self.in_field or measurement is not None:
            self._has_meter = self._sensors.home_kw is not None

    def _decide(self, schedule: Schedule, elapsed_s: float) -> complex | None:
        """The power to write, or None to leave the device alone. Sets the mode and the sample."""
        time_s, sensors = self._clock.time_s, self._sensors
        reading, voltage_pu = sensors.reading, sensors.voltage_pu
        if reading is None or voltage_pu is None:
            self._mode, self._reason = "idle", sensors.fault or f"no voltage for {STALE_S:g} s"
            return None

        gains = schedule.scheduled(time_s)
        self._mode, self._reason = "scheduled", ""
        if gains is None:
            gains = schedule.fallback
            self._mode, self._reason = "fallback", "the schedule has run out"
        untrimmed_kva: complex | None
        if reading.kind == "pv" or self._measurement.HasField("uncapped_kw"):
            asked_kva, untrimmed_kva = self._cap(reading), self._uncapped_kw(reading)
        else:
            limits = limits_now(reading, schedule)
            asked_kva, untrimmed_kva = self._respond(gains, reading, voltage_pu, limits, elapsed_s)
        if schedule.watch:
            self._sample = self._sampled(reading, voltage_pu, untrimmed_kva)
        return asked_kva

    def _respond(
        self, gains: Gains, reading: Reading, voltage_pu: float, limits: Limits, elapsed_s: float
    ) -> tuple[complex, complex]:
        """A battery's power with the trim, and without it. Says so if not all gains apply."""
        home_kw, trim = self._sensors.home_kw, self._trim.offsets
        if (scale := self._guard.scale) < 1:
            gains = backed_off(gains, scale)
            self._mode, self._reason = "backed-off", f"the output hunted: gains are at {scale:.0%}"
        if gains.has_meter_band and home_kw is None:
            self._reason = "; ".join(filter(None, (self._reason, _NO_METER)))
        law = partial(respond, gains, voltage_pu, home_kw=home_kw, charge_kwh=reading.charge_kwh)
        asked_kva = complex(*law(limits, trim=trim))
        per_kva = 1 / reading.rating_kva if reading.rating_kva else 0.0
        self._guard.watch(
            voltage_pu,
            asked_kva * per_kva,
            asked_kva != complex(*law(UNLIMITED, trim=trim)),
            elapsed_s,
            self._clock.speed,
            feed_forward_kw(gains, home_kw) * per_kva,
            reading.response_s + reading.write_interval_s,
            complex(trim.p_kw, trim.q_kvar) * per_kva,
        )
        return asked_kva, asked_kva if trim == NO_TRIM else complex(*law(limits))

    def _cap(self, reading: Reading) -> complex | None:
        """The limit and the vars for PV or a charger. With no trim it is its owner's."""
        if not self._trim:
            return None
        full_kw = min(reading.max_discharge_kw, reading.rating_kva)
        self._cap_kw = self._trim.cap_kw(abs(self._measurement.uncapped_kw) or full_kw)
        max_kvar = min(reading.max_kvar, reading.rating_kva)
        q_kvar = min(max(self._trim.offsets.q_kvar, -max_kvar), max_kvar)
        return complex(-min(self._cap_kw, full_kw), q_kvar)

    def _uncapped_kw(self, reading: Reading) -> float | None:
        if not self._has_hardware:
            return self._measurement.uncapped_kw
        is_free = reading.p_kw is not None and abs(reading.p_kw) < _AT_CAP * self._cap_kw
        return reading.p_kw if is_free else None

    def _sampled(
        self, reading: Reading, voltage_pu: float, untrimmed_kva: complex | None
    ) -> pb.Sample:
        """A device that does not measure its power is taken to give what it was last asked for."""
        asked = self._answer or pb.Power()
        return pb.Sample(
            voltage_pu=voltage_pu,
            p_kw=asked.p_kw if reading.p_kw is None else reading.p_kw,
            q_kvar=asked.q_kvar if reading.q_kvar is None else reading.q_kvar,
            untrimmed_kw=None if untrimmed_kva is None else untrimmed_kva.real,
            untrimmed_kvar=(untrimmed_kva or 0j).imag,
            charge_kwh=reading.charge_kwh,
            home_kw=self._sensors.home_kw,
            car=self._measurement.car if self._measurement.HasField("car") else None,
        )

    def _power(self, asked_kva: complex) -> pb.Power | None:
        if self._tick is None:
            return None
        power = pb.Power(
            run_id=self._clock.run_id,
            tick=self._tick,
            p_kw=asked_kva.real,
            q_kvar=asked_kva.imag,
            sample=self._sample,
        )
        if self._measurement.HasField("uncapped_kw"):
            power.p_kw = min(max(self._measurement.uncapped_kw, -self._cap_kw), self._cap_kw)
            if self._cap_kw < math.inf:
                power.max_kw = self._cap_kw
        if self._has_hardware and (reading := self._sensors.reading):
            power.charge_kwh = reading.charge_kwh
            if reading.p_kw is not None:
                power.p_kw = reading.p_kw
            if reading.q_kvar is not None:
                power.q_kvar = reading.q_kvar
            if self.in_field:
                sensors = self._sensors
                power.MergeFrom(pb.Power(voltage_pu=sensors.voltage_pu, home_kw=sensors.home_kw))
        return power
