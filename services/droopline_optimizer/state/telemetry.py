"""The voltages and powers that a plan may estimate the source voltage from."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from droopline.law import Battery
from droopline.model.plan import FleetState

FRESH_S = 1.0
"""In wall time: ten ticks."""
_VOLTAGE_RANGE_PU = (0.4, 1.6)
_MAX_RATINGS = 2

Sample = tuple[float | None, complex | None]
"""One battery's voltage in pu and power in kVA, each None where it is unknown."""


def with_samples(
    state: FleetState, batteries: Sequence[Battery], samples: Sequence[Sample]
) -> FleetState:
    """The state with those that can be believed: one absurd report must not fail a plan."""
    low_pu, high_pu = _VOLTAGE_RANGE_PU
    voltage_pu = np.full(len(batteries), math.nan)
    power_kva = np.full(len(batteries), math.nan, dtype=complex)
    for index, (battery, (pu, kva)) in enumerate(zip(batteries, samples, strict=True)):
        if pu is not None and low_pu <= pu <= high_pu:
            voltage_pu[index] = pu
        if kva is not None and math.hypot(kva.real, kva.imag) <= _MAX_RATINGS * battery.rating_kva:
            power_kva[index] = kva
    return replace(state, voltage_pu=voltage_pu, power_kva=power_kva)
