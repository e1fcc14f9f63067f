"""Whether a table's energies are each interval's own, or the counts of registers."""

from typing import NamedTuple

import numpy as np

from droopline.arrays import Floats
from droopline.errors import InputError
from droopline.io.meters import registers
from droopline.io.meters.findings import ColumnStream, Findings

_MIN_READINGS = 6
_MIN_RISES = 3


class Trend(NamedTuple):
    """How one column's energies move with time.

    `climbs` is beyond doubt, and `may_climb` is not. `wanders` rules a register out.
    """

    climbs: bool = False
    may_climb: bool = False
    is_daily: bool = False
    wanders: bool = False
    falls: bool = False

    @classmethod
    def of(cls, times_s: Floats, values: Floats) -> "Trend":
        """From readings in order of time."""
        steps = np.diff(values)
        rises, falls = np.count_nonzero(steps > 0), np.count_nonzero(steps < 0)
        if falls >= _MIN_RISES and falls > rises / 3 and falls > len(steps) / 16:
            return cls(wanders=True)
        known = np.isfinite(values)
        is_daily = registers.restarts_daily(times_s[known], values[known])
        is_monotonic = bool(not falls and rises >= _MIN_RISES and known.sum() >= _MIN_READINGS)
        climbs = registers.looks_cumulative(values)
        return cls(climbs, is_daily or is_monotonic, is_daily, falls=bool(falls) and not is_daily)


def tell_registers(
    findings: Findings, trends: dict[ColumnStream, Trend], cumulative: bool | None
) -> None:
    """Mark the streams of energy that are registers. `cumulative` is the file's key."""
    unsaid = {}
    for each, trend in trends.items():
        label = each.values.label
        if each.values.cumulative is not None:
            each.is_register = each.values.cumulative
        elif label.is_cumulative or (label.is_daily and not trend.wanders and cumulative is None):
            each.is_register = True
        elif cumulative is not None:
            each.is_register = cumulative
        else:
            unsaid[each] = trend
    if any(each.is_register and each.values.label.is_cumulative for each in trends):
        # One header may speak for its neighbours, unless their readings say otherwise.
        for each, trend in unsaid.items():
            each.is_register = not trend.wanders
    elif _are_one_meters(unsaid):
        findings.table.source.warn("its energies only climb, so they are read as registers")
        for each, trend in unsaid.items():
            each.is_register = not trend.wanders
    elif climbing := [e for e, trend in unsaid.items() if trend.climbs and not trend.is_daily]:
        raise _refusal(findings, unsaid, climbing)
    else:
        for each, trend in unsaid.items():
            how = "through each day" if trend.is_daily else "throughout"
            fault = f"{{}} climbs {how} as a register does, but is read as intervals"
            findings.doubt(fault, [each] * trend.may_climb, cumulative=True)
    falling = [each for each, trend in trends.items() if each.is_register and trend.wanders]
    falling = [e for e in falling if not (e.flow == "net" and registers.runs_backwards(e.sample))]
    findings.doubt("{} is read as a register, but often falls", falling, cumulative=False)


def _are_one_meters(trends: dict[ColumnStream, Trend]) -> bool:
    """Whether import or export climbs, and the rest do too or stand still, as HomeWizard's do."""
    flows = [trend for each, trend in trends.items() if each.flow in ("import", "export")]
    if len({each.labels for each in trends}) != 1:
        return False
    if any(trend.climbs for trend in flows):
        return True
    is_steady = len(flows) > 1 and not any(trend.wanders or trend.falls for trend in flows)
    return is_steady and any(trend.may_climb for trend in flows)


def _refusal(
    findings: Findings, unsaid: dict[ColumnStream, Trend], climbing: list[ColumnStream]
) -> InputError:
    cure = "Set cumulative = true if they are, or false if each is one interval's"
    ignored = {each.values.column for each in climbing}
    if any(trend.wanders and each.values.column not in ignored for each, trend in unsaid.items()):
        cure += f". To read only the other columns, set {findings.ignoring(sorted(ignored))}"
    place = f"column {findings.table.header[climbing[0].values.column]!r}"
    fault = "the readings only climb, as those of a register do"
    return findings.table.source.refusal(fault, cure, place)
