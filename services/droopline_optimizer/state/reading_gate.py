"""Whether a meter reading can be true, for its customer and for the feeder.

The verdict rests on the scenario and the one message alone, so it is the same after a restart.
"""

from bisect import bisect_left
from dataclasses import dataclass

import numpy as np

from droopline.arrays import Complexes, Floats, Indices
from droopline.model.scenario import Scenario
from droopline.powerflow.equations import equations_of
from droopline_proto import messages_pb2 as pb
from droopline_proto.convert import seconds

# One home may reach 100 kVA, more than a 3 x 125 A or a split-phase 400 A service gives. So a new
# car charger or heat pump passes, whatever the home's past. Many homes do not all peak at once.
_EACH_HOME_KVA, _ONE_HOME_MORE_KVA = 25.0, 75.0
_MAX_OVER_PEAK = 4.0
_USUAL_OVER_PEAK = 1.5
_MAX_VOLTAGE_CHANGE = 0.3  # Of the voltage at no load. No feeder stays in service beyond it.


@dataclass(frozen=True)
class SetAside:
    """One customer's reading that no forecast uses."""

    customer: str
    end_s: float
    reason: str


class ReadingGate:
    """Judges the readings of one scenario's customers."""

    def __init__(self, scenario: Scenario) -> None:
        customers, profiles = scenario.customers, scenario.profiles
        self._feeder, self._node = scenario.feeder, customers.node
        self._column = {name: index for index, name in enumerate(customers.ids)}
        load_kw, load_kvar, pv_kw = (
            np.fmax.reduce(np.abs(series.values), initial=0.0)[customers.profile]
            for series in (profiles.load_kw, profiles.load_kvar, profiles.pv_kw)
        )
        peak_kva = customers.count * np.hypot(np.maximum(load_kw, pv_kw), load_kvar)
        self._usual_kva = _USUAL_OVER_PEAK * peak_kva
        self._limit_kva = _ONE_HOME_MORE_KVA + np.maximum(
            _MAX_OVER_PEAK * peak_kva, _EACH_HOME_KVA * customers.count
        )

    def sift(self, readings: pb.MeterReadings) -> tuple[list[pb.CustomerReading], list[SetAside]]:
        """The readings to use, and those set aside. An unknown customer's are in neither."""
        known = [one for one in readings.customers if one.customer in self._column]
        column = np.array([self._column[one.customer] for one in known], dtype=np.intp)
        load_kva = np.array([complex(one.p_kw, one.q_kvar) for one in known], dtype=complex)
        size_kva = np.fmax(np.abs(load_kva), [abs(one.pv_kw) for one in known])
        limit_kva = self._limit_kva[column]
        too_large = size_kva > limit_kva
        reasons = {
            int(at): f"{size_kva[at]:,.7g} kVA is over its limit of {limit_kva[at]:,.0f} kVA"
            for at in np.flatnonzero(too_large)
        }
        rest_kva = np.where(too_large, 0.0, np.nan_to_num(load_kva))
        for at in self._not_carried(column, rest_kva):
            reasons[int(at)] = f"the feeder cannot carry its {abs(load_kva[at]):,.4g} kVA"
        end_s = seconds(readings.end)
        return (
            [one for at, one in enumerate(known) if at not in reasons],
            [SetAside(known[at].customer, end_s, why) for at, why in sorted(reasons.items())],
        )

    def _not_carried(self, column: Indices, load_kva: Complexes) -> Indices:
        """The fewest unusual readings, largest first, without which the feeder carries the rest."""
        excess_kva: Floats = np.abs(load_kva) - self._usual_kva[column]
        unusual = np.argsort(-excess_kva, kind="stable")[: np.count_nonzero(excess_kva > 0)]

        def carried_without(count: int) -> bool:
            ac, rest_kva = equations_of(self._feeder).ac, load_kva.copy()
            rest_kva[unusual[:count]] = 0.0
            by_node = np.zeros(len(self._feeder.nodes), dtype=complex)
            nodes = self._node[column]
            np.add.at(by_node, nodes, rest_kva)
            state, solved = ac.attempt(by_node[None], tolerance_pu=1e-4)
            change_pu = np.abs(state.voltage_pu[0] - ac.no_load_pu)
            within = change_pu <= _MAX_VOLTAGE_CHANGE * ac.no_load_pu
            return bool(solved[0] and within[nodes].all())

        if not len(unusual) or carried_without(0):
            return unusual[:0]
        return unusual[: bisect_left(range(len(unusual)), True, lo=1, key=carried_without)]
