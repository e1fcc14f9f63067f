"""How the indices are named and rounded for people, in the terminal and in the report alike."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass


@dataclass(frozen=True)
class Label:
    """One index for display. An `optional` one is left out where it is zero for every method."""

    key: str
    title: str
    unit: str = ""
    style: str = "z,.1f"
    optional: bool = False

    @property
    def heading(self) -> str:
        return f"{self.title} ({self.unit})" if self.unit else self.title

    def text(self, value: float) -> str:
        if self.unit in ("kWh", "kW", "kVA") and 5e-4 <= abs(value) < 1:
            return f"{value:.3f}"
        return "n/a" if math.isnan(value) else format(value, self.style)


LABELS = (
    Label("line_loss_kwh", "Line loss", "kWh"),
    Label("peak_substation_kva", "Substation peak", "kVA"),
    Label("mean_daily_peak_kva", "Mean daily peak", "kVA"),
    Label("min_voltage_pu", "Lowest voltage", "pu", ".3f"),
    Label("max_voltage_pu", "Highest voltage", "pu", ".3f"),
    Label("outside_band_share", "Voltages outside the band", style=".2%"),
    Label("battery_throughput_kwh", "Battery throughput", "kWh"),
    Label("battery_loss_kwh", "Battery loss", "kWh"),
    Label("final_charge_kwh", "Final charge", "kWh"),
    Label("curtailed_kwh", "Curtailed PV", "kWh"),
    Label("max_ac_spectral_radius", "Largest AC spectral radius", style=".3f"),
    Label("unsettled_steps", "Steps that did not settle", style=",.0f"),
    Label("failed_plans", "Failed plans", style=",.0f", optional=True),
    Label("unmet_limit_minutes", "Soft limits not met", "min", ",.0f", optional=True),
    Label("forecast_error_kw", "Forecast error", "kW", optional=True),
    Label("yesterday_error_kw", "Same-time-yesterday error", "kW", optional=True),
)


def labels_for(rows: Iterable[Mapping[str, float]]) -> list[Label]:
    """The labels worth showing for these methods' indices."""
    used = {key for row in rows for key, value in row.items() if value > 0}
    if "yesterday_error_kw" in used:
        used.add("forecast_error_kw")
    return [label for label in LABELS if not label.optional or label.key in used]
