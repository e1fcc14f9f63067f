"""Whether a device's measured power follows its set-points."""

import math
from collections import deque

from droopline_agent.device import Reading

_NEARLY_FULL, _NEARLY_EMPTY = 0.95, 0.05
_FULL_VARS_SHARE = 0.2  # Under this share of its rating, IEEE 1547 lets PV give fewer vars.


class FollowingCheck:
    """Covers one spell of control. `tolerance` is a share of the rating.

    The power may lie anywhere among the set-points of the last `response_s`, so a slow device is
    not blamed for a moving target. It is a fault once it has lain outside them for `patience_s`.
    """

    def __init__(self, response_s: float, tolerance: float, patience_s: float) -> None:
        self._response_s, self._tolerance, self._patience_s = response_s, tolerance, patience_s
        self._sent: deque[tuple[float, complex]] = deque()
        self._astray_s = math.inf

    def note(self, power_kva: complex, now_s: float) -> None:
        self._sent.append((now_s, power_kva))
        self._drop_old(now_s)

    def fault(self, reading: Reading, now_s: float) -> str:
        self._drop_old(now_s)
        if not self._sent or self._sent[0][0] > now_s - self._response_s:
            return ""
        watts = [power.real for _, power in self._sent]
        asked_vars = [power.imag for _, power in self._sent]
        usable_kwh = reading.capacity_kwh - reading.min_kwh
        share = (reading.charge_kwh - reading.min_kwh) / usable_kwh if usable_kwh > 0 else 0.5
        # A battery tapers its own power at either end of its charge.
        tapers = share > _NEARLY_FULL if watts[-1] > 0 else share < _NEARLY_EMPTY
        is_pv = reading.kind == "pv"  # It may give anything up to its limit.
        axes = [(reading.p_kw, [0.0] * (tapers or is_pv) + watts, "kW")]
        if is_pv and -(reading.p_kw or 0.0) < _FULL_VARS_SHARE * reading.rating_kva:
            asked_vars.insert(0, 0.0)
        if reading.max_kvar > 0:
            axes.append((reading.q_kvar, asked_vars, "kvar"))
        margin = self._tolerance * reading.rating_kva
        for measured, asked, unit in axes:
            if measured is None or min(asked) - margin <= measured <= max(asked) + margin:
                continue
            self._astray_s = min(self._astray_s, now_s)
            if now_s - self._astray_s < self._patience_s:
                return ""
            return (
                f"the device does not follow its set-point: it was asked for {asked[-1]:z.2f} "
                f"{unit} and measures {measured:z.2f} {unit} (positive is consumed)"
            )
        self._astray_s = math.inf
        return ""

    def _drop_old(self, now_s: float) -> None:
        while len(self._sent) > 1 and self._sent[1][0] <= now_s - self._response_s:
            self._sent.popleft()
