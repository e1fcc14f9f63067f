"""The customers: what they draw, and what their meters record of it."""

from dataclasses import dataclass

import numpy as np

from droopline.arrays import Complexes, Floats
from droopline.model.scenario import Scenario
from droopline.times import STEP_S
from droopline_proto import messages_pb2 as pb
from droopline_proto.convert import timestamp
from droopline_simulator.live.disturbances import Effect
from droopline_simulator.plant import Interval


@dataclass(frozen=True, eq=False)
class Draw:
    """Each customer's mean net load and PV in one interval, (customers,).

    `generation_kw` is the PV that is available. It includes the export of a metered net load.
    """

    interval: Interval
    net_kva: Complexes
    pv_kw: Floats
    generation_kw: Floats


def draw(scenario: Scenario, start_s: float, end_s: float, effect: Effect) -> Draw:
    """What the customers draw over a span, which may be an instant, with the disturbances."""
    customers, profiles = scenario.customers, scenario.profiles
    means = (
        series.mean(np.array([start_s, end_s]))[0] if end_s > start_s else series.at(start_s)
        for series in (profiles.load_kw, profiles.load_kvar, profiles.pv_kw)
    )
    demand_kw, demand_kvar, pv_kw = (each[customers.profile] * customers.count for each in means)
    pv_kw = pv_kw * effect.pv_share
    net_kva = demand_kw + effect.ev_kw - pv_kw + 1j * demand_kvar
    load_kva = np.zeros(len(scenario.feeder.nodes), dtype=complex)
    np.add.at(load_kva, customers.node, net_kva)
    source_pu = scenario.source_pu(start_s) + effect.source_step_pu
    home_kw = scenario.owners.shares @ net_kva.real
    interval = Interval(start_s, end_s, load_kva, source_pu, home_kw)
    return Draw(interval, net_kva, pv_kw, pv_kw + np.maximum(-demand_kw, 0.0))


class Meters:
    """Every customer's meter. They integrate what was really drawn, disturbances included."""

    def __init__(self, run_id: str, customer_ids: tuple[str, ...], start_s: float) -> None:
        self._run_id, self._ids = run_id, customer_ids
        self._reset(start_s)

    def record(
        self, start_s: float, end_s: float, net_kva: Complexes, pv_kw: Floats
    ) -> pb.MeterReadings | None:
        """Count a span. If it ends a 5-minute step, give the means since the last readings."""
        self._net_kva_s += net_kva * (end_s - start_s)
        self._pv_kw_s += pv_kw * (end_s - start_s)
        if end_s == start_s or end_s % STEP_S:
            return None
        start, span_s = timestamp(self._start_s), end_s - self._start_s
        readings = pb.MeterReadings(run_id=self._run_id, start=start, end=timestamp(end_s))
        means = zip(self._ids, self._net_kva_s / span_s, self._pv_kw_s / span_s, strict=True)
        for name, kva, kw in means:
            readings.customers.add(customer=name, p_kw=kva.real, q_kvar=kva.imag, pv_kw=kw)
        self._reset(end_s)
        return readings

    def _reset(self, start_s: float) -> None:
        self._start_s = start_s
        self._net_kva_s: Complexes = np.zeros(len(self._ids), dtype=complex)
        self._pv_kw_s: Floats = np.zeros(len(self._ids))
