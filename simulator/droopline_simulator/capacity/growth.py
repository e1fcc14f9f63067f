"""The ways in which a feeder grows. Each makes a scenario for any whole amount of growth."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, fields, replace

import numpy as np

from droopline.arrays import Flags, Floats, Indices
from droopline.model.scenario import Profiles, Scenario
from droopline.model.sessions import Sessions
from droopline.model.site import Site
from droopline.series import Series
from droopline.times import DAY_S
from droopline_simulator.capacity import devices
from droopline_simulator.capacity.question import Question
from droopline_simulator.study.case import StudyCase

_WEEK_S = 7 * DAY_S


@dataclass(frozen=True, eq=False)
class Growth(ABC):
    """Amounts run from 0 to `most`, and `today` is the one that changes nothing.

    `assumption` tells the reader what was added.
    """

    today: int
    most: int
    assumption: str

    @abstractmethod
    def grown(self, scenario: Scenario, amount: int, seed: tuple[int, int]) -> Scenario:
        """With one seed, a larger amount has all that a smaller one has, in the same places."""


class MoreLoad(Growth):
    """The amount is every customer's demand, in per cent of today's."""

    def grown(self, scenario: Scenario, amount: int, seed: tuple[int, int]) -> Scenario:
        profiles, more = scenario.profiles, amount / self.today - 1
        load_kw, more_kvar = profiles.load_kw.values, more * profiles.load_kvar.values
        more_kw = more * np.maximum(load_kw, 0.0)  # A net meter's export is PV, and stays.
        for at, rule in enumerate(profiles.var_rules):
            if rule:
                more_kvar[:, at] = more_kw[:, at] * np.tan(np.arccos(rule.power_factor))
        grown = replace(
            profiles,
            load_kw=replace(profiles.load_kw, values=load_kw + more_kw),
            load_kvar=replace(profiles.load_kvar, values=profiles.load_kvar.values + more_kvar),
        )
        return replace(scenario, profiles=grown)


@dataclass(frozen=True, eq=False)
class MoreProfiles(Growth):
    """So many homes add PV or a load, each with a column of `added_kw`, (intervals, choices)."""

    added_kw: Floats
    is_pv: bool

    def grown(self, scenario: Scenario, amount: int, seed: tuple[int, int]) -> Scenario:
        random = np.random.default_rng(seed)
        customers, profiles = scenario.customers, scenario.profiles
        has_pv = profiles.generation_kw.values.max(axis=0)[customers.profile] > 0
        homes = _in_turn(scenario, has_pv & self.is_pv, random)[:amount]
        changed, which = np.unique(homes, return_inverse=True)
        per_home = np.zeros((self.added_kw.shape[1], len(changed)))
        choice = random.integers(len(per_home), size=self.most)[:amount]
        np.add.at(per_home, (choice, which), 1 / customers.count[homes])
        added_kw, profile = self.added_kw @ per_home, customers.profile.copy()
        profile[changed] = len(profiles.names) + np.arange(len(changed))
        sites = list(scenario.sites or (Site(),) * len(profile))
        if self.is_pv:
            for at, peak_kw in zip(changed, added_kw.max(axis=0).tolist(), strict=True):
                own_kva = sites[at].pv_kva
                sites[at] = replace(
                    sites[at], pv_kva=own_kva and own_kva + peak_kw, pv_controlled=True
                )
        return replace(
            scenario,
            customers=replace(customers, profile=profile),
            profiles=self._with_columns(profiles, customers.profile[changed], added_kw),
            sites=tuple(sites),
        )

    def _with_columns(self, profiles: Profiles, copied: Indices, added_kw: Floats) -> Profiles:
        """The profiles, and after them copies of some, with this power added to each."""

        def longer(series: Series, more: Floats | float) -> Series:
            values = np.hstack([series.values, series.values[:, copied] + more])
            return replace(series, values=values)

        columns = [*range(len(profiles.names)), *copied.tolist()]
        return Profiles(
            tuple(profiles.names[at] for at in columns),
            longer(profiles.load_kw, 0.0 if self.is_pv else added_kw),
            longer(profiles.load_kvar, 0.0),
            longer(profiles.pv_kw, added_kw if self.is_pv else 0.0),
            profiles.var_rules and tuple(profiles.var_rules[at] for at in columns),
        )


@dataclass(frozen=True, eq=False)
class MoreCars(Growth):
    """So many homes add a car. With no `charger_kw`, it keeps the charger that it copies."""

    charger_kw: float | None

    def grown(self, scenario: Scenario, amount: int, seed: tuple[int, int]) -> Scenario:
        random = np.random.default_rng(seed)
        has_car = np.isin(np.arange(len(scenario.customers.ids)), scenario.sessions.customer)
        cars = [own := scenario.sessions]
        for customer in _in_turn(scenario, has_car, random)[:amount]:
            car = _copied(own, random) if has_car.any() else devices.car(scenario, random)
            car = replace(
                car,
                customer=np.full(len(car), customer),
                charger_kw=np.full(len(car), self.charger_kw or car.charger_kw),
                controlled=np.full(len(car), True),
            )
            cars.append(replace(car, min_kw=np.minimum(car.min_kw, car.charger_kw)))
        joined = (np.concatenate([getattr(c, f.name) for c in cars]) for f in fields(Sessions))
        return replace(scenario, sessions=Sessions(*joined))


def _copied(own: Sessions, random: np.random.Generator) -> Sessions:
    """One customer's sessions, some weeks later, so that the copies do not all coincide."""
    first_s, weeks = own.plug_in_s.min(), max(round(np.ptp(own.plug_in_s) / _WEEK_S), 1)
    car = own[own.customer == random.choice(np.unique(own.customer))]
    week = (car.plug_in_s - first_s) // _WEEK_S
    later = np.where(week < weeks, (week + random.integers(weeks)) % weeks - week, 0)
    plug_in_s, plug_out_s = np.array([car.plug_in_s, car.plug_out_s]) + later * _WEEK_S
    return replace(car, plug_in_s=plug_in_s, plug_out_s=plug_out_s)


def _homes(scenario: Scenario) -> Indices:
    """Each home's customer."""
    count = np.ceil(scenario.customers.count).astype(np.intp)
    return np.repeat(np.arange(len(count)), count)


def _in_turn(scenario: Scenario, has_one: Flags, random: np.random.Generator) -> Indices:
    """The homes' customers in random order, but with those last that have the device already."""
    homes = random.permutation(_homes(scenario))
    return homes[np.argsort(has_one[homes], kind="stable")]


def growth_for(case: StudyCase, question: Question, warnings: list[str]) -> Growth:
    """What was assumed in reading the user's profiles is added to `warnings`."""
    scenario = case.scenario
    homes = len(_homes(scenario))
    if question.grow == "load":
        said = "Every customer's demand is multiplied by one factor. PV and cars stay as they are."
        return MoreLoad(100, 1000, said)
    if question.grow == "ev":
        if len(scenario.sessions):
            charger_kw = question.size_kw
            said = "Each added car repeats one customer's sessions, moved by whole weeks."
        else:
            charger_kw, said = question.size_kw or devices.USUAL_KW["ev"], devices.CAR
        charger = f"gives {charger_kw:g} kW" if charger_kw else "is that customer's size"
        said += f" Its charger {charger}, and can be controlled."
        return MoreCars(0, homes, said, charger_kw)
    if question.profiles:
        added_kw, said = devices.measured_kw(case, question, warnings)
    else:
        added_kw, said = devices.added_kw(scenario, question)
    return MoreProfiles(0, homes, said, added_kw, question.grow == "pv")
