"""What a design is given, and what it gives back."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from droopline.arrays import Complexes, Flags, Floats, Indices
from droopline.errors import some_names
from droopline.law import Battery, Gains
from droopline.model.control import Control
from droopline.model.gain_table import GainTable
from droopline.model.plan import FleetState, Forecast, WarmStart
from droopline.model.scenario import Scenario
from droopline.planning.stability import StabilityAnalysis
from droopline.powerflow.equations import FeederEquations, equations_of
from droopline.powerflow.lindistflow.model import linear_sensitivity
from droopline.powerflow.zbus import AcState
from droopline.times import HOUR_S


def _of_each(figure: Callable[[Battery], float]) -> "cached_property[Floats]":
    """A problem's array of this figure, (batteries,)."""
    return cached_property(lambda problem: np.array([*map(figure, problem.batteries)], dtype=float))


@dataclass(frozen=True, eq=False)
class DesignProblem:
    """One design problem.

    `batteries` are those that the design may use, each with its available rating, its reported
    limits, and its present charge as `initial_kwh`. Their `node`, and their `position` among the
    scenario's, are (batteries,). `loop` also has what the others may still be running. Gains are
    wanted for the first `published` steps. `occupied` has the nodes with a customer or a battery.
    `state` covers all of the scenario's batteries.
    """

    control: Control
    feeder: FeederEquations
    forecast: Forecast
    batteries: tuple[Battery, ...]
    node: Indices
    position: Indices
    loop: StabilityAnalysis
    occupied: Indices
    published: int
    state: FleetState
    scenario: Scenario

    rating_kva = _of_each(lambda one: one.rating_kva)
    max_kvar = _of_each(lambda one: one.max_kvar)
    max_charge_kw = _of_each(lambda one: min(one.max_charge_kw, one.rating_kva))
    max_discharge_kw = _of_each(lambda one: min(one.max_discharge_kw, one.rating_kva))
    efficiency = _of_each(lambda one: one.efficiency**0.5)  # Each way's.
    charge_kwh = _of_each(lambda one: one.initial_kwh)
    capacity_kwh = _of_each(lambda one: one.capacity_kwh)
    # A charge that starts outside its range may stay there.
    floor_kwh = _of_each(lambda one: min(one.min_kwh, one.initial_kwh))
    ceiling_kwh = _of_each(lambda one: max(one.capacity_kwh, one.initial_kwh))

    @classmethod
    def of(cls, scenario: Scenario, forecast: Forecast, state: FleetState, published: int) -> Self:
        """A scenario's problem in this state. Batteries with no rating to offer are left out."""
        usable: dict[int, Battery] = {}
        held: list[tuple[int, Gains]] = []
        for index, battery in enumerate(scenario.controlled_batteries):
            rating_kva = battery.rating_kva
            if state.available_kva is not None:
                rating_kva = min(rating_kva, float(state.available_kva[index]))
            if battery.id in state.held:
                held.append((scenario.battery_node[index], state.held[battery.id]))
            elif rating_kva > 1e-6 * battery.rating_kva:
                charge_kwh = float(state.charge_kwh[index])
                usable[index] = replace(
                    state.limited(battery), rating_kva=rating_kva, initial_kwh=charge_kwh
                )
        position = np.array(list(usable), dtype=np.intp)
        feeder, node = equations_of(scenario.feeder, state.taps), scenario.battery_node[position]
        return cls(
            scenario.control,
            feeder,
            forecast,
            tuple(usable.values()),
            node,
            position,
            StabilityAnalysis(feeder, node, held),
            scenario.occupied,
            published,
            state,
            scenario,
        )

    @cached_property
    def hours(self) -> Floats:
        """The length of each step, (steps,)."""
        return np.diff(self.forecast.edges_s) / HOUR_S

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.hours), len(self.batteries)

    @property
    def idle_kva(self) -> Complexes:
        """New zeros, (steps, batteries)."""
        return np.zeros(self.shape, dtype=complex)

    @cached_property
    def has_vars(self) -> Flags:
        return self.max_kvar > 0

    @cached_property
    def home_kw(self) -> Floats:
        """The forecast net load that each battery serves, (steps, batteries)."""
        return self.forecast.home_kw[:, self.position]

    @cached_property
    def has_bands(self) -> Flags:
        """Which agents have a meter, and apply the meter band and the dead band."""
        known = self.state.has_bands
        return np.ones(len(self.position), dtype=bool) if known is None else known[self.position]

    @cached_property
    def final_charge_kwh(self) -> Floats | None:
        """The charge wanted at the horizon's end, if any."""
        wanted = self.control.final_charge
        if wanted is None:
            return None
        return self.charge_kwh if wanted == "initial" else wanted * self.capacity_kwh

    @cached_property
    def node_reference_pu(self) -> Floats:
        """The voltage that the paper's law pulls each node towards, (nodes,)."""
        no_load_pu, chosen_pu = self.feeder.ac.no_load_pu, self.control.reference_pu
        return no_load_pu if chosen_pu is None else np.full_like(no_load_pu, chosen_pu)

    @cached_property
    def idle_pu2(self) -> Floats:
        """E~, the linear model's reference^2 - v^2 with idle batteries: (steps, nodes)."""
        offset_pu2 = self.node_reference_pu**2 - self.feeder.ac.no_load_pu**2
        return offset_pu2 + self.feeder.linear.deviation_pu2(self.forecast.load_kva)

    @cached_property
    def idle_ac(self) -> AcState:
        """The AC solution of the forecast with idle batteries. Raises PowerFlowError."""
        return self.feeder.ac.solve(self.forecast.load_kva)

    def fade(self, over_h: float) -> Floats:
        """What is left at each step's middle of something that fades from now, (steps,)."""
        return np.asarray(np.exp(-(np.cumsum(self.hours) - self.hours / 2) / over_h))

    def names(self, chosen: Flags) -> str:
        """These batteries, for a note. It is empty if there are none."""
        return some_names(self.batteries[at].id for at in np.flatnonzero(chosen))

    def reach_pu2(self, p_kw: Floats, q_kvar: Floats) -> Floats:
        """|R| p + |X| q among the batteries, in the linear model."""
        model = self.feeder.linear
        return linear_sensitivity(model, self.node, model.absolute)(p_kw, q_kvar)

    def stored_kwh(self, p_kw: Floats) -> Floats:
        """What (steps, batteries) powers have added to the charge by each step's end."""
        stored_kw = np.minimum(p_kw * self.efficiency, p_kw / self.efficiency)
        return np.cumsum(self.hours[:, None] * stored_kw, axis=0)

    def total_kva(self, power_kva: Complexes) -> Complexes:
        """The forecast load plus (steps, batteries) powers: (steps, nodes)."""
        total_kva = self.forecast.load_kva.astype(complex)
        np.add.at(total_kva.T, self.node, power_kva.T)
        return total_kva

    def solve_ac(self, power_kva: Complexes, near: AcState | None = None) -> AcState:
        """The AC solution of the forecast with the batteries at (steps, batteries) powers."""
        return self.feeder.ac.solve(self.total_kva(power_kva), near)

    def stressed_ac(self, design: "Design", planned: AcState) -> tuple[AcState, list[str]]:
        """Where the design is to be certified, and any note. `planned` is AC at its power.

        A stress that the feeder cannot carry is cut to the most that it can. The loop is more
        sensitive there than at any lighter load, so the gains come out no larger.
        """
        if design.stress_kva is None:
            return planned, []
        total_kva = self.total_kva(design.power_kva)
        state, share = self.feeder.ac.solve_towards(total_kva, design.stress_kva, planned)
        note = (
            "the feeder cannot carry the load that would take it to min_voltage_pu, so the gains "
            "are certified at the most that it can"
        )
        return state, [note] if share.min() < 1 else []

    def droop(self, alpha: ArrayLike = 0.0, beta: ArrayLike = 0.0) -> GainTable:
        """The paper's law with these gains, which broadcast to (steps, batteries)."""
        idle = GainTable(reference_pu=self.node_reference_pu[self.node]).spread(self.shape)
        return idle.changed(alpha_kw_per_pu2=alpha, beta_kvar_per_pu2=beta)


class Size(NamedTuple):
    """How many scalar variables and constraints a design's program has."""

    variables: int = 0
    constraints: int = 0


@dataclass(frozen=True, eq=False)
class Design:
    """Gains and the power expected of them, both (steps, batteries), before certification.

    With `keeps_margin`, each step's AC spectral radius is held to 1 - margin, and otherwise under
    1. It is taken at the planned power, with any (steps, nodes) `stress_kva` added to the load.
    `voltage_offset_pu` is how far the design expects the nodes to be from the AC model's voltages.
    The plan carries `notes_if_unmet` only if this power violates a soft limit.
    """

    gains: GainTable
    power_kva: Complexes
    solver: Literal["tree", "cvxpy", "none"] = "none"
    size: Size = Size()  # noqa: RUF009 - it is immutable
    keeps_margin: bool = False
    stress_kva: Complexes | None = None
    voltage_offset_pu: Floats | float = 0.0
    source_pu: float | None = None
    notes: tuple[str, ...] = ()
    notes_if_unmet: tuple[str, ...] = ()
    warm_start: WarmStart | None = None
