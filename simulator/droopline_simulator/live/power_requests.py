"""What each resource's agent last asked of it."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple, Self

import numpy as np

from droopline.arrays import Complexes, Flags, Floats
from droopline_proto import messages_pb2 as pb

SILENT_TICKS = 30
"""A battery goes idle, and a cap is lifted, when the agent has said nothing for this many ticks."""

_ABSURD_KVA = 1e12


class Caps(NamedTuple):
    """What agents ask of PV inverters and chargers, and which of those agents would take a trim."""

    max_kw: Floats
    q_kvar: Floats
    follows_trim: Flags

    @classmethod
    def none(cls, count: int) -> Self:
        return cls(np.full(count, np.inf), np.zeros(count), np.zeros(count, dtype=bool))


class PowerRequests:
    """Arrays are (resources,). `measured` marks a power that a real device has delivered."""

    def __init__(self, ids: Sequence[str]) -> None:
        self.index = {name: position for position, name in enumerate(ids)}
        self.measured: Flags = np.zeros(len(ids), dtype=bool)
        self.missed_answers = 0
        self._power_kva = np.zeros(len(ids), dtype=complex)
        self._age_ticks = np.full(len(ids), SILENT_TICKS)
        self._caps = Caps.none(len(ids))

    @property
    def silent(self) -> Flags:
        return self._age_ticks >= SILENT_TICKS

    @property
    def asked_kva(self) -> Complexes:
        return np.where(self.silent, 0j, self._power_kva)

    def caps(self, count: int) -> Caps:
        """For this many resources, of which those with agents come first."""
        caps, heard = Caps.none(count), np.flatnonzero(~self.silent)
        for ours, asked in zip(caps, self._caps, strict=True):
            ours[heard] = asked[heard]
        return caps

    def take(self, answers: Mapping[str, pb.Power], tick: int, asked: Sequence[str]) -> None:
        """Take in the answers since the last tick, at which the batteries in `asked` were asked."""
        self._age_ticks += 1
        for name, power in answers.items():
            position = self.index[name]
            self._power_kva[position] = complex(_bounded(power.p_kw), _bounded(power.q_kvar))
            self._caps.max_kw[position] = abs(power.max_kw) if power.HasField("max_kw") else np.inf
            self._caps.q_kvar[position] = _bounded(power.q_kvar)
            self._caps.follows_trim[position] = power.HasField("sample")
            self._age_ticks[position] = 0
            self.measured[position] = power.HasField("charge_kwh") or power.HasField("voltage_pu")
        silent = self.silent
        self.missed_answers += sum(
            not silent[self.index[name]] and (name not in answers or answers[name].tick != tick)
            for name in asked
        )


def _bounded(value: float) -> float:
    # A finite value near the largest float would overflow on its way into the kVA circle.
    return min(max(value, -_ABSURD_KVA), _ABSURD_KVA)
