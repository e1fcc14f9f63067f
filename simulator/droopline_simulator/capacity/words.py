"""The sentences and tables that the terminal and the report share."""

from collections.abc import Callable, Iterator
from datetime import datetime
from typing import Any

from droopline.errors import counted
from droopline.methods import DESIGNS
from droopline_simulator.capacity.findings import FeederFindings, Figures
from droopline_simulator.study.plain_words import in_sentence, limits_in_words, listed

Rows = list[list[str]]
"""A table, with its headings first."""

_NOUNS = {"pv": "PV system", "ev": "electric car", "heat-pump": "heat pump"}
_LIMITS = {
    "min_voltage_pu": "low voltage",
    "max_voltage_pu": "high voltage",
    "substation_kva": "rating",
    "max_line_loading": "loading",
    "max_curtailed_share": "curtailment",
    "max_unserved_share": "unserved cars",
    "no_solution": "collapse",
}
_NOTICED_SHARE = 0.001
_YEAR_DAYS = 364


def cautions(feeder: FeederFindings, *, is_all_data: bool) -> Iterator[str]:
    scenario = feeder.case.scenario
    if feeder.days < _YEAR_DAYS:
        yield (
            f"this is less than a year of data ({feeder.days:.3g} of 365 days), so the worst day "
            "may be missing and the capacity may be too high"
        )
    if scenario.feeder.network.ratings and not scenario.control.max_line_loading:
        yield "lines and transformers may exceed their ratings, since max_line_loading is not set"
    if is_all_data and scenario.gaps:
        yield "the readings have gaps, so only the longest span without one is studied"
    for method in feeder.findings:
        its = DESIGNS.get(method)
        if its and its.looks_ahead and not (its.idles or its.uses_trim) and feeder.days > 7:
            yield (
                f"{method} solves an optimisation for every plan, so this may take hours. "
                "For minutes, choose --methods self-consumption,opf-feedback"
            )


def limits(feeder: FeederFindings) -> dict[str, str]:
    """Whatever can bind, by its key."""
    curtailed, unserved = feeder.question.max_curtailed_share, feeder.question.max_unserved_share
    return limits_in_words(feeder.case.scenario) | {
        "max_curtailed_share": f"the ceiling of {100 * curtailed:g}% on curtailed PV",
        "max_unserved_share": f"the ceiling of {100 * unserved:g}% on cars' unserved energy",
    }


def criteria(feeder: FeederFindings) -> str:
    *own, curtailed, unserved = limits(feeder).values()
    minutes = _minutes(feeder.question.tolerated_minutes(feeder.case))
    return (
        f"The feeder must keep {listed(own)}, for all but "
        f"{minutes} minutes. A method must also keep {curtailed}, and {unserved}."
    )


def amount(feeder: FeederFindings, capacity: float) -> str:
    if feeder.question.grow != "load":
        return counted(int(capacity), f"more {_NOUNS[feeder.question.grow]}")
    return f"{capacity - 1:.0%} more load" if capacity >= 1 else f"{capacity:.0%} of today's load"


def verdict(feeder: FeederFindings) -> list[str]:
    """A few sentences on the first method, and on the best of the others."""
    first, *others = answers = {method: each.median for method, each in feeder.findings.items()}
    others.sort(key=lambda method: (answers[method].amount, -answers[method].today.minutes))
    return [" ".join(_sentences(feeder, method)) for method in [first, *others[-1:]]]


def _sentences(feeder: FeederFindings, method: str) -> Iterator[str]:
    row, lead = feeder.figures(method), f"With {in_sentence(method)}, the feeder"
    takes = amount(feeder, row["capacity"])
    if not row["holds_today"]:
        minutes = row["minutes_today"]
        span = f", and violates its limits for {_minutes(minutes)} minutes" if minutes else ""
        yield f"{lead} fails as it stands{span}."
        if row["capacity"]:
            yield f"It would hold at {takes}."
    elif row["binding_limit"]:
        yield f"{lead} takes {takes}."
    else:
        every = "" if feeder.question.grow == "load" else ", one at every home"
        yield f"{lead} never fails: it takes {takes}{every}, and the search ends there."
    if row["binding_limit"]:
        yield f"What binds is {_binding(feeder, row)}."
    if row["holds_today"] and row["curtailed_share"] >= _NOTICED_SHARE:
        yield f"By then, {row['curtailed_share']:.1%} of the PV is curtailed."
    if row["holds_today"] and "years_held" in row:
        yield _waiting(row) if row["years_held"] else "The upgrade is needed within a year."


