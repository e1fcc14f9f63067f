"""`droopline probe`."""

import json
import logging
import shlex
import signal
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import asdict
from functools import partial
from typing import Annotated

import typer

from droopline.errors import InputError, Problem
from droopline_agent.drivers import SIMULATED, open_device
from droopline_agent.flags import amount_problems, option_problems
from droopline_agent.probe.survey import Survey, survey
from droopline_agent.result import Result
from droopline_cli.commands.options import JsonOption

_READINGS = {  # Each field's label, its unit, and what None means.
    "voltage_pu": ("voltage", "pu", "unknown"),
    "p_kw": ("real power", "kW", "unknown"),
    "q_kvar": ("reactive power", "kvar", "unknown"),
    "home_kw": ("home's load", "kW", "unknown"),
    "charge_kwh": ("charge", "kWh", "unknown"),
    "capacity_kwh": ("capacity", "kWh", "unknown"),
    "min_kwh": ("reserve", "kWh", "unknown"),
    "rating_kva": ("rating", "kVA", "unknown"),
    "max_charge_kw": ("charge limit", "kW", "the rating"),
    "max_discharge_kw": ("discharge limit", "kW", "the rating"),
    "max_kvar": ("var limit", "kvar", "the rating"),
}


def probe(
    device: Annotated[
        str, typer.Option(metavar="ADDRESS", help="Give the device's address, such as HOST:502.")
    ],
    driver: Annotated[
        str,
        typer.Option(
            metavar="NAME", help="Choose the driver: sunspec, modbus, or one that you installed."
        ),
    ] = "sunspec",
    option: Annotated[
        list[str] | None,
        typer.Option(
            metavar="KEY=VALUE", help="Pass a setting to the driver. You can repeat this flag."
        ),
    ] = None,
    commission: Annotated[
        bool,
        typer.Option(
            "--commission",
            help="Write to the device at low power, to test its signs, its response time and its"
            " watchdog.",
        ),
    ] = False,
    power_kw: Annotated[
        float | None,
        typer.Option(
            help="With --commission, test at this power in kW. The default is a tenth of the "
            "rating."
        ),
    ] = None,
    wait_s: Annotated[
        float,
        typer.Option(
            help="With --commission, allow the device this many seconds to reach a power."
        ),
    ] = 30.0,
    as_json: JsonOption = False,
) -> None:
    """Show what a device is, what it reads, and what Droopline could control.

    The command writes to the device only with --commission. The exit code is 1 if the device cannot
    be read, or if it fails commissioning.
    """
    from droopline_agent.probe.commissioning import Commissioning
    from droopline_runtime import logs

    def say(text: str) -> None:
        with suppress(OSError):  # A terminal that has gone must not stand in a hand-back's way.
            if not as_json:
                typer.echo(text)

    def report(result: Result) -> None:
        results.append(result)
        say(_printable(f"{result.outcome.upper():4}  {result.check:10}  {result.reason}"))

    problems = list(option_problems(option or []))
    if driver == SIMULATED:
        problems.append(Problem("", "--driver", "only hardware can be probed", "Name its driver"))
    if power_kw is not None and not commission:
        problems.append(Problem("", "--power-kw", "a probe only reads", "Add --commission"))
    problems += amount_problems("--power-kw", power_kw)
    problems += amount_problems("--wait-s", wait_s, most=600)
    if problems:
        raise InputError(*problems)
    options = dict(pair.split("=", 1) for pair in option or [])
    logs.configure("probe", level=logging.ERROR)
    reopen = partial(open_device, driver, device, dict(options))
    results: list[Result] = []
    with closing(reopen()) as opened:
        found = survey(opened)
        say(_survey_text(found))
        if commission and not found.obstacle:
            say("\nCommissioning. Ctrl-C hands the device back and ends it.")
            with _catching_signals() as interrupted:
                trial = Commissioning(reopen, power_kw, wait_s, interrupted, report)
                trial.run(opened)
            if trial.response_s and driver in ("sunspec", "modbus"):
                options["response_s"] = f"{trial.response_s:g}"

    passed = bool(found.reading)
    if commission:
        passed = bool(results) and all(result.outcome != "fail" for result in results)
    command = _agent_command(driver, device, options) if passed and not found.obstacle else None
    if command:
        say(f"\nRun its agent with your own ids and broker:\n  {command}")
    if as_json:
        checks = [asdict(result) for result in results]
        typer.echo(json.dumps(asdict(found) | {"checks": checks, "agent_command": command}))
    raise typer.Exit(0 if passed else 1)


def _agent_command(driver: str, device: str, options: dict[str, str]) -> str:
    words = ["droopline", "agent", "--feeder", "FEEDER", "--battery", "BATTERY"]
    words += ["--driver", driver, "--device", device]
    for key, text in options.items():
        words += ["--option", f"{key}={text}"]
    return shlex.join(words)


@contextmanager
def _catching_signals() -> Iterator[Callable[[], bool]]:
    """Only note a signal, so that it cuts short neither a Modbus request nor the hand-back."""
    caught: list[int] = []
    numbers = [getattr(signal, n) for n in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, n)]
    before = {n: signal.signal(n, lambda number, _: caught.append(number)) for n in numbers}
    try:
        yield lambda: bool(caught)
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


def _survey_text(found: Survey) -> str:
    readings = {
        label: absent if (value := found.reading[name]) is None else f"{value:.5g} {unit}"
        for name, (label, unit, absent) in _READINGS.items()
        if found.reading
    }
    controls = {
        name.replace("_", " "): "yes" if can else "no" for name, can in found.controls.items()
    }
    sections = {
        "Device": found.device,
        "Readings (power is positive when consumed)": readings,
        "Droopline could control": {"nothing": found.obstacle} if found.obstacle else controls,
    }
    return "\n\n".join(
        "\n".join([title, *(_printable(f"  {name:20}{text}") for name, text in rows.items())])
        for title, rows in sections.items()
        if rows
    )


def _printable(line: str) -> str:
    """A device's strings must not steer the terminal."""
    return "".join(letter if letter.isprintable() else "?" for letter in line)
