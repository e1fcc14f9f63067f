"""A federation as the live loop's plant. One tick is one step of the federation."""

import logging
import secrets
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from droopline.arrays import Complexes, Floats
from droopline.law import clip
from droopline.model.scenario import Scenario
from droopline.times import HOUR_S, STEP_S, iso
from droopline_proto import messages_pb2 as pb
from droopline_proto.convert import nameplate_message, timestamp
from droopline_simulator.helics.calls import StoppedError
from droopline_simulator.helics.federate import Federate
from droopline_simulator.helics.plausibility import Plausibility
from droopline_simulator.live.disturbances import Effect
from droopline_simulator.live.homes import Meters, draw
from droopline_simulator.live.power_requests import SILENT_TICKS, PowerRequests
from droopline_simulator.live.reports import SUMMARY_VERSION
from droopline_simulator.live.timeline import Timeline

log = logging.getLogger(__name__)

FIRST_VALUE_STEPS = 10
"""How many steps a federation may take to publish each input once."""

_OBEYED = ("run_id", "pause", "plan_ready")


class FederatedPlant:
    """A LivePlant. Federation time 0 is the timeline's start. Arrays are (batteries,).

    Making one runs the federation until every input has a value. Raises FederationError.
    """

    def __init__(self, scenario: Scenario, timeline: Timeline, federate: Federate) -> None:
        self.scenario = scenario
        self.timeline = timeline
        self.run_id = secrets.token_hex(8)
        self.tick = 0
        self.requests = PowerRequests([battery.id for battery in scenario.batteries])
        self._federate = federate
        self._values = federate.values
        self._step_s = round(timeline.tick_s, 6)
        self._steps = self._missed_ticks = 0
        self._nameplates = [nameplate_message(battery) for battery in scenario.batteries]
        self._capacity_kwh = np.array([battery.capacity_kwh for battery in scenario.batteries])
        self._charge_kwh: Floats = np.array([each.initial_kwh for each in scenario.batteries])
        self._power_kva: Complexes = np.zeros(len(scenario.batteries), dtype=complex)
        self._throughput_kwh = 0.0
        self._plausibility = Plausibility(scenario, federate)
        self._await_first_values()
        self._meters = Meters(scenario.customers.ids, timeline.now_s)
        self._low_pu, self._high_pu = self._values["voltage"].min(), self._values["voltage"].max()
        self._take_values(self._power_kva, hours=0.0)

    def obey(self, command: pb.SimulatorCommand) -> None:
        """Pause or go on. The speed and the disturbances are the federation's own affair."""
        if command.HasField("pause"):
            self.timeline.paused = command.pause
        if refused := [f.name for f, _ in command.ListFields() if f.name not in _OBEYED]:
            log.warning("a federation takes no such command", extra={"kinds": refused})

    def measure(self, *, lockstep: bool = False) -> dict[str, pb.Measurement]:
        now_s = self.timeline.now_s
        home_kw = self.scenario.owners.shares @ self._loads(now_s, now_s)[0].real
        return {
            name: pb.Measurement(
                run_id=self.run_id,
                tick=self.tick,
                time=timestamp(now_s),
                voltage_pu=self._values["voltage"][position],
                charge_kwh=self._charge_kwh[position],
                nameplate=self._nameplates[position],
                hold_s=self.timeline.tick_s,
                lockstep=lockstep,
                home_kw=home_kw[position],
                p_kw=self._power_kva[position].real,
                q_kvar=self._power_kva[position].imag,
            )
            for name, position in self.requests.index.items()
        }

    def substation(self) -> pb.Substation | None:
        if "substation_p" not in self._values:
            return None
        p_kw, q_kvar = (self._values[f"substation_{part}"].tolist() for part in "pq")
        return pb.Substation(run_id=self.run_id, p_kw=p_kw, q_kvar=q_kvar)

    def plan_request(self, stalled: Collection[str]) -> pb.PlanRequest:
        states = [state for state in self._states() if state.battery not in stalled]
        return pb.PlanRequest(
            charge_kwh={state.battery: state.charge_kwh for state in states},
            batteries=states if self.tick else [],
        )

    def advance(self, answers: Mapping[str, pb.Power], ticks: int = 1) -> list[pb.MeterReadings]:
        """Step the federation. The run ends where it stands if a publisher has left."""
        self._hear(answers)
        self.tick += ticks
        if ticks > 1 and not self._missed_ticks:
            log.warning("a step took over 100 ms; --lockstep suits a slower federation")
        self._missed_ticks += ticks - 1
        if self.timeline.paused:
            return []
        steps = min(ticks, SILENT_TICKS)
        hours = steps * self._step_s / HOUR_S
        asked_kva = self._within_limits(self.requests.asked_kva, hours)
        held = {quantity: values.copy() for quantity, values in self._values.items()}
        if not self._step(asked_kva, steps):
            self.timeline.end()
            return []
        readings = []
        for start_s, end_s in self.timeline.advance(steps):
            self._meters.record(end_s - start_s, *self._loads(start_s, end_s, held))
            if end_s > start_s and end_s % STEP_S == 0:
                readings.append(self._read_meters(end_s))
        self._take_values(asked_kva, hours)
        return readings

    def grid_state(self) -> pb.GridState:
        """The batteries alone: the rest of the federation's grid is not known here."""
        return pb.GridState(
            run_id=self.run_id,
            tick=self.tick,
            time=timestamp(self.timeline.now_s),
            batteries=self._states(),
            missed_ticks=self._missed_ticks,
            missed_answers=self.requests.missed_answers,
            battery_throughput_kwh=self._throughput_kwh,
        )

    def summary(self) -> dict[str, Any]:
        """The keys of a simulator's summary that are known here. Voltages are at the batteries."""
        scenario, timeline, departed = self.scenario, self.timeline, self._federate.departed
        return {
            "version": SUMMARY_VERSION,
            "scenario": scenario.name,
            "start": iso(timeline.start_s, scenario.timezone),
            "end": iso(timeline.now_s, scenario.timezone),
            "complete": timeline.finished and not (departed or self._federate.calls.stuck),
            "ended_by_federate": departed or None,
            "ticks": self.tick,
            "missed_ticks": self._missed_ticks,
            "missed_answers": self.requests.missed_answers,
            "min_voltage_pu": float(self._low_pu),
            "max_voltage_pu": float(self._high_pu),
            "battery_throughput_kwh": self._throughput_kwh,
            "final_charge_kwh": float(self._charge_kwh.sum()),
        }

    def _await_first_values(self) -> None:
        self._federate.step(self._power_kva, 0.0)
        while self._steps < FIRST_VALUE_STEPS and any(
            np.isnan(values).any() for values in self._values.values()
        ):
            self._steps += 1
            self._federate.step(self._power_kva, self._federation_s)
            self.timeline.advance(1)
        self._plausibility.check_first(self._federation_s)

    @property
    def _federation_s(self) -> float:
        return self._steps * self._step_s

    def _step(self, asked_kva: Complexes, steps: int) -> bool:
        """Whether the plant has made these steps."""
        self._steps += steps
        try:
            self._federate.step(asked_kva, self._federation_s)
        except StoppedError:
            return False
        return not self._federate.departed

    def _hear(self, answers: Mapping[str, pb.Power]) -> None:
        self.requests.take(answers, self.tick, list(self.requests.index))
        for name, power in answers.items():
            if power.HasField("charge_kwh") and "charge" not in self._values:
                at = self.requests.index[name]
                self._charge_kwh[at] = min(max(power.charge_kwh, 0.0), self._capacity_kwh[at])

    def _within_limits(self, asked_kva: Complexes, hours: float) -> Complexes:
        rows = zip(
            self.scenario.batteries, self._charge_kwh.tolist(), asked_kva.tolist(), strict=True
        )
        return np.array(
            [complex(*clip(s.real, s.imag, each.limits(kwh, hours))) for each, kwh, s in rows]
        )

    def _take_values(self, asked_kva: Complexes, hours: float) -> None:
        """Bring the batteries up to date, after `hours` of these set-points."""
        values = self._values
        self._plausibility.check(self._federation_s)
        self._power_kva = asked_kva
        if "battery_p" in values:
            self._power_kva = values["battery_p"] + 1j * values["battery_q"]
        if "charge" in values:
            charge_kwh = values["charge"]
            self._plausibility.check_direction(asked_kva.real, charge_kwh - self._charge_kwh)
        else:
            pairs = zip(self.scenario.batteries, self._power_kva.real.tolist(), strict=True)
            stored_kw = np.array([battery.stored_kw(p_kw) for battery, p_kw in pairs])
            charge_kwh = self._charge_kwh + stored_kw * hours
        self._charge_kwh = np.clip(charge_kwh, 0.0, self._capacity_kwh)
        self._throughput_kwh += float(np.abs(self._power_kva.real).sum()) * hours
        self._low_pu = min(self._low_pu, values["voltage"].min())
        self._high_pu = max(self._high_pu, values["voltage"].max())

    def _loads(
        self, start_s: float, end_s: float, values: Mapping[str, Floats] | None = None
    ) -> tuple[Complexes, Floats]:
        """Each customer's net load and PV over a span, in which `values` hold."""
        values, none = values or self._values, np.zeros(len(self.scenario.customers.ids))
        if "load_p" not in values:
            drawn = draw(self.scenario, start_s, end_s, Effect(1.0, none, 0.0))
            return drawn.net_kva, drawn.pv_kw
        return values["load_p"] + 1j * values["load_q"], np.maximum(-values.get("pv", none), 0.0)

    def _read_meters(self, end_s: float) -> pb.MeterReadings:
        readings = self._meters.read(end_s)
        readings.run_id = self.run_id
        if "load_p" in self._values and "pv" not in self._values:
            for customer in readings.customers:
                customer.ClearField("pv_kw")
        return readings

    def _states(self) -> list[pb.BatteryState]:
        silent = self.requests.silent.tolist()
        return [
            pb.BatteryState(
                battery=name,
                p_kw=self._power_kva[position].real,
                q_kvar=self._power_kva[position].imag,
                charge_kwh=self._charge_kwh[position],
                voltage_pu=self._values["voltage"][position],
                silent=silent[position],
            )
            for name, position in self.requests.index.items()
        ]
