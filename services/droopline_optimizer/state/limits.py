"""What an agent has said of its device's limits, as far as plans may count on it."""

from dataclasses import fields, replace

from droopline.law import Battery
from droopline.model.device_limits import DeviceLimits
from droopline_optimizer.state.report_gate import gate_limits
from droopline_proto import messages_pb2 as pb
from droopline_proto.convert import limits_from

NO_LIMITS = DeviceLimits()
REPLAN_SHARE = 0.1
"""Of the rating. A smaller change of a limit waits for the period's plan."""
_TAPER_SHARE = 0.1  # Of the capacity, at each end of the range.


class ReportedLimits:
    """`believed` has passed the gate. `note` says what was last set aside, and why."""

    def __init__(self) -> None:
        self.believed = NO_LIMITS
        self.note = ""

    def restore(self, saved: dict[str, float]) -> None:
        self.believed = DeviceLimits(**{one.name: saved.get(one.name) for one in fields(NO_LIMITS)})

    def hear(self, status: pb.Status, battery: Battery) -> None:
        if not (status.HasField("limits") or status.HasField("charge_kwh")):
            return  # The agent has not read its device yet.
        said, self.note = gate_limits(battery, limits_from(status.limits), self.believed)
        if status.HasField("charge_kwh"):
            said = self._without_taper(said, battery, status.charge_kwh)
        self.believed = said

    def _without_taper(self, said: DeviceLimits, battery: Battery, kwh: float) -> DeviceLimits:
        """A full battery reports that it cannot charge, which is untrue of the day ahead.

        So near each end of the range, the limit towards that end may only rise.
        """
        near_kwh, old = _TAPER_SHARE * battery.capacity_kwh, self.believed
        if kwh >= battery.capacity_kwh - near_kwh:
            said = replace(said, max_charge_kw=_higher(said.max_charge_kw, old.max_charge_kw))
        if kwh <= said.applied_to(battery).min_kwh + near_kwh:
            max_kw = _higher(said.max_discharge_kw, old.max_discharge_kw)
            said = replace(said, max_discharge_kw=max_kw)
        return said


def _higher(one_kw: float | None, other_kw: float | None) -> float | None:
    return None if one_kw is None or other_kw is None else max(one_kw, other_kw)
