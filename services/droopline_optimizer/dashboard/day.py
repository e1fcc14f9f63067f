"""The last day of one feeder, so that a page opened mid-run has something to show."""

import math
from collections import deque
from functools import cached_property
from itertools import chain, islice

import numpy as np

from droopline.law import Gains
from droopline.times import DAY_S, STEP_S, STEPS_PER_DAY
from droopline_optimizer.dashboard.diagram import Diagram
from droopline_optimizer.state.feeder import News, ServedFeeder
from droopline_optimizer.storage.records import PlanRecord
from droopline_proto import messages_pb2 as pb
from droopline_proto.convert import seconds

SAMPLE_S = 60
SAMPLES = DAY_S // SAMPLE_S
FLOWS = ("actual", "self_consumption", "idle")
FIELDS = (
    *("time_s", "forecast_kw", "planned_kw", "radius", "ac_radius"),
    *("low_pu", "high_pu", "source_kw", "source_kva"),
    *("self_consumption_low_pu", "self_consumption_high_pu"),
    *("self_consumption_kw", "self_consumption_kva"),
    *("idle_low_pu", "idle_high_pu", "idle_kw", "idle_kva"),
)
Sample = tuple[float | None, ...]


class Day:
    """One sample of FIELDS for each minute of scenario time. `count` is how many there have been.

    It only listens, and does little, so no page can delay a plan.
    """

    def __init__(self, feeder: ServedFeeder) -> None:
        self.feeder = feeder
        self.run_id: str | None = None
        self.count = 0
        self.grid_heard_s = 0.0
        self._samples: deque[Sample] = deque(maxlen=SAMPLES)
        self._corridors: deque[tuple[float, dict[str, Sample]]] = deque(maxlen=STEPS_PER_DAY)
        self._minute: float | None = None
        self._metered_kw: float | None = None
        feeder.observers.append(self._hear)

    @cached_property
    def diagram(self) -> Diagram:
        return Diagram(self.feeder.scenario)

    @property
    def grid(self) -> pb.GridState | None:
        """The simulator's latest state, if it is of this run and of this feeder's nodes."""
        grid, feeder = self.feeder.grid, self.feeder
        fits = grid and len(grid.actual.voltage_pu) == len(feeder.scenario.feeder.nodes)
        return grid if grid and fits and grid.run_id == feeder.clock.run_id else None

    def since(self, count: int) -> list[Sample]:
        """The samples that came after the first `count`, as far as they are kept."""
        return list(islice(reversed(self._samples), self.count - count))[::-1]

    def corridor(self, battery: str) -> list[Sample]:
        """A battery's time, charge, floor and ceiling at each step of the last day, and now."""
        kept = [(time_s, *by_battery[battery]) for time_s, by_battery in self._corridors]
        return [*kept, (self.feeder.clock.now_s, *self._in_corridor(battery))]

    def now(self) -> Sample:
        feeder, grid = self.feeder, self.grid
        time_s = seconds(grid.time) if grid else feeder.clock.now_s
        actual, *twins = (self._simulated(grid, name) for name in FLOWS)
        if not grid:
            agents = [agent for agent in feeder.fleet.agents.values() if agent.online]
            known_pu = [agent.voltage_pu for agent in agents if agent.voltage_pu]
            low_pu, high_pu = min(known_pu, default=None), max(known_pu, default=None)
            actual = low_pu, high_pu, self._metered_kw, None
        sample = chain([time_s], _expected(feeder.plan, time_s), actual, *twins)
        return tuple(value and round(value, 4) for value in sample)

    def _in_corridor(self, battery: str) -> Sample:
        plan = self.feeder.plan
        step = plan.step_at(self.feeder.clock.now_s) if plan else None
        gains = step.batteries[battery] if step else Gains()
        values = self.feeder.fleet.agents[battery].charge_kwh, gains.floor_kwh, gains.ceiling_kwh
        return tuple(value and round(value, 2) for value in values)

    def _simulated(self, grid: pb.GridState | None, name: str) -> Sample:
        """One flow's lowest and highest voltage, and its substation's kW and kVA."""
        if not (grid and grid.HasField(name)):
            return (None,) * 4
        flow, model = getattr(grid, name), self.feeder.scenario.feeder
        powers = flow.substation_kw, math.hypot(flow.substation_kw, flow.substation_kvar)
        if len(flow.voltage_pu) != len(model.nodes):
            return None, None, *powers
        voltage_pu = np.array(flow.voltage_pu)[model.watched]
        return float(voltage_pu.min()), float(voltage_pu.max()), *powers

    def _hear(self, news: News, _battery: str) -> None:
        feeder = self.feeder
        if isinstance(news, pb.GridState):
            self.grid_heard_s = feeder.clock.host.monotonic()
        elif isinstance(news, pb.MeterReadings):
            self._metered_kw = sum(customer.p_kw for customer in news.customers)
        elif feeder.clock.heard:
            return
        if feeder.clock.run_id != self.run_id:
            self.run_id = feeder.clock.run_id
            self._samples.clear()
            self._corridors.clear()
        if not self._samples and self.grid and feeder.clock.heard and feeder.clock.heard.paused:
            return  # A run waits for its first plan with idle batteries, which its totals omit too.
        if self.run_id is not None and (minute := feeder.clock.now_s // SAMPLE_S) != self._minute:
            self._minute = minute
            self._samples.append(self.now())
            self.count += 1
            now_s, kept = feeder.clock.now_s, self._corridors
            is_new_step = not kept or kept[-1][0] // STEP_S != now_s // STEP_S
            if feeder.dispatcher.may_trim and is_new_step:
                corridors = {name: self._in_corridor(name) for name in feeder.fleet.agents}
                kept.append((now_s, corridors))


def _expected(plan: PlanRecord | None, time_s: float) -> Sample:
    """The forecast, the plan and the two radii for this moment."""
    if not (plan and plan.outlook.edges and (step := plan.step_at(time_s))):
        return (None,) * 4
    at, outlook = plan.steps.index(step), plan.outlook
    powers_kw = outlook.forecast_substation_kw[at], outlook.planned_substation_kw[at]
    return *powers_kw, step.spectral_radius, step.ac_spectral_radius
