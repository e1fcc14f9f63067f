"""Broker accounts: who may read and write which topics."""

from dataclasses import dataclass
from typing import Literal
from urllib.parse import quote

from droopline_proto import topics

Role = Literal["agent", "meters", "observer", "optimizer", "simulator"]
Holder = Literal["stack", "fleet", "outside"]

_AGENT_READS = (topics.CLOCK, topics.GAINS, topics.GAINS_JSON, topics.MEASUREMENT)


@dataclass(frozen=True)
class Account:
    """One client's rights. An agent's `name` is its battery's id.

    `holder` says who has the password: one of the stack's own containers, one that `fleet`
    started, or someone outside.
    """

    role: Role
    holder: Holder
    name: str = ""
    feeder: str = ""

    @property
    def username(self) -> str:
        """Such as "optimizer", "lv8/b3" or "lv8/observer/grafana"."""
        if not self.feeder:
            return self.role
        role = [] if self.role == "agent" else [self.role]
        # An id may hold a colon or a space, which Mosquitto's password file cannot.
        return "/".join(quote(part, safe="") for part in (self.feeder, *role, self.name))

    @property
    def reads(self) -> list[str]:
        """The topic filters that it may receive."""
        if self.role == "agent":
            return [topic.name(self.feeder, self.name) for topic in _AGENT_READS]
        if self.role == "meters":
            return [topics.CLOCK.name(self.feeder)]
        return [f"{topics.PREFIX}/{self.feeder or topics.ANY}/#"]

    @property
    def writes(self) -> list[str]:
        """The topic filters that it may publish to."""
        if self.role == "meters":
            return [topics.METERS.name(self.feeder)]
        feeder, battery = self.feeder or topics.ANY, self.name or topics.ANY
        return [topic.name(feeder, battery) for topic in topics.ALL if topic.sender == self.role]
