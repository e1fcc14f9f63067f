"""One scenario's methods side by side, as the terminal and the report both show them."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from droopline.arrays import Floats
from droopline_simulator.study import bills
from droopline_simulator.study.case import StudyCase
from droopline_simulator.study.grids import engine_of
from droopline_simulator.study.indices import Index, indices, worth_showing
from droopline_simulator.study.measures import limit_excess
from droopline_simulator.study.plain_words import limits_in_words
from droopline_simulator.study.remarks import remarks
from droopline_simulator.study.trace import CaseResult, Trace
from droopline_simulator.study_methods import OWNER_BASELINES

OWNERS_SHOWN = 20

_LEADING_KEYS = (
    "under_voltage_minutes",
    "over_voltage_minutes",
    "over_rating_minutes",
    "over_loading_minutes",
    "min_voltage_v",
    "max_voltage_v",
    "peak_substation_kva",
    "max_line_loading",
    "curtailed_kwh",
    "curtailed_share",
    "ev_energy_kwh",
    "ev_unserved_kwh",
    "owner_compensation",
    "worst_owner_compensation",
    "net_saving_kept_share",
)
_BILL_KEYS = ("owner_bill", "owner_extra_cost", "owner_net_cost")


@dataclass(frozen=True, eq=False)
class Comparison:
    """`results` are by method, and their cases differ in nothing else."""

    results: Mapping[str, CaseResult]

    @property
    def case(self) -> StudyCase:
        return next(iter(self.results.values())).case

    @property
    def traces(self) -> dict[str, Trace]:
        return {method: result.trace for method, result in self.results.items()}

    @cached_property
    def figures(self) -> dict[str, dict[str, float]]:
        """The indices, by method and key."""
        return {method: indices(result) for method, result in self.results.items()}

    @cached_property
    def notes(self) -> dict[str, list[str]]:
        return {method: remarks(result) for method, result in self.results.items()}

    @property
    def limits(self) -> dict[str, str]:
        """In words, by key. A limit on loading does not apply where nothing is rated."""
        words = limits_in_words(self.case.scenario)
        return {key: words[key] for key in limit_excess(self.case, self.traces[self.reference])}

    @property
    def reference(self) -> str:
        """The method that stands for the feeder as it is."""
        return next(m for m in ("self-consumption", "none", *self.results) if m in self.results)

    @property
    def has_bills(self) -> bool:
        """Whether the scenario has a tariff, and someone to pay it."""
        return any(not math.isnan(row["owner_compensation"]) for row in self.figures.values())

    def leading_and_other(self) -> tuple[list[Index], list[Index]]:
        """The indices to show: those behind the verdict, in volts if known, and the rest."""
        shown = {index.key: index for index in worth_showing(self.figures.values())}
        keys = [k if k in shown else k.replace("voltage_v", "voltage_pu") for k in _LEADING_KEYS]
        leading = [shown.pop(key) for key in keys if key in shown]
        money = [shown.pop(key) for key in _BILL_KEYS if key in shown]
        return leading, [*money, *shown.values()]

    def payments(self) -> tuple[str, dict[str, list[tuple[float, float]]]]:
        """A caption, and for each owner shown, the payment and the bill under each method."""
        if not self.has_bills:
            return "", {}
        results, names = self.results.values(), self.case.scenario.meters.names
        is_billed = np.array([bills.is_billed(result) for result in results])
        owed = np.zeros(is_billed.shape)
        owed[is_billed] = np.concatenate([bills.compensation(result) for result in results])
        paid = np.array([bills.bills(result.case, result.trace) for result in results])
        sites = np.flatnonzero(is_billed.any(axis=0))
        caption = (
            "What each owner must be paid to be no worse off than under today's practice, with "
            "their bill in brackets. The payment allows for curtailment, wear and the charge left."
        )
        if len(sites) > OWNERS_SHOWN:
            caption += (
                f" These are the {OWNERS_SHOWN} of {len(sites):,} who are owed most; owners.csv "
                "has all."
            )
        controlled = [method != "none" for method in self.results]
        return caption, {
            names[site]: list(zip(owed[:, site], paid[:, site], strict=True))
            for site in sites[owners_shown(owed[controlled][:, sites])]
        }

    def engines(self) -> str:
        """Which engine ran, with the methods if they differ."""
        by_engine: dict[str, list[str]] = {}
        for method, result in self.results.items():
            by_engine.setdefault(engine_of(result.case), []).append(method)
        if len(by_engine) == 1:
            return next(iter(by_engine))
        return "; ".join(f"{engine} for {', '.join(ran)}" for engine, ran in by_engine.items())


def comparisons(traces: Mapping[StudyCase, Trace]) -> list[Comparison]:
    """One for each scenario, in order."""
    by_name = {(case.scenario.name, case.method): trace for case, trace in traces.items()}
    scenarios: dict[str, dict[str, CaseResult]] = {}
    for case, trace in traces.items():
        name = case.scenario.name
        baselines = (by_name.get((name, method)) for method in OWNER_BASELINES)
        scenarios.setdefault(name, {})[case.method] = CaseResult(case, trace, *baselines)
    return [Comparison(each) for each in scenarios.values()]


def owners_shown(owed: Floats) -> list[int]:
    """From (methods, owners) payments: every owner, or else those who are owed most."""
    return sorted(np.argsort(-owed.max(axis=0), kind="stable")[:OWNERS_SHOWN].tolist())
