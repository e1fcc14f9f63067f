"""Sites: each is one connection to the feeder, with one meter, one bill and its own limits."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import sparse

from droopline.arrays import Floats, Indices, Sparse
from droopline.model.owners import Owners


@dataclass(frozen=True, slots=True)
class Site:
    """A customer's PV inverter and the limits of its connection, for each of its homes.

    With no `pv_kva`, the inverter is as large as the greatest output in the data.
    """

    pv_kva: float | None = None
    pv_controlled: bool = False
    export_limit_kw: float = math.inf
    import_limit_kw: float = math.inf


@dataclass(frozen=True, eq=False)
class SiteMeters:
    """Every site's meter: the batteries' owners first, and then each other customer.

    `shares` is (sites, customers): the part of each customer's net load that each meter reads.
    `of_customer` is the site that a customer's PV and cars stand on. The limits are (sites,).
    """

    names: tuple[str, ...]
    shares: Sparse
    of_customer: Indices
    export_limit_kw: Floats
    import_limit_kw: Floats

    @classmethod
    def of(cls, owners: Owners, ids: Sequence[str], count: Floats, sites: Sequence[Site]) -> Self:
        """`ids`, `count` and `sites` are the customers'."""
        batteries = np.arange(len(owners.of_battery))
        by_owner = sparse.csr_array(
            (np.ones(len(batteries)), (owners.of_battery, batteries)),
            (len(owners.names), len(batteries)),
        )
        alone = np.flatnonzero(owners.shares.sum(axis=0) == 0)
        own = sparse.eye_array(len(ids), format="csr")[alone]
        shares = sparse.vstack([by_owner @ owners.shares, own], format="csr")
        has_no_customer = np.where(shares.sum(axis=1) == 0, np.inf, 0.0)
        count = np.maximum(count, 1e-12)  # A customer with no homes keeps an infinite limit.
        return cls(
            (*owners.names, *(ids[each] for each in alone.tolist())),
            shares,
            np.ravel(shares.argmax(axis=0)) if len(ids) else alone,
            shares @ (count * [each.export_limit_kw for each in sites]) + has_no_customer,
            shares @ (count * [each.import_limit_kw for each in sites]) + has_no_customer,
        )
