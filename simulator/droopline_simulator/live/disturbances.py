"""What a user has done to the feeder, for a while: clouds, EVs, tap changes and lost links."""

import logging
from typing import Any, NamedTuple

import numpy as np

from droopline.arrays import Floats
from droopline.model.scenario import Scenario
from droopline_proto import messages_pb2 as pb

log = logging.getLogger(__name__)

MAX_IN_FORCE = 100
MAX_EV_KW = 1e6
MAX_TAP_STEP_PU = 0.2

Disturbance = pb.Cloud | pb.EvCharge | pb.TapChange | pb.LinkLoss


class Effect(NamedTuple):
    """The disturbances' mean effect over a span. `ev_kw` is (customers,)."""

    pv_share: float
    ev_kw: Floats
    source_step_pu: float


class Disturbances:
    """Those `in_force`, with their fields' names. Each one's `duration_s` counts down to zero."""

    def __init__(self, scenario: Scenario) -> None:
        self._customers = scenario.customers
        self._customer_index = {name: index for index, name in enumerate(scenario.customers.ids)}
        self._battery_ids = {each.id for each in scenario.resources}
        self.in_force: list[tuple[str, Disturbance]] = []

    def add(self, command: pb.SimulatorCommand, voltage_pu: Floats) -> None:
        """Start those in the command, given the nodes' voltages. A bad one is logged and left."""
        customers = self._customers
        if command.HasField("ev") and not command.ev.customer and customers.ids:
            command.ev.customer = customers.ids[int(voltage_pu[customers.node].argmin())]
        for field, disturbance in command.ListFields():
            if isinstance(disturbance, Disturbance):
                if fault := self._fault(disturbance):
                    log.warning("refused a disturbance", extra={"kind": field.name, "fault": fault})
                else:
                    self.in_force.append((field.name, disturbance))

    def effect(self, span_s: float) -> Effect:
        """Their mean effect over the coming `span_s` seconds."""
        pv_share, ev_kw, source_step_pu = 1.0, np.zeros(len(self._customer_index)), 0.0
        for _, each in self.in_force:
            share = min(each.duration_s / span_s, 1.0) if span_s else 1.0
            match each:
                case pb.Cloud():
                    pv_share *= 1 - each.cover * share
                case pb.EvCharge():
                    ev_kw[self._customer_index[each.customer]] += each.p_kw * share
                case pb.TapChange():
                    source_step_pu += each.step_pu * share
        return Effect(pv_share, ev_kw, min(max(source_step_pu, -MAX_TAP_STEP_PU), MAX_TAP_STEP_PU))

    def elapse(self, span_s: float) -> None:
        """Count down, and forget those that have ended."""
        for _, each in self.in_force:
            each.duration_s -= span_s
        self.in_force = [(kind, each) for kind, each in self.in_force if each.duration_s > 0]

    def cut_off(self) -> set[str]:
        """The batteries that have lost their link."""
        return {each.battery for _, each in self.in_force if isinstance(each, pb.LinkLoss)}

    def messages(self) -> list[pb.SimulatorCommand]:
        """Each as the command that would start what is left of it."""
        commands: list[dict[str, Any]] = [{kind: each} for kind, each in self.in_force]
        return [pb.SimulatorCommand(**command) for command in commands]

    def _fault(self, disturbance: Disturbance) -> str | None:
        if len(self.in_force) >= MAX_IN_FORCE:
            return f"{MAX_IN_FORCE} are already in force"
        if disturbance.duration_s <= 0:
            return "duration_s is not above 0"
        match disturbance:
            case pb.Cloud(cover=cover) if not 0 <= cover <= 1:
                return "cover is not from 0 to 1"
            case pb.EvCharge(customer=customer) if customer not in self._customer_index:
                return f"there is no customer {customer!r}"
            case pb.EvCharge(p_kw=p_kw) if abs(p_kw) > MAX_EV_KW:
                return f"p_kw is beyond {MAX_EV_KW:g}"
            case pb.TapChange(step_pu=step_pu) if abs(step_pu) > MAX_TAP_STEP_PU:
                return f"step_pu is beyond {MAX_TAP_STEP_PU}"
            case pb.LinkLoss(battery=battery) if battery not in self._battery_ids:
                return f"there is no battery {battery!r}"
        return None
