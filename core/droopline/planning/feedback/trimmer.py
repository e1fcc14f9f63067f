"""The trim for a live fleet, whose measurements may be missing, stuck or wild."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from droopline.arrays import Complexes, Flags
from droopline.errors import some_names
from droopline.law import CORRIDOR_H, Battery, Trim
from droopline.model.resource import Kind
from droopline.model.scenario import Scenario
from droopline.planning.feedback.estimate import NO_MONITOR_NOTE, Estimator, sensors_of
from droopline.planning.feedback.record_check import Observation, RecordCheck
from droopline.planning.feedback.screening import Screen
from droopline.planning.feedback.trim import TrimMemory, as_trim, trim_round
from droopline.planning.feedback.tuning import FEEDBACK
from droopline.times import HOUR_S

NEAR_PU = FEEDBACK.near_pu
_MAX_SCREENINGS = 3
_PV_PROBE_SHARE = 0.1
_PEAK_OVER_MEAN = 3.0  # Of a street's demand. It stands in for a rating that is not given.


@dataclass(frozen=True, slots=True)
class Sample:
    """What one agent measures. `untrimmed_kva` is NaN where capped PV cannot tell.

    `home_kw` is its site's net load without the battery, and `min_kw` the least that a car takes.
    """

    voltage_pu: float
    power_kva: complex
    untrimmed_kva: complex
    charge_kwh: float = 0.0
    home_kw: float | None = None
    min_kw: float = 0.0


@dataclass(frozen=True)
class Round:
    """The trims that are not zero, by id, and whether any limit is near.

    `doubted` has the ids whose recorded phase looks wrong, and `silenced` those whose voltage is
    being left out.
    """

    trims: dict[str, Trim] = field(default_factory=dict)
    is_near: bool = False
    notes: tuple[str, ...] = ()
    doubted: tuple[str, ...] = ()
    silenced: tuple[str, ...] = ()


class Trimmer:
    """One feeder's rounds. It keeps no clock, and is not thread-safe."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario, self._check = scenario, RecordCheck(scenario)
        self._sensor, self._checked_s = sensors_of(scenario), -math.inf
        profiles, customers = scenario.profiles, scenario.customers
        self._column = {name: at for at, name in enumerate(customers.ids)}
        # Each customer's mean demand stands in until it has a reading.
        p_kw, q_kvar = (each.values.mean(axis=0) for each in (profiles.load_kw, profiles.load_kvar))
        self._reading_kva: Complexes = (p_kw + 1j * q_kvar)[customers.profile] * customers.count
        self._adopt_model()
        usual_peak_kva = _PEAK_OVER_MEAN * np.abs(self._reading_kva).sum() or math.inf
        monitor_kw = FEEDBACK.wild_share * (scenario.control.substation_kva or usual_peak_kva)
        wild = [FEEDBACK.wild_pu] * len(self._sensor) + [monitor_kw] * 2 * len(self._model.phases)
        self._screen = Screen(np.array(wild), len(self._sensor))

    def _adopt_model(self) -> None:
        self._model = model = self._check.model()
        self._estimator = self._with_all = Estimator.of(model)
        self._state = TrimMemory.of(model, self._estimator)
        self._on_ports = model.ports.shares[:, model.scenario.customers.node].tocsr()

    def round(
        self,
        time_s: float,
        samples: Mapping[str, Sample],
        readings_kva: Mapping[str, complex],
        substation_kva: Sequence[complex] | None,
        devices: Mapping[str, Battery] | None = None,
    ) -> Round:
        """A resource with no sample gets no trim. Readings are remembered until the next.

        `substation_kva` is by phase, and `devices` has the limits that agents report.
        """
        resources, offer = self._scenario.resources, self._state.offer
        for name, power_kva in readings_kva.items():
            if name in self._column and np.isfinite(power_kva):
                self._reading_kva[self._column[name]] = power_kva
        heard = [samples.get(each.id) for each in resources]
        heard = [s if s and np.isfinite(s.voltage_pu + s.power_kva) else None for s in heard]
        self._offer(heard, devices or {})
        customer_kva = self._known_kva(heard)
        monitor_kva = self._monitor_kva(substation_kva)
        value = np.append(offer.voltage_pu[self._sensor], monitor_kva.view(float))
        for _ in range(_MAX_SCREENINGS):
            self._hear(np.isfinite(value) & ~self._screen.is_out(time_s))
            given = self._model.limits, self._estimator, self._state
            room = trim_round(*given, self._on_ports @ customer_kva, monitor_kva)
            if not self._screen.review(time_s, self._estimator, value, self._state.miss):
                break
        trims = {
            each.id: Trim(trim_kva.real, trim_kva.imag, cap_kw)
            for at, each in enumerate(resources)
            for trim_kva, cap_kw in [as_trim(offer[at])]
            if heard[at] and (trim_kva or cap_kw < math.inf)
        }
        voltages = len(self._model.limits.watched)
        is_near = (room[:voltages] < NEAR_PU).any() or (room[voltages:] < FEEDBACK.near_share).any()
        has_monitor, is_out = bool(self._estimator.used[-1]), self._screen.is_out(time_s)
        silenced = [resources[at].id for at in self._sensor[is_out[: len(self._sensor)]]]
        notes = [] if has_monitor else [NO_MONITOR_NOTE]
        if left_out := silenced + ["the monitor"] * bool(is_out[len(self._sensor) :].any()):
            notes.append(
                f"the readings of {some_names(left_out)} look stuck or wild, and are unused"
            )
        if abs(time_s - self._checked_s) >= HOUR_S and any(heard):
            self._checked_s, by_phase_kva = time_s, monitor_kva[: len(monitor_kva) * has_monitor]
            if self._check.add(Observation.of(offer, customer_kva, by_phase_kva)):
                self._adopt_model()
        notes += self._check.notes
        doubted = tuple(self._check.doubted)
        return Round(trims, bool(is_near or trims), tuple(notes), doubted, tuple(silenced))

    def _offer(self, heard: Sequence[Sample | None], devices: Mapping[str, Battery]) -> None:
        scenario, rows = self._scenario, []
        wished_kw = self._state.offer.wish_kva.real.tolist()
        for at, (each, sample) in enumerate(zip(scenario.resources, heard, strict=True)):
            if sample is None:
                rows.append((math.nan, 0j, 0j, 0.0, 0.0, each.rating_kva, 0.0))
                continue
            device = devices.get(each.id, each)
            wish_kva, max_kvar = sample.untrimmed_kva, min(device.max_kvar, each.max_kvar)
            if not np.isfinite(wish_kva):  # Ask for a little more, and see whether it comes.
                more_kw = sample.power_kva.real - _PV_PROBE_SHARE * each.rating_kva
                wish_kva = complex(max(min(more_kw, wished_kw[at]), -device.rating_kva))
            low_kw, high_kw = min(sample.min_kw, wish_kva.real), wish_kva.real
            if each.kind == Kind.PV:
                low_kw, high_kw = min(wish_kva.real, 0.0), 0.0
                max_kvar = max_kvar if low_kw else 0.0
            elif each.kind == Kind.BATTERY:
                can = device.limits(sample.charge_kwh, CORRIDOR_H)
                low_kw, high_kw = -can.max_discharge_kw, can.max_charge_kw
                if sample.home_kw is not None:
                    import_kw, export_kw = scenario.battery_site_limits_kw[:, at]
                    own_kw = -export_kw - sample.home_kw, import_kw - sample.home_kw
                    low_kw, high_kw = (min(max(kw, low_kw), high_kw) for kw in own_kw)
            measured = sample.voltage_pu, sample.power_kva, wish_kva
            rows.append((*measured, low_kw, high_kw, device.rating_kva, max_kvar))
        names = "voltage_pu", "now_kva", "wish_kva", "min_kw", "max_kw", "rating_kva", "max_kvar"
        for name, column in zip(names, zip(*rows, strict=True), strict=False):
            self._state.offer[name] = column

    def _known_kva(self, heard: Sequence[Sample | None]) -> Complexes:
        """The last readings, with the present real power where a battery's agent has a meter."""
        scenario, offer = self._scenario, self._state.offer
        batteries, site = len(scenario.batteries), scenario.resource_site[: len(offer)]
        home_kw = np.array([s.home_kw if s else None for s in heard[:batteries]], dtype=float)
        cars_kw = np.bincount(site, offer.now_kva.real * (offer.kind == Kind.EV), batteries)
        shares = scenario.owners.shares
        home_kw = home_kw - scenario.battery_share * cars_kw[site[:batteries]]
        change_kw = np.nan_to_num(home_kw - shares @ self._reading_kva.real)
        return np.asarray(self._reading_kva + shares.T @ (change_kw / (shares.sum(axis=1) + 1e-12)))

    def _monitor_kva(self, substation_kva: Sequence[complex] | None) -> Complexes:
        phases = len(self._model.phases)
        given_kva = np.array([] if substation_kva is None else substation_kva, dtype=complex)
        if len(given_kva) and phases == 1:
            given_kva = given_kva.sum(keepdims=True)
        return given_kva if len(given_kva) == phases else np.full(phases, np.nan, dtype=complex)

    def _hear(self, is_heard: Flags) -> None:
        has_voltage, has_monitor = np.split(is_heard, [len(self._sensor)])
        used = np.append(has_voltage, np.full(len(has_monitor), has_monitor.all()))
        if (used != self._estimator.used).any():
            self._estimator = self._with_all.hearing(used)
