"""The designs' tuned constants, each with its reason. Solvers keep their own tolerances."""

from typing import NamedTuple


class LeastLossTuning(NamedTuple):
    """Of the optimal power flow in `opf-pc`, its variants and `bound`."""

    # In kWh of loss for each kWh missed. No kWh moved saves nearly that, so a final charge that
    # can be reached is reached.
    shortfall_weight: float = 10.0
    # An hour 1% beyond a limit costs half of the horizon's idle loss, so limits come before loss.
    limit_weight: float = 0.5 / 0.01
    # The share of a branch's limit that is left for the error in its linear current.
    line_back_off: float = 0.01


class AnchoredTuning(NamedTuple):
    """Of `opf-pc-anchored`."""

    # A plan that runs a battery to its end leaves the droop nothing to answer with. So it keeps
    # these shares of the range: room while the feeder exports, in case the sky clears, and charge.
    kept_room: float = 0.25
    kept_charge: float = 0.1
    kept_within_h: float = 12.0  # The forecast is good at first, so less is kept then.
    # A rise in voltage is let be up to this share of the horizon's worst with idle batteries, which
    # is about what the paper's law leaves of it.
    rise_share: float = 0.55
    harmless_rise_pu: float = 0.02
    max_vars_per_pu: float = 30.0  # Of the rating. Vars that do less are not worth their loss.


class ExactTuning(NamedTuple):
    """Of `opf-pc-exact`."""

    # A battery's row keeps its E from changing sign, and the fleet can remove about half of a
    # deviation. So one with much less than its neighbours' would hold them all back, and is left
    # out: freely at first, and then only where the first answer has cancelled most of it.
    left_out_at_first: float = 0.75
    left_out: float = 0.3
    guess_share: float = 0.05  # Of the guessed mode, which lives on where no gain reaches.


class OwnerTuning(NamedTuple):
    """Of `opf-pc-owner`. Prices are for a kWh, in typical prices of the tariff."""

    loss_price: float = 1 / 30  # Enough to settle the vars, and too little to move a bill.
    back_off_price: float = 0.2  # The back-off is given up sooner than a kWh is exported for it.
    limit_price: float = 2.0  # Added by the true limit, which is thus worth more than any import.
    new_peak_price: float = 2.0  # More than the spread of a usual tariff.
    shortfall_price: float = 10.0  # A final charge that can be reached is reached.
    # Many plans cost the same, and all but self-consumption lose money once the forecast is wrong.
    # So each kWh through the meter costs a little more, and most where the forecast is surest.
    tie_break: float = 0.1
    tie_break_fades_h: float = 12.0
    final_use_share: float = 0.6  # Of the charge left, what spares import. The rest is exported.

    stress_weight: float = 0.2  # Each stress scenario is about the worst day of a week.
    stress_days: int = 7  # Every weekday once, and still the same season.
    stress_sigmas: float = 3.0  # Demand has no ceiling, so the worst day seen is not enough.
    stress_lasts_h: int = 3  # About as long as a home battery lasts at a peak.
    stress_grows_h: float = 1.0  # The forecast starts from the present, so a stress takes time.

    back_off_sigmas: float = 1.5  # Covers most sudden changes, and the guard droop the rest.
    # A back-off covers at least the linear model's error, and never takes much of a limit.
    back_off_share: tuple[float, float] = (0.01, 0.25)
    back_off_pu: tuple[float, float] = (0.002, 0.025)
    min_reach_pu: float = 0.02  # A fleet that cannot move the voltage this far is asked for less.

    guard_inside_pu: float = 0.01  # A droop must start before the limit to give anything at it.
    guard_vars_share: float = 0.5  # On low-voltage cables, vars do less than watts.

    # The usual errors of a sensor, the source, the model's far end and its impedances.
    sensor_pu: float = 0.002
    source_pu: float = 0.02
    far_end_pu: float = 0.02
    impedance_share: float = 0.1
    offset_fades_h: float = 2.0  # The source's voltage wanders.
    # More than these is a faulty sensor.
    max_offset_pu: float = 0.15
    max_unread_sigmas: float = 4.0


LEAST_LOSS = LeastLossTuning()
ANCHORED = AnchoredTuning()
EXACT = ExactTuning()
OWNER = OwnerTuning()