def _waiting(row: Figures) -> str:
    wait = f"{'' if row['binding_limit'] else 'at least '}{counted(row['years_held'], 'year')}"
    value, paid = row["value_of_waiting"], row["deferral_compensation"]
    worth = "which is worth" if value >= 0 else "but that loses"
    after = f", after paying owners {paid:,.0f}" if paid else ""
    return f"The upgrade can wait {wait}, {worth} {abs(value):,.0f} in today's money{after}."


def _binding(feeder: FeederFindings, row: Figures) -> str:
    said = limits(feeder).get(row["binding_limit"], "a collapse of the voltage")
    if not row["binding_time"]:
        return said
    limit, when = row["binding_limit"], datetime.fromisoformat(row["binding_time"])
    place = f"{'bus ' * limit.endswith('_pu')}{row['binding_place']}{_phase(row['binding_phase'])}"
    return f"{said}{f', at {place},' * (limit != 'substation_kva')} on {when.day} {when:%B %Y}"


def _phase(phase: str | None) -> str:
    return {None: "", "neutral": ", the neutral"}.get(phase, f", phase {phase}")


def _minutes(minutes: float) -> str:
    return f"{minutes:,.0f}" if minutes >= 10 else f"{round(minutes, 1):g}"


def comparison(feeder: FeederFindings) -> Rows:
    """A column for each method. A row that says nothing for any is left out."""
    rows = [feeder.figures(method) for method in feeder.findings]
    is_load, money = feeder.question.grow == "load", "{:z,.2f}".format
    wording: list[tuple[str, str, Callable[[Any], str]]] = [
        ("capacity", "Factor on today's load" if is_load else "Added, median", "{:g}".format),
        ("capacity_p10", "" if is_load else "  10th percentile", str),
        ("capacity_p90", "" if is_load else "  90th percentile", str),
        ("minutes_today", "Violations today (min)", _minutes),
        ("binding_limit", "Binding limit", _LIMITS.__getitem__),
        ("binding_place", "  place", str),
        ("binding_phase", "  phase", str),
        ("binding_time", "  time", lambda time: time[:16].replace("T", " ")),
        ("curtailed_share", "PV curtailed at capacity", "{:.1%}".format),
        ("ev_unserved_share", "Cars' energy unserved", "{:.1%}".format),
        ("compensation_today", "Owed to owners today", money),
        ("compensation_at_capacity", "Owed to owners at capacity", money),
        ("fails_in_year", "Fails in year", lambda year: str(year or "now")),
        ("value_of_waiting", "Present value of waiting", "{:z,.0f}".format),
    ]
    return [["", *feeder.findings]] + [
        [title, *("-" if row[key] is None else text(row[key]) for row in rows)]
        for key, title, text in wording
        if title and (key == "capacity" or any(row.get(key) for row in rows))
    ]


def batteries(feeder: FeederFindings) -> tuple[str, Rows]:
    """How few would meet the limits, and what each adds. Blank if none was asked for."""
    row = feeder.figures(method := list(feeder.findings)[-1])
    if "added_batteries" not in row:
        return "", []
    added, needed = row["added_batteries"], row["batteries_needed"]
    said = f"Added batteries, under {in_sentence(method)}: "
    if needed is None:
        said += f"{len(added)} cannot meet today's limits."
    else:
        said += f"{needed} would meet today's limits." if needed else "none is needed today."
    if not added:
        return said, []
    said += f" Each has {added[0]['rating_kva']:g} kVA and {added[0]['capacity_kwh']:g} kWh."
    rows = [["Customer", "Bus", "Capacity", "Adds", "Violations today (min)"]]
    for each in added:
        figures = f"{each['capacity']:g}", f"{each['adds']:+g}", _minutes(each["minutes_today"])
        rows.append([each["customer"], f"{each['bus']}{_phase(each['phase'])}", *figures])
    return said, rows


def ranking(feeders: list[FeederFindings]) -> Rows:
    methods = list(dict.fromkeys(method for each in feeders for method in each.findings))
    return [["Soonest to fail first", *methods]] + [
        [each.name, *(outcome(each, m) if m in each.findings else "-" for m in methods)]
        for each in feeders
    ]


def outcome(feeder: FeederFindings, method: str) -> str:
    """A few words for a table or a chart."""
    row = feeder.figures(method)
    if not row["holds_today"]:
        return "fails now"
    year = f", fails in year {row['fails_in_year']}" if row.get("fails_in_year") else ""
    return f"{'' if row['binding_limit'] else 'at least '}{amount(feeder, row['capacity'])}{year}"
