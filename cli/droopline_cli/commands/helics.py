"""`droopline helics`: the live system, with a HELICS federation in the simulator's place."""

import json
import logging
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

import typer

from droopline.errors import DrooplineError, InputError, Problem
from droopline_cli.commands import options
from droopline_cli.commands.simulator import check_summary_path, save_summary
from droopline_runtime import logs, service_options
from droopline_runtime.lifecycle import HealthFile, stop_on_signals
from droopline_runtime.mqtt.broker import Broker
from droopline_runtime.ticker import TICK_S


def helics(
    scenario: options.ScenarioArgument,
    map_file: Annotated[
        Path,
        typer.Option(
            "--map", help="Read the federation's names, units and signs from this TOML file."
        ),
    ],
    helics_broker: Annotated[
        str | None,
        options.setting(
            "HELICS_BROKER",
            "Use this HELICS broker instead of the one in the map file.",
            metavar="ADDRESS",
        ),
    ] = None,
    lockstep: options.LockstepOption = False,
    hours: options.HoursOption = None,
    plan_wait: Annotated[
        float,
        typer.Option(
            help="Wait up to this many seconds for an agent to get a plan before time starts."
        ),
    ] = options.PLAN_WAIT_S,
    agent_timeout: options.AgentTimeoutOption = options.DEFAULT_AGENT_TIMEOUT_S,
    method: options.MethodOption = None,
    http_port: options.HttpPortOption = 8000,
    mqtt_port: options.MqttPortOption = 1883,
    broker: options.OutsideBrokerOption = None,
    no_optimizer: Annotated[
        bool,
        typer.Option(
            "--no-optimizer", help="Start no optimizer, because one already runs on --broker."
        ),
    ] = False,
    plant_only: Annotated[
        bool,
        typer.Option(
            "--plant-only",
            help="Start no optimizer and no agents, because they already run on --broker.",
        ),
    ] = False,
    data_dir: options.DataDirOption = Path(".droopline"),
    external: options.ExternalOption = None,
    agent_processes: options.AgentProcessesOption = 64,
    summary: Annotated[
        Path | None, typer.Option(help="Save the run's summary to this JSON file.")
    ] = None,
    username: service_options.UsernameOption = None,
    password_file: service_options.PasswordFileOption = None,
    ca_file: service_options.CaFileOption = None,
    log_format: service_options.LogFormatOption = logs.LogFormat.TEXT,
    health_file: service_options.HealthFileOption = None,
    as_json: options.JsonOption = False,
) -> None:
    """Run the live system with a HELICS federation in place of the simulator."""
    stop = stop_on_signals()
    from droopline.io.scenario import load_scenario
    from droopline_cli.supervisor.broker import LOOPBACK
    from droopline_simulator.helics.federate import helics_library
    from droopline_simulator.helics.federation_map import load_map
    from droopline_simulator.helics.service import cosimulate
    from droopline_simulator.live.service import SimulatorSettings

    helics_library()
    if (plant_only or no_optimizer) and not broker:
        flag = "--plant-only" if plant_only else "--no-optimizer"
        cure = "Give --broker the URL of the MQTT broker that the optimizer uses"
        raise InputError(Problem("", flag, "it needs a broker that already runs", cure))
    check_summary_path(summary)
    loaded = load_scenario(scenario).with_control(method=method)
    mapped = load_map(map_file, loaded, helics_broker)
    speed = round(mapped.federation.step_s / TICK_S, 5)
    settings = SimulatorSettings(speed, hours, lockstep, agent_timeout, plan_wait, 0.0, 0)
    url = broker or f"mqtt://{LOOPBACK}:{mqtt_port}"
    address = Broker.parse(url, username, password_file, ca_file)

    if plant_only:
        with _then_exit():
            logs.configure("helics", log_format)
            result = cosimulate(loaded, mapped, settings, address, stop, HealthFile(health_file))
            logging.getLogger(__name__).info("the run has ended", extra=result)
            if result and summary:
                save_summary(result, summary)
            if as_json:
                print(json.dumps(result))

    from droopline_cli.supervisor.launch import Launch
    from droopline_cli.supervisor.system import run

    launch = Launch(
        simulator=settings,
        broker=address,
        embedded=not broker,
        ca_file=ca_file,
        source=scenario,
        scenario=loaded,
        http_port=http_port,
        data_dir=data_dir,
        external=tuple(external or ()),
        agent_processes=agent_processes,
        federation=(f"--map={map_file}", f"--helics-broker={mapped.federation.broker}"),
        own_optimizer=not no_optimizer,
    )
    if (saved := run(launch, stop, as_json)) and summary:
        save_summary(saved, summary)


@contextmanager
def _then_exit() -> Iterator[None]:
    """Exit without HELICS's own clean-up, which waits on a federation that has died."""
    # HELICS logs to standard output, which is kept for --json.
    sys.stdout = os.fdopen(os.dup(1), "w")
    os.dup2(2, 1)
    code = 0
    try:
        yield
    except DrooplineError as error:
        print(f"droopline: {error}", file=sys.stderr)
        code = 2 if isinstance(error, InputError) else 1
    sys.stdout.flush()
    sys.stderr.flush()
    os._exit(code)
