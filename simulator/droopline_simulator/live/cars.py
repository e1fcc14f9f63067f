"""The cars at the chargers: what each wishes to take, and what it still wants."""

import numpy as np

from droopline.arrays import Flags, Floats
from droopline.model.scenario import Scenario
from droopline.model.sessions import DIMMING_ALLOWANCE, smart_charging_kw
from droopline.times import HOUR_S, STEP_S, step_start_s
from droopline_proto import messages_pb2 as pb
from droopline_proto.convert import timestamp
from droopline_simulator.plant import cars_at

_LOOK_AHEAD_STEPS = 288


class Cars:
    """Arrays are (all resources,), and zero for any that is not a charger with a car in this step.

    A span lies within one 5-minute step, and may be an instant.
    """

    def __init__(self, scenario: Scenario, start_s: float) -> None:
        self._scenario, self._sessions = scenario, scenario.sessions
        self._charger, self._wanted_kwh = cars_at(scenario, start_s)
        self._begin_step(step_start_s(start_s))

    def range_kw(self, start_s: float, end_s: float, smart: Flags) -> Floats:
        """Three rows: the least for a site's limit, the least for a trim, and the wish.

        Only at a `smart` charger does a car wait, or follow a trim.
        """
        if step_start_s(start_s) != self._step_s:
            self._begin_step(step_start_s(start_s))
        cars, span_s = self._sessions[self._now], max(end_s - start_s, 1e-3)
        plugged_s = np.minimum(cars.plug_out_s - start_s, span_s)
        plugged_s -= np.maximum(cars.plug_in_s - start_s, 0.0)
        waits = smart[self._charger[self._now]] & cars.controlled
        rate_kw = np.where(waits, self._smart_kw, cars.charger_kw)
        dimmed_kw = np.minimum(np.where(cars.controlled, cars.min_kw, np.inf), rate_kw[1])
        rate_kw = np.vstack([dimmed_kw, rate_kw])
        wanted_kws = self._wanted_kwh[self._now] * HOUR_S
        range_kw = np.zeros((3, len(smart)))
        range_kw[:, self._charger[self._now]] = (
            np.clip(rate_kw * plugged_s, 0.0, wanted_kws) / span_s
        )
        return range_kw

    def charge(self, p_kw: Floats, hours: float) -> None:
        left_kwh = self._wanted_kwh[self._now] - p_kw[self._charger[self._now]] * hours
        self._wanted_kwh[self._now] = np.maximum(left_kwh, 0.0)

    def unserved_kwh(self, now_s: float) -> float:
        """What the cars that have left went without, and their chargers could have given."""
        return float(self._wanted_kwh[self._sessions.plug_out_s <= now_s].sum())

    def plugged_in(self, now_s: float, min_kw: Floats) -> dict[int, pb.Car]:
        """By charger. Nothing is told of a car before it comes."""
        sessions = self._sessions
        return {
            int(self._charger[at]): pb.Car(
                wanted_kwh=self._wanted_kwh[at],
                plug_out=timestamp(sessions.plug_out_s[at]),
                max_kw=sessions.charger_kw[at],
                min_kw=min_kw[self._charger[at]],
            )
            for at in self._now
            if sessions.plug_in_s[at] <= now_s < sessions.plug_out_s[at]
        }

    def _begin_step(self, step_s: float) -> None:
        sessions, tariff = self._sessions, self._scenario.tariff
        self._step_s, end_s = step_s, step_s + STEP_S
        self._now = np.flatnonzero((sessions.plug_in_s < end_s) & (sessions.plug_out_s > step_s))
        self._smart_kw = np.zeros((2, len(self._now)))
        edges_s = step_s + STEP_S * np.arange(_LOOK_AHEAD_STEPS + 1.0)
        prices = tariff.import_price.mean(edges_s) if tariff and self._now.size else np.zeros(1)
        allowance = DIMMING_ALLOWANCE if self._scenario.control.has_limits else 1.0
        for column, at in enumerate(self._now):
            charger_kw, out_s = sessions.charger_kw[at], sessions.plug_out_s[at]
            wish_kw, needed_kw = smart_charging_kw(
                self._wanted_kwh[at], charger_kw, (out_s - step_s) / HOUR_S, prices, allowance
            )
            # The rule gives a step's mean, and the car may be there for only a part of it.
            share = (min(out_s, end_s) - max(sessions.plug_in_s[at], step_s)) / STEP_S
            wish_kw = min(wish_kw / share, charger_kw)
            min_kw = min(wish_kw, max(needed_kw / share, sessions.min_kw[at]))
            self._smart_kw[:, column] = min_kw, wish_kw
