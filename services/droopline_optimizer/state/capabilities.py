"""What an agent has said that it can do, and whether plans may count on that."""

import math

from droopline_proto import messages_pb2 as pb
from droopline_proto.convert import has_bands

STEADY_S = 30.0
"""An agent that has lost the bands gets them back after this long, so a flapping meter costs one
plan and not two for each flap."""


def follows_trim(said: pb.Capabilities) -> bool:
    """Whether an agent that says this of itself may be sent the corridor and trims."""
    return said.corridor and said.trim


class ClaimedCapabilities:
    """`said` is from its latest online status: None if that had none, or if none has come."""

    def __init__(self, saved: dict[str, bool] | None = None, trims: bool = False) -> None:
        self.said = None if saved is None else pb.Capabilities(**saved, corridor=trims, trim=trims)
        self._has_lost = False
        self._trusted_from_s = -math.inf

    def saved(self) -> dict[str, bool] | None:
        """Released optimizers read this too, and refuse any other key."""
        if self.said is None:
            return None
        return {name: getattr(self.said, name) for name in ("meter_band", "deadband", "has_meter")}

    @property
    def follows_trim(self) -> bool:
        return self.said is not None and follows_trim(self.said)

    @property
    def claims_bands(self) -> bool:
        return self.said is not None and has_bands(self.said)

    def has_bands(self, now_s: float) -> bool:
        return self.claims_bands and now_s >= self._trusted_from_s

    def hear(self, status: pb.Status, now_s: float) -> None:
        if not status.online:  # A last will says nothing of the agent that will return.
            return
        claimed = self.claims_bands
        self.said = status.capabilities if status.HasField("capabilities") else None
        if claimed and not self.claims_bands:
            self._has_lost = True
        elif self.claims_bands and not claimed and self._has_lost:
            self._trusted_from_s = now_s + STEADY_S
