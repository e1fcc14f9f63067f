"""When an agent sends its Status and its Power. Times are the caller's monotonic seconds."""

import math
import random

from droopline.model.device_limits import LIMIT_FIELDS, has_effect
from droopline_agent.device import Reading
from droopline_proto import messages_pb2 as pb
from droopline_proto.convert import limits_from, news

HEARTBEAT_S = 60.0
MAX_STREAM_S = 600.0

_SECOND_S = 1.0
_BURST, _REFILL_S = 20, 180.0  # Statuses for lesser changes: so many at once, then one in so long.
_RATING_SHARE = 0.05  # A smaller change of the rating, or of a limit, waits for the heartbeat.


def report_limits(status: pb.Status, reading: Reading, own_reserve: bool) -> None:
    """Add those of the device's limits that have any effect. An ideal device costs no bytes."""
    for name in LIMIT_FIELDS:
        if has_effect(name, value := getattr(reading, name), reading.rating_kva):
            setattr(status.limits, name, value)
    if own_reserve and reading.min_kwh:
        status.limits.min_kwh = reading.min_kwh


class LoopTelemetry:
    """In a simulated loop: every Power, and the Status on news and once a second."""

    heartbeat_s: float | None = None

    def __init__(self) -> None:
        # Its own moment in each second, so that a fleet's statuses do not all fall in one tick.
        self._phase_s = random.uniform(0, _SECOND_S)
        self._due_s = -math.inf
        self._news: object = None

    def request(self, now_s: float, stream_s: float = 0.0) -> None:
        self._due_s = now_s

    def hear(self, schedule: pb.GainSchedule) -> None:
        pass

    def due(self, status: pb.Status, now_s: float, period_s: float = math.inf) -> tuple[bool, bool]:
        """Whether to send the Status now, and whether the Power."""
        latest = news(status), status.term
        if latest == self._news and now_s < self._due_s:
            return False, True
        self._news, self._due_s = latest, now_s + (self._phase_s - now_s) % _SECOND_S
        return True, True


class FieldTelemetry:
    """On a metered link: the Status on change, on request and by heartbeat.

    An answer to the optimizer always goes at once. Other changes draw on an allowance, so that a
    faulty device cannot spend the month's data. With `stream`, every Power is sent too.
    """

    def __init__(self, heartbeat_s: float = HEARTBEAT_S, stream: bool = False) -> None:
        self.heartbeat_s = heartbeat_s
        self._stream = stream
        self._sent = pb.Status()
        self._requested = False
        self._status_s = self._power_s = self._stream_until_s = self._allowed_s = -math.inf
        self._optimizer_asks: bool | None = None

    def request(self, now_s: float, stream_s: float = 0.0) -> None:
        """Send a Status at the next cycle, and Power every second for `stream_s`."""
        self._requested = True
        self._stream_until_s = max(self._stream_until_s, now_s + min(stream_s, MAX_STREAM_S))

    def hear(self, schedule: pb.GainSchedule) -> None:
        """An optimizer that sets no `issued` cannot ask, and takes 3 s of silence for a cut."""
        if schedule.steps and not schedule.run_id and not schedule.stop:
            self._optimizer_asks = schedule.HasField("issued")

    def due(self, status: pb.Status, now_s: float, period_s: float = math.inf) -> tuple[bool, bool]:
        """Whether to send the Status now, and whether the Power, which is wanted each period."""
        unasked = self._optimizer_asks is False
        send_status = (
            self._requested
            or now_s - self._status_s >= (_SECOND_S if unasked else self.heartbeat_s)
            or _answer(status) != _answer(self._sent)
            or (_has_changed(status, self._sent) and (unasked or self._take_allowance(now_s)))
        )
        if send_status:
            self._sent, self._status_s, self._requested = status, now_s, False
        period_s = _SECOND_S if unasked or now_s < self._stream_until_s else period_s
        send_power = (
            self._stream
            or (period_s < math.inf and now_s - self._power_s >= max(period_s, _SECOND_S))
            # Until a schedule shows its kind, the reader may be one that knows only Power.
            or (send_status and self._optimizer_asks is None)
        )
        if send_power:
            self._power_s = now_s
        return send_status, send_power

    def _take_allowance(self, now_s: float) -> bool:
        allowed_s = max(self._allowed_s, now_s - _BURST * _REFILL_S) + _REFILL_S
        if allowed_s <= now_s:
            self._allowed_s = allowed_s
        return allowed_s <= now_s


def _answer(status: pb.Status) -> tuple[object, ...]:
    """What the optimizer waits for once it has sent a schedule or a stop."""
    refusal = status.reason.partition("; ")[0] if status.reason.startswith("refused") else ""
    stopped = status.mode == "stopped"
    return status.online, status.plan_id, status.stop_id, status.term, stopped, refusal


def _has_changed(status: pb.Status, sent: pb.Status) -> bool:
    return (
        (status.mode, status.reason) != (sent.mode, sent.reason)
        or status.capabilities != sent.capabilities
        or status.HasField("available_kva") != sent.HasField("available_kva")
        or not math.isclose(status.available_kva, sent.available_kva, rel_tol=_RATING_SHARE)
        or (status.limits != sent.limits and _limits_have_changed(status, sent))
    )


def _limits_have_changed(status: pb.Status, sent: pb.Status) -> bool:
    """Plans do not depend on the two times, so a change of those waits for the heartbeat."""
    ours, theirs = limits_from(status.limits), limits_from(sent.limits)
    same_reserve = math.isclose(status.limits.min_kwh, sent.limits.min_kwh, rel_tol=_RATING_SHARE)
    return not same_reserve or ours.differs_in_power(theirs, status.available_kva, _RATING_SHARE)
