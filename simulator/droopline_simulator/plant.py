"""The physical side of the loop: an AC grid, and batteries that enforce their own limits.

The live service drives it, and so do a study's tests of dynamics. It has no clock and no sockets.
"""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from droopline.arrays import Complexes, Floats, Indices
from droopline.law import Limits, clip
from droopline.model.control import Control
from droopline.model.network import PowerFlow
from droopline.model.resource import Kind
from droopline.model.scenario import Scenario
from droopline.powerflow.engines import engine_for
from droopline.times import HOUR_S, STEP_S


@dataclass(frozen=True, eq=False)
class Interval:
    """A span of scenario time, and what the batteries do not control.

    `load_kva` is (nodes,). `home_kw` is the part of it that each battery serves, (batteries,).
    """

    start_s: float
    end_s: float
    load_kva: Complexes
    source_pu: float
    home_kw: Floats

    @classmethod
    def of_step(cls, scenario: Scenario, start_s: float) -> Self:
        """The scenario's own mean load and source voltage in 5 minutes."""
        edges_s = np.array([start_s, start_s + STEP_S])
        [load_kva], [home_kw] = scenario.load_kva(edges_s), scenario.home_kw(edges_s)
        return cls(start_s, start_s + STEP_S, load_kva, scenario.source_pu(start_s), home_kw)

    @property
    def hours(self) -> float:
        return (self.end_s - self.start_s) / HOUR_S


class Batteries:
    """A scenario's batteries, with their running totals. Arrays are (batteries,).

    `throughput_kwh` is the energy through their terminals, both ways added.
    """

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        self.charge_kwh: Floats = np.array([battery.initial_kwh for battery in scenario.batteries])
        self.throughput_kwh = self.loss_kwh = 0.0

    def limits(self, hours: float) -> list[Limits]:
        """What the law may ask of each for so long, reserve included."""
        pairs = zip(self._scenario.controlled_batteries, self.charge_kwh.tolist(), strict=True)
        return [battery.limits(charge_kwh, hours) for battery, charge_kwh in pairs]

    def deliverable(self, asked_kva: Complexes, hours: float) -> Complexes:
        """The part of `asked_kva` that their rating, floor and capacity allow for so long."""
        pairs = zip(self._scenario.batteries, self.charge_kwh.tolist(), strict=True)
        limits = [battery.limits(charge_kwh, hours) for battery, charge_kwh in pairs]
        asked = zip(asked_kva.tolist(), limits, strict=True)
        given_kva = [complex(*clip(kva.real, kva.imag, own)) for kva, own in asked]
        return np.array(given_kva, dtype=complex)

    def hold(self, p_kw: Floats, hours: float) -> None:
        """Move the charges and add to the totals. The powers must be deliverable."""
        pairs = zip(self._scenario.batteries, p_kw.tolist(), strict=True)
        stored_kw = np.array([battery.stored_kw(p) for battery, p in pairs])
        self.charge_kwh = self.charge_kwh + stored_kw * hours
        self.throughput_kwh += float(np.abs(p_kw).sum()) * hours
        self.loss_kwh += float((p_kw - stored_kw).sum()) * hours


class Plant:
    """One feeder's AC grid. It remembers only where its regulators stand."""

    def __init__(self, scenario: Scenario) -> None:
        self.battery_node = scenario.battery_node
        self._engine = engine_for(scenario.feeder.network, scenario.feeder.nodes)

    def node_kva(self, interval: Interval, battery_kva: Complexes) -> Complexes:
        """All that each node takes: (nodes,)."""
        power_kva = interval.load_kva.astype(complex)
        np.add.at(power_kva, self.battery_node, battery_kva)
        return power_kva

    def solve(
        self, interval: Interval, battery_kva: Complexes, move_taps: bool = True
    ) -> PowerFlow:
        """The power flow at exactly these powers. Raises PowerFlowError.

        Without `move_taps` it is a trial, which changes nothing.
        """
        power_kva = self.node_kva(interval, battery_kva)
        return self._engine.solve(power_kva, interval.source_pu, move_taps=move_taps)


def cars_at(scenario: Scenario, start_s: float) -> tuple[Indices, Floats]:
    """Each session's charger among `all_resources`, and the kWh that it wants as a run starts.

    A car that came before the run has charged at once until then.
    """
    cars, resources = scenario.sessions, enumerate(scenario.all_resources)
    place = {(each.customer, each.socket): at for at, each in resources if each.kind == Kind.EV}
    charger = [place[key] for key in zip(cars.customer, cars.socket, strict=True)]
    given_kwh = cars.charger_kw * np.maximum(start_s - cars.plug_in_s, 0.0) / HOUR_S
    return np.array(charger, np.intp), np.maximum(cars.possible_kwh - given_kwh, 0.0)


def is_within_limits(control: Control, flow: PowerFlow, watched: Indices | slice) -> bool:
    """Whether the flow keeps every limit that is set, with the voltages at the `watched` nodes."""
    voltage_pu = flow.voltage_pu[watched]
    return bool(
        voltage_pu.min() >= (control.min_voltage_pu or 0.0)
        and voltage_pu.max() <= (control.max_voltage_pu or math.inf)
        and abs(flow.source_kva) <= (control.substation_kva or math.inf)
        and not (control.max_line_loading and (flow.loading() > control.max_line_loading).any())
    )
