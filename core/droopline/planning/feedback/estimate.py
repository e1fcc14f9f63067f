"""The limits' present values, from the few places that are measured.

A power flow of the last known loads predicts every row and every measurement. What the
measurements differ by corrects the rows, with the gain of a linear least-variance estimate.
"""

from typing import NamedTuple, Self

import numpy as np

from droopline.arrays import Complexes, Flags, Floats, Indices
from droopline.compiled import Records, compilable, compiled
from droopline.model.scenario import Scenario
from droopline.planning.feedback.limits import LimitModel, LimitRows, rows_at
from droopline.powerflow.placement import seen_pu

NO_MONITOR_NOTE = "no substation monitor is heard, so the trim estimates the load, and backs off"

_METERED_SHARE = 0.1  # Of a home's spread, where an agent reads its meter.
_VARS_SHARE = 0.3
_MONITOR_SIGMA_KW = 0.05


class Estimator(NamedTuple):
    """The measurements are each `sensor`'s voltage, and then each phase's kW and kvar.

    `gain` turns their differences from the prediction into the rows', seen as floats.
    `precision` is their inverse covariance, zero for any that is not `used`. `sigma` is each row's
    error, if the loads stray as far as is assumed, and `margin` is its back-off with no monitor.
    """

    sensor: Indices
    phases: Floats
    used: Flags
    gain: Floats
    precision: Floats
    sigma: Floats
    margin: Floats

    @classmethod
    def of(cls, model: LimitModel) -> Self:
        """With every measurement."""
        limits, sensor, phases = model.limits, sensors_of(model.scenario), model.phases
        ports, voltages, tuning = len(model.ports.node), len(limits.watched), limits.tuning
        nodes = [model.scenario.resources[each].node for each in sensor]
        on_ports = model.ports.shares[:, nodes]
        by_phase = (phases.T[:, None, :, None] * np.eye(2)[:, None]).reshape(2 * ports, -1)
        measured = np.hstack([model.by_voltage.reshape(2 * ports, -1) @ on_ports, by_phase])
        rows = model.by_row.reshape(2 * ports, -1)

        # Each row of these two is what one independent cause does to the measurements and rows.
        spread_kva = _spread_kva(model)
        together = tuning.shared_load_share * spread_kva * np.tile([1, 0], ports)
        is_voltage = np.arange(measured.shape[1]) < len(sensor), np.arange(len(rows.T)) < voltages
        measured, rows = (
            np.vstack([spread_kva[:, None] * each, together @ each, tuning.source_sigma_pu * marks])
            for each, marks in zip((measured, rows), is_voltage, strict=True)
        )
        noise = np.where(is_voltage[0], tuning.sensor_sigma_pu, _MONITOR_SIGMA_KW)
        precision = np.linalg.inv(measured.T @ measured + np.diag(noise**2))
        shared = measured.T @ rows
        gain = precision @ shared
        variance = (np.abs(rows) ** 2).sum(axis=0) - (gain * shared.conj()).real.sum(axis=0)
        return cls(
            sensor,
            np.ascontiguousarray(phases),
            np.ones(len(noise), dtype=bool),
            np.ascontiguousarray(gain).view(float),
            precision,
            np.sqrt(np.maximum(variance, 0.0)),
            np.where(is_voltage[1], 0.0, tuning.unmonitored_share),
        )

    def hearing(self, used: Flags) -> Self:
        """With only these of its measurements. That is quick while few are missing."""
        lost, gain = np.flatnonzero(~used), self.gain.view(complex)
        inverse = np.linalg.inv(self.precision[np.ix_(lost, lost)])
        through = self.precision[:, lost] @ inverse
        added = (gain[lost].conj() * (inverse @ gain[lost])).real.sum(axis=0)
        return self._replace(
            used=used,
            gain=(self.gain - through @ self.gain[lost]) * used[:, None],
            precision=(self.precision - through @ self.precision[lost]) * np.outer(used, used),
            sigma=np.sqrt(self.sigma**2 + np.maximum(added, 0.0)),
        )


def sensors_of(scenario: Scenario) -> Indices:
    """One resource for each place with an agent, as an index into `scenario.resources`."""
    places = zip(scenario.resource_site.tolist(), scenario.resources, strict=False)
    first: dict[tuple[int, int], int] = {}
    for at, (site, resource) in enumerate(places):
        first.setdefault((site, resource.node), at)
    return np.array(list(first.values()), dtype=np.intp)


def _spread_kva(model: LimitModel) -> Floats:
    """How far each port's kW and kvar may have strayed since their readings, (2 x ports,)."""
    scenario, customers = model.scenario, model.scenario.customers
    home_kw = np.abs(scenario.profiles.load_kw.values).mean(axis=0)[customers.profile]
    is_metered = scenario.owners.shares.sum(axis=0) > 0
    on_ports = model.ports.shares[:, customers.node]
    variance = customers.count * np.maximum(home_kw, 0.5) ** 2
    p_kw = np.sqrt(on_ports @ (variance * np.where(is_metered, _METERED_SHARE**2, 1.0)))
    return np.column_stack([p_kw, _VARS_SHARE * np.sqrt(on_ports @ variance)]).ravel()


@compilable
def predicted(
    limits: LimitRows,
    estimator: Estimator,
    port_kva: Complexes,
    v: Complexes,
    offer: Records,
    monitor_kva: Complexes,
) -> tuple[Complexes, Floats]:
    """The rows' values at these loads, and how far each measurement is from its prediction."""
    values, source_kva = rows_at(limits, port_kva, v)
    voltage_pu, sensors = seen_pu(limits.port, v), len(estimator.sensor)
    phase_kva, miss = (
        monitored_kva(estimator.phases, port_kva, source_kva),
        np.zeros(len(estimator.used)),
    )
    for at in range(sensors):
        if estimator.used[at]:
            miss[at] = offer[estimator.sensor[at]].voltage_pu - voltage_pu[estimator.sensor[at]]
    for phase in range(len(phase_kva) if estimator.used[-1] else 0):
        miss_kva = monitor_kva[phase] - phase_kva[phase]
        miss[sensors + 2 * phase], miss[sensors + 2 * phase + 1] = miss_kva.real, miss_kva.imag
    return values, miss


@compiled
def monitored_kva(phases: Floats, port_kva: Complexes, source_kva: complex) -> Complexes:
    """What a monitor reads on each phase, by `phase_shares`."""
    phase_kva, loss_kva = np.zeros(len(phases), np.complex128), source_kva
    for port in range(len(port_kva)):
        loss_kva -= port_kva[port]
        for phase in range(len(phases)):
            phase_kva[phase] += phases[phase, port] * port_kva[port]
    for phase in range(len(phases)):
        phase_kva[phase] += loss_kva / len(phases)
    return phase_kva


@compilable
def surprise(estimator: Estimator, miss: Floats) -> float:
    """How far the loads have strayed, as a multiple of what is assumed; 1 if nothing is heard."""
    weighted, square, count = miss @ estimator.precision, 0.0, 0
    for at in range(len(miss)):
        square += miss[at] * weighted[at]
        count += estimator.used[at]
    return float(np.sqrt(max(square, 0.0) / count)) if count else 1.0
