"""The one table of the figures that compare methods. docs/studying/studies.md defines each."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from droopline.model.voltage_base import base_voltage_v
from droopline_simulator.study import bills, measures
from droopline_simulator.study.trace import CaseResult

_MATERIAL_SAVING_SHARE = 0.02  # Of the bills. Shares of a smaller saving run to thousands of %.


@dataclass(frozen=True)
class Index:
    """One figure of a case. Its `value` is NaN where it does not apply.

    Every index is in JSON and CSV. `shown` says when it is also in the terminal and the report:
    `if-any` leaves it out where it is zero, or does not apply, for every method; `if-known`
    only where it applies to none.
    """

    key: str
    title: str
    unit: str
    value: Callable[[CaseResult], float]
    style: str = "z,.1f"
    shown: Literal["always", "if-any", "if-known", "never"] = "always"

    @property
    def heading(self) -> str:
        return f"{self.title} ({self.unit})" if self.unit else self.title

    def text(self, value: float) -> str:
        if self.unit in ("kWh", "kW", "kVA") and 5e-4 <= abs(value) < 1:
            return f"{value:.3f}"
        if self.unit == "min" and value % 1 > 0:
            return f"{value:,.1f}"
        return "n/a" if math.isnan(value) else format(value, self.style)


def _finite(value: float) -> float:
    return float(value) if math.isfinite(value) else math.nan


def _volts(result: CaseResult, voltage_pu: float) -> float:
    return float(voltage_pu) * (base_voltage_v(result.case.scenario.feeder) or math.nan)


def _net_cost(result: CaseResult) -> float:
    return bills.total(bills.extra_costs(result) + bills.adjustments(result))


def _net_saving_kept_share(result: CaseResult) -> float:
    """With wear and the charge left counted on both sides; NaN if the saving is then as nothing."""
    if result.idle is None:
        return math.nan
    saving = _net_cost(replace(result, trace=result.idle))
    idle_bills = bills.owner_bills(result.case, result.idle)
    is_material = saving > _MATERIAL_SAVING_SHARE * np.abs(idle_bills).sum()
    return 1 - _net_cost(result) / saving if is_material else math.nan


# fmt: off
INDICES = (
    Index("line_loss_kwh", "Line loss", "kWh",
          lambda r: measures.energy_kwh(r.trace.loss_kw)),
    Index("peak_substation_kva", "Substation peak", "kVA",
          lambda r: measures.peak_kva(r.trace)),
    Index("mean_daily_peak_kva", "Mean daily peak", "kVA",
          lambda r: measures.mean_daily_peak(np.abs(r.trace.source_kva))),
    Index("min_voltage_pu", "Lowest voltage", "pu",
          lambda r: float(r.trace.min_voltage_pu.min()), ".3f"),
    Index("max_voltage_pu", "Highest voltage", "pu",
          lambda r: float(r.trace.max_voltage_pu.max()), ".3f"),
    Index("battery_throughput_kwh", "Battery throughput", "kWh",
          lambda r: r.trace.battery_throughput_kwh),
    Index("battery_loss_kwh", "Battery loss", "kWh",
          lambda r: r.trace.battery_loss_kwh),
    Index("final_charge_kwh", "Final charge", "kWh",
          lambda r: float(r.trace.charge_kwh[-1].sum())),
    Index("max_ac_spectral_radius", "Largest AC spectral radius", "",
          lambda r: float(r.trace.ac_spectral_radius.max()), ".3f"),
    Index("curtailed_kwh", "Curtailed PV", "kWh",
          lambda r: measures.energy_kwh(r.trace.curtailed_kw), shown="if-any"),
    Index("outside_band_share", "Voltages outside the band", "",
          lambda r: float(r.trace.node_outside_share.mean()), ".2%"),
    Index("worst_node_outside_band_share", "Voltages outside the band, at the worst node", "",
          lambda r: float(r.trace.node_outside_share.max()), ".2%", "never"),
    Index("unsettled_steps", "Steps that did not settle", "",
          lambda r: int(np.count_nonzero(~r.trace.settled)), ",.0f"),
    Index("failed_plans", "Failed plans", "",
          lambda r: r.trace.plans.failures, ",.0f", "if-any"),
    Index("median_design_seconds", "Median time for a plan", "s",
          lambda r: measures.median(r.trace.plans.design_seconds), ".3f", "never"),
    Index("forecast_error_kw", "Forecast error", "kW",
          lambda r: measures.horizon_error_kw(r.trace.plans, r.trace.plans.forecast_kw),
          shown="if-any"),
    Index("yesterday_error_kw", "Same-time-yesterday error", "kW",
          lambda r: measures.horizon_error_kw(r.trace.plans, r.trace.plans.yesterday_kw),
          shown="if-any"),
    Index("unmet_limit_minutes", "Limits violated", "min",
          lambda r: measures.violation_minutes(r.case, r.trace), ",.0f", "if-any"),
    Index("owner_bill", "Owners' bills", "",
          lambda r: bills.total(bills.owner_bills(r.case, r.trace)), "z,.2f", "if-known"),
    Index("worst_owner_extra_cost", "Worst owner's extra cost", "",
          lambda r: bills.worst(bills.extra_costs(r)), "z,.2f", "never"),
    Index("owner_extra_cost", "Rise in owners' bills", "",
          lambda r: bills.total(bills.extra_costs(r)), "z,.2f", "if-known"),
    Index("saving_kept_share", "Saving kept, by the bills alone", "",
          bills.saving_kept_share, "z.1%", "never"),
    Index("total_loss_kwh", "Total loss", "kWh",
          lambda r: measures.energy_kwh(r.trace.loss_kw) + r.trace.battery_loss_kwh),
    Index("under_voltage_minutes", "Under the voltage limit", "min",
          lambda r: measures.violation_minutes(r.case, r.trace, "min_voltage_pu"),
          ",.0f", "if-known"),
    Index("over_voltage_minutes", "Over the voltage limit", "min",
          lambda r: measures.violation_minutes(r.case, r.trace, "max_voltage_pu"),
          ",.0f", "if-known"),
    Index("over_rating_minutes", "Over the rating", "min",
          lambda r: measures.violation_minutes(r.case, r.trace, "substation_kva"),
          ",.0f", "if-known"),
    Index("cost_per_peak_kva", "Cost of a kVA off the peak", "",
          bills.cost_per_peak_kva, "z,.2f", "never"),
    Index("lost_plans", "Lost plans", "",
          lambda r: r.trace.plans.lost, ",.0f", "if-any"),
    Index("off_plan_minutes", "A battery far from its plan", "min",
          lambda r: measures.minutes(measures.off_plan(r.case, r.trace)), ",.0f", "if-any"),
    Index("span_gap_kwh", "Charge mismatch between spans", "kWh",
          lambda r: r.trace.span_gap_kwh, shown="if-any"),
    Index("momentary_unmet_minutes", "Limits violated, second by second", "min",
          lambda r: float(r.trace.momentary_unmet_s.sum()) / 60, shown="if-known"),
    Index("momentary_peak_kva", "Momentary peak", "kVA",
          lambda r: float(r.trace.momentary_peak_kva.max()), shown="if-known"),
    Index("momentary_min_voltage_pu", "Lowest momentary voltage", "pu",
          lambda r: float(r.trace.momentary_min_pu.min()), ".3f", "if-known"),
    Index("momentary_max_voltage_pu", "Highest momentary voltage", "pu",
          lambda r: float(r.trace.momentary_max_pu.max()), ".3f", "if-known"),
    Index("max_line_loading", "Worst loading of a line or transformer", "",
          lambda r: float(r.trace.max_loading.max()), ".1%", "if-known"),
    Index("over_loading_minutes", "Over the loading limit", "min",
          lambda r: measures.violation_minutes(r.case, r.trace, "max_line_loading"),
          ",.0f", "if-known"),
    Index("curtailed_share", "Share of PV curtailed", "",
          lambda r: measures.curtailed_share(r.case, r.trace), ".2%", "if-any"),
    Index("export_limit_kw", "Lowest export limit for a home", "kW",
          lambda r: _finite(r.trace.export_limit_kw.min()), ".2f", "if-known"),
    Index("ev_unserved_kwh", "Energy that cars did not get", "kWh",
          lambda r: r.trace.ev_unserved_kwh, shown="if-any"),
    Index("ev_unserved_share", "Share that cars did not get", "",
          lambda r: r.trace.ev_unserved_kwh / (r.trace.ev_possible_kwh or math.nan),
          ".2%", "if-known"),
    Index("ev_beyond_charger_kwh", "Energy beyond what chargers can give", "kWh",
          lambda r: r.trace.ev_beyond_charger_kwh, shown="if-any"),
    Index("site_limit_minutes", "A site beyond its own limit", "min",
          lambda r: bills.site_limit_minutes(r.case, r.trace), ",.0f", "if-known"),
    Index("owner_compensation", "Owners must be paid", "",
          lambda r: bills.total(bills.compensation(r)), "z,.2f", "if-known"),
    Index("worst_owner_compensation", "Most for one owner", "",
          lambda r: bills.worst(bills.compensation(r)), "z,.2f", "if-known"),
    Index("owner_net_cost", "Owners' loss, with wear and the charge left", "",
          _net_cost, "z,.2f", "if-known"),
    Index("net_saving_kept_share", "Owners' saving kept", "",
          _net_saving_kept_share, "z.1%", "if-known"),
    Index("ev_energy_kwh", "Energy into cars", "kWh",
          lambda r: measures.energy_kwh(r.trace.ev_kw), shown="if-any"),
    Index("min_voltage_v", "Lowest voltage", "V",
          lambda r: _volts(r, r.trace.min_voltage_pu.min()), shown="if-known"),
    Index("max_voltage_v", "Highest voltage", "V",
          lambda r: _volts(r, r.trace.max_voltage_pu.max()), shown="if-known"),
    Index("momentary_min_voltage_v", "Lowest momentary voltage", "V",
          lambda r: _volts(r, r.trace.momentary_min_pu.min()), shown="if-known"),
    Index("momentary_max_voltage_v", "Highest momentary voltage", "V",
          lambda r: _volts(r, r.trace.momentary_max_pu.max()), shown="if-known"),
)
# fmt: on


def indices(result: CaseResult) -> dict[str, float]:
    """One case's figures, by key."""
    return {index.key: index.value(result) for index in INDICES}


def worth_showing(rows: Iterable[Mapping[str, float]]) -> list[Index]:
    """The indices to show beside these methods' figures."""
    cells = [cell for row in rows for cell in row.items()]
    used = {key for key, value in cells if abs(value) > 0}
    if "yesterday_error_kw" in used:
        used.add("forecast_error_kw")
    wanted = {"if-any": used, "if-known": {key for key, value in cells if not math.isnan(value)}}
    return [i for i in INDICES if i.shown == "always" or i.key in wanted.get(i.shown, ())]
