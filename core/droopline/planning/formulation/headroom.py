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
        voltage_pu = (state.voltage_pu + offset_pu)[:, problem.occupied]
        return cls(voltage_pu, state.source_kva, currents(problem, state))

    def __getitem__(self, steps: slice) -> "LoadCase":
        return LoadCase(self.voltage_pu[steps], self.source_kva[steps], self.current[steps])


@dataclass(frozen=True, eq=False)
class PlannedLines:
    """The branches' limits, each backed off for the sudden changes of the load that it carries.

    The arrays are (ends,): the power of a current at the rating, the back-off as a power, and the
    current that a kW causes when it is spread over the feeder.
    """

    limits: LineLimits
    rated_kva: Floats
    back_off_kw: Floats
    per_spread_kw: Complexes

    @classmethod
    def of(cls, problem: DesignProblem, risk: ForecastRisk) -> Self:
        feeder, allowed = problem.feeder, problem.control.max_line_loading
        if not (allowed and feeder.network.ratings):
            none = np.zeros(0)
            return cls(LineLimits.of(problem, none), none, none, none.astype(complex))
        ends, bus = feeder.rated_ends, feeder.network.conductor_bus
        no_load_v, bus_v = feeder.ac.conductor_v(), np.zeros(len(feeder.network.buses))
        np.maximum.at(bus_v, bus, np.abs(no_load_v[0]))
        rated_kva = np.maximum(bus_v[bus[ends.conductor]] * ends.rated_a / 1e3, 1e-9)
        loaded = feeder.ac.solve(risk.spread[None].astype(complex) * _PROBE_KW)
        per_kw = ends.current(feeder.ac.conductor_v(loaded) - no_load_v)[0] / _PROBE_KW
        # Homes change independently, so a share of them changes by the root of that share.
        sudden_kw = risk.sudden_kw * np.sqrt(np.minimum(np.abs(per_kw) * rated_kva, 1.0))
        share = np.clip(
            OWNER.back_off_sigmas * sudden_kw / (allowed * rated_kva), *OWNER.back_off_share
        )
        limits = LineLimits.of(problem, allowed * (1 - share))
        return cls(limits, rated_kva, share * allowed * rated_kva, per_kw)

    def excess_kw(self, case: LoadCase) -> tuple[Floats, Floats]:
        """As `PlannedLimits.excess_kw`, for the ends that are kept."""
        kept = self.limits.kept
        over_kva = (np.abs(case.current[:, kept]) - self.limits.limit[kept]) * self.rated_kva[kept]
        imports = (case.current[:, kept] * self.per_spread_kw[kept].conj()).real >= 0
        return (
            over_kva.max(axis=1, where=imports, initial=-np.inf),
            over_kva.max(axis=1, where=~imports, initial=-np.inf),
        )


@dataclass(frozen=True)
class PlannedLimits:
    """The feeder's limits, backed off for the changes of load that come too fast to plan for.

    One that is not set is infinite. `pu_per_kw` is what a kW that is spread over the feeder takes
    off the lowest voltage; it puts all three limits in one unit. `back_off_kw` is the change of
    load that the back-off allows for.
    """

    low_pu: float
    high_pu: float
    substation_kva: float
    pu_per_kw: float
    back_off_kw: float
    lines: PlannedLines

    @classmethod
    def of(cls, problem: DesignProblem, risk: ForecastRisk) -> Self:
        control, reach = problem.control, fall_pu_per_kw(problem, risk)
        back_off_kw = OWNER.back_off_sigmas * risk.sudden_kw
        band_pu = (control.max_voltage_pu or np.inf) - (control.min_voltage_pu or -np.inf)
        back_off_pu = min(np.clip(back_off_kw * reach, *OWNER.back_off_pu), band_pu / 4)
        rating_kva = control.substation_kva or np.inf
        return cls(
            (control.min_voltage_pu or -np.inf) + back_off_pu,
            (control.max_voltage_pu or np.inf) - back_off_pu,
            rating_kva * (1 - np.clip(back_off_kw / rating_kva, *OWNER.back_off_share)),
            max(reach, OWNER.min_reach_pu / float(problem.rating_kva.sum())),
            back_off_kw,
            PlannedLines.of(problem, risk),
        )

    def with_lines_violated(self, problem: DesignProblem, case: LoadCase) -> Self:
        """With the branches that this case overloads put in; itself, if there are no more."""
        more = self.lines.limits.with_violated(problem, case.current)
        is_same = more is self.lines.limits
        return self if is_same else replace(self, lines=replace(self.lines, limits=more))

    def excess_kw(self, case: LoadCase) -> tuple[Floats, Floats]:
        """How far too much load, and too much export, take each step beyond a limit: (steps,)."""
        over_kva, imports = np.abs(case.source_kva) - self.substation_kva, case.source_kva.real >= 0
        low_kw = (self.low_pu - case.voltage_pu.min(axis=1)) / self.pu_per_kw
        high_kw = (case.voltage_pu.max(axis=1) - self.high_pu) / self.pu_per_kw
        heavy_kw, sunny_kw = self.lines.excess_kw(case)
        return (
            np.max([low_kw, heavy_kw, np.where(imports, over_kva, -np.inf)], axis=0),
            np.max([high_kw, sunny_kw, np.where(imports, -np.inf, over_kva)], axis=0),
        )


def fall_pu_per_kw(problem: DesignProblem, risk: ForecastRisk) -> float:
    """What a kW that is spread over the feeder takes off the voltage, where that is most."""
    fall_pu2 = problem.feeder.linear.deviation_pu2(risk.spread.astype(complex))
    return float(fall_pu2[problem.occupied].max() / 2)


def case_of(problem: DesignProblem, load_kva: Complexes, offset_pu: Floats) -> LoadCase:
    """The AC solution at these (steps, nodes) loads, with the estimated offset of the voltage."""
    state = problem.feeder.ac.solve(load_kva, problem.idle_ac, tolerance_pu=1e-5)
    return LoadCase.of(problem, state, offset_pu)


def stress_case_of(
    problem: DesignProblem, more_kva: Complexes, offset_pu: Floats
) -> tuple[LoadCase, bool]:
    """The forecast with as much of this further load as can be carried, and whether that is all."""
    state, share = problem.feeder.ac.solve_towards(
        problem.forecast.load_kva, more_kva, problem.idle_ac, tolerance_pu=1e-5
    )
    return LoadCase.of(problem, state, offset_pu), bool(share.min() == 1)
