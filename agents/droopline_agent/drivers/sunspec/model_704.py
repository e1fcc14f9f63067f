"""Control by model 704: watts and vars, each plain or in percent, each with a reversion timer."""

from droopline_agent.drivers.setpoints import confirm
from droopline_agent.drivers.sunspec.controls import ControlModel

VAR_MODE_MODELS = (705, 712)

_PLAIN_MODES = {"WSet": 1, "VarSet": 4}
_OF_MAX_WATTS, _OF_MAX_VARS = 0, 1
_REACTIVE_FIRST = 1
_AFTER_TIMEOUT = ("Rvrt", "PctRvrt", "EnaRvrt")
_SLACK, _SLACK_PCT = 10.0, 0.2
_OTHER_VAR_MODES = {
    (704, "PFWInjEna"): "constant power factor",
    (704, "PFWAbsEna"): "constant power factor",
    (705, "Ena"): "volt-var",
    (712, "Ena"): "watt-var",
}
# Its timer counts down and does not revert (github.com/david2069/franklinwh-modbus).
_MAKERS_WITH_NO_REVERSION = ("FranklinWH",)


class AcControls(ControlModel):
    """A control is a set-point's name, with which the names of its other points begin."""

    number = 704
    _watts = "WSet"
    _switches: tuple[str, ...] = ("WSetEna", "VarSetEna")
    _harmless = dict.fromkeys((*_switches, "WSet", "WSetPct", "VarSet", "VarSetPct"), 0.0)
    _controls: tuple[str, ...] = ()

    def why_no_watts(self) -> str:
        return self._lack("WSet")

    def why_no_vars(self) -> str:
        if not self._settings.vars:
            return "--option vars=no is set"
        # The grid's operator may require such a mode, so it is not ours to turn off.
        modes = {mode: None for point, mode in _OTHER_VAR_MODES.items() if self._unit.get(*point)}
        if modes:
            return f"its own control of vars is on ({', '.join(modes)})"
        if self._needs_timer and not self._timed("VarSet"):
            return self._lack("VarSet") or "model 704 has no VarSetRvrtTms to take them back"
        return self._lack("VarSet")

    def has_timer(self) -> bool:
        return self._timed(self._watts)

    def send(self, p_kw: float, q_kvar: float, take_control: bool) -> None:
        if take_control:
            self._controls = self._usable()
        self._set_watts(-p_kw * 1e3, take_control)
        if "VarSet" in self._controls:
            self._set("VarSet", self._settings.var_sign * q_kvar * 1e3, q_kvar > 0, take_control)
        if take_control:
            self._engage()

    def renew(self) -> None:
        """The standard restarts the timer on enabling. Some devices do so on a write of it."""
        for control in filter(self._timed, self._controls):
            self._put(self._timer(control), self._settings.reversion_s)
            self._put(self._switch(control), 1)

    def _usable(self) -> tuple[str, ...]:
        """A var set-point that this driver could not have made is someone else's."""
        return (self._watts,) if self.why_no_vars() else (self._watts, "VarSet")

    def _points(self) -> list[str]:
        controls, endings = self._usable(), ("", "Pct", "Mod", "Pri", *_AFTER_TIMEOUT)
        values = [control + ending for control in controls for ending in endings]
        return [*values, *map(self._timer, controls), *map(self._switch, controls)]

    def _left_on(self) -> bool:
        return any(self._get(self._switch(control)) for control in self._usable())

    def _set_watts(self, output_w: float, take_control: bool) -> None:
        self._set("WSet", output_w, False, take_control)

    def _set(self, control: str, value: float, absorbing: bool, take_control: bool) -> None:
        if self._is_plain(control):
            mode = _PLAIN_MODES[control]
            self._ensure(control, value, _SLACK)
        else:
            mode, whole = self._percent_of(control, absorbing)
            share = min(max(value / whole, -1.0), 1.0) if whole else 0.0
            self._ensure(f"{control}Pct", 100 * share, _SLACK_PCT)
        if take_control:
            self._ensure(f"{control}Mod", mode)

    def _engage(self) -> None:
        """Each stage is read back before the next, so that no earlier set-point is revived."""
        if "VarSet" in self._controls and self._get("VarSetPri") is not None:
            self._ensure("VarSetPri", _REACTIVE_FIRST)
        confirm(self.mismatch)
        for control in filter(self._timed, self._controls):
            values = (self._harmless[control], 0.0, 0.0)
            for ending, value in zip(_AFTER_TIMEOUT, values, strict=True):
                if self._differs(control + ending, value):
                    self._put(control + ending, value)
            self._put(self._timer(control), self._settings.reversion_s)
        confirm(self.mismatch)
        for control in self._controls:
            self._put(self._switch(control), 1)

    def _switch(self, control: str) -> str:
        return f"{control}Ena"

    def _timer(self, control: str) -> str:
        return f"{control}RvrtTms"

    def _timed(self, control: str) -> bool:
        reverts = not self._unit.text(1, "Mn").startswith(_MAKERS_WITH_NO_REVERSION)
        return reverts and self._get(self._timer(control)) is not None

    def _is_plain(self, control: str) -> bool:
        return self._settings.set_point == "auto" and self._get(control) is not None

    def _percent_of(self, control: str, absorbing: bool) -> tuple[int, float]:
        """The mode, and the watts or vars that are 100% in it: zero if the device does not say."""

        def stated(name: str) -> float:
            return self._unit.get(702, name) or self._unit.get(702, f"{name}Rtg") or 0.0

        if control == "VarSet" and stated("VarMaxAbs") and stated("VarMaxInj"):
            return _OF_MAX_VARS, stated("VarMaxAbs" if absorbing else "VarMaxInj")
        return _OF_MAX_WATTS, stated("WMax")

    def _lack(self, control: str) -> str:
        for name in (f"{control}Ena", f"{control}Mod"):
            if self._get(name) is None:
                return f"model 704 has no {name}"
        if self._is_plain(control):
            return ""
        if self._get(f"{control}Pct") is None:
            return f"model 704 has no usable {control} or {control}Pct"
        if not self._percent_of(control, absorbing=True)[1]:
            return f"model 702 has no WMax, of which {control}Pct is a share"
        return ""
