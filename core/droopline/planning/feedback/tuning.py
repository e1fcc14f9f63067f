"""The tuned constants of `opf-feedback`. Its one dial is `load_margin`, in `[control]`."""

from typing import NamedTuple


class FeedbackTuning(NamedTuple):
    """A named tuple, so that compiled code can read it.

    A price of 1 moves the battery that helps a limit most by its whole rating.
    """

    inside_share: float = 0.01
    """How far inside a rating the trim aims. It is about a substation monitor's accuracy."""
    inside_pu: float = 0.002
    """How far inside the voltage band it aims. It is about an inverter's accuracy."""
    unmonitored_share: float = 0.03
    """Further inside a rating with no monitor, as load by the substation moves no voltage."""
    back_off_sigmas: float = 2.5
    """Further inside a limit that nobody measures, by so many errors of its estimate."""
    max_back_off_share: float = 0.15
    """But no further than this, or a fleet with few measurements would be drained for nothing."""
    tighten_gain: float = 1.0
    """The share of a violation that one round removes. Less leaves it standing for longer."""
    relax_gain: float = 0.7
    """The share of spare room that one round gives back. More overshoots on a wrong model."""
    still_share: float = 0.005
    """A change of trim under this share of the rating is not worth a write to the device."""

    vars_per_watt: float = 4.0
    """Vars cost a quarter of what watts do, as they spend no charge."""
    pv_price: float = 4.0
    """PV is curtailed only above this price, at which batteries that help are at their ends."""
    pv_price_range: float = 16.0
    """The further price that curtails all of it. A wide range shares that among many homes."""
    max_price: float = 60.0
    """A limit that cannot be held does not wind up, or drain devices that hardly help it."""

    corridor_days: int = 28
    """Four of each day of the week, and short enough to follow the seasons."""
    shift_slots: int = 4
    """A peak may come this many half hours earlier or later than on any of those days."""
    cycled_quantile: float = 0.9
    """Capacity that self-consumption leaves unused on this share of days is free as a reserve."""
    fairness: float = 2.0
    """The power of its free charge by which a battery takes on need, so that none takes it all."""
    approach_share: float = 0.95
    """Batteries that head for their corridor may take the feeder this far towards its limits."""

    source_sigma_pu: float = 0.01
    """How far the source's voltage strays while each home's load does by its mean."""
    sensor_sigma_pu: float = 0.0003
    """Likewise for a voltage sensor and its service line."""
    shared_load_share: float = 0.3
    """The part of a home's change of load that all homes make together, as under a cloud."""

    near_pu: float = 0.01
    near_share: float = 0.1
    """Within these of a limit, agents report quickly. Loads seldom cross them in one round."""
    wild_pu: float = 0.02
    wild_share: float = 0.6
    """No sound voltage, or reading of the substation, is this far from what the others imply."""
    stuck_s: float = 20.0
    """A sound sensor's value changes in this time, even through a slow device and link."""
    left_out_s: float = 120.0
    """A faulty sensor is left out for this long, so that one that flickers swings nothing."""

    min_variation_pu: float = 0.001
    """Voltages that vary less than a sensor resolves say nothing about the records."""
    phase_evidence: float = 0.6
    """Another phase is believed if it leaves under this share of the error."""
    impedance_tolerance: float = 0.15
    """Feedback corrects a smaller error by itself. It is what temperature does to a cable."""
    unexplained_share: float = 0.2
    """A model that leaves more of the voltages' variance unexplained is not trusted."""


FEEDBACK = FeedbackTuning()
