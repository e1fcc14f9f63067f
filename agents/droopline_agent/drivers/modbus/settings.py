"""The `--option` pairs that fit a profile to one installation."""

from collections.abc import Mapping
from dataclasses import replace

from droopline.errors import InputError, Problem
from droopline_agent.drivers.modbus.profile import LIMITS, DeviceProfile
from droopline_agent.drivers.options import NumberRange, OptionRule, check_options
from droopline_agent.drivers.setpoints import PACING_RULES

UNIT_ID = NumberRange(0, 255, whole=True)
WATCHDOG_S = NumberRange(2, 86400, whole=True)
GIVEN_RULES = {
    "nominal_v": NumberRange(1, 1e6),
    "capacity_kwh": NumberRange(0.1, 1e6),
    "rating_kva": NumberRange(0.1, 1e6),
    "max_charge_kw": NumberRange(0, 1e6),
    "max_discharge_kw": NumberRange(0, 1e6),
    "min_soc": NumberRange(0, 1),
    "efficiency": NumberRange(0.1, 1),
    "request_interval_s": NumberRange(0, 2),
}
"""Each is both a key of a profile and an option."""

_NEEDED = {"nominal_v": "", "capacity_kwh": "capacity_wh", "rating_kva": "rating_va"}


def with_options(profile: DeviceProfile, options: Mapping[str, str]) -> DeviceProfile:
    """Raises InputError for a bad option, or a number that nothing gives."""
    rules: dict[str, OptionRule] = {
        "profile": None,
        "timeout_s": NumberRange(0.05, 30),
        "meter": ("yes", "no"),
        **dict.fromkeys(profile.units, UNIT_ID),
        **{f"read.{key}": ("yes", "no") for key in LIMITS if key in profile.read},
        **GIVEN_RULES,
        **PACING_RULES,
    }
    if watchdog := profile.watchdog:
        rules["watchdog_s"] = WATCHDOG_S
    check_options(options, rules)
    given = {**profile.given, **{key: float(options[key]) for key in GIVEN_RULES if key in options}}
    problems = [
        Problem(profile.file, key, "the profile does not give it", f"Add --option {key}=NUMBER")
        for key, reading in _NEEDED.items()
        if key not in given and reading not in profile.read
    ]
    if problems:
        raise InputError(*problems)
    if watchdog and "watchdog_s" in options:
        watchdog = replace(watchdog, timeout_s=float(options["watchdog_s"]))
    pacing, requirements = profile.pacing.with_options(options), profile.requirements
    if watchdog and not pacing.allow_no_watchdog:
        requirements += watchdog.requirements
    switches = {key: f"read.{key}" for key in profile.read} | {"grid_w": "meter"}
    return replace(
        profile,
        units={key: int(float(options.get(key, unit))) for key, unit in profile.units.items()},
        read={key: one for key, one in profile.read.items() if options.get(switches[key]) != "no"},
        requirements=requirements,
        pacing=pacing,
        watchdog=watchdog,
        given=given,
    )
