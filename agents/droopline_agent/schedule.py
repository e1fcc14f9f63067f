"""A schedule that has been checked, and which of its gains are in force."""

from dataclasses import dataclass, field, replace
from typing import Self, cast, get_args

from droopline.law import Gains, Priority
from droopline.times import DAY_S
from droopline_proto import messages_pb2 as pb
from droopline_proto.convert import gains_from, seconds

LARGEST_GAIN = 1e15
"""Far above any real gain or set-point, and far below what would overflow in the law."""


@dataclass(frozen=True, slots=True)
class TimedGains:
    start_s: float
    end_s: float
    gains: Gains


@dataclass(frozen=True, slots=True)
class Schedule:
    """A GainSchedule that is safe to apply. Two sendings of one plan are equal."""

    run_id: str
    plan_id: str
    steps: tuple[TimedGains, ...]
    fallback: Gains
    reserve: float
    priority: Priority
    fallback_s: float
    watch: pb.Watch | None
    lifted: tuple[str, ...] = field(compare=False)
    term: int = field(compare=False)
    issued_s: float | None = field(compare=False)

    @classmethod
    def parse(cls, message: pb.GainSchedule) -> Self:
        """Raises ValueError, saying what is wrong with it."""
        steps = tuple(
            TimedGains(seconds(step.start), seconds(step.end), _checked(gains_from(step)))
            for step in message.steps
        )
        edges_s = [edge_s for step in steps for edge_s in (step.start_s, step.end_s)]
        priority = message.priority or "scale"
        if not steps:
            raise ValueError("it has no steps")
        if edges_s != sorted(edges_s):
            raise ValueError("its steps overlap or are out of order")
        if not 0 <= message.reserve <= 1:
            raise ValueError(f"its reserve of {message.reserve:g} is not between 0 and 1")
        if priority not in get_args(Priority):
            raise ValueError(f"its priority {priority[:20]!r} is not scale, p or q")
        if message.fallback_s < 0:
            raise ValueError(f"its fallback_s of {message.fallback_s:g} is negative")
        return cls(
            message.run_id,
            message.plan_id,
            steps,
            _unforced(_checked(gains_from(message.fallback))),
            message.reserve,
            cast(Priority, priority),
            message.fallback_s if message.HasField("fallback_s") else DAY_S,
            message.watch if message.HasField("watch") else None,
            tuple(message.lifted),
            message.term,
            issued_s(message),
        )

    @property
    def start_s(self) -> float:
        return self.steps[0].start_s

    @property
    def end_s(self) -> float:
        return self.steps[-1].end_s

    @property
    def expires_s(self) -> float:
        """When the fallback ends too."""
        return self.end_s + self.fallback_s

    @property
    def asks_nothing(self) -> bool:
        """Whether it is an order to rest. That is how an optimizer without `stop` stops a fleet."""
        every = (self.fallback, *(step.gains for step in self.steps))
        return not self.watch and all(replace(one, reference_pu=1.0) == Gains() for one in every)

    def scheduled(self, time_s: float) -> Gains | None:
        """The gains of the step that holds this time, if one does."""
        return next((s.gains for s in self.steps if s.start_s <= time_s < s.end_s), None)


def _checked(gains: Gains) -> Gains:
    slopes = (gains.alpha_kw_per_pu2, gains.beta_kvar_per_pu2)
    if min(slopes) < 0:
        raise ValueError("it has a negative gain, which would push the voltage further out")
    if max(map(abs, gains.present().values())) > LARGEST_GAIN:
        raise ValueError(f"it has a number beyond {LARGEST_GAIN:g}")
    if any(slopes) and not 0.5 <= gains.reference_pu <= 1.5:
        raise ValueError(f"its reference of {gains.reference_pu:g} pu is not between 0.5 and 1.5")
    low_kw, high_kw = gains.meter_low_kw, gains.meter_high_kw
    if low_kw is not None and high_kw is not None and low_kw > high_kw:
        raise ValueError(f"its meter_low_kw of {low_kw:g} is above its meter_high_kw, {high_kw:g}")
    if min(gains.deadband_below_pu, gains.deadband_above_pu) < 0:
        raise ValueError("it has a negative dead band")
    floor_kwh, ceiling_kwh = gains.floor_kwh, gains.ceiling_kwh
    if floor_kwh is not None and ceiling_kwh is not None and floor_kwh > ceiling_kwh:
        raise ValueError(f"its floor_kwh of {floor_kwh:g} is above its ceiling, {ceiling_kwh:g}")
    if (gains.approach_kw or 0.0) < 0:
        raise ValueError("it has a negative approach_kw")
    return gains


def _unforced(fallback: Gains) -> Gains:
    """With no set-point, no corridor, and a meter band that includes zero.

    A forced power suits the hour that it was planned for, and a fallback may run for days.
    """
    low_kw, high_kw = fallback.meter_low_kw, fallback.meter_high_kw
    return replace(
        fallback,
        p0_kw=0.0,
        q0_kvar=0.0,
        floor_kwh=None,
        ceiling_kwh=None,
        approach_kw=None,
        meter_low_kw=None if low_kw is None else min(low_kw, 0.0),
        meter_high_kw=None if high_kw is None else max(high_kw, 0.0),
    )


def issued_s(message: pb.GainSchedule) -> float | None:
    """When it was sent, if its optimizer says."""
    return seconds(message.issued) if message.HasField("issued") else None
