"""What happens behind the meters besides the demand: PV, cars, and each site's own limits."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from droopline.arrays import Complexes, Floats
from droopline.model.resource import Kind
from droopline.model.scenario import Scenario
from droopline.model.site import Site
from droopline_simulator.live.cars import Cars
from droopline_simulator.live.homes import Draw
from droopline_simulator.live.power_requests import Caps
from droopline_simulator.plant import Batteries, Interval

Ask = Callable[[Floats, float], Complexes]
"""From the batteries' home loads in kW and a span's hours, to powers that they can deliver."""


@dataclass(frozen=True, eq=False)
class Settled:
    """One span's powers. `interval` has the cars and the curtailment in its loads.

    `uncapped_kw`, `min_kw` and `power_kva` are (all resources,), and zero for a battery. `home_kw`
    is what each battery's agent is told, and `metered_kva` is what each customer's meter reports.
    Both count PV as it is available. Meters leave out controlled chargers, as they do batteries.
    """

    interval: Interval
    battery_kva: Complexes
    uncapped_kw: Floats
    min_kw: Floats
    power_kva: Complexes
    home_kw: Floats
    metered_kva: Complexes


class Sites:
    """Where a meter would violate its limit, the battery acts first. Then cars or PV give way."""

    def __init__(
        self, scenario: Scenario, batteries: Batteries, start_s: float, idle: bool = False
    ) -> None:
        self.cars = Cars(scenario, start_s)
        self.curtailed_kwh = 0.0
        self._scenario, self._batteries = scenario, batteries
        resources, customers = scenario.all_resources, scenario.customers
        sites = scenario.sites or (Site(),) * len(customers.ids)
        self._customer = np.array([max(each.customer, 0) for each in resources], dtype=np.intp)
        self._is_pv = np.array([each.kind is Kind.PV for each in resources], dtype=bool)
        self._controlled = np.array([each.controlled for each in resources], dtype=bool)
        self._rating_kva = np.array([each.rating_kva for each in resources])
        self._max_kvar = np.array([each.max_kvar for each in resources])
        homes = np.maximum(customers.count, 1e-9)
        self._min_kw = -homes * np.array([site.export_limit_kw for site in sites])
        self._max_kw = homes * np.array([site.import_limit_kw for site in sites])
        shares = scenario.owners.shares
        self._helps = (shares.sum(axis=1) > 0) & (not idle)
        self._battery_parts = shares.multiply(1 / np.maximum(shares.sum(axis=1), 1e-12)[:, None]).T

    def settle(self, drawn: Draw, ask: Ask, caps: Caps) -> Settled:
        """It changes nothing."""
        interval, shares = drawn.interval, self._scenario.owners.shares
        if not (self._scenario.sites or self._scenario.sessions):
            none = np.zeros(len(self._customer))
            unchanged = none, none, none.astype(complex), interval.home_kw, drawn.net_kva
            return Settled(interval, ask(interval.home_kw, interval.hours), *unchanged)
        span_s = interval.start_s, interval.end_s
        dimmed_kw, min_kw, wish_kw = self.cars.range_kw(*span_s, caps.follows_trim)
        car_kw = np.clip(caps.max_kw, min_kw, wish_kw)
        available_kw = np.zeros_like(car_kw)
        available_kw[self._is_pv] = drawn.generation_kw[self._customer[self._is_pv]]
        q_kvar = np.clip(caps.q_kvar, -self._max_kvar, self._max_kvar) * (available_kw > 0)
        pv_kw = np.minimum(available_kw, caps.max_kw)
        # Only vars bring the rating into play, since the data may exceed it.
        shrink = self._rating_kva / np.maximum(np.hypot(pv_kw, q_kvar), self._rating_kva + 1e-12)
        shrunk_kw = pv_kw * shrink + np.maximum(pv_kw - self._rating_kva, 0.0)
        pv_kw, q_kvar = np.where(q_kvar, np.minimum(shrunk_kw, pv_kw), pv_kw), q_kvar * shrink

        home_kw = shares @ (drawn.net_kva.real + self._by_customer(car_kw))
        site_kw = drawn.net_kva.real + self._by_customer(car_kw + available_kw - pv_kw)
        battery_kva = ask(home_kw, interval.hours)
        bounds_kw = shares @ (self._min_kw - site_kw), shares @ (self._max_kw - site_kw)
        change_kw = (np.clip(battery_kva.real, *bounds_kw) - battery_kva.real) * self._helps
        if change_kw.any():
            battery_kva = self._batteries.deliverable(battery_kva + change_kw, interval.hours)

        meter_kw = site_kw + self._battery_parts @ battery_kva.real
        car_kw -= self._shared(meter_kw - self._max_kw, car_kw - dimmed_kw)
        pv_kw -= self._shared(self._min_kw - meter_kw, pv_kw)

        added_kw = self._by_customer(car_kw + available_kw - pv_kw)
        load_kva = interval.load_kva.copy()
        added_kva = added_kw + 1j * self._by_customer(q_kvar)
        np.add.at(load_kva, self._scenario.customers.node, added_kva)
        return Settled(
            replace(interval, load_kva=load_kva, home_kw=interval.home_kw + shares @ added_kw),
            battery_kva,
            wish_kw - available_kw,
            min_kw,
            car_kw - pv_kw + 1j * q_kvar,
            home_kw,
            drawn.net_kva + self._by_customer(car_kw * ~self._controlled),
        )

    def commit(self, settled: Settled) -> None:
        hours, p_kw = settled.interval.hours, settled.power_kva.real
        self._batteries.hold(settled.battery_kva.real, hours)
        self.cars.charge(p_kw, hours)
        self.curtailed_kwh += float((p_kw - settled.uncapped_kw)[self._is_pv].sum()) * hours

    def _by_customer(self, values: Floats) -> Floats:
        return np.bincount(self._customer, values, len(self._max_kw)).astype(float)

    def _shared(self, excess_kw: Floats, room_kw: Floats) -> Floats:
        """Each customer's excess, shared among its resources as far as their room allows."""
        if not (excess_kw > 0).any():
            return np.zeros_like(room_kw)
        share = np.clip(excess_kw / np.maximum(self._by_customer(room_kw), 1e-12), 0.0, 1.0)
        return np.asarray(room_kw * share[self._customer])
