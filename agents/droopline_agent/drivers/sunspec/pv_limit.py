"""A limit on a PV inverter's output, in percent of its watts, by model 704 or model 123."""

from droopline_agent.drivers.sunspec.measurements import WATT_RATINGS
from droopline_agent.drivers.sunspec.model_704 import AcControls

_LIMIT = "WMaxLimPct"


class Limit704(AcControls):
    """Its vars are set as a battery's are."""

    _watts = _LIMIT
    _switches: tuple[str, ...] = (f"{_LIMIT}Ena", "VarSetEna")
    _harmless = dict.fromkeys((*_switches, "VarSet", "VarSetPct"), 0.0) | {_LIMIT: 100.0}

    def why_no_watts(self) -> str:
        for name in (_LIMIT, self._switch(_LIMIT)):
            if self._get(name) is None:
                return f"model {self.number} has no usable {name}"
        return "" if self._max_w() else f"it states no WMax, of which {_LIMIT} is a share"

    def why_no_vars(self) -> str:
        if self._is_anothers("VarSet"):
            return "another controller has set its vars"
        return super().why_no_vars()

    def why_busy(self) -> str:
        """Such a limit is often a condition of the connection, and our timer would lift it."""
        limit_pct = self._get(_LIMIT) or 0.0
        if limit_pct < 100 and self._is_anothers(_LIMIT):
            return f"someone else has set {_LIMIT} to {limit_pct:g}%, and that limit must stay"
        return ""

    def _is_anothers(self, control: str) -> bool:
        return bool(self._get(switch := self._switch(control))) and switch not in self._owed()

    def _left_on(self) -> bool:
        return False  # A limit that we have no record of is never ours to lift.

    def _set_watts(self, output_w: float, take_control: bool) -> None:
        share = min(max(output_w / self._max_w(), 0.0), 1.0) if self._max_w() else 1.0
        self._ensure(_LIMIT, 100 * share, slack=1.0)  # Some keep only whole percents.

    def _max_w(self) -> float:
        return next(filter(None, (self._unit.get(*point) for point in WATT_RATINGS)), 0.0)


class Limit123(Limit704):
    number = 123
    _switches = ("WMaxLim_Ena",)
    _harmless = dict.fromkeys(_switches, 0.0) | {_LIMIT: 100.0}

    def why_no_vars(self) -> str:
        return "the driver sets only watts by model 123"

    def _set_watts(self, output_w: float, take_control: bool) -> None:
        super()._set_watts(output_w, take_control)
        if not take_control:  # Fronius's manual: a new limit acts once it is enabled again.
            self._put(self._switch(_LIMIT), 1)

    def _switch(self, control: str) -> str:
        return "WMaxLim_Ena"

    def _timer(self, control: str) -> str:
        return f"{_LIMIT}_RvrtTms"
