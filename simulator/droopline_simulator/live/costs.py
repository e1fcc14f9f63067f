"""The running figures by which a run is compared with its twins: bills, and time in violation."""

import math

import numpy as np

from droopline.arrays import Complexes
from droopline.model.network import PowerFlow
from droopline.model.scenario import Scenario
from droopline.times import STEP_S
from droopline_simulator.plant import Interval


class RunningCosts:
    """`owner_bill` is None without a tariff, and `unmet_limit_minutes` without a limit."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario, control = scenario, scenario.control
        self.owner_bill = 0.0 if scenario.tariff else None
        self.unmet_limit_minutes = 0.0 if control.has_limits else None
        self._priced_s = -math.inf
        self._prices = 0.0, 0.0

    def add(self, interval: Interval, battery_kva: Complexes, flow: PowerFlow | None) -> None:
        """Count a span within one 5-minute step. With no `flow`, the voltage has collapsed."""
        if self.owner_bill is not None:
            grid_kw = self._scenario.owners.summed(interval.home_kw + battery_kva.real)
            price = np.where(grid_kw > 0, *self._import_and_export_price(interval.start_s))
            self.owner_bill += float(price @ grid_kw) * interval.hours
        if self.unmet_limit_minutes is not None and not (flow and self._within_limits(flow)):
            self.unmet_limit_minutes += (interval.end_s - interval.start_s) / 60

    def _import_and_export_price(self, time_s: float) -> tuple[float, float]:
        tariff, step_s = self._scenario.tariff, time_s // STEP_S * STEP_S
        if tariff and step_s != self._priced_s:
            edges_s = np.array([step_s, step_s + STEP_S])
            self._priced_s = step_s
            self._prices = (
                tariff.import_price.mean(edges_s)[0],
                tariff.export_price.mean(edges_s)[0],
            )
        return self._prices

    def _within_limits(self, flow: PowerFlow) -> bool:
        control, voltage_pu = self._scenario.control, flow.voltage_pu[self._scenario.feeder.watched]
        return bool(
            voltage_pu.min() >= (control.min_voltage_pu or 0.0)
            and voltage_pu.max() <= (control.max_voltage_pu or math.inf)
            and abs(flow.source_kva) <= (control.substation_kva or math.inf)
            and not (control.max_line_loading and any(flow.loading() > control.max_line_loading))
        )
