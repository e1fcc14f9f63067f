"""A loaded scenario: the feeder, who is on it, what they use, and how it is controlled."""

import math
from dataclasses import dataclass, field, replace
from datetime import tzinfo
from functools import cached_property
from typing import Self

import numpy as np
from scipy import sparse

from droopline.arrays import Complexes, Floats, Indices, Sparse
from droopline.law import Battery
from droopline.model.control import Control
from droopline.model.feeder import Feeder
from droopline.model.owners import NO_OWNER, Owners
from droopline.model.resource import Resource, resources_of
from droopline.model.sessions import Sessions
from droopline.model.site import Site, SiteMeters
from droopline.model.tariff import Tariff
from droopline.series import Series


@dataclass(frozen=True, slots=True)
class VarRule:
    """One home's vars, where its meter does not record them.

    A negative power factor is leading: such a load supplies vars, and such a generator absorbs
    them. `fixed_kvar` is drawn at all times.
    """

    power_factor: float
    pv_power_factor: float = 1.0
    fixed_kvar: float = 0.0

    def kvar(self, demand_kw: Floats, pv_kw: Floats) -> Floats:
        demand, pv = np.tan(np.arccos([self.power_factor, self.pv_power_factor]))
        return np.asarray(demand * np.maximum(demand_kw, 0.0) - pv * pv_kw + self.fixed_kvar)


@dataclass(frozen=True, eq=False)
class Profiles:
    """One home's demand and PV for each named profile, on one time grid, with no gaps.

    Where a meter gives only a net load, `load_kw` is that net load and `pv_kw` is zero.
    `load_kvar` has all of the home's vars, its PV's too. So a name stands once for each rule of
    vars with which customers use it. `var_rules` has each column's, or None for measured vars.
    """

    names: tuple[str, ...]
    load_kw: Series
    load_kvar: Series
    pv_kw: Series
    var_rules: tuple[VarRule | None, ...] = ()

    @cached_property
    def generation_kw(self) -> Series:
        """The PV that is available. Where only a net load is metered, that is its export."""
        exported_kw = np.maximum(-self.load_kw.values, 0.0)
        return replace(self.pv_kw, values=self.pv_kw.values + exported_kw)


@dataclass(frozen=True, eq=False)
class Customers:
    """Each customer is `count` homes with one profile on one node. Arrays are (customers,)."""

    ids: tuple[str, ...]
    node: Indices
    profile: Indices
    count: Floats


@dataclass(frozen=True, slots=True)
class HardwareResponse:
    """How a simulated battery's hardware answers its agent. The defaults are ideal."""

    lag_s: float = 0.0
    ramp_kw_per_s: float = math.inf
    delay_s: float = 0.0
    noise_pu: float = 0.0


@dataclass(frozen=True, slots=True)
class Gap:
    """A span, too long to fill, in which a series in use has substitutes for readings."""

    file: str
    series: str
    start_s: float
    end_s: float


