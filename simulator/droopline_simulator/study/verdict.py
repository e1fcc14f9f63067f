"""A study's answer in words: whether the feeder holds, under which methods, and at what price."""

import numpy as np

from droopline_simulator.study import measures, plain_words
from droopline_simulator.study.comparison import Comparison
from droopline_simulator.study.plain_words import in_sentence, listed, minutes_in_words
from droopline_simulator.study_methods import OWNER_BASELINES

_CHEAP = ("static-export", "flexible-export", "ieee1547", "as4777")
"""What utilities do today, with no planning."""


def verdict(study: Comparison) -> list[str]:
    """A few short paragraphs, of which the first is the headline."""
    rivals = [m for m in study.results if m not in (study.reference, *OWNER_BASELINES, "bound")]
    featured = [m for m in rivals if m == study.case.scenario.control.method]
    if not study.limits:
        paragraphs = ["No limit applies, so this study cannot say whether the feeder holds."]
        featured = featured or sorted(rivals, key=lambda m: study.figures[m]["line_loss_kwh"])[:1]
        paragraphs += [_loss_and_peak(study, method) for method in featured]
    elif _holds(study, study.reference):
        paragraphs = [_headline(study)]
        if worse := [method for method in rivals if not _holds(study, method)]:
            paragraphs.append(f"It does not hold under {listed(map(in_sentence, worse), 'or')}.")
    else:
        rivals.sort(key=lambda method: _rank(study, method))
        featured = list(dict.fromkeys([*rivals[:1], *featured]))
        paragraphs = [_headline(study), _cures(study, rivals, featured), _cheap(study, rivals)]
    paragraphs += [_ratings(study), *(_price(study, method) for method in featured)]
    return [paragraph for paragraph in paragraphs if paragraph]


def _excess(study: Comparison, method: str) -> dict[str, float]:
    """How far the worst step is beyond each limit that applies."""
    result = study.results[method]
    return {k: v.max() for k, v in measures.limit_excess(result.case, result.trace).items()}


def _holds(study: Comparison, method: str) -> bool:
    return max(_excess(study, method).values()) <= 0


def _rank(study: Comparison, method: str) -> tuple[float, float]:
    """Those that hold come first, and the cheapest of them."""
    row = study.figures[method]
    cost = row["owner_compensation"] if study.has_bills else row["curtailed_kwh"]
    return 0 if _holds(study, method) else row["unmet_limit_minutes"], cost


def _violation(study: Comparison, method: str, period: str = "") -> str:
    result, minutes = study.results[method], study.figures[method]["unmet_limit_minutes"]
    keys = [key for key, excess in _excess(study, method).items() if excess > 0]
    worst = listed(plain_words.worst_in_words(result.case, result.trace, key) for key in keys)
    return f"for {minutes_in_words(minutes)}{period}: {worst}"


def _headline(study: Comparison) -> str:
    method, length = study.reference, plain_words.length_in_words(study.case)
    text = f"Under {in_sentence(method)}, the feeder "
    if _holds(study, method):
        return f"{text}holds its limits for the {length} studied{_settling(study, method)}."
    return f"{text}violates its limits {_violation(study, method, f' in {length}')}."


def _cures(study: Comparison, ranked: list[str], featured: list[str]) -> str:
    if holding := [method for method in ranked if _holds(study, method)]:
        text = f"It holds under {listed(in_sentence(m) + _settling(study, m) for m in holding)}."
    else:
        text = "No method in this study holds it." if ranked else ""
    for method in (each for each in featured if each not in holding):
        opening = "It comes closest under" if method == ranked[0] else "It fails under"
        text += f" {opening} {in_sentence(method)}, in violation {_violation(study, method)}."
    return text


def _settling(study: Comparison, method: str) -> str:
    """The time that trims or slow devices take, which the steps' means hide."""
    row = study.figures[method]
    if not (minutes := np.fmax(row["unmet_limit_minutes"], row["momentary_unmet_minutes"])):
        return ""
    return f" (but for {minutes_in_words(minutes)} in all, just after sudden changes)"


def _cheap(study: Comparison, ranked: list[str]) -> str:
    if study.reference in _CHEAP:
        return ""
    if not (best := next((method for method in ranked if method in _CHEAP), "")):
        return f"No cheap baseline was tried: add {listed(_CHEAP, 'or')} to --methods."
    if _holds(study, best):
        price = "" if best == ranked[0] else _price(study, best)
        return f"A cheap baseline is enough: {in_sentence(best)}. {price}".strip()
    minutes = minutes_in_words(study.figures[best]["unmet_limit_minutes"])
    usual, limits = _excess(study, study.reference), study.limits
    cured = [limits[key] for key, over in _excess(study, best).items() if over <= 0 < usual[key]]
    return (
        f"No cheap baseline that was tried is enough. The best, {in_sentence(best)}, "
        f"{f'hold {listed(cured)} but ' if cured else ''}leave {minutes} in violation."
    )


def _ratings(study: Comparison) -> str:
    """Ratings that are exceeded, where no limit on loading would tell of it."""
    limit = study.case.scenario.control.max_line_loading or float("inf")
    over = []
    for method, result in study.results.items():
        if 1 < study.figures[method]["max_line_loading"] <= limit:
            worst = plain_words.worst_in_words(result.case, result.trace, "max_line_loading")
            over.append(f"under {in_sentence(method)}, {worst}")
    return f"A rating is exceeded, which no limit forbids: {'; '.join(over)}." if over else ""


def _loss_and_peak(study: Comparison, method: str) -> str:
    usual, ours = study.figures[study.reference], study.figures[method]
    loss, peak = (
        f"from {usual[key]:,.1f} to {ours[key]:,.1f}"
        for key in ("total_loss_kwh", "peak_substation_kva")
    )
    return (
        f"From {in_sentence(study.reference)} to {in_sentence(method)}, the loss in lines and "
        f"batteries goes {loss} kWh, and the substation's peak {peak} kVA."
    )


def _price(study: Comparison, method: str) -> str:
    """What owners must be paid, and what their PV and cars give up."""
    row, costs = study.figures[method], []
    if row["owner_compensation"] >= 0.005:
        costs.append(
            f"owners must be paid {row['owner_compensation']:,.2f} in all to be no worse off "
            f"(at most {row['worst_owner_compensation']:,.2f} each)"
        )
    elif study.has_bills:
        costs.append("no owner is worse off")
    if row["curtailed_kwh"] >= 0.05:
        share = f"{row['curtailed_share']:.1%}"
        costs.append(f"{row['curtailed_kwh']:,.1f} kWh of PV is curtailed ({share})")
    if row["ev_unserved_kwh"] >= 0.05:
        costs.append(f"cars leave {row['ev_unserved_kwh']:,.1f} kWh short")
    return f"Under {in_sentence(method)}, {listed(costs)}." if costs else ""
