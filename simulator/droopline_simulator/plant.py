"""The physical side of the loop: an AC grid, and batteries that enforce their own limits.

The live service drives it, and so do a study's tests of dynamics. It has no clock and no sockets.
"""

import math
from dataclasses import dataclass

import numpy as np

from droopline.arrays import Complexes, Floats
from droopline.law import Limits, clip
from droopline.model.network import PowerFlow
from droopline.model.scenario import Scenario
from droopline.powerflow.engines import engine_for
from droopline.times import HOUR_S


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

    @property
    def hours(self) -> float:
        return (self.end_s - self.start_s) / HOUR_S


def intervals(scenario: Scenario, edges_s: Floats) -> list[Interval]:
    """The scenario's own mean load and source voltage between each pair of edges."""
    edges = edges_s.tolist()
    return [
        Interval(start_s, end_s, load_kva, scenario.source_pu(start_s), home_kw)
        for start_s, end_s, load_kva, home_kw in zip(
            edges[:-1],
            edges[1:],
            scenario.load_kva(edges_s),
            scenario.home_kw(edges_s),
            strict=True,
        )
    ]


@dataclass(frozen=True, eq=False)
class Outcome:
    """What happened in one interval. Both arrays are (batteries,); the charge is at its end."""

    flow: PowerFlow
    battery_kva: Complexes
    charge_kwh: Floats


@dataclass(slots=True)
class EnergyTotals:
    """Running totals. source = net load + charged - discharged + line loss, all at terminals."""

    source_kwh: float = 0.0
    net_load_kwh: float = 0.0
    line_loss_kwh: float = 0.0
    charged_kwh: float = 0.0
    discharged_kwh: float = 0.0
    battery_loss_kwh: float = 0.0
    peak_substation_kva: float = 0.0
    min_voltage_pu: float = math.inf
    max_voltage_pu: float = -math.inf

    @property
    def battery_throughput_kwh(self) -> float:
        """The energy through the batteries' terminals, both ways added."""
        return self.charged_kwh + self.discharged_kwh


class Plant:
    """One feeder and its batteries. Battery arrays are (batteries,), in the scenario's order."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        self._engine = engine_for(scenario.feeder.network, scenario.feeder.nodes)
        self.charge_kwh: Floats = np.array([battery.initial_kwh for battery in scenario.batteries])
        self.totals = EnergyTotals()
        self._has_run = False

    def limits(self, interval: Interval) -> list[Limits]:
        """What the law may ask of each battery for the whole interval, reserve included."""
        pairs = zip(self._scenario.controlled_batteries, self.charge_kwh.tolist(), strict=True)
        return [battery.limits(charge_kwh, interval.hours) for battery, charge_kwh in pairs]

    def deliverable(self, interval: Interval, asked_kva: Complexes) -> Complexes:
        """The part of `asked_kva` that the batteries' rating, floor and capacity allow."""
        hours = interval.hours
        rows = zip(
            self._scenario.batteries, self.charge_kwh.tolist(), asked_kva.tolist(), strict=True
        )
        return np.array(
            [
                complex(*clip(asked.real, asked.imag, battery.limits(charge_kwh, hours)))
                for battery, charge_kwh, asked in rows
            ],
            dtype=complex,
        )

    def node_kva(self, interval: Interval, battery_kva: Complexes) -> Complexes:
        """All that each node takes: (nodes,)."""
        power_kva = interval.load_kva.astype(complex)
        np.add.at(power_kva, self._scenario.battery_node, battery_kva)
        return power_kva

    def solve(
        self, interval: Interval, battery_kva: Complexes, *, move_taps: bool = False
    ) -> PowerFlow:
        """A trial power flow at exactly these powers. Raises PowerFlowError.

        It changes nothing, unless `move_taps` lets the regulators act.
        """
        power_kva = self.node_kva(interval, battery_kva)
        return self._engine.solve(power_kva, interval.source_pu, move_taps=move_taps)

    def commit(
        self, interval: Interval, battery_kva: Complexes, flow: PowerFlow | None = None
    ) -> Outcome:
        """Hold these powers for the interval: move the charges and add to the totals.

        The powers must be within `limits`, or come from `deliverable`. Pass their `flow` if it
        is already solved; otherwise it is solved here, and the regulators act.
        """
        flow = flow or self.solve(interval, battery_kva, move_taps=True)
        p_kw = battery_kva.real
        self._add_to_totals(interval, flow, p_kw, self.move_charges(interval, p_kw))
        return Outcome(flow, battery_kva, self.charge_kwh)

    def move_charges(self, interval: Interval, p_kw: Floats) -> Floats:
        """The batteries' part of `commit`. It gives the rate at which each charge has changed."""
        pairs = zip(self._scenario.batteries, p_kw.tolist(), strict=True)
        stored_kw = np.array([battery.stored_kw(p) for battery, p in pairs])
        self.charge_kwh = self.charge_kwh + stored_kw * interval.hours
        return stored_kw

    def _add_to_totals(
        self, interval: Interval, flow: PowerFlow, p_kw: Floats, stored_kw: Floats
    ) -> None:
        if not self._has_run:  # What passed while time stood still at the start is no record.
            self.totals, self._has_run = EnergyTotals(), interval.hours > 0
        totals, hours = self.totals, interval.hours
        totals.source_kwh += flow.source_kva.real * hours
        totals.net_load_kwh += float(interval.load_kva.real.sum()) * hours
        totals.line_loss_kwh += flow.loss_kw * hours
        totals.charged_kwh += float(p_kw[p_kw > 0].sum()) * hours
        totals.discharged_kwh -= float(p_kw[p_kw < 0].sum()) * hours
        totals.battery_loss_kwh += float((p_kw - stored_kw).sum()) * hours
        totals.peak_substation_kva = max(totals.peak_substation_kva, abs(flow.source_kva))
        voltage_pu = flow.voltage_pu[self._scenario.feeder.watched]
        totals.min_voltage_pu = min(totals.min_voltage_pu, float(voltage_pu.min()))
        totals.max_voltage_pu = max(totals.max_voltage_pu, float(voltage_pu.max()))
