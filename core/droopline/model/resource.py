"""What a site can control. Batteries, PV inverters and chargers are rows of one table."""

import hashlib
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import asdict, dataclass
from enum import IntEnum

from droopline.ids import id_fault
from droopline.law import Battery
from droopline.model.owners import NO_OWNER
from droopline.model.sessions import Sessions
from droopline.model.site import Site

PV_VARS_SHARE = 0.44
"""The share of its rating that IEEE 1547 requires an inverter to offer as vars."""

_Customer = tuple[str, int, float, float]
"""Its id, its node, its count of homes, and one home's greatest PV output in kW."""


class Kind(IntEnum):
    BATTERY = 0
    PV = 1
    EV = 2


@dataclass(frozen=True, slots=True, kw_only=True)
class Resource(Battery):
    """Bounds on power and energy, a rating and an efficiency, at one node.

    A PV inverter never consumes, and a charger never gives. Neither stores energy of its own.
    `customer` is whose it is; a battery has NO_OWNER, since `Owners` says whom it serves.
    `socket` tells a customer's chargers apart.
    """

    kind: Kind
    node: int
    customer: int = NO_OWNER
    controlled: bool = True
    socket: int = 0


def resources_of(
    batteries: Iterable[tuple[Battery, int]],
    customers: Sequence[_Customer],
    sites: Sequence[Site],
    sessions: Sessions,
) -> tuple[Resource, ...]:
    """All of a feeder's, by kind, with the controlled ones first. Batteries come with a node."""
    rows = [
        *(Resource(**asdict(battery), kind=Kind.BATTERY, node=node) for battery, node in batteries),
        *_inverters(customers, sites),
        *_chargers(customers, sessions),
    ]
    return tuple(sorted(rows, key=lambda each: not each.controlled))


def _inverters(customers: Sequence[_Customer], sites: Sequence[Site]) -> Iterator[Resource]:
    for index, (customer, site) in enumerate(zip(customers, sites, strict=True)):
        name, node, count, peak_kw = customer
        if count * peak_kw > 0:
            rating_kva = float(count * (site.pv_kva or peak_kw))
            yield Resource(
                _id("pv", name),
                rating_kva,
                0.0,
                max_kvar=PV_VARS_SHARE * rating_kva,
                max_charge_kw=0.0,
                kind=Kind.PV,
                node=int(node),
                customer=index,
                controlled=site.pv_controlled,
            )


def _chargers(customers: Sequence[_Customer], sessions: Sessions) -> Iterator[Resource]:
    for index, socket in sorted({*zip(sessions.customer, sessions.socket, strict=True)}):
        its = (sessions.customer == index) & (sessions.socket == socket)
        name, node, *_ = customers[index]
        yield Resource(
            _id(f"ev{socket + 1}" if socket else "ev", name),
            float(sessions.charger_kw[its].max()),
            0.0,
            max_kvar=0.0,
            max_discharge_kw=0.0,
            kind=Kind.EV,
            node=int(node),
            customer=int(index),
            controlled=bool(sessions.controlled[its].any()),
            socket=int(socket),
        )


def _id(prefix: str, customer: str) -> str:
    """A customer's name need not be safe in a topic; then a digest of it stands in."""
    if id_fault(name := f"{prefix}-{customer}"):
        return f"{prefix}-{hashlib.sha256(customer.encode()).hexdigest()[:12]}"
    return name
