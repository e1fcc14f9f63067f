"""What a demand charge has billed so far this month, below which a home plan need not shave."""

from datetime import datetime

import numpy as np

from droopline.arrays import Floats
from droopline.model.scenario import Scenario
from droopline.model.tariff import DEMAND_INTERVAL_S


class MonthPeak:
    """Each battery's highest half hour of import in the charge's window. Time must not go back."""

    def __init__(self, scenario: Scenario) -> None:
        self._charge = scenario.tariff.demand_charge if scenario.tariff else None
        self._zone = scenario.timezone
        self._month, self._half_hour = (0, 0), -1.0
        self._peak_kw = self._open_kw = np.zeros(len(scenario.batteries))

    def add(self, edges_s: Floats, meter_kw: Floats) -> None:
        """Take the meters' mean power, (steps, batteries), in steps within clock half hours."""
        if self._charge is None:
            return
        shares = np.diff(edges_s) / DEMAND_INTERVAL_S * self._charge.in_window(edges_s)
        for start_s, share, step_kw in zip(edges_s[:-1].tolist(), shares, meter_kw, strict=True):
            if (half_hour := start_s // DEMAND_INTERVAL_S) != self._half_hour:
                self._peak_kw, self._month = self.kw(start_s), self._month_of(start_s)
                self._half_hour, self._open_kw = half_hour, np.zeros_like(step_kw)
            self._open_kw = self._open_kw + share * step_kw

    def kw(self, time_s: float) -> Floats:
        """(batteries,)."""
        is_same_month = self._month_of(time_s) == self._month
        return np.asarray(np.maximum(self._peak_kw, self._open_kw) * is_same_month)

    def _month_of(self, time_s: float) -> tuple[int, int]:
        day = datetime.fromtimestamp(time_s, self._zone)
        return day.year, day.month
