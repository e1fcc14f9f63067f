"""What one case of a study leaves behind."""

import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from droopline.arrays import Complexes, Flags, Floats, Indices
from droopline.model.gain_table import GainTable
from droopline_simulator.study.case import StudyCase

_NUMBER = re.compile(r"[-+]?\d[\d.,:T+-]*")


@dataclass(frozen=True, eq=False)
class PlannerStats:
    """The planner's work. Methods that make no plans have empty arrays.

    The three loads are the feeder's total real power, (plans, horizon steps), as forecast, as it
    came, and a day earlier; NaN outside the data. `lead_s` is the horizon's edges, from zero.
    `notes` counts the plans that carried each kind of note, under its first wording.
    """

    notes: dict[str, int] = field(default_factory=dict)
    design_seconds: Floats = field(default_factory=lambda: np.zeros(0))
    failures: int = 0
    lost: int = 0
    lead_s: Floats = field(default_factory=lambda: np.zeros(1))
    forecast_kw: Floats = field(default_factory=lambda: np.zeros((0, 0)))
    actual_kw: Floats = field(default_factory=lambda: np.zeros((0, 0)))
    yesterday_kw: Floats = field(default_factory=lambda: np.zeros((0, 0)))


def counted_notes(by_plan: Iterable[Iterable[str]]) -> dict[str, int]:
    """As `PlannerStats.notes`. Notes that differ only in figures and times are of one kind."""
    counts: Counter[str] = Counter()
    wording: dict[str, str] = {}
    for notes in by_plan:
        kinds = [wording.setdefault(_NUMBER.sub("#", note), note) for note in notes]
        counts.update(dict.fromkeys(kinds, 1))
    return dict(counts.most_common())


@dataclass(frozen=True, eq=False)
class Trace:
    """A run's 5-minute steps. Charges are at each step's end, and everything else is its mean.

    Arrays are (steps,); the batteries' and the gains are (steps, batteries); the nodes' are
    (watched nodes,). A radius is NaN where the method has feedback but no certificate.
    `pv_kva` is each PV inverter's curtailed kW and its kvar, and `ev_kw` each charger's power.
    `planned_kva` is what a plan would have a battery give, and NaN where it runs no droop. These
    three have no columns if there is nothing in them.
    The `momentary` figures are from within each step, and NaN unless slow devices or trims were
    followed. `settling_s` has the seconds of violation while trims settled, by `LIMIT_KEYS` and
    last for any. `lowest_node` and `highest_node` index the feeder's nodes, and `worst_branch`
    its rated branches. `export_limit_kw` is the common limit for each home, if any.
    `max_loading` is each step's worst share of a rating, and NaN if the feeder has no ratings.
    `branch_max_loading` is each branch's worst, (rated branches,).
    The cars' energies are of those that left during the run.
    `run_in_kwh` is a span's first charge, and `span_gap_kwh` the error of a split: see `spans`.
    """

    source_kva: Complexes
    loss_kw: Floats
    curtailed_kw: Floats
    min_voltage_pu: Floats
    max_voltage_pu: Floats
    max_loading: Floats
    lowest_node: Indices
    highest_node: Indices
    worst_branch: Indices
    export_limit_kw: Floats
    settled: Flags
    settling_s: Floats
    momentary_peak_kva: Floats
    momentary_min_pu: Floats
    momentary_max_pu: Floats
    momentary_unmet_s: Floats
    spectral_radius: Floats
    ac_spectral_radius: Floats
    battery_kva: Complexes
    planned_kva: Complexes
    pv_kva: Complexes
    ev_kw: Floats
    battery_voltage_pu: Floats
    charge_kwh: Floats
    gains: GainTable
    node_min_pu: Floats
    node_max_pu: Floats
    node_outside_share: Floats
    branch_max_loading: Floats
    battery_throughput_kwh: float
    battery_loss_kwh: float
    ev_possible_kwh: float
    ev_unserved_kwh: float
    ev_beyond_charger_kwh: float
    plans: PlannerStats
    run_in_kwh: Floats = field(default_factory=lambda: np.zeros(0))
    span_gap_kwh: float = 0.0

    @property
    def has_droop(self) -> bool:
        """Whether any battery ever ran the proportional law with a gain above zero."""
        slopes = "alpha_kw_per_pu2", "beta_kvar_per_pu2"
        return any(np.any(self.gains.given[name]) for name in slopes)


@dataclass(frozen=True, eq=False)
class CaseResult:
    """All that an index may depend on: a case, its trace, and its scenario's baselines, if run."""

    case: StudyCase
    trace: Trace
    idle: Trace | None = None
    self_consumption: Trace | None = None
