"""`droopline simulator`: the live grid service."""

import json
import logging
from pathlib import Path
from typing import Annotated, Any

from droopline.errors import InputError, Problem
from droopline_cli.commands import options
from droopline_optimizer.storage.files import write_whole, writing
from droopline_runtime import logs, service_options
from droopline_runtime.lifecycle import HealthFile, stop_on_signals
from droopline_runtime.mqtt.broker import DEFAULT_URL, Broker


def simulator(
    scenario: options.ScenarioArgument = "lv8",
    speed: options.SpeedOption = options.DEFAULT_SPEED,
    hours: options.HoursOption = None,
    lockstep: options.LockstepOption = False,
    agent_timeout: options.AgentTimeoutOption = options.DEFAULT_AGENT_TIMEOUT_S,
    measurement_loss: options.MeasurementLossOption = 0.0,
    seed: options.SeedOption = 0,
    no_monitor: options.NoMonitorOption = False,
    plan_wait: Annotated[
        float,
        options.setting(
            "PLAN_WAIT",
            "Wait up to this many seconds for an agent to get a plan before time starts.",
        ),
    ] = 0.0,
    summary: Annotated[
        Path | None, options.setting("SUMMARY", "Save the run's summary to this JSON file.")
    ] = None,
    broker: service_options.BrokerOption = DEFAULT_URL,
    username: service_options.UsernameOption = None,
    password_file: service_options.PasswordFileOption = None,
    ca_file: service_options.CaFileOption = None,
    log_format: service_options.LogFormatOption = logs.LogFormat.TEXT,
    health_file: service_options.HealthFileOption = None,
) -> None:
    """Run the simulated grid: its clock, loads, batteries and AC power flow."""
    stop = stop_on_signals()
    from droopline.io.scenario import load_scenario
    from droopline_simulator.live.service import SimulatorSettings, simulate

    settings = SimulatorSettings(
        speed, hours, lockstep, agent_timeout, plan_wait, measurement_loss, seed, not no_monitor
    )
    address = Broker.parse(broker, username, password_file, ca_file)
    check_summary_path(summary)
    logs.configure("simulator", log_format)
    result = simulate(load_scenario(scenario), settings, address, stop, HealthFile(health_file))
    logging.getLogger(__name__).info("the run has ended", extra=result)
    if summary:
        save_summary(result, summary)


def check_summary_path(path: Path | None) -> None:
    if path and (path.is_dir() or not path.parent.is_dir()):
        cure = "Give --summary the name of a file in a folder that exists"
        raise InputError(Problem(str(path), "", "no file can be written there", cure))


def save_summary(result: dict[str, Any], path: Path) -> None:
    with writing(path, "Take the summary from the log, and give --summary a writable folder"):
        write_whole(path, json.dumps(result, indent=2) + "\n", mode=0o666)
