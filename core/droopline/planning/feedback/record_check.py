"""Whether the feeder answers as its records say, and the model to trust if it does not."""

from collections import deque
from typing import NamedTuple, Self

import numpy as np

from droopline.arrays import Complexes, Floats
from droopline.compiled import Records
from droopline.errors import some_names
from droopline.model.records import other_phases, watching, with_home_moved, with_impedances
from droopline.model.resource import Kind
from droopline.model.scenario import Scenario
from droopline.planning.feedback.estimate import sensors_of
from droopline.planning.feedback.limits import LimitModel
from droopline.planning.feedback.tuning import FEEDBACK
from droopline.powerflow.equations import equations_of
from droopline.powerflow.phases import phase_shares

_MIN_SAMPLES, _MAX_SAMPLES = 5, 72
_MIN_SENSORS = 3
_PASSES = 4


class Observation(NamedTuple):
    """One moment: each customer's known load, and what each resource adds to it and measures.

    A voltage that was not heard is NaN. `monitor_kva` is by phase, and empty with no monitor.
    """

    customer_kva: Complexes
    added_kva: Complexes
    voltage_pu: Floats
    monitor_kva: Complexes

    @classmethod
    def of(cls, offer: Records, customer_kva: Complexes, monitor_kva: Complexes) -> Self:
        """From the offers of a round. The known load has all of the PV already."""
        added_kva = offer.now_kva - offer.wish_kva * (offer.kind == Kind.PV)
        return cls(customer_kva, added_kva, offer.voltage_pu.copy(), monitor_kva.copy())


