"""What operators have ordered of a feeder, in a form that any two optimizers can merge.

Resuming lifts only the stops that were known at the time. So a stop that was given to an optimizer
out of touch still holds when the two meet, whatever the other was told meanwhile.
"""

import hashlib
import json
import re
import secrets
from collections.abc import Iterable
from typing import Any

from droopline_proto import messages_pb2 as pb

STOP_PREFIX = "stop-"
_STOP_ID = re.compile(STOP_PREFIX + "[0-9a-f]{12}")
_LIFTED_KEPT = 1000
"""A stop older than these would come back if a long-absent optimizer still held it."""
_LIFTED_SENT = 10


class Orders:
    """`changes` has, for each changed key of `[control]`, the scenario's value and the new one."""

    def __init__(self) -> None:
        self._stops: set[str] = set()
        self._lifted: list[str] = []
        self._revision = 0
        self._control_json = ""

    @property
    def stops(self) -> frozenset[str]:
        return frozenset(self._stops)

    @property
    def stop_id(self) -> str | None:
        """The id that agents confirm, or None while the fleet may run."""
        if len(self._stops) < 2:
            return next(iter(self._stops), None)
        return STOP_PREFIX + hashlib.sha256(" ".join(sorted(self._stops)).encode()).hexdigest()[:12]

    @property
    def changes(self) -> dict[str, tuple[Any, Any]]:
        try:
            kept = json.loads(self._control_json).items()
        except (ValueError, AttributeError, RecursionError):
            return {}
        return {key: (two[0], two[1]) for key, two in kept if type(two) is list and len(two) == 2}

    def stop(self) -> None:
        self.resume()
        self._stops = {STOP_PREFIX + secrets.token_hex(6)}

    def resume(self) -> None:
        self._lift(sorted(self._stops))

    def recover(self, stop_id: str) -> bool:
        """Put back in force a stop that an agent holds, unless it was lifted. True if it does."""
        if self._stops or not _STOP_ID.fullmatch(stop_id) or stop_id in self._lifted:
            return False
        self._stops = {stop_id}
        return True

    def lifted_for(self, held_id: str) -> list[str]:
        """The stops that a plan ends: the latest, and an older one that its agent holds."""
        latest = self._lifted[-_LIFTED_SENT:]
        is_older = bool(held_id) and held_id in self._lifted and held_id not in latest
        return [held_id, *latest] if is_older else latest

    def change(self, changes: dict[str, Any]) -> None:
        self._revision += 1
        self._control_json = json.dumps(changes, sort_keys=True)

    def merge(self, other: pb.OperatorOrders) -> None:
        self._stops.update(other.stops)
        self._lift(other.lifted)
        self._revision, self._control_json = max(
            (self._revision, self._control_json), (min(other.revision, 2**62), other.control_json)
        )

    def message(self) -> pb.OperatorOrders:
        return pb.OperatorOrders(
            stops=sorted(self._stops),
            lifted=self._lifted,
            revision=self._revision,
            control_json=self._control_json,
        )

    def agrees_with(self, other: pb.OperatorOrders) -> bool:
        mine = self._stops, self._revision, self._control_json
        return mine == (set(other.stops), other.revision, other.control_json)

    def _lift(self, stops: Iterable[str]) -> None:
        lifted = list(dict.fromkeys([*self._lifted, *stops]))
        self._stops.difference_update(lifted)
        # The joint id of several stops stands for its parts, and must not outlive them.
        if len(self._stops) > 1 and (joint_id := self.stop_id) and joint_id not in lifted:
            lifted.append(joint_id)
        self._lifted = lifted[-_LIFTED_KEPT:]
