"""A feeder's AC and linear equations at one set of taps, built when first used and then kept."""

from dataclasses import dataclass, field
from functools import cached_property, partial
from weakref import WeakKeyDictionary

import numpy as np

from droopline.model.feeder import Feeder
from droopline.model.network import Circuit, Taps
from droopline.model.topology import require_radial
from droopline.powerflow.lindistflow.model import LinearModel, linear_sensitivity
from droopline.powerflow.lindistflow.phase_paths import phase_paths_of
from droopline.powerflow.lindistflow.thevenin import sections_of
from droopline.powerflow.loading import RatedEnds
from droopline.powerflow.sensitivity import spectral_radius
from droopline.powerflow.zbus import ZBusPowerFlow
from droopline.recent import recalled

_TAP_SETS_KEPT = 32
_UNEARTHED_RATIO = 1e4


@dataclass(frozen=True, eq=False)
class FeederEquations(Feeder):
    """The feeder with its regulators and capacitors at `taps`; None is as the file leaves them."""

    taps: Taps | None = None
    _uniform_radii: dict[float, float] = field(default_factory=dict, init=False)

    @cached_property
    def ac(self) -> ZBusPowerFlow:
        """The AC equations, for the certificate's operating points and sensitivities."""
        return ZBusPowerFlow(self._circuit, self.nodes, self.source_pu)

    @cached_property
    def linear(self) -> LinearModel:
        """LinDistFlow. Raises InputError if the network has a loop."""
        require_radial(self.network, self._circuit)
        paths = phase_paths_of(sections_of(self.network, self._circuit), self.nodes)
        return LinearModel(paths, self.ac.shunt_kva)

    @cached_property
    def rated_ends(self) -> RatedEnds:
        return RatedEnds.of(self.network, self._circuit)

    def uniform_radius(self, real_share: float) -> float:
        """The spectral radius of real_share * R + X over all nodes that can carry a load."""
        if real_share not in self._uniform_radii:
            model = self.linear
            phases = self.beyond_source
            own = model.own_sensitivity()[phases]
            # An unearthed winding has a voltage to earth, but no path for a load to earth.
            nodes = phases[own <= _UNEARTHED_RATIO * np.median(own[own >= 1e-9 * own.max()])]
            ones = np.ones(len(nodes))
            sensitivity = linear_sensitivity(model, nodes, model.signed)
            self._uniform_radii[real_share] = spectral_radius(sensitivity, real_share * ones, ones)
        return self._uniform_radii[real_share]

    @cached_property
    def _circuit(self) -> Circuit:
        return self.network.circuit(self.taps)


_TapsKey = tuple[tuple[str, float], ...]
_kept: WeakKeyDictionary[Feeder, dict[_TapsKey, FeederEquations]] = WeakKeyDictionary()


def equations_of(feeder: Feeder, taps: Taps | None = None) -> FeederEquations:
    """The feeder's equations. Those of the latest sets of taps last as long as the feeder does."""
    key = tuple(sorted((taps or {}).items()))
    given = feeder.network, feeder.nodes, feeder.source_pu, dict(key) or None
    build = partial(FeederEquations, *given, served=feeder.served)
    return recalled(_kept.setdefault(feeder, {}), key, build, _TAP_SETS_KEPT)
