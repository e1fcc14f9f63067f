"""What a series' streams show of one another's flows, and what stays in doubt."""

from itertools import combinations

import numpy as np

from droopline.io.meters.accounts import redundant_flows
from droopline.io.meters.column_keys import FLOWS, FlowRole
from droopline.io.meters.findings import ONLY_WHILE_FLOWING, ColumnStream, Findings, by_series
from droopline.io.meters.shapes import goes_negative
from droopline.io.meters.streams import differs


def reconcile(findings: Findings) -> None:
    """Settle each series' flows, so that none is taken off twice or dropped in silence."""
    for streams in by_series(each for each in findings.streams if not each.unit.is_reactive):
        if len(streams) > 1:
            _Flows(streams, findings).settle()


class _Flows:
    def __init__(self, streams: list[ColumnStream], findings: Findings) -> None:
        self.streams, self.doubt = streams, findings.doubt
        self.is_told = streams[0].values.is_flow_told

    def __getitem__(self, flow: FlowRole) -> list[ColumnStream]:
        return [each for each in self.streams if each.flow == flow and each.is_counted]

    def settle(self) -> None:
        self._controlled_loads()
        self._signed_loads()
        reasons = redundant_flows({each.flow for each in self.streams})
        for each in (each for each in self.streams if each.flow in reasons):
            each.is_counted, each.reason = False, reasons[each.flow]
            if each.flow == "load" and not self["net"]:
                self.doubt(f"{{}} is not counted, since {each.reason}", [each])
        if self["pv"]:
            self._beside_pv()
        if len(self["import"]) == len(self["export"]) == 1 and not self.is_told:
            self._import_and_export(*self["import"], *self["export"])
        for flow in (flow for flow in FLOWS if flow != "load"):
            plain = [e for e in self[flow] if not (e.values.label.is_part or e.values.is_told)]
            plain = [each for each in plain if not each.is_zero]
            if len({each.values.column for each in plain}) > 1:
                self.doubt(f"{{}} are added up as {flow}, but may overlap", plain)
                for first, second in combinations(plain, 2):
                    unlike = differs(first.channel, second.channel)
                    if unlike.sum() < 0.1 * len(unlike):
                        second.cured["dropped"] = True

    def _controlled_loads(self) -> None:
        """A controlled load has a circuit of its own, so adds to the general supply."""
        general = [each.flow for each in self.streams if not each.values.label.is_controlled]
        for each in self["demand"]:
            if each.values.label.is_controlled and not each.values.is_flow_told:
                flows: tuple[FlowRole, ...] = ("import", "demand", "net", "load")
                each.flow = next((flow for flow in flows if flow in general), "demand")

    def _signed_loads(self) -> None:
        if self["import"] or self["net"] or not (self["pv"] or self["export"]):
            return
        loads = self["demand"] or self["load"]
        if any(goes_negative(e.channel.power) for e in loads if not e.values.is_flow_told):
            self.doubt("{} goes below zero, so is taken to have the PV in it already", loads)
            for each in loads:
                each.flow, each.reason = "net", "it goes below zero beside PV or export"

    def _beside_pv(self) -> None:
        pv, export, loads = self["pv"], self["export"], self["demand"] or self["load"]
        has_pv = not all(each.is_zero for each in pv)
        if net := self["net"]:
            if _rises_with(net[0], pv[0]):
                fault = "{} rises with the PV, so may count export as positive"
                self.doubt(fault, net, scale=-net[0].values.scale)
        elif export and loads and not self["import"]:
            # Where some homes are metered gross and others net, each has one of the two.
            if not has_pv or all(each.is_zero for each in export):
                for each in export if has_pv else pv:
                    each.is_idle = True
            elif not self.is_told:
                self.doubt("{} is taken as all that the home uses, and not as its import", loads)
        elif has_pv and not (export or loads or self.is_told):
            fault = "{} has PV but no export beside it, so the home is taken never to export"
            self.doubt(fault, self["import"])
        elif not (self["import"] or self.is_told):
            self.doubt("{} has no import or demand beside it", export)

    def _import_and_export(self, taken: ColumnStream, given: ColumnStream) -> None:
        if taken.draws_only_by_day(taken.kw, given.kw):
            fault = "{} export by night and import by day, so may be swapped, or timezone wrong"
            self.doubt(fault, [taken], flow="export")
            self.doubt(fault, [given], flow="import")
        elif given.kw.any() and goes_negative(taken.kw) and taken.kw.max() > 0:
            fault = "{} goes below zero beside an export, so the export may be taken off twice"
            self.doubt(fault, [taken], flow="net")
        ours, theirs = taken.channel.start_s, given.channel.start_s
        is_apart = len(ours) and len(theirs) and not np.isin(ours, theirs).any()
        if is_apart and max(ours.min(), theirs.min()) < min(ours.max(), theirs.max()):
            self.doubt(ONLY_WHILE_FLOWING, [taken, given], missing="zero")


def _rises_with(net: ColumnStream, pv: ColumnStream) -> bool:
    """Whether the home would have to generate more than its PV does, and would not if turned."""
    if not np.array_equal(net.channel.start_s, pv.channel.start_s):
        return False
    impossible, turned = (np.maximum(-sign * net.kw - np.abs(pv.kw), 0).sum() for sign in (1, -1))
    return bool(impossible > 0.1 * np.abs(net.kw).sum() and turned < 0.1 * impossible)
