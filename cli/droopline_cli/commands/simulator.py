"""`droopline simulator`: the live grid service. `up` shares its options."""

import json
import logging
from pathlib import Path
from typing import Annotated, Any

from droopline.errors import InputError, Problem
from droopline_cli.commands.options import ScenarioArgument, setting
from droopline_optimizer.storage.files import write_whole, writing
from droopline_runtime import logs
from droopline_runtime.lifecycle import HealthFile, stop_on_signals
from droopline_runtime.mqtt.broker import DEFAULT_URL, Broker
from droopline_runtime.service_options import (
    BrokerOption,
    CaFileOption,
    HealthFileOption,
    LogFormatOption,
    PasswordFileOption,
    UsernameOption,
)

DEFAULT_SPEED = 60.0
DEFAULT_AGENT_TIMEOUT_S = 5.0

SpeedOption = Annotated[
    float, setting("SPEED", "Run this many times faster than real time. Real hardware needs 1.")
]
HoursOption = Annotated[
    float | None, setting("HOURS", "Stop after this many hours of scenario time.")
]
LockstepOption = Annotated[
    bool,
    setting(
        "LOCKSTEP", "Wait for every agent and plan, so that the run repeats exactly.", "--lockstep"
    ),
]
AgentTimeoutOption = Annotated[
    float,
    setting(
        "AGENT_TIMEOUT",
        "In lockstep, wait this many seconds for an agent before going on without it.",
    ),
]
MeasurementLossOption = Annotated[
    float, setting("MEASUREMENT_LOSS", "Lose this share of the measurements, from 0 to 1.")
]
NoMonitorOption = Annotated[
    bool,
    setting(
        "NO_SUBSTATION_MONITOR",
        "Simulate a feeder with no monitor at its substation.",
        "--no-substation-monitor",
    ),
]
SeedOption = Annotated[
    int, setting("SEED", "Seed the sensor noise and the loss of measurements with this number.")
]


def simulator(
    scenario: ScenarioArgument = "lv8",
    speed: SpeedOption = DEFAULT_SPEED,
    hours: HoursOption = None,
    lockstep: LockstepOption = False,
    agent_timeout: AgentTimeoutOption = DEFAULT_AGENT_TIMEOUT_S,
    measurement_loss: MeasurementLossOption = 0.0,
    seed: SeedOption = 0,
    no_monitor: NoMonitorOption = False,
    plan_wait: Annotated[
        float,
        setting(
            "PLAN_WAIT",
            "Wait up to this many seconds for an agent to get a plan before time starts.",
        ),
    ] = 0.0,
    summary: Annotated[
        Path | None, setting("SUMMARY", "Save the run's summary to this JSON file.")
    ] = None,
    broker: BrokerOption = DEFAULT_URL,
    username: UsernameOption = None,
    password_file: PasswordFileOption = None,
    ca_file: CaFileOption = None,
    log_format: LogFormatOption = logs.LogFormat.TEXT,
    health_file: HealthFileOption = None,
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
