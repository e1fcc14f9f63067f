"""Whether an agent is heard under its id, and whether it is the only one that is."""

import math
import secrets

from droopline_proto import messages_pb2 as pb

TWIN = "another agent is using this battery's id"
UNHEARD = (
    "the broker passes nothing of this battery's to it. "
    "Check that --username is the account of this --feeder and --battery"
)
UNHEARD_S = 15.0
"""Several round trips of a slow link."""

_TWIN_HEARTBEATS = 3
_MIN_HEARTBEAT_S, _MAX_HEARTBEAT_S = 1.0, 3600.0


class Identity:
    """Judges by what comes back on the battery's own topics. Times are monotonic seconds.

    MQTT 3.1.1 acknowledges a message that the account may not send, and then drops it.
    """

    def __init__(self) -> None:
        self.instance = secrets.token_hex(6)
        self.heard = False
        self._connected_s = math.inf
        self._twin_until_s = -math.inf

    def connected(self, now_s: float) -> None:
        self.heard, self._connected_s = False, now_s

    def hear_status(self, status: pb.Status, retained: bool, now_s: float) -> None:
        """A retained Status may be that of an agent that ran before this one."""
        if status.instance == self.instance:
            self.heard = True
        elif status.online and not retained:
            every_s = min(max(status.heartbeat_s, _MIN_HEARTBEAT_S), _MAX_HEARTBEAT_S)
            self._twin_until_s = now_s + _TWIN_HEARTBEATS * every_s

    def hear_other(self) -> None:
        """Gains or a measurement show the account to be right, even if it may not read `status`."""
        self.heard = True

    def fault(self, now_s: float) -> str:
        if now_s < self._twin_until_s:
            return TWIN
        return UNHEARD if not self.heard and now_s - self._connected_s >= UNHEARD_S else ""
