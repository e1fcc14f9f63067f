"""Whether a table's energies are each interval's own, or the counts of registers."""

from droopline.io.meters.findings import ColumnStream, Findings
from droopline.io.meters.registers import runs_backwards


def tell_registers(
    findings: Findings, energies: list[ColumnStream], cumulative: bool | None
) -> None:
    """Mark those of these streams that are registers. `cumulative` is the file's key."""
    unsaid = []
    for each in energies:
        label, wanders = each.values.label, each.trend.wanders
        if each.values.cumulative is not None:
            each.is_register = each.values.cumulative
        elif label.is_cumulative or (label.is_daily and not wanders and cumulative is None):
            each.is_register = True
        elif cumulative is not None:
            each.is_register = cumulative
        else:
            unsaid.append(each)
    # One header may speak for its neighbours, unless their readings say otherwise.
    is_named = any(each.is_register and each.values.label.is_cumulative for each in energies)
    if is_named or _are_one_meters(unsaid):
        if not is_named:
            findings.table.source.warn("its energies only climb, so they are read as registers")
        for each in unsaid:
            each.is_register = not each.trend.wanders
    else:
        _question_climbing(findings, unsaid)
    falling = [each for each in energies if each.is_register and each.trend.wanders]
    falling = [each for each in falling if not (each.flow == "net" and runs_backwards(each.sample))]
    findings.doubt("{} is read as a register, but often falls", falling, cumulative=False)


def _are_one_meters(streams: list[ColumnStream]) -> bool:
    """Whether import or export climbs, and the rest do too or stand still, as HomeWizard's do."""
    flows = [each.trend for each in streams if each.flow in ("import", "export")]
    if len({each.labels for each in streams}) != 1:
        return False
    is_steady = len(flows) > 1 and not any(trend.wanders or trend.falls for trend in flows)
    return any(trend.climbs or (is_steady and trend.may_climb) for trend in flows)


def _question_climbing(findings: Findings, streams: list[ColumnStream]) -> None:
    """Refuse the intervals that climb beyond doubt, and doubt those that may."""
    if climbing := [e.values.column for e in streams if e.trend.climbs and not e.trend.is_daily]:
        cure = "Set cumulative = true if they are, or false if each is one interval's"
        if any(each.trend.wanders and each.values.column not in climbing for each in streams):
            line = findings.ignoring(sorted(set(climbing)))
            cure += f". To read only the other columns, set {line}"
        fault = "the readings only climb, as those of a register do"
        raise findings.table.refusal(climbing[0], fault, cure)
    for each in (each for each in streams if each.trend.may_climb):
        how = "through each day" if each.trend.is_daily else "throughout"
        fault = f"{{}} climbs {how} as a register does, but is read as intervals"
        findings.doubt(fault, [each], cumulative=True)