class RecordCheck:
    """It compares how agents' voltages vary with how a power flow of the readings says they do.

    Only variation counts, so a sensor's bias does not, and nor does the source's voltage.
    """

    def __init__(self, recorded: Scenario) -> None:
        self._recorded = self._scenario = recorded
        self._sensor, self._others = sensors_of(recorded), other_phases(recorded)
        self._seen: deque[Observation] = deque(maxlen=_MAX_SAMPLES)
        self._factor, self._is_off = 1.0, False

    @property
    def doubted(self) -> list[str]:
        """The resources that answer as if on another phase than is recorded."""
        pairs = zip(self._recorded.resources, self._scenario.resources, strict=True)
        return [was.id for was, now in pairs if was.node != now.node]

    @property
    def notes(self) -> list[str]:
        notes = []
        if doubted := self.doubted:
            notes.append(
                f"the recorded phase looks wrong for {some_names(doubted, most=40)}. The trim uses "
                "the phase that their voltages show. Check the records"
            )
        if self._factor != 1:
            notes.append(
                f"voltages move {self._factor:.1f} times as far as the feeder's file says, so the "
                "trim scales its impedances. Check the lines' lengths and types"
            )
        if self._is_off:
            notes.append(
                "the feeder does not answer as its model says, so the trim counts on no effect "
                "between phases, and holds the voltage limits on every phase of each home's bus"
            )
        return notes

    def model(self) -> LimitModel:
        """The model that the trim can trust, by what has been seen so far."""
        scenario = with_impedances(self._scenario, self._factor)
        if self._is_off:
            has_agent = np.isin(scenario.meters.of_customer, scenario.resource_site[self._sensor])
            unsure = scenario.customers.node[~has_agent]
            scenario = watching(scenario, [each for at in unsure for each in self._others[at]])
        return LimitModel.of(scenario, cross_phase=not self._is_off)

    def add(self, seen: Observation) -> bool:
        """Take one more moment, about an hour after the last. Says whether `model` has changed."""
        if np.isfinite(seen.voltage_pu[self._sensor]).sum() >= _MIN_SENSORS:
            self._seen.append(seen)
        if len(self._seen) < _MIN_SAMPLES:
            return False
        before = self._factor, self._is_off, self.doubted
        measured_pu = _varying(np.array([each.voltage_pu[self._sensor] for each in self._seen]))
        for _ in range(_PASSES):
            node_pu = _varying(self._predicted_pu())
            if not self._move_homes(measured_pu, node_pu):
                break
        model_pu = np.where(np.isnan(measured_pu), np.nan, node_pu[:, self._nodes()])
        measured_pu, model_pu = _varying(measured_pu.T).T, _varying(model_pu.T).T  # Among sensors.
        if (size := np.nanmean(model_pu**2)) > FEEDBACK.min_variation_pu**2:
            ratio = float(np.nanmean(measured_pu * model_pu) / size)
            unexplained = np.nanmean((measured_pu - ratio * model_pu) ** 2) / (ratio**2 * size)
            is_poor = bool(unexplained > FEEDBACK.unexplained_share)
            has_phases = len(self._others[self._nodes()[0]]) > 0
            self._is_off = has_phases and (is_poor or bool(self.doubted))
            # Homes on wrong phases blur the ratio too.
            if not is_poor and abs(ratio - 1) > FEEDBACK.impedance_tolerance * (1 + self._is_off):
                self._factor = float(np.clip(round(self._factor * ratio, 2), 0.4, 2.5))
        return before != (self._factor, self._is_off, self.doubted)

    def _nodes(self) -> list[int]:
        return [self._scenario.resources[at].node for at in self._sensor]

    def _predicted_pu(self) -> Floats:
        """Every node's voltage, with what the monitor says is missing shared among each phase."""
        scenario = self._scenario
        load_kva = np.zeros((len(self._seen), len(scenario.feeder.nodes)), dtype=complex)
        nodes = np.append(scenario.customers.node, [each.node for each in scenario.resources])
        for row, seen in zip(load_kva, self._seen, strict=True):
            np.add.at(row, nodes, np.append(seen.customer_kva, seen.added_kva))
        shares, ac = phase_shares(scenario.feeder), equations_of(self._recorded.feeder).ac
        homes = shares * np.bincount(scenario.customers.node, minlength=shares.shape[1])
        # To first order, a larger impedance is a larger load.
        state, solved = ac.attempt(load_kva * complex(self._factor), tolerance_pu=1e-4)
        loss_kva = np.where(solved, state.source_kva / self._factor - load_kva.sum(axis=1), 0.0)
        for row, seen, lost_kva in zip(load_kva, self._seen, loss_kva.tolist(), strict=True):
            if len(seen.monitor_kva):
                missing_kva = seen.monitor_kva - shares @ row - lost_kva / len(shares)
                row += missing_kva / np.maximum(homes.sum(axis=1), 1) @ homes
        state, solved = ac.attempt(load_kva * complex(self._factor), tolerance_pu=1e-6)
        return np.where(solved[:, None], state.voltage_pu, np.nan)

    def _move_homes(self, measured_pu: Floats, node_pu: Floats) -> bool:
        nodes, has_moved = self._nodes(), False
        common_pu = np.nanmedian(np.nan_to_num(measured_pu - node_pu[:, nodes]), axis=1)
        recorded = self._recorded
        for at, node, its_pu in zip(self._sensor, nodes, measured_pu.T, strict=True):
            choices = [node, *self._others[node]]
            miss_pu = (its_pu - common_pu)[:, None] - node_pu[:, choices]
            miss_pu = miss_pu[np.isfinite(miss_pu).all(axis=1)]
            if len(miss_pu) < _MIN_SAMPLES:
                continue
            error_pu = miss_pu.std(axis=0)
            is_clear = error_pu.min() < FEEDBACK.phase_evidence * error_pu[0]
            if is_clear and error_pu[0] > FEEDBACK.min_variation_pu:
                site, was = recorded.resource_site[at], recorded.resources[at].node
                customers = (recorded.meters.of_customer == site) & (recorded.customers.node == was)
                batteries = (recorded.owners.of_battery == site) & (recorded.battery_node == was)
                home = np.flatnonzero(customers), np.flatnonzero(batteries)
                self._scenario = with_home_moved(self._scenario, *home, choices[error_pu.argmin()])
                has_moved = True
        return has_moved


def _varying(values: Floats) -> Floats:
    """Without each column's mean."""
    known = np.isfinite(values)
    return np.asarray(values - np.nansum(values, axis=0) / np.maximum(known.sum(axis=0), 1))
