"""The `--option` pairs that fit a profile to one installation."""

from collections.abc import Mapping
from dataclasses import replace

from droopline.errors import InputError, Problem
from droopline_agent.drivers import options
from droopline_agent.drivers.modbus.profile import LIMITS, DeviceProfile
from droopline_agent.drivers.setpoints import PACING_RULES

WATCHDOG_S = options.NumberRange(2, 86400, whole=True)
GIVEN_RULES = {
    "nominal_v": options.NumberRange(1, 1e6),
    "capacity_kwh": options.NumberRange(0.1, 1e6),
    "rating_kva": options.NumberRange(0.1, 1e6),
    "max_charge_kw": options.NumberRange(0, 1e6),
    "max_discharge_kw": options.NumberRange(0, 1e6),
    "min_soc": options.NumberRange(0, 1),
    "efficiency": options.NumberRange(0.1, 1),
    "request_interval_s": options.NumberRange(0, 2),
}
"""Each is both a key of a profile and an option."""

_NEEDED = {"nominal_v": "", "capacity_kwh": "capacity_wh", "rating_kva": "rating_va"}


def with_options(profile: DeviceProfile, pairs: Mapping[str, str]) -> DeviceProfile:
    """Raises InputError for a bad option, or a number that nothing gives."""
    rules: dict[str, options.Rule] = {
        "profile": str,
        "timeout_s": options.TIMEOUT_S,
        "meter": bool,
        **dict.fromkeys(profile.units, options.UNIT_ID),
        **{f"read.{key}": bool for key in LIMITS if key in profile.read},
        **GIVEN_RULES,
        **PACING_RULES,
    }
    if watchdog := profile.watchdog:
        rules["watchdog_s"] = WATCHDOG_S
    values = options.parse_options(pairs, rules)
    given = {**profile.given, **{key: values[key] for key in GIVEN_RULES if key in values}}
    problems = [
        Problem(profile.file, key, "the profile does not give it", f"Add --option {key}=NUMBER")
        for key, reading in _NEEDED.items()
        if key not in given and reading not in profile.read
    ]
    if problems:
        raise InputError(*problems)
    if watchdog and "watchdog_s" in values:
        watchdog = replace(watchdog, timeout_s=values["watchdog_s"])
    pacing, requirements = options.overridden(profile.pacing, values), profile.requirements
    if watchdog and not pacing.allow_no_watchdog:
        requirements += watchdog.requirements
    switches = {key: f"read.{key}" for key in profile.read} | {"grid_w": "meter"}
    return replace(
        profile,
        units={key: values.get(key, unit) for key, unit in profile.units.items()},
        read={key: one for key, one in profile.read.items() if values.get(switches[key], True)},
        requirements=requirements,
        pacing=pacing,
        watchdog=watchdog,
        given=given,
    )
