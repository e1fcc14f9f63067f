"""The gain designs with their traits, and the forecasts. Importing this loads no numerical library.

Ask a design's traits, and never test its name.
"""

from dataclasses import dataclass


@dataclass(frozen=True, slots=True)
class Traits:
    """What the planner, the studies and the services must know of a design without loading it."""

    looks_ahead: bool = True
    """Whether it is given the whole horizon. If not, it gets only the steps that are published."""
    idles: bool = False
    """Whether its gains are zero, so that it needs no solver, power flow or fallback."""
    needs_risk: bool = False
    """Whether its forecast comes with the stress scenarios."""
    uses_bands: bool = False
    """Whether it gives meter bands and dead bands to the agents that apply them."""
    uses_trim: bool = False
    """Whether measurements trim its batteries' power between plans."""


DESIGNS = {
    "none": Traits(idles=True),
    "direct": Traits(looks_ahead=False),
    "opt-bench": Traits(looks_ahead=False),
    "opf-pc": Traits(),
    "opf-pc-exact": Traits(),
    "opf-pc-anchored": Traits(),
    "opf-pc-owner": Traits(needs_risk=True, uses_bands=True),
    "opf-feedback": Traits(needs_risk=True, uses_bands=True, uses_trim=True),
}

METHODS = {name: f"droopline.planning.designs.{name.replace('-', '_')}" for name in DESIGNS}
"""The full name of each design's module."""

FORECASTS = ("history", "perfect")