@dataclass(frozen=True, eq=False)
class Scenario:
    """Everything that a plan, a study or a live run starts from. It can be pickled.

    `battery_node` is (batteries,), and indexes `feeder.nodes` as `customers.node` does.
    `source_profile` is the source voltage that the plant really sees, in one column; the planner
    knows only `feeder.source_pu`. `responses` has one entry for each battery, or none if all are
    ideal. So has `battery_owner`, with the index of a customer or NO_OWNER. `sites` has one entry
    for each customer, or none if all have the defaults.
    """

    name: str
    file: str
    timezone: tzinfo
    start_s: float
    feeder: Feeder
    customers: Customers
    profiles: Profiles
    batteries: tuple[Battery, ...]
    battery_node: Indices
    control: Control
    source_profile: Series | None = None
    warnings: tuple[str, ...] = ()
    responses: tuple[HardwareResponse, ...] = ()
    gaps: tuple[Gap, ...] = ()
    about: str = ""
    battery_owner: tuple[int, ...] = ()
    tariff: Tariff | None = None
    sites: tuple[Site, ...] = ()
    sessions: Sessions = field(default_factory=Sessions.none)

    def __post_init__(self) -> None:
        object.__setattr__(self, "control", self.control.on(self.feeder))

    @cached_property
    def homes(self) -> Sparse:
        """(nodes, profiles): how many homes of each profile stand on each node."""
        customers = self.customers
        shape = (len(self.feeder.nodes), len(self.profiles.names))
        return sparse.csr_array((customers.count, (customers.node, customers.profile)), shape)

    @cached_property
    def occupied(self) -> Indices:
        """The nodes with a customer or a battery, and each phase of those that have several."""
        ports = self.feeder.indices(self.feeder.served)
        nodes = np.concatenate([self.customers.node, self.battery_node, ports])
        return np.unique(nodes).astype(np.intp)

    @cached_property
    def owners(self) -> Owners:
        customers = self.customers
        owner = self.battery_owner or (NO_OWNER,) * len(self.batteries)
        return Owners.of(
            self.feeder, customers.ids, customers.node, self.batteries, self.battery_node, owner
        )

    @cached_property
    def homes_served(self) -> Sparse:
        """(batteries, profiles): how many homes of each profile each battery serves."""
        customers = self.customers
        at = np.arange(len(customers.ids)), customers.profile
        shape = (len(customers.ids), len(self.profiles.names))
        return self.owners.shares @ sparse.csr_array((customers.count, at), shape)

    @cached_property
    def controlled_batteries(self) -> tuple[Battery, ...]:
        """The batteries as the law sees them: with the priority, and the reserve as a floor."""
        control = self.control
        return tuple(
            replace(
                battery,
                min_kwh=max(battery.min_kwh, control.reserve * battery.capacity_kwh),
                priority=control.priority,
            )
            for battery in self.batteries
        )

    @cached_property
    def all_resources(self) -> tuple[Resource, ...]:
        """`resources`, and after them the PV inverters and chargers that no agent controls."""
        customers = self.customers
        peak_kw = self.profiles.generation_kw.values.max(axis=0)[customers.profile]
        rows = zip(customers.ids, customers.node, customers.count, peak_kw, strict=True)
        return resources_of(
            zip(self.controlled_batteries, self.battery_node.tolist(), strict=True),
            list(rows),
            self.sites or (Site(),) * len(customers.ids),
            self.sessions,
        )

    @cached_property
    def meters(self) -> SiteMeters:
        customers = self.customers
        sites = self.sites or (Site(),) * len(customers.ids)
        return SiteMeters.of(self.owners, customers.ids, customers.count, sites)

    @cached_property
    def battery_share(self) -> Floats:
        """The part of its site's load and limits that each battery answers for, by rating."""
        rating_kva = np.array([battery.rating_kva + 1e-12 for battery in self.batteries])
        site = self.owners.of_battery
        return np.asarray(rating_kva / np.bincount(site, rating_kva)[site])

    @cached_property
    def battery_site_limits_kw(self) -> Floats:
        """Each battery's part of its site's limit on import, and on export: (2, batteries)."""
        limits_kw = np.array([self.meters.import_limit_kw, self.meters.export_limit_kw])
        return self.battery_share * limits_kw[:, self.owners.of_battery]

    @cached_property
    def resource_site(self) -> Indices:
        """The site of each of `all_resources`, as an index into `meters`."""
        others = [each.customer for each in self.all_resources[len(self.batteries) :]]
        return np.concatenate([self.owners.of_battery, self.meters.of_customer[others]])

    @cached_property
    def resources(self) -> tuple[Resource, ...]:
        """What agents control: the batteries, then PV inverters, and then chargers."""
        return tuple(each for each in self.all_resources if each.controlled)

    def generation_kw(self, edges_s: Floats) -> Floats:
        """The true mean PV that each customer has available: (steps, customers)."""
        by_profile_kw = self.profiles.generation_kw.mean(edges_s)
        return by_profile_kw[:, self.customers.profile] * self.customers.count

    def demand_kva(self, edges_s: Floats) -> Complexes:
        """What each customer truly draws besides its resources: (steps, customers)."""
        profiles = self.profiles
        net_kw = profiles.load_kw.mean(edges_s) - profiles.pv_kw.mean(edges_s)
        p_kw = net_kw + profiles.generation_kw.mean(edges_s)
        by_profile_kva = p_kw + 1j * profiles.load_kvar.mean(edges_s)
        return np.asarray(by_profile_kva[:, self.customers.profile] * self.customers.count)

    def load_kva(self, edges_s: Floats) -> Complexes:
        """The true mean demand less available PV, without batteries or cars: (steps, nodes)."""
        profiles = self.profiles
        p_kw = profiles.load_kw.mean(edges_s) - profiles.pv_kw.mean(edges_s)
        return np.asarray((self.homes @ (p_kw + 1j * profiles.load_kvar.mean(edges_s)).T).T)

    def home_kw(self, edges_s: Floats) -> Floats:
        """The true mean net load that each battery serves, without it: (steps, batteries)."""
        p_kw = self.profiles.load_kw.mean(edges_s) - self.profiles.pv_kw.mean(edges_s)
        return np.asarray((self.homes_served @ p_kw.T).T)

    def source_pu(self, time_s: float) -> float:
        """The true source voltage at `time_s`."""
        return float(self.source_pu_at(np.array([time_s]))[0])

    def source_pu_at(self, times_s: Floats) -> Floats:
        """The same at many times."""
        if self.source_profile is None:
            return np.full(len(times_s), self.feeder.source_pu)
        return np.ascontiguousarray(self.source_profile.at(times_s)[:, 0], dtype=float)

    def with_control(self, **options: object) -> Self:
        """A copy with these `[control]` keys changed; None keeps a key. Raises InputError."""
        return replace(self, control=self.control.changed(**options))
