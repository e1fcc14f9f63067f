"""Broker accounts: who may read and write which topics."""

from dataclasses import dataclass
from typing import Literal
from urllib.parse import quote

from droopline_proto import topics

Role = Literal["agent", "meters", "monitor", "observer", "optimizer", "readings", "simulator"]
Holder = Literal["stack", "fleet", "outside", "field"]

_AGENT_READS = (
    topics.CLOCK,
    topics.REPORT,
    topics.STATUS,  # Its own, by which it knows that it is heard.
    *(topic for topic in topics.ALL if topic.per_battery and topic.sender != "agent"),
)


@dataclass(frozen=True)
class Account:
    """One client's rights. An agent's `name` is its battery's id.

    `holder` says who has the password: one of the stack's own containers, one that `fleet`
    started, someone outside, or a device in the field, which no simulator may reach.
    """

    role: Role
    holder: Holder
    name: str = ""
    feeder: str = ""

    @property
    def username(self) -> str:
        """Such as "optimizer", "optimizer-spare", "lv8/b3" or "lv8/observer/grafana"."""
        if not self.feeder:
            return f"{self.role}-{quote(self.name, safe='')}" if self.name else self.role
        role = [] if self.role == "agent" else [self.role]
        # An id may hold a colon or a space, which Mosquitto's password file cannot.
        return "/".join(quote(part, safe="") for part in (self.feeder, *role, self.name))

    @property
    def session(self) -> "Account | None":
        """An optimizer's second account, for its readings: an account has one connection."""
        return Account("readings", self.holder, self.name) if self.role == "optimizer" else None

    @property
    def reads(self) -> list[str]:
        """The topic filters that it may receive."""
        if self.role == "agent":
            return [
                topic.name(self.feeder, self.name)
                for topic in _AGENT_READS
                if not (self.holder == "field" and topic.sender == "simulator")
            ]
        if self.role in ("meters", "monitor"):
            return [topics.CLOCK.name(self.feeder)]
        return [f"{topics.PREFIX}/{self.feeder or topics.ANY}/#"]

    @property
    def writes(self) -> list[str]:
        """The topic filters that it may publish to."""
        if self.role == "meters":
            return [topics.METERS.name(self.feeder)]
        feeder = self.feeder or topics.ANY
        battery = self.name if self.role == "agent" else topics.ANY
        senders = ("simulator", "monitor") if self.role == "simulator" else (self.role,)
        return [topic.name(feeder, battery) for topic in topics.ALL if topic.sender in senders]
