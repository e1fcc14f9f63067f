"""Reading a profile, and refusing one that could not control a device and hand it back."""

import math
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from droopline.errors import InputError, Problem, suggest
from droopline_agent.device import DeviceError
from droopline_agent.drivers.modbus.document import ProfileDocument, is_number
from droopline_agent.drivers.modbus.profile import (
    ASKED,
    LIMITS,
    VARS,
    WATTS,
    DeviceProfile,
    Formula,
    RegisterWrite,
    Requirement,
    Tightest,
    Watchdog,
)
from droopline_agent.drivers.modbus.registers import MAX_WORDS, Register
from droopline_agent.drivers.modbus.settings import GIVEN_RULES, WATCHDOG_S
from droopline_agent.drivers.options import UNIT_ID, NumberRange, Rule, overridden, rules_of
from droopline_agent.drivers.setpoints import PACING_RULES, Pacing

SHIPPED = Path(__file__).with_name("profiles")

_NAME = r"[A-Za-z_][A-Za-z0-9_]*"
_REGISTER = rules_of(Register, but="name")
_PACING = {key: rule for key, rule in PACING_RULES.items() if isinstance(rule, NumberRange)}
_NEEDED_READINGS = ("voltage_v", "soc_pct", "battery_w")
_READINGS = (*_NEEDED_READINGS, "battery_var", "grid_w", "capacity_wh", "rating_va", *LIMITS)
_TOP: Mapping[str, Rule] = {
    "name": str,
    "tested": str,
    "sources": list,
    "port": NumberRange(1, 65535, whole=True),
    "unit": UNIT_ID,
    "word_order": _REGISTER["word_order"],
    "max_gap": NumberRange(0, MAX_WORDS, whole=True),
    "step_w": NumberRange(0, 1e5),
    **_PACING,
    **GIVEN_RULES,
    "units": dict,
    "registers": dict,
    "read": dict,
    "require": list,
    "control": dict,
    "watchdog": dict,
}
_AS_GIVEN = ("name", "tested", "port", "max_gap", "step_w")
_WATCHDOG: Mapping[str, Rule] = {
    "timeout_s": WATCHDOG_S,
    "register": str,
    "renewed_by": ("set-point", "register"),
    "renew_s": NumberRange(0.5, 600),
    "require": list,
}
_SET_POINTS = ("set", "charge", "discharge", "zero")
_LISTS = ("take", *_SET_POINTS, "release")
_MAX_WRITES = 16


def shipped_profiles() -> list[str]:
    return sorted(path.stem for path in SHIPPED.glob("*.toml"))


def read_profile(name_or_file: str) -> DeviceProfile:
    """A shipped profile by its name, or else a file. Raises InputError with every problem."""
    path = Path(name_or_file)
    if name_or_file in shipped_profiles():
        path = SHIPPED / f"{name_or_file}.toml"
    elif re.fullmatch(r"[\w-]{1,64}", name_or_file) and not path.is_file():
        cure = suggest(name_or_file.lower(), shipped_profiles())
        raise InputError(Problem("", "--option", f"there is no profile {name_or_file!r}", cure))
    return _ProfileReader(ProfileDocument(path)).profile()


