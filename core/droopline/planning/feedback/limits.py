"""A feeder's limits as rows, and how its resources move them.

Each row is a complex value that must stay in a circle about zero. A voltage's is its distance
from the middle of the band, in pu. The substation's power and each rated current are shares of
their limits.
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from droopline.arrays import Complexes, Floats, Indices
from droopline.compiled import compiled
from droopline.errors import DesignError
from droopline.model.scenario import Scenario
from droopline.planning.feedback.tuning import FEEDBACK, FeedbackTuning
from droopline.powerflow.phases import phase_shares
from droopline.powerflow.placement import placed
from droopline.powerflow.ports import PortMap, Ports, flows, solve

MAX_PORTS = 3000
_SOLVED_PU = 1e-6  # Far finer than any sensor.
_NO_LIMIT_PU = 1.0  # From the other limit, or from 1 pu.


class LimitRows(NamedTuple):
    """The rows are the `watched` ports' voltages, the substation, and then any rated currents.

    `effect` is what a kW and then a kvar of each resource adds to the rows, seen as floats.
    `reach` is the most that one resource's rating moves each row. `aim` is each circle's radius,
    a little inside its limit, and `port` places the resources. `per_kva` and `per_loading` are
    one over the two ratings' limits, and zero where they are not set.
    """

    ports: Ports
    port: Indices
    watched: Indices
    source_pu: float
    middle_pu: float
    per_kva: float
    per_loading: float
    aim: Floats
    effect: Floats
    reach: Floats
    tuning: FeedbackTuning


@dataclass(frozen=True, eq=False)
class LimitModel:
    """`limits`, with what the loads do to them at no load.

    `by_voltage` is (ports, 2, ports) and `by_row` is (ports, 2, rows): what a kW and a kvar at
    each port add to each port's voltage in pu, and to each row. `phases` is (phases, ports).
    """

    scenario: Scenario
    ports: PortMap
    limits: LimitRows
    by_voltage: Floats
    by_row: Complexes
    phases: Floats

    @classmethod
    def of(cls, scenario: Scenario, *, cross_phase: bool = True) -> Self:
        """Without `cross_phase`, no resource is counted on to move another phase's voltage."""
        feeder, control, tuning = scenario.feeder, scenario.control, FEEDBACK
        ports = PortMap.of(feeder, scenario.occupied)
        if len(ports.node) > MAX_PORTS:
            raise DesignError(
                f"opf-feedback takes at most {MAX_PORTS:,} connections, and this feeder has "
                f"{len(ports.node):,}. Study it one transformer at a time, or use opf-pc-owner"
            )
        equations, phases = ports.reduced(feeder).ports, phase_shares(feeder)[:, ports.node]
        per_kva, per_loading = (
            1 / limit if limit else 0.0
            for limit in (control.substation_kva, control.max_line_loading)
        )
        if not per_loading:  # Then no branch's current is needed.
            source_outputs = equations.outputs[:, : 2 * equations.source_conductors]
            equations = equations._replace(outputs=source_outputs.copy())
        low_pu = control.min_voltage_pu or (control.max_voltage_pu or 1.5) - _NO_LIMIT_PU
        high_pu = control.max_voltage_pu or low_pu + _NO_LIMIT_PU

        v = feeder.source_pu * equations.no_load_pu
        drawn = np.stack([1 / v.conj(), -1j / v.conj()], axis=1)[:, :, None]
        by_voltage = -(drawn * equations.fall[:, None] * v.conj() / abs(v)).real
        currents = equations.outputs[:, None, 2 * equations.source_conductors :]
        by_row = np.concatenate(
            [
                by_voltage[:, :, ports.watched],
                np.tile([[per_kva], [1j * per_kva]], (len(v), 1, 1)),
                drawn * per_loading * currents,
            ],
            axis=2,
        )
        trusted, voltages = by_row.copy(), len(ports.watched)
        if not cross_phase:
            trusted[:, :, :voltages] *= (phases.T @ phases[:, ports.watched] > 0)[:, None]
        nodes = [each.node for each in scenario.resources]
        effect = (ports.shares[:, nodes].T @ trusted.reshape(len(v), -1)).reshape(
            2 * len(nodes), by_row.shape[2]
        )
        rating_kva = np.repeat([each.rating_kva for each in scenario.resources], 2)
        aim = np.full(by_row.shape[2], 1 - tuning.inside_share)
        aim[:voltages] = max((high_pu - low_pu) / 2 - tuning.inside_pu, (high_pu - low_pu) / 4)
        limits = LimitRows(
            equations,
            placed(ports, nodes),
            ports.watched,
            float(feeder.source_pu),
            (low_pu + high_pu) / 2,
            per_kva,
            per_loading,
            aim,
            np.ascontiguousarray(effect, dtype=complex).view(float),
            (np.abs(effect) * rating_kva[:, None]).max(axis=0, initial=0.0),
            tuning,
        )
        return cls(scenario, ports, limits, by_voltage, by_row, phases)


@compiled
def rows_at(limits: LimitRows, port_kva: Complexes, v: Complexes) -> tuple[Complexes, complex]:
    """The rows' values by AC power flow, and the source's kVA. It moves `v` to the solution.

    A load that the model cannot carry gives the values of as much of it as can be, scaled up.
    """
    share = 1.0
    while (
        not solve(limits.ports, share * port_kva, limits.source_pu, v, _SOLVED_PU) and share > 1e-3
    ):
        share /= 2
    source_kva, current = flows(limits.ports, share * port_kva, limits.source_pu, v)
    values, voltages = np.zeros(len(limits.aim), np.complex128), len(limits.watched)
    for row in range(voltages):
        port = limits.watched[row]
        no_load_pu = limits.source_pu * abs(limits.ports.no_load_pu[port])
        values[row] = no_load_pu + (abs(v[port]) - no_load_pu) / share - limits.middle_pu
    values[voltages] = source_kva * (limits.per_kva / share)
    for row in range(voltages + 1, len(values)):
        values[row] = current[row - voltages - 1] * (limits.per_loading / share)
    return values, source_kva / share
