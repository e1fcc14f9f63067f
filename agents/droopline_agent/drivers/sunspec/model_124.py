"""Control by model 124, which has limits and no set-point.

The battery keeps between InWRte of charge and OutWRte of discharge, both in percent of WChaMax.
A negative limit forces the other direction, so equal and opposite limits leave it one power.
"""

import math

from droopline_agent.drivers.setpoints import confirm
from droopline_agent.drivers.sunspec.controls import ControlModel

_MODE, _TIMER, _GRID_CHARGING = "StorCtl_Mod", "InOutWRte_RvrtTms", "ChaGriSet"
_BOTH_LIMITS = 3
_STEP_W = 10  # Owners of the Fronius GEN24 report that it mistakes other powers.
_SLACK_PCT = 0.2


class StorageControls(ControlModel):
    number = 124
    _switches = (_MODE,)
    _harmless = {_MODE: 0.0} | dict.fromkeys(("InWRte", "OutWRte"), 100.0)

    def why_no_watts(self) -> str:
        if not self._get("WChaMax"):
            return "model 124 has no WChaMax, as when no battery is fitted"
        lacking = [name for name in (_MODE, "InWRte", "OutWRte") if self._get(name) is None]
        return f"model 124 has no {', '.join(lacking)}" if lacking else ""

    def why_no_vars(self) -> str:
        return "model 124 sets watts only"

    def has_timer(self) -> bool:
        return self._get(_TIMER) is not None

    def send(self, p_kw: float, q_kvar: float, take_control: bool) -> None:
        watts = math.trunc(round(p_kw * 1e3 / _STEP_W, 6)) * _STEP_W
        charge_pct = min(max(100 * watts / (self._get("WChaMax") or math.inf), -100.0), 100.0)
        limits = [("InWRte", charge_pct), ("OutWRte", -charge_pct)]
        # Devices refuse limits that cross, so the one that widens the range goes first.
        if charge_pct < (self._get("InWRte") or 0.0):
            limits.reverse()
        for name, value in limits:
            self._ensure(name, value, _SLACK_PCT)
        if take_control:
            confirm(self.mismatch)
            if self._get(_GRID_CHARGING) is not None:
                self._ensure(_GRID_CHARGING, 1)
            if self.has_timer():
                self._put(_TIMER, self._settings.reversion_s)
            confirm(self.mismatch)
            self._put(_MODE, _BOTH_LIMITS)

    def renew(self) -> None:
        self._put(_TIMER, self._settings.reversion_s)
        self._put(_MODE, _BOTH_LIMITS)

    def _points(self) -> list[str]:
        return ["InWRte", "OutWRte", _GRID_CHARGING, _TIMER, _MODE]

    def _left_on(self) -> bool:
        return self._get(_MODE) == _BOTH_LIMITS
