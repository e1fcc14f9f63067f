"""Which optimizer leads a feeder. It has no socket, and compares no two machines' clocks."""

import math

from droopline_optimizer.state.clock import HostClock
from droopline_proto import messages_pb2 as pb

LISTEN_S = 0.25
"""How long after subscribing to wait for retained messages, which follow the broker's answer."""
_RENEWALS_PER_LEASE = 5
_LONGEST_LEASE_S = 3600.0
_TERMS_SKIPPED = 1000
_LAST_TERM = 2**62
"""A greater term is a fault of its sender, and would leave no room for the next."""


class LeaseKeeper:
    """Claims the lead when no other optimizer has it, and yields to a later claim.

    `term` is that of its latest claim. `rival` is the other's lease while this one stands by.
    `contests` counts the earlier claims that it has heard while leading: each may have come with
    messages that overwrote its own.
    """

    def __init__(self, holder: str, instance: str, duration_s: float, clock: HostClock) -> None:
        self.instance = instance
        self.term = self.contests = 0
        self.rival: pb.Lease | None = None
        self._holder, self._duration_s, self._monotonic = holder, duration_s, clock.monotonic
        self._latest_term = 0
        self._claimed = False
        self._contested = False
        self._listen_until_s = math.inf
        self._renewed_s = self._rival_heard_s = -math.inf

    @property
    def informed(self) -> bool:
        """Whether it is connected, and has had time to hear what the broker has retained."""
        return self._monotonic() >= self._listen_until_s

    @property
    def leading(self) -> bool:
        return self._claimed and self._monotonic() - self._renewed_s < self._duration_s

    def connect(self) -> None:
        """Another may have taken over meanwhile, and a known leader gets a whole lease to speak."""
        self._claimed, self._rival_heard_s = False, self._monotonic()
        self._listen_until_s = self._monotonic() + LISTEN_S

    def disconnect(self) -> None:
        self._claimed, self._listen_until_s = False, math.inf

    def hear(self, lease: pb.Lease) -> None:
        if lease.instance in ("", self.instance) or lease.term > _LAST_TERM:
            return
        self.hear_term(lease.term)
        if lease.duration_s <= 0:
            if self.rival and self.rival.instance == lease.instance:
                self.rival = None
        elif lease.holder == self._holder and not self.term:
            return  # Its own from before a restart: the store's lock shows that one to have ended.
        elif self.leading and (self.term, self.instance) > (lease.term, lease.instance):
            self.contests, self._contested = self.contests + 1, True
            # Only a tie calls for a new term, or two whose leases cross would outbid each other.
            if lease.term == self.term:
                self.hear_term(self.term + 1)
        else:
            self._claimed, self.rival, self._rival_heard_s = False, lease, self._monotonic()

    def hear_term(self, term: int) -> None:
        """An agent refuses the gains of a term before the latest that it has seen."""
        if term <= _LAST_TERM:
            self._latest_term = max(self._latest_term, term)

    def next_term(self) -> int:
        """A term after every one that has been heard."""
        self._latest_term += 1
        return self._latest_term

    def skip_terms(self) -> None:
        """Pass every term that another optimizer may have claimed, and not yet been heard in."""
        self._latest_term += _TERMS_SKIPPED

    def poll(self) -> pb.Lease | None:
        """The lease to publish now, if any. Call it often."""
        now_s = self._monotonic()
        if self._claimed and not self.leading:  # The process was paused for a whole lease.
            self.connect()
        if not self.informed:
            return None
        if self.rival:
            if now_s - self._rival_heard_s < min(self.rival.duration_s, _LONGEST_LEASE_S):
                return None
            self.rival = None
        is_fresh = now_s - self._renewed_s < self._duration_s / _RENEWALS_PER_LEASE
        if not self._claimed or self._latest_term > self.term:
            self.term, self._claimed = self.next_term(), True
        elif is_fresh and not self._contested:
            return None
        self._renewed_s, self._contested = now_s, False
        return self._lease(self._duration_s)

    def resign(self) -> pb.Lease | None:
        """The lease that lets a standby take over at once, if this one leads."""
        was_leading = self.leading
        self.disconnect()
        return self._lease(0.0) if was_leading else None

    def _lease(self, duration_s: float) -> pb.Lease:
        return pb.Lease(
            holder=self._holder, instance=self.instance, term=self.term, duration_s=duration_s
        )
