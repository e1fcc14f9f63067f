"""`droopline agent`. It is declared here because the agent's image runs it without the others."""

import os
from itertools import zip_longest
from pathlib import Path
from typing import Annotated, Any

import typer

from droopline.errors import InputError
from droopline_agent import flags
from droopline_agent.drivers import SIMULATED, open_device
from droopline_agent.telemetry import HEARTBEAT_S
from droopline_runtime import service_options
from droopline_runtime.lifecycle import HealthFile
from droopline_runtime.logs import LogFormat, configure
from droopline_runtime.mqtt.broker import DEFAULT_URL, Broker
from droopline_runtime.service_options import BrokerOption, UsernameOption, env_option

CONTEXT_SETTINGS = {"help_option_names": ["-h", "--help"]}


def _repeated(name: str, metavar: str, meaning: str) -> Any:
    """An option whose variable is a list with commas, which typer would split at spaces."""

    def split(context: typer.Context, values: list[str] | None) -> list[str]:
        source = context.get_parameter_source(name.lower())
        if source is None or source.name != "ENVIRONMENT":
            return values or []
        return [item.strip() for item in os.environ[f"DROOPLINE_{name}"].split(",") if item.strip()]

    return env_option(name, metavar, meaning, callback=split)


def _switch(name: str, meaning: str) -> Any:
    """Any word in its variable but one for yes leaves it off, where typer would refuse it."""

    def is_on(value: object) -> bool:
        return str(value).lower() in ("1", "true", "yes", "on")

    return env_option(name, None, meaning, parser=is_on)


def _file(name: str | None) -> Path | None:
    """An empty name is no file."""
    return Path(name) if name else None


def agent(
    feeder: Annotated[
        str, env_option("FEEDER", "ID", "Give the feeder's id, which is the scenario's name.")
    ] = "",
    battery: Annotated[
        list[str] | None,
        _repeated("BATTERY", "ID", "Give the battery's id. Repeat this flag to run several."),
    ] = None,
    driver: Annotated[
        str,
        env_option(
            "DRIVER",
            "NAME",
            "Choose the driver: simulated, sunspec, modbus, or one that you installed.",
        ),
    ] = SIMULATED,
    device: Annotated[
        list[str] | None,
        _repeated(
            "DEVICE",
            "ADDRESS",
            "Give the device's address, such as HOST:502, once for each --battery.",
        ),
    ] = None,
    option: Annotated[
        list[str] | None,
        _repeated("OPTION", "KEY=VALUE", "Pass a setting to the driver. You can repeat this flag."),
    ] = None,
    in_loop: Annotated[
        bool,
        _switch(
            "IN_LOOP",
            "Take the voltage from the simulator, and send the simulator the device's power"
            " and charge.",
        ),
    ] = False,
    scale: Annotated[
        str, env_option("SCALE", "N", "With --in-loop, the device stands for this many like it.")
    ] = "1",
    broker: BrokerOption = DEFAULT_URL,
    username: UsernameOption = None,
    password_file: Annotated[str | None, service_options.PASSWORD_FILE] = None,
    ca_file: Annotated[str | None, service_options.CA_FILE] = None,
    log_format: Annotated[str, service_options.LOG_FORMAT] = LogFormat.TEXT.value,
    health_file: Annotated[str | None, service_options.HEALTH_FILE] = None,
    heartbeat_s: Annotated[
        str,
        env_option("HEARTBEAT_S", "SECONDS", "In the field, send a status at least this often."),
    ] = f"{HEARTBEAT_S:g}",
    stream: Annotated[
        bool,
        _switch(
            "STREAM",
            "In the field, also send the power every 100 ms. That takes gigabytes a month.",
        ),
    ] = False,
) -> None:
    """Run the agent of one battery or several, simulated or real.

    The agent applies each battery's droop gains every 100 ms. For a flag that you can repeat, the
    variable takes a list with commas.
    """
    from droopline_agent.agent import Agent
    from droopline_agent.group import serve
    from droopline_agent.runner import Runner

    batteries, devices, pairs = battery or [], device or [], option or []
    if problems := [
        *flags.id_problems("--feeder", [feeder]),
        *flags.id_problems("--battery", batteries),
        *flags.reporting_problems(heartbeat_s, log_format),
        *flags.device_problems(driver, batteries, devices, bool(devices or pairs or in_loop)),
        *flags.scale_problems(scale, in_loop),
        *flags.option_problems(pairs),
    ]:
        raise InputError(*problems)
    account = Broker.parse(broker, username, _file(password_file), _file(ca_file))
    configure("agent", log_format)
    health = HealthFile(_file(health_file))
    options, runners = dict(pair.split("=", 1) for pair in pairs), []
    for battery_id, address in zip_longest(batteries, devices, fillvalue=""):
        hardware = None if driver == SIMULATED else open_device(driver, address, options)
        one = Agent(battery_id, hardware, float(scale) if in_loop else None)
        runners.append(Runner(one, account, feeder, float(heartbeat_s), stream))
    serve(runners, health, simulated=driver == SIMULATED)