class _ProfileReader:
    """Stops after each stage that has problems, so that one mistake gives one message."""

    def __init__(self, document: ProfileDocument) -> None:
        self._document, self._refuse = document, document.refuse
        self._registers: dict[str, Register] = {}

    def profile(self) -> DeviceProfile:
        document = self._document
        top = document.table("", document.root, _TOP, ("name", "registers", "read", "control"))
        document.stop_if_refused()
        named = top.get("units", {})
        named = document.table("units", named, dict.fromkeys(named, UNIT_ID))
        document.stop_if_refused()
        for name, keys in top["registers"].items():
            self._add_register(name, keys, top.get("word_order", "high-first"), list(named))
        document.stop_if_refused()
        self._check_scales()
        rules: dict[str, Rule] = {key: object if key in LIMITS else str for key in _READINGS}
        texts = document.table("read", top["read"], rules, _NEEDED_READINGS)
        read = {key: self._reading(key, text) for key, text in texts.items()}
        requirements = self._requirements("require", top.get("require", []))
        rules = {**dict.fromkeys(_LISTS, list), "take_first": bool}
        control = document.table("control", top["control"], rules, ["release"])
        lists = {key: self._writes(key, control[key]) for key in _LISTS if key in control}
        watchdog = self._watchdog(top["watchdog"]) if "watchdog" in top else None
        document.stop_if_refused()
        self._check_set_points(lists)
        self._check_release(lists, watchdog)
        document.stop_if_refused()
        renew_s = top.get("watchdog", {}).get("renew_s", math.inf)
        pacing = Pacing(write_interval_s=1.0, read_interval_s=0.5, renew_s=renew_s)
        charge = lists.get("set") or lists["charge"]
        return DeviceProfile(
            file=document.file,
            **{key: top[key] for key in _AS_GIVEN if key in top},
            sources=tuple(map(str, top.get("sources", []))),
            pacing=overridden(pacing, top),
            units={"unit": top.get("unit", 1)} | {f"unit.{key}": named[key] for key in named},
            registers=self._registers,
            read=read,
            requirements=requirements,
            take=lists.get("take", ()),
            take_first=control.get("take_first", False),
            charge=charge,
            discharge=lists.get("discharge", charge),
            zero=lists.get("zero", charge),
            release=lists["release"],
            watchdog=watchdog,
            given={key: top[key] for key in GIVEN_RULES if key in top},
        )

    def _add_register(self, name: str, given: object, word_order: str, units: list[str]) -> None:
        place = f"registers.{name[:64]}"
        if not re.fullmatch(_NAME, name) or name in ASKED:
            cure = "Use letters, digits and _, and neither watts nor vars"
            self._refuse(place, "this cannot be a register's name", cure)
        if not (keys := self._document.table(place, given, _REGISTER, ["address"])):
            return
        if "unit" in keys:
            if keys["unit"] not in units:
                cure = "List it under [units] with its id"
                self._refuse(f"{place}.unit", f"there is no unit {keys['unit'][:64]!r}", cure)
            keys["unit"] = f"unit.{keys['unit']}"
        keys.setdefault("word_order", word_order)
        self._registers[name] = one = Register(name=name, **keys)
        if one.end > 65536:
            self._refuse(f"{place}.address", f"a {one.type} does not fit there", "Correct it")
        if abs(one.scale) < 1e-9:
            self._refuse(f"{place}.scale", "it is zero, or nearly", "Give the worth of one count")
        if one.function != 16 and (one.function, one.size) != (6, 1):
            cure = "Use 16, or 6 for a 16-bit register"
            self._refuse(f"{place}.function", f"{one.function} cannot write it", cure)
        if one.flash and one.write_only:
            fault = "flash is written only when it differs, so it must be readable"
            self._refuse(place, fault, "Set it on the device, and remove it from the profile")

    def _check_scales(self) -> None:
        for one in self._registers.values():
            for key, name in (("scale_factor", one.scale_factor), ("percent_of", one.percent_of)):
                place = f"registers.{one.name}.{key}"
                other = self._readable(place, name) if name else None
                if other and (other.percent_of or (key == "scale_factor" and other.scale_factor)):
                    fault = f"{name} itself depends on another register"
                    self._refuse(place, fault, "Name a register that does not")

    def _register(self, place: str, name: str) -> Register | None:
        if name not in self._registers:
            cure = suggest(name, self._registers) if self._registers else "Add it to [registers]"
            self._refuse(place, f"there is no register {name[:64]!r}", cure)
        return self._registers.get(name)

    def _readable(self, place: str, name: str) -> Register | None:
        if (one := self._register(place, name)) and one.write_only:
            self._refuse(place, f"{name} is write-only", "Name a register that can be read")
        return one

    def _writable(self, place: str, name: str, cyclic: bool) -> Register | None:
        if (one := self._register(place, name)) and one.table == "input":
            self._refuse(place, f"{name} is an input register", "Write to a holding register")
        if one and one.slow:
            self._refuse(place, f"{name} is slow, so a write would go unseen", "Remove slow")
        if one and one.flash and cyclic:
            fault = f"{name} wears flash, and this would write it again and again"
            self._refuse(place, fault, "Write it only in control.take and control.release")
        return one

    def _reading(self, key: str, given: object) -> Formula | Tightest:
        if isinstance(given, list) and given:
            return Tightest(LIMITS[key], tuple(self._formula(f"read.{key}", one) for one in given))
        return self._formula(f"read.{key}", given)

    def _formula(self, place: str, value: Any, asked: Sequence[str] = ()) -> Formula:
        if is_number(value):
            return Formula(value)
        text = value.strip() if isinstance(value, str) else ""
        if not re.fullmatch(rf"(?:[-+] *)?{_NAME}(?: *[-+*] *{_NAME})*", text):
            cure = 'Write names joined by +, - and *, such as "a - b", or a number without quotes'
            self._refuse(place, f"{str(value)[:64]!r} is refused", cure)
            return Formula()
        for name in re.findall(_NAME, text):
            if name in ASKED and name not in asked:
                self._refuse(place, f"there is no set-point here to give {name}", "Remove it")
            elif name not in asked:
                self._readable(place, name)
        parts = re.findall(r"([-+]?)([^-+]+)", text.replace(" ", ""))
        terms = ((-1 if sign == "-" else 1, tuple(part.split("*"))) for sign, part in parts)
        return Formula(terms=tuple(terms))

    def _requirements(self, key: str, entries: list[object]) -> tuple[Requirement, ...]:
        found, rules = [], {"register": str, "one_of": list, "cure": str}
        for number, entry in enumerate(entries, 1):
            place = f"{key}[{number}]"
            if not (keys := self._document.table(place, entry, rules, list(rules))):
                continue
            if not keys["one_of"] or not all(map(is_number, keys["one_of"])):
                self._refuse(f"{place}.one_of", "it must list numbers", "Write such as [1, 2]")
            if one := self._readable(f"{place}.register", keys["register"]):
                found.append(Requirement(one, tuple(keys["one_of"]), keys["cure"]))
        return tuple(found)

    def _writes(self, key: str, entries: list[object]) -> tuple[RegisterWrite, ...]:
        if not 0 < len(entries) <= _MAX_WRITES:
            fault = f"it has {len(entries)} writes"
            self._refuse(f"control.{key}", fault, f"List from 1 to {_MAX_WRITES}")
            return ()
        writes = (self._write(key, number, entry) for number, entry in enumerate(entries, 1))
        return tuple(filter(None, writes))

    def _write(self, key: str, number: int, entry: object) -> RegisterWrite | None:
        place, cyclic = f"control.{key}[{number}]", key in _SET_POINTS
        rules: dict[str, Rule] = {"register": str, "value": object}
        if key == "release":
            rules["restore"] = bool
        if not cyclic:
            rules["wait_s"] = NumberRange(0, 2)
        restores = isinstance(entry, dict) and "restore" in rules and entry.get("restore")
        needs = ["register"] if restores else ["register", "value"]
        keys = self._document.table(place, entry, rules, needs)
        if not keys or not (one := self._writable(f"{place}.register", keys["register"], cyclic)):
            return None
        if restores:
            self._readable(f"{place}.restore", one.name)
        value = None
        if "value" in keys:
            value = self._formula(f"{place}.value", keys["value"], ASKED if cyclic else ())
            self._check_fit(f"{place}.value", one, value.constant)
        return RegisterWrite(one, value, bool(restores), keys.get("wait_s", 0.0))

    def _check_fit(self, place: str, register: Register, value: float) -> None:
        try:
            if not (register.scale_factor or register.percent_of):
                register.encode(value / register.scale)
        except DeviceError as error:
            self._refuse(place, str(error), "Correct the value, or the register's type or scale")

    def _watchdog(self, given: object) -> Watchdog | None:
        if not (keys := self._document.table("watchdog", given, _WATCHDOG, ["timeout_s"])):
            return None
        by_set_point, one = keys.get("renewed_by") != "register", None
        if "register" in keys:
            if one := self._writable("watchdog.register", keys["register"], not by_set_point):
                self._check_fit("watchdog.timeout_s", one, keys["timeout_s"])
        elif not by_set_point:
            self._refuse("watchdog.register", "renewed_by needs this key", "Add it")
        requirements = self._requirements("watchdog.require", keys.get("require", []))
        return Watchdog(keys["timeout_s"], one, by_set_point, requirements)

    def _check_set_points(self, lists: Mapping[str, Sequence[RegisterWrite]]) -> None:
        used = [key for key in ("set", "charge", "discharge") if key in lists]
        if used not in (["set"], ["charge", "discharge"]):
            cure = "Give either set, or both charge and discharge"
            self._refuse("control", f"it has {' and '.join(used) or 'no set-point'}", cure)
        names = {
            key: {name for write in lists[key] if write.value for name in write.value.names}
            for key in _SET_POINTS
            if key in lists
        }
        for key in used:
            if WATTS not in names[key]:
                cure = 'Add a write whose value is "watts" or "-watts"'
                self._refuse(f"control.{key}", "it never writes the power", cure)
        if len({VARS in each for each in names.values()}) > 1:
            self._refuse("control", "only some set-points write vars", "Write them in each")

    def _check_release(
        self, lists: Mapping[str, Sequence[RegisterWrite]], watchdog: Watchdog | None
    ) -> None:
        last = {write.register: write for write in lists["release"]}
        if "take" in lists:
            switch = lists["take"][-1]
            undo = last.get(switch.register)
            if undo is None or undo.value in (None, switch.value):
                fault = f"it does not undo {switch.register.name}, the last write of control.take"
                self._refuse("control.release", fault, "Write the value that hands the device back")
        elif not any(write.value for write in last.values()):
            self._refuse("control.release", "it writes no value", "Write one that stops the power")
        timer = watchdog.register if watchdog else None
        for key in ("take", *_SET_POINTS):
            if timer in [write.register for write in lists.get(key, ())]:
                cure = "Remove it: the driver writes the watchdog itself"
                self._refuse(f"control.{key}", "it writes the watchdog's register", cure)
