"""A federation as the live loop's plant. One tick is one step of the federation."""

import logging
from collections.abc import Mapping
from typing import Any

import numpy as np

from droopline.arrays import Complexes, Floats
from droopline.model.scenario import Scenario
from droopline.times import HOUR_S
from droopline_proto import messages_pb2 as pb
from droopline_simulator.helics.calls import StoppedError
from droopline_simulator.helics.federate import Federate
from droopline_simulator.helics.plausibility import Plausibility
from droopline_simulator.live.disturbances import Effect
from droopline_simulator.live.homes import Meters, draw
from droopline_simulator.live.live_plant import LivePlant
from droopline_simulator.live.reports import fleet_state, progress
from droopline_simulator.live.timeline import Timeline

log = logging.getLogger(__name__)

FIRST_VALUE_STEPS = 10
"""How many steps a federation may take to publish each input once."""

_OBEYED = ("run_id", "pause", "plan_ready")


class FederatedPlant(LivePlant):
    """Federation time 0 is the timeline's start. Arrays are (batteries,).

    Making one runs the federation until every input has a value. Raises FederationError.
    """

    def __init__(self, scenario: Scenario, timeline: Timeline, federate: Federate) -> None:
        super().__init__(scenario, timeline, scenario.batteries)
        self._federate = federate
        self._values = federate.values
        self._step_s, self._steps = round(timeline.tick_s, 6), 0
        self._capacity_kwh = np.array([battery.capacity_kwh for battery in scenario.batteries])
        self._plausibility = Plausibility(scenario, federate)
        self._await_first_values()
        self._meters = Meters(self.run_id, scenario.customers.ids, timeline.now_s)
        self._low_pu, self._high_pu = np.inf, -np.inf
        self._take_values(self.battery_kva, hours=0.0)

    def obey(self, command: pb.SimulatorCommand) -> None:
        """Pause or go on. The speed and the disturbances are the federation's own affair."""
        if command.HasField("pause"):
            self.timeline.paused = command.pause
        if refused := [f.name for f, _ in command.ListFields() if f.name not in _OBEYED]:
            log.warning("a federation takes no such command", extra={"kinds": refused})

    def measure(self, *, lockstep: bool = False) -> dict[str, pb.Measurement]:
        now_s = self.timeline.now_s
        home_kw = self.scenario.owners.shares @ self._loads(now_s, now_s, self._values)[0].real
        return self._measurements(self.battery_kva, home_kw, lockstep)

    def sensed_pu(self) -> Floats:
        return self._values["voltage"]

    def substation(self) -> pb.Substation | None:
        if "substation_p" not in self._values:
            return None
        p_kw, q_kvar = (self._values[f"substation_{part}"].tolist() for part in "pq")
        return pb.Substation(run_id=self.run_id, p_kw=p_kw, q_kvar=q_kvar)

    def advance(self, answers: Mapping[str, pb.Power], ticks: int = 1) -> list[pb.MeterReadings]:
        """Step the federation. The run ends where it stands if a publisher has left."""
        self.requests.take(answers, self.tick, list(self.requests.index))
        if "charge" not in self._values:
            self._take_real_charges(answers)
        if ticks > 1 and not self.missed_ticks:
            log.warning("a step took over 100 ms; --lockstep suits a slower federation")
        steps = self._count_ticks(ticks)
        if self.timeline.paused:
            return []
        hours = steps * self._step_s / HOUR_S
        asked_kva = self.batteries.deliverable(self.requests.asked_kva, hours)
        held = {quantity: values.copy() for quantity, values in self._values.items()}
        if not self._step(asked_kva, steps):
            self.timeline.end()
            return []
        spans_s = self.timeline.advance(steps)
        recorded = [self._meters.record(*each, *self._loads(*each, held)) for each in spans_s]
        readings = list(filter(None, recorded))
        if "load_p" in held and "pv" not in held:
            for customer in (each for due in readings for each in due.customers):
                customer.ClearField("pv_kw")
        self._take_values(asked_kva, hours)
        return readings

    def grid_state(self) -> pb.GridState:
        """The batteries alone: the rest of the federation's grid is not known here."""
        return fleet_state(self, self.sensed_pu())

    def summary(self) -> dict[str, Any]:
        """The keys of a simulator's summary that are known here. Voltages are at the batteries."""
        departed = self._federate.departed
        return progress(self) | {
            "complete": self.timeline.finished and not (departed or self._federate.calls.stuck),
            "ended_by_federate": departed or None,
            "min_voltage_pu": float(self._low_pu),
            "max_voltage_pu": float(self._high_pu),
            "battery_throughput_kwh": self.batteries.throughput_kwh,
            "final_charge_kwh": float(self.batteries.charge_kwh.sum()),
        }

    def _await_first_values(self) -> None:
        self._federate.step(self.battery_kva, 0.0)
        while self._steps < FIRST_VALUE_STEPS and any(
            np.isnan(values).any() for values in self._values.values()
        ):
            self._steps += 1
            self._federate.step(self.battery_kva, self._federation_s)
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

    def _take_values(self, asked_kva: Complexes, hours: float) -> None:
        """Bring the batteries up to date, after `hours` of these set-points."""
        values, batteries = self._values, self.batteries
        self._plausibility.check(self._federation_s)
        self.battery_kva = asked_kva
        if "battery_p" in values:
            self.battery_kva = values["battery_p"] + 1j * values["battery_q"]
        if "charge" in values:
            change_kwh = values["charge"] - batteries.charge_kwh
            self._plausibility.check_direction(asked_kva.real, change_kwh)
        batteries.hold(self.battery_kva.real, hours)
        charge_kwh = values.get("charge", batteries.charge_kwh)
        batteries.charge_kwh = np.clip(charge_kwh, 0.0, self._capacity_kwh)
        self._low_pu = min(self._low_pu, values["voltage"].min())
        self._high_pu = max(self._high_pu, values["voltage"].max())

    def _loads(
        self, start_s: float, end_s: float, values: Mapping[str, Floats]
    ) -> tuple[Complexes, Floats]:
        """Each customer's net load and PV over a span, in which `values` hold."""
        none = np.zeros(len(self.scenario.customers.ids))
        if "load_p" not in values:
            drawn = draw(self.scenario, start_s, end_s, Effect(1.0, none, 0.0))
            return drawn.net_kva, drawn.pv_kw
        return values["load_p"] + 1j * values["load_q"], np.maximum(-values.get("pv", none), 0.0)
