"""The running figures by which a run is compared with its twins."""

import math

import numpy as np

from droopline.arrays import Complexes
from droopline.model.network import PowerFlow
from droopline.model.scenario import Scenario
from droopline.times import STEP_S, step_start_s
from droopline_simulator.plant import Interval, is_within_limits

_NO_EXTREMES = {"peak_substation_kva": 0.0, "min_voltage_pu": math.inf, "max_voltage_pu": -math.inf}


class Totals:
    """`figures` are by their names in the summary and in `pb.Flow`.

    They have an `owner_bill` only with a tariff, and `unmet_limit_minutes` only with a limit.
    """

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        self.figures = {"line_loss_kwh": 0.0} | _NO_EXTREMES
        if scenario.tariff:
            self.figures["owner_bill"] = 0.0
        if scenario.control.has_limits:
            self.figures["unmet_limit_minutes"] = 0.0
        self._has_run = False
        self._priced_s, self._prices = -math.inf, [0.0, 0.0]

    def add(self, interval: Interval, battery_kva: Complexes, flow: PowerFlow | None) -> None:
        """Count a span within one 5-minute step. With no `flow`, the voltage has collapsed."""
        scenario, figures, watched = self._scenario, self.figures, self._scenario.feeder.watched
        if tariff := scenario.tariff:
            if (step_s := step_start_s(interval.start_s)) != self._priced_s:
                self._priced_s, edges_s = step_s, np.array([step_s, step_s + STEP_S])
                prices = tariff.import_price, tariff.export_price
                self._prices = [each.mean(edges_s)[0] for each in prices]
            grid_kw = scenario.owners.summed(interval.home_kw + battery_kva.real)
            price = np.where(grid_kw > 0, *self._prices)
            figures["owner_bill"] += float(price @ grid_kw) * interval.hours
        control = scenario.control
        if control.has_limits and not (flow and is_within_limits(control, flow, watched)):
            figures["unmet_limit_minutes"] += (interval.end_s - interval.start_s) / 60
        if flow is None:
            return
        if not self._has_run:  # What passed while time stood still at the start is no record.
            figures |= _NO_EXTREMES
            self._has_run = interval.hours > 0
        voltage_pu = flow.voltage_pu[watched]
        figures["line_loss_kwh"] += flow.loss_kw * interval.hours
        figures["peak_substation_kva"] = max(figures["peak_substation_kva"], abs(flow.source_kva))
        figures["min_voltage_pu"] = min(figures["min_voltage_pu"], float(voltage_pu.min()))
        figures["max_voltage_pu"] = max(figures["max_voltage_pu"], float(voltage_pu.max()))
