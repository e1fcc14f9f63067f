"""What goes into a plan and what comes out."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import tzinfo
from typing import Any, Self
from zoneinfo import ZoneInfo

import numpy as np

from droopline.arrays import Complexes, Flags, Floats, Indices, Sparse
from droopline.law import Battery, Gains
from droopline.model.device_limits import DeviceLimits
from droopline.model.gain_table import GainTable
from droopline.model.network import Taps
from droopline.times import iso

SCHEDULE_PERIODS = 2
"""A schedule covers this many planning periods: one to use, one in case the next plan is late."""

SLOT_S, SLOTS = 1800.0, 48
"""A corridor is worked out for each half hour of the day."""


@dataclass(frozen=True, eq=False)
class WarmStart:
    """Where the tree solver ended, so that the next plan by the same method can start there.

    `iterate` is (rows, steps, batteries), between `edges_s`, for the scenario's batteries at
    `position`.
    """

    method: str
    edges_s: Floats
    position: Indices
    iterate: Floats


@dataclass(frozen=True, eq=False)
class FleetState:
    """The batteries when a plan is made. Arrays are (batteries,), in the scenario's order.

    `held` has the batteries that will not hear of this plan, by id, each with the largest alpha
    and beta that it may still be running. The design leaves them alone and keeps room for them.
    `has_bands` marks the agents that have a meter and apply both bands; by default, all do.
    `voltage_pu` is what they last measured, NaN where unknown, while running at `power_kva`.
    `warm_start` is that of the last plan. `limits` has what agents report of their devices, by id.
    `follows_trim` marks the agents that apply a corridor and trims; by default, all do.
    `month_peak_kw` is the highest half hour that a demand charge has billed each so far.
    """

    charge_kwh: Floats
    available_kva: Floats | None = None
    held: Mapping[str, Gains] = field(default_factory=dict)
    taps: Taps | None = None
    has_bands: Flags | None = None
    voltage_pu: Floats | None = None
    power_kva: Complexes | None = None
    warm_start: WarmStart | None = None
    limits: Mapping[str, DeviceLimits] = field(default_factory=dict)
    follows_trim: Flags | None = None
    month_peak_kw: Floats | None = None

    def limited(self, battery: Battery) -> Battery:
        """The battery within what its agent reports, too."""
        said = self.limits.get(battery.id)
        return said.applied_to(battery) if said else battery

    @classmethod
    def initial(cls, batteries: Sequence[Battery]) -> Self:
        """Every battery in touch, at its initial charge."""
        return cls(np.array([battery.initial_kwh for battery in batteries], dtype=float))


@dataclass(frozen=True, eq=False)
class UnreadLoad:
    """The homes with no recent reading, whose present load the forecast can only guess.

    `sigma_kw` is how far their total strays from its usual value. `spread_kva` is (nodes,), and
    shares a kW of theirs out, with its vars.
    """

    sigma_kw: float
    spread_kva: Complexes


@dataclass(frozen=True, eq=False)
class ForecastRisk:
    """How the load may differ from its forecast, by the last week's readings.

    `heavy_kw` and `sunny_kw` are what the whole feeder would add to it on its two most trying
    days, (steps,). `sudden_kw` is the size of the changes that come too fast to plan for, and
    that no battery's meter sees. `spread` is (nodes,), and shares these out. `present_kva` is the
    best guess at the load in the 5 minutes before the forecast begins, (nodes,). `unread` is there
    if some homes have no recent reading.
    """

    heavy_kw: Floats
    sunny_kw: Floats
    sudden_kw: float
    spread: Floats
    present_kva: Complexes
    unread: UnreadLoad | None = None


@dataclass(frozen=True, eq=False)
class RecentDays:
    """Whole days from midnight UTC, (days, SLOTS, columns).

    `homes` is (nodes, columns), and `served` is (batteries, columns).
    """

    homes: Sparse
    served: Sparse
    demand_kva: Complexes
    pv_kw: Floats
    has_users_forecast: bool = False


@dataclass(frozen=True, eq=False)
class Forecast:
    """The net load without batteries, (steps, nodes), between `edges_s`, (steps + 1,).

    `home_kw` is the part of it that each battery serves, (steps, batteries). `notes` names any
    substitute for missing readings. `risk` is there for a design that allows for errors, and
    `recent` for one that plans a corridor.
    """

    edges_s: Floats
    load_kva: Complexes
    home_kw: Floats
    notes: tuple[str, ...] = ()
    risk: ForecastRisk | None = None
    recent: RecentDays | None = None

    def part(self, first: int, end: int) -> Self:
        """The expected load of these steps. `risk` still has all of them."""
        load_kva, home_kw = self.load_kva[first:end], self.home_kw[first:end]
        edges_s = self.edges_s[first : end + 1]
        return replace(self, edges_s=edges_s, load_kva=load_kva, home_kw=home_kw)

    def steps_within(self, minutes: float) -> int:
        """How many steps begin in this time from the start."""
        return int(np.sum(self.edges_s[:-1] - self.edges_s[0] < 60 * minutes))


@dataclass(frozen=True, eq=False)
class Plan:
    """Certified gains for consecutive steps, and what the planner expects of them.

    `edges_s` is (steps + 1,) and both radii are (steps,). The rest of the arrays cover the whole
    horizon, which may be longer: `horizon_edges_s` is (horizon + 1,); `p_kw`, `q_kvar` and the
    `charge_kwh` at each step's end are (horizon, batteries); the substation's are (horizon,).
    `notes` says what was substituted, scaled down or could not be met. `source_pu` is the source
    voltage at the start, where the design estimates it. `solver` is "tree", "cvxpy" or "none".
    """

    method: str
    battery_ids: tuple[str, ...]
    edges_s: Floats
    gains: GainTable
    spectral_radius: Floats
    ac_spectral_radius: Floats
    fallback: tuple[Gains, ...]
    horizon_edges_s: Floats
    p_kw: Floats
    q_kvar: Floats
    charge_kwh: Floats
    forecast_substation_kva: Complexes
    planned_substation_kva: Complexes
    objective_kwh: float
    design_seconds: float
    variables: int = 0
    constraints: int = 0
    notes: tuple[str, ...] = ()
    source_pu: float | None = None
    solver: str = "none"
    warm_start: WarmStart | None = None

    def to_json(self, zone: tzinfo | str) -> dict[str, Any]:
        """The document that `droopline plan --json` prints. A string is a zone's IANA name."""
        zone = ZoneInfo(zone) if isinstance(zone, str) else zone
        return {
            "method": self.method,
            "objective_kwh": self.objective_kwh,
            "design_seconds": self.design_seconds,
            "solver": self.solver,
            "notes": list(self.notes),
            "steps": [self._step_json(index, zone) for index in range(len(self.edges_s) - 1)],
        }

    def _step_json(self, index: int, zone: tzinfo) -> dict[str, Any]:
        gains = zip(self.battery_ids, self.gains.step(index), strict=True)
        return {
            "start": iso(self.edges_s[index], zone),
            "end": iso(self.edges_s[index + 1], zone),
            "spectral_radius": float(self.spectral_radius[index]),
            "ac_spectral_radius": float(self.ac_spectral_radius[index]),
            "batteries": {battery: each.present() for battery, each in gains},
        }
