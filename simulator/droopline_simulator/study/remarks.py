"""What a reader must know about a case's figures, in sentences."""

from collections.abc import Iterator

import numpy as np

from droopline.arrays import Flags, Floats
from droopline.errors import some_names
from droopline.powerflow.loading import NO_RATINGS
from droopline.powerflow.zbus import COLLAPSE_PU
from droopline.times import STEP_S, iso
from droopline_simulator.study import bills
from droopline_simulator.study.case import StudyCase
from droopline_simulator.study.measures import limit_excess, most_loaded, off_plan, violation_s
from droopline_simulator.study.plain_words import limits_in_words, minutes_in_words, worst_in_words
from droopline_simulator.study.planner_view import unserved
from droopline_simulator.study.trace import CaseResult, Trace

_PLAN_NOTES_SHOWN = 5
_MATERIAL_GAP_SHARE = 0.005  # Of the batteries' throughput.
# The charge left is remarked on if it is worth this share of the saving, or of the bills.
_MATERIAL_SAVING_SHARE, _MATERIAL_BILL_SHARE = 0.02, 0.005


def remarks(result: CaseResult) -> list[str]:
    """What did not settle, hold or go to plan, the plans' own notes, and what bills leave out."""
    case, trace = result.case, result.trace
    lines = [*_feeder(case, trace), *_run(case, trace)]
    return lines + _far_from_plan(case, trace) + _charge_left(result)


def _feeder(case: StudyCase, trace: Trace) -> Iterator[str]:
    scenario = case.scenario
    if not trace.settled.all():
        yield (
            f"The loop did not settle {_when(case, ~trace.settled)}. "
            "Those steps count with their mean power and their extreme voltages."
        )
    if (collapsed := trace.min_voltage_pu < COLLAPSE_PU).any():
        yield (
            f"The voltage collapsed {_when(case, collapsed)}, as the feeder cannot carry that "
            "load. Those steps count as violations, and their other figures are rough. If you did "
            "not expect this, check the units of the loads and the lines."
        )
    yield from _violations(case, trace)
    excess_kw = bills.site_excess_kw(case, trace)
    if excess_kw is not None and excess_kw.any():
        names = some_names(np.array(scenario.meters.names)[excess_kw.any(axis=0)].tolist())
        yield (
            f"The meters of {names} were beyond their own export or import limit "
            f"{_when(case, np.asarray(excess_kw.any(axis=1)))}, by at most "
            f"{excess_kw.max():.3g} kW. Their devices could do no more."
        )
    if case.method == "flexible-export" and not any(site.pv_controlled for site in scenario.sites):
        yield "No PV is controlled, so this is self-consumption. Set the customers' pv_controlled."
    if most_loaded(case, trace) is not None:
        when = iso(case.edges_s[np.argmax(trace.max_loading)], scenario.timezone)
        worst = worst_in_words(case, trace, "max_line_loading")
        yield f"The worst loading is at {when}, when {worst}."
    elif scenario.control.max_line_loading and not trace.plans.notes:
        yield f"{NO_RATINGS}."


def _violations(case: StudyCase, trace: Trace) -> Iterator[str]:
    limits, nodes = limits_in_words(case.scenario), case.scenario.feeder.nodes
    places = {"min_voltage_pu": trace.lowest_node, "max_voltage_pu": trace.highest_node}
    for key, excess in limit_excess(case, trace).items():
        if (seconds := violation_s(case, trace, key)).any():
            text = f"It violates {limits[key]} {_when(case, seconds / STEP_S)}"
            if excess.max() <= 0:
                yield f"{text}, but only while trims settle."
                continue
            place = f", at node {nodes[places[key][excess.argmax()]].name}" if key in places else ""
            worst = f" At worst {worst_in_words(case, trace, key)}{place}."
            yield f"{text}.{'' if key == 'max_line_loading' else worst}"


def _run(case: StudyCase, trace: Trace) -> Iterator[str]:
    plans = len(trace.plans.forecast_kw)
    notes = list(trace.plans.notes.items())
    for note, count in notes[:_PLAN_NOTES_SHOWN]:
        opening = f"In {count} of {plans} plans{', first' if count > 1 else ''}: " if plans else ""
        yield f"{opening}{note}."
    if len(notes) > _PLAN_NOTES_SHOWN:
        yield f"There were {len(notes) - _PLAN_NOTES_SHOWN} rarer kinds of note."
    if trace.plans.lost:
        yield f"{trace.plans.lost} of {plans} plans were lost on purpose, and did not fail."
    if trace.span_gap_kwh > _MATERIAL_GAP_SHARE * trace.battery_throughput_kwh:
        yield (
            "The study ran in spans of time. Where they join, the batteries' charges disagree by "
            f"{trace.span_gap_kwh:,.1f} kWh in all. Give --span-days 0 to run it without spans."
        )
    if case.imperfections.late_readings_h and plans:
        if case.scenario.control.forecast == "perfect":
            yield "late_readings_h changes nothing, as the perfect forecast uses no readings."
        elif not unserved(case.scenario).any():
            yield "late_readings_h changes nothing, as a battery serves every customer."


def _far_from_plan(case: StudyCase, trace: Trace) -> list[str]:
    if not (is_far := off_plan(case, trace)).any():
        return []
    ids, steps = [battery.id for battery in case.scenario.batteries], is_far.sum(axis=0)
    names = [ids[at] for at in np.argsort(-steps, kind="stable") if steps[at]]
    distance_kva = np.where(is_far, np.abs(trace.battery_kva - trace.planned_kva), 0.0)
    at = np.unravel_index(np.argmax(distance_kva), distance_kva.shape)
    ran, planned = (
        f"{kva.real:z,.1f} kW and {kva.imag:z,.1f} kvar"
        for kva in (trace.battery_kva[at], trace.planned_kva[at])
    )
    return [
        f"Voltage feedback held {some_names(names, most=10)} more than half "
        f"{'its' if len(names) == 1 else 'their'} rating from the plan "
        f"{_when(case, np.asarray(is_far.any(axis=1)))}. "
        f"At worst {ids[at[1]]} ran at {ran}, where the plan gave {planned}."
    ]


def _charge_left(result: CaseResult) -> list[str]:
    case, tariff, usual = result.case, result.case.scenario.tariff, result.self_consumption
    if tariff is None or usual is None:
        return []
    more_kwh = float(result.trace.charge_kwh[-1].sum() - usual.charge_kwh[-1].sum())
    cost = bills.adjustments(result).sum()
    usual_bills = bills.owner_bills(case, usual)
    saving = abs((bills.owner_bills(case, result.idle) - usual_bills).sum())
    material = max(_MATERIAL_SAVING_SHARE * saving, _MATERIAL_BILL_SHARE * abs(usual_bills).sum())
    if abs(cost) <= material:
        return []
    return [
        f"The batteries end with {abs(more_kwh):,.1f} kWh {'more' if more_kwh > 0 else 'less'} "
        f"than under self-consumption. That and wear {'cost' if cost > 0 else 'save'} the owners "
        f"{abs(cost):,.2f}, which the payments count and the bills leave out."
    ]


def _when(case: StudyCase, shares: Flags | Floats) -> str:
    """From the share of each step that counts."""
    first = iso(case.edges_s[np.argmax(shares > 0)], case.scenario.timezone)
    return f"for {minutes_in_words(shares.sum() * STEP_S / 60)} in all, first at {first}"
