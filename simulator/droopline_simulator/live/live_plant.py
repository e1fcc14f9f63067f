"""What the live loop needs of a plant, be it our own simulated feeder or a lab's simulator."""

import secrets
from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping, Sequence

import numpy as np

from droopline.arrays import Complexes, Floats
from droopline.law import Battery
from droopline.model.scenario import Scenario
from droopline_proto import messages_pb2 as pb
from droopline_proto.convert import nameplate_message, timestamp
from droopline_simulator.live.power_requests import SILENT_TICKS, PowerRequests
from droopline_simulator.live.timeline import Timeline
from droopline_simulator.plant import Batteries


class LivePlant(ABC):
    """Each tick is `measure`, then `advance`. The loop does all the MQTT and the pacing.

    The `devices` are those with agents, batteries first. `battery_kva` is what the batteries gave
    in the span that has just ended.
    """

    def __init__(self, scenario: Scenario, timeline: Timeline, devices: Sequence[Battery]) -> None:
        self.scenario = scenario
        self.timeline = timeline
        self.run_id = secrets.token_hex(8)
        self.tick = self.missed_ticks = 0
        self.requests = PowerRequests([each.id for each in devices])
        self.batteries = Batteries(scenario)
        self.battery_kva: Complexes = np.zeros(len(scenario.batteries), dtype=complex)
        self._nameplates = [nameplate_message(each) for each in devices]

    @abstractmethod
    def measure(self, *, lockstep: bool = False) -> dict[str, pb.Measurement]:
        """This tick's measurements, for the agents that they reach."""

    @abstractmethod
    def sensed_pu(self) -> Floats:
        """The voltages as the devices' own sensors show them."""

    @abstractmethod
    def substation(self) -> pb.Substation | None:
        """What a monitor at the substation reads, if there is one."""

    @abstractmethod
    def advance(self, answers: Mapping[str, pb.Power], ticks: int = 1) -> list[pb.MeterReadings]:
        """Hold the answers for `ticks`, more than one after an overrun. Gives the readings due."""

    @abstractmethod
    def obey(self, command: pb.SimulatorCommand) -> None:
        """Do what it can of the command, and log what it refuses."""

    def plan_request(self, absent: Collection[str]) -> pb.PlanRequest:
        """The state to plan from, without some devices. Nothing is sensed before the first tick."""
        charge_kwh = dict(enumerate(self.batteries.charge_kwh.tolist()))
        present = {name: at for name, at in self.requests.index.items() if name not in absent}
        states = self.battery_states(self.sensed_pu()) if self.tick else []
        return pb.PlanRequest(
            charge_kwh={name: charge_kwh.get(at, 0.0) for name, at in present.items()},
            batteries=[state for state in states if state.battery in present],
        )

    def battery_states(self, voltage_pu: Floats) -> list[pb.BatteryState]:
        silent, power_kva = self.requests.silent.tolist(), self.battery_kva.tolist()
        return [
            pb.BatteryState(
                battery=battery.id,
                p_kw=power_kva[at].real,
                q_kvar=power_kva[at].imag,
                charge_kwh=self.batteries.charge_kwh[at],
                voltage_pu=voltage_pu[at],
                silent=silent[at],
            )
            for at, battery in enumerate(self.scenario.batteries)
        ]

    def _measurements(
        self, power_kva: Complexes, home_kw: Floats, lockstep: bool
    ) -> dict[str, pb.Measurement]:
        """For every device. `power_kva` is by device, and `home_kw` by battery."""
        time, voltage_pu = timestamp(self.timeline.now_s), self.sensed_pu().tolist()
        return {
            name: pb.Measurement(
                run_id=self.run_id,
                tick=self.tick,
                time=time,
                voltage_pu=voltage_pu[at],
                nameplate=self._nameplates[at],
                hold_s=self.timeline.tick_s,
                lockstep=lockstep,
                p_kw=power_kva[at].real,
                q_kvar=power_kva[at].imag,
                charge_kwh=self.batteries.charge_kwh[at] if at < len(home_kw) else None,
                home_kw=home_kw[at] if at < len(home_kw) else None,
            )
            for name, at in self.requests.index.items()
        }

    def _take_real_charges(self, answers: Mapping[str, pb.Power]) -> None:
        batteries = self.scenario.batteries
        for name, power in answers.items():
            if power.HasField("charge_kwh") and (at := self.requests.index[name]) < len(batteries):
                charge_kwh = min(max(power.charge_kwh, 0.0), batteries[at].capacity_kwh)
                self.batteries.charge_kwh[at] = charge_kwh

    def _count_ticks(self, ticks: int) -> int:
        """Count them, and give how many of them to run."""
        self.tick += ticks
        self.missed_ticks += ticks - 1
        # Catching up with a long stall could itself overrun, and so on for ever.
        return min(ticks, SILENT_TICKS)
