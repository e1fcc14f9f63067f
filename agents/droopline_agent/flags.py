"""Checks of flags as they were typed, so that one refusal can name all of their faults."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence

from droopline.errors import Problem
from droopline.ids import ID_CURE, id_fault
from droopline_agent.drivers import SIMULATED
from droopline_agent.drivers.options import number
from droopline_runtime.logs import LogFormat


def id_problems(flag: str, names: Sequence[str]) -> Iterator[Problem]:
    for name, count in Counter(names or [""]).items():
        if not name:
            yield Problem("", flag, "it is missing", f"Add {flag} ID")
        elif fault := id_fault(name):
            yield Problem("", flag, fault, ID_CURE)
        elif count > 1:
            yield Problem("", flag, f"{name!r} is given twice", "Give it once")


def reporting_problems(heartbeat_s: str, log_format: str) -> Iterator[Problem]:
    if not 1 <= number(heartbeat_s) <= 3600:
        cure = "Use a number from 1 to 3600"
        yield Problem("", "--heartbeat-s", f"{heartbeat_s!r} is refused", cure)
    if log_format not in list(LogFormat):
        yield Problem("", "--log-format", f"{log_format!r} is unknown", "Use text or json")


def device_problems(
    driver: str, batteries: Sequence[str], devices: Sequence[str], has_hardware_flags: bool
) -> Iterator[Problem]:
    if driver == SIMULATED and has_hardware_flags:
        fault = "--device, --option and --in-loop are for hardware"
        yield Problem("", "--driver", fault, "Name its driver, such as --driver sunspec")
    if devices and not len(devices) == len({*devices}) == len(batteries):
        yield Problem("", "--device", "each battery needs its own", "Give one for each --battery")


def scale_problems(text: str, in_loop: bool) -> Iterator[Problem]:
    scale = number(text)
    if not 1e-3 <= scale <= 1e6:
        yield Problem("", "--scale", f"{text!r} is refused", "Use a number from 0.001 to 1e6")
    if math.isfinite(scale) and scale != 1 and not in_loop:
        yield Problem("", "--scale", "it applies only to a simulated feeder", "Add --in-loop")


def option_problems(pairs: Sequence[str]) -> Iterator[Problem]:
    for pair in pairs:
        if "=" not in pair:
            yield Problem("", "--option", f"{pair!r} has no =", "Write KEY=VALUE")


def amount_problems(flag: str, amount: float | None, most: float = 1e6) -> Iterator[Problem]:
    if amount is not None and not 0 < amount <= most:
        cure = f"Use a number above 0 and up to {most:g}"
        yield Problem("", flag, f"{amount:g} is refused", cure)
