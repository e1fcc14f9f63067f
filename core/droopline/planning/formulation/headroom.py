"""How near the feeder is to its limits with idle batteries, as forecast and under stress."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from droopline.arrays import Complexes, Floats
from droopline.model.plan import ForecastRisk
from droopline.planning.formulation.line_limits import LineLimits, currents
from droopline.planning.formulation.problem import DesignProblem
from droopline.planning.tuning import OWNER
from droopline.powerflow.zbus import AcState

_PROBE_KW = 0.1


@dataclass(frozen=True, eq=False)
class LoadCase:
    """One possible future with idle batteries.

    The arrays are (steps, occupied nodes), (steps,) and (steps, rated ends).
    """

    voltage_pu: Floats
    source_kva: Complexes
    current: Complexes

    @classmethod
    def of(cls, problem: DesignProblem, state: AcState, offset_pu: Floats) -> Self:
        """This AC solution, with the estimated offset of the voltage."""
        voltage_pu = (state.voltage_pu + offset_pu)[:, problem.occupied]
        return cls(voltage_pu, state.source_kva, currents(problem, state))

    def __getitem__(self, steps: slice) -> "LoadCase":
        return LoadCase(self.voltage_pu[steps], self.source_kva[steps], self.current[steps])


@dataclass(frozen=True, eq=False)
class PlannedLimits:
    """The feeder's limits, backed off for the changes of load that come too fast to plan for.

    One that is not set is infinite. `pu_per_kw` is what a kW that is spread over the feeder takes
    off the lowest voltage; it puts all three limits in one unit. `back_off_kw` is the change of
    load that the back-off allows for.

    The arrays are (rated ends,): the back-off as a share of the rating, the power of a current at
    the rating, and the current that such a kW causes.
    """

    low_pu: float
    high_pu: float
    substation_kva: float
    pu_per_kw: float
    back_off_kw: float
    lines: LineLimits
    line_back_off: Floats
    line_kva: Floats
    line_per_kw: Complexes

    @classmethod
    def of(cls, problem: DesignProblem, risk: ForecastRisk) -> Self:
        control, reach = problem.control, fall_pu_per_kw(problem, risk)
        back_off_kw = OWNER.back_off_sigmas * risk.sudden_kw
        band_pu = (control.max_voltage_pu or np.inf) - (control.min_voltage_pu or -np.inf)
        back_off_pu = min(np.clip(back_off_kw * reach, *OWNER.back_off_pu), band_pu / 4)
        rating_kva, loading = control.substation_kva or np.inf, control.max_line_loading or 1.0
        line_kva, line_per_kw = _rated_ends(problem, risk)
        # Homes change independently, so a share of them changes by the root of that share.
        line_kw = back_off_kw * np.sqrt(np.minimum(np.abs(line_per_kw) * line_kva, 1.0))
        line_back_off = loading * np.clip(line_kw / (loading * line_kva), *OWNER.back_off_share)
        return cls(
            (control.min_voltage_pu or -np.inf) + back_off_pu,
            (control.max_voltage_pu or np.inf) - back_off_pu,
            rating_kva * (1 - np.clip(back_off_kw / rating_kva, *OWNER.back_off_share)),
            max(reach, OWNER.min_reach_pu / float(problem.rating_kva.sum())),
            back_off_kw,
            LineLimits.of(problem, loading - line_back_off),
            line_back_off,
            line_kva,
            line_per_kw,
        )

    def with_lines_violated(self, problem: DesignProblem, case: LoadCase) -> Self:
        """With the branches that this case overloads put in."""
        return replace(self, lines=self.lines.with_violated(problem, case.current))

    def excess_kw(self, case: LoadCase) -> tuple[Floats, Floats]:
        """How far too much load, and too much export, take each step beyond a limit: (steps,)."""
        kept, current = self.lines.kept, case.current[:, self.lines.kept]
        lines_kva = (np.abs(current) - self.lines.limit[kept]) * self.line_kva[kept]
        over_kva = np.column_stack([np.abs(case.source_kva) - self.substation_kva, lines_kva])
        flow = np.column_stack([case.source_kva, current * self.line_per_kw[kept].conj()])
        low_kw = (self.low_pu - case.voltage_pu.min(axis=1)) / self.pu_per_kw
        high_kw = (case.voltage_pu.max(axis=1) - self.high_pu) / self.pu_per_kw
        return (
            np.maximum(low_kw, over_kva.max(axis=1, where=flow.real >= 0, initial=-np.inf)),
            np.maximum(high_kw, over_kva.max(axis=1, where=flow.real < 0, initial=-np.inf)),
        )


def _rated_ends(problem: DesignProblem, risk: ForecastRisk) -> tuple[Floats, Complexes]:
    """The `line_kva` and `line_per_kw` of `PlannedLimits`."""
    feeder = problem.feeder
    if not (problem.control.max_line_loading and feeder.network.ratings):
        return np.zeros(0), np.zeros(0, dtype=complex)
    ends, bus = feeder.rated_ends, feeder.network.conductor_bus
    no_load_v, bus_v = feeder.ac.conductor_v(), np.zeros(len(feeder.network.buses))
    np.maximum.at(bus_v, bus, np.abs(no_load_v[0]))
    loaded = feeder.ac.solve(risk.spread[None].astype(complex) * _PROBE_KW)
    per_kw = ends.current(feeder.ac.conductor_v(loaded) - no_load_v)[0] / _PROBE_KW
    return np.maximum(bus_v[bus[ends.conductor]] * ends.rated_a / 1e3, 1e-9), per_kw


def fall_pu_per_kw(problem: DesignProblem, risk: ForecastRisk) -> float:
    """What a kW that is spread over the feeder takes off the voltage, where that is most."""
    fall_pu2 = problem.feeder.linear.deviation_pu2(risk.spread.astype(complex))
    return float(fall_pu2[problem.occupied].max() / 2)
