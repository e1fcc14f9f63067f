"""The optimizer's latest trim, and how much of it is left. Times are the agent's own ticks."""

import math

from droopline.law import NO_TRIM, Trim
from droopline_agent.schedule import LARGEST_GAIN
from droopline_proto import messages_pb2 as pb

HOLD_TICKS = 150
"""A trim sent every 5 s outlasts one loss on a link with a round trip of a few seconds."""
FADE_TICKS = 50
"""Even a device that is written every 5 s and takes 5 s more is back on its plan within 30 s."""


class HeldTrim:
    """Call `update` at each tick. It holds only what the leader in force sent for this run."""

    def __init__(self) -> None:
        self._latest = pb.Trim()
        self._share = 0.0

    def __bool__(self) -> bool:
        return bool(self.offsets != NO_TRIM or (self._share and self._latest.HasField("max_kw")))

    def update(self, offered: tuple[pb.Trim, ...], run_id: str, term: int, tick: int) -> None:
        if self._latest.term != term:
            self.drop()
        for trim in offered:
            ours = (trim.run_id, trim.term) == (run_id, term)
            sane = trim.max_kw >= 0 and max(abs(trim.p_kw), abs(trim.q_kvar)) <= LARGEST_GAIN
            if ours and sane and self._latest.tick <= trim.tick <= tick:
                self._latest = trim
        ticks_left = self._latest.tick + HOLD_TICKS + FADE_TICKS - tick
        self._share = min(max(ticks_left / FADE_TICKS, 0.0), 1.0)

    def drop(self) -> None:
        self._latest, self._share = pb.Trim(), 0.0

    @property
    def offsets(self) -> Trim:
        return Trim(self._share * self._latest.p_kw, self._share * self._latest.q_kvar)

    def cap_kw(self, full_kw: float) -> float:
        """The cap on a power's magnitude, which fades up to `full_kw`. With none it is infinite."""
        if not (self._share and self._latest.HasField("max_kw")):
            return math.inf
        return self._latest.max_kw + (1 - self._share) * max(full_kw - self._latest.max_kw, 0.0)
