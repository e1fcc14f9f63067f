"""An unbalanced four-wire street: as a scenario, and in OpenDSS with none of our code between."""

import shutil
from pathlib import Path

import numpy as np
import opendssdirect

from droopline.io.scenario.from_feeder import write_from_feeder

STREET = Path(__file__).with_suffix(".dss")
BASE_V = 400 / 3**0.5


def three_phase_scenario(folder):
    """The scenario that `init` writes for a copy of the street, without its limits.

    It has twelve single-phase homes, and six single-phase batteries, two on each phase.
    """
    folder.mkdir(parents=True, exist_ok=True)
    return write_from_feeder(Path(shutil.copy(STREET, folder)), folder, with_limits=False)[0].path


class OpenDssStreet:
    """The street without its homes. A place is a bus and phase, such as "p4.1"."""

    def __init__(self, places):
        self._places = list(places)
        opendssdirect.Basic.AllowChangeDir(False)
        self.dss = opendssdirect.NewContext()
        self.dss.Text.Command(f'redirect "{STREET}"')
        self.dss.Text.Command("batchedit load..* enabled=no")
        self.dss.Text.Command("set tolerance=1e-10 maxiterations=200")
        for at, place in enumerate(self._places):
            self.dss.Text.Command(
                f"new load.probe{at} bus1={place}.4 phases=1 kv=0.23 kw=0 vminpu=0.5 vmaxpu=1.5"
            )

    def volts(self, power_kva):
        """Each conductor's complex volts to earth, by name, with this power drawn at the places."""
        for at, kva in enumerate(power_kva):
            self.dss.Text.Command(f"edit load.probe{at} kw={kva.real} kvar={kva.imag}")
        self.dss.Text.Command("solve")
        assert self.dss.Solution.Converged()
        volts = np.array(self.dss.Circuit.AllBusVolts()).view(complex)
        return dict(zip(self.dss.Circuit.AllNodeNames(), volts, strict=True))

    def voltage_pu(self, power_kva):
        """From each place's phase to the neutral beside it."""
        volts = self.volts(power_kva)
        return np.array([abs(volts[at] - volts[f"{at[:-1]}4"]) for at in self._places]) / BASE_V

    def loss_kw(self, power_kva):
        self.volts(power_kva)
        return self.dss.Circuit.Losses()[0] / 1e3

    def sensitivities(self, about_kva):
        """R and X, the fall of v^2 for each kW and kvar, by central differences."""

        def fall_pu2(nudge_kva):
            low, high = (self.voltage_pu(about_kva + sign * nudge_kva) for sign in (1, -1))
            return (high**2 - low**2) / 0.2

        nudges_kva = 0.1 * np.eye(len(self._places))
        return [np.transpose([fall_pu2(way * kva) for kva in nudges_kva]) for way in (1, 1j)]
