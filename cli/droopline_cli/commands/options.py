"""Arguments and options that several commands share."""

from pathlib import Path
from typing import Annotated, Any

import typer

from droopline.methods import FORECASTS, METHODS

DEFAULT_SPEED = 60.0
DEFAULT_AGENT_TIMEOUT_S = 5.0
PLAN_WAIT_S = 300.0  # The first plan after an install may compile for minutes on a small machine.


def setting(variable: str, meaning: str, *flags: str, **limits: Any) -> Any:
    """An option that its DROOPLINE_* variable can also set."""
    return typer.Option(*flags, envvar=f"DROOPLINE_{variable}", help=meaning, **limits)


ScenarioArgument = Annotated[
    str,
    typer.Argument(
        metavar="SCENARIO",
        help="Name a scenario file, or one of the examples lv8, lv8-owners, sce42 and suburb.",
    ),
]
MethodOption = Annotated[
    str | None, setting("METHOD", f"Choose the design: {', '.join(METHODS)}.", "--method")
]
ForecastOption = Annotated[
    str | None,
    typer.Option("--forecast", help=f"Choose the load forecast: {' or '.join(FORECASTS)}."),
]
NominalVoltageOption = Annotated[
    float | None,
    typer.Option(min=1, max=2e6, help="Give the nominal voltage of a table of lines, in volts."),
]
JsonOption = Annotated[bool, typer.Option("--json", help="Print the result as one JSON document.")]
ProjectOption = Annotated[
    str | None,
    typer.Option(
        "--project",
        envvar="COMPOSE_PROJECT_NAME",
        help="Name the Compose project, if more than one is running.",
    ),
]

# Of the simulated grid.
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

# Of the whole live system.
HttpPortOption = Annotated[
    int, setting("HTTP_PORT", "Serve the dashboard and REST on this port.", min=1, max=65535)
]
MqttPortOption = Annotated[
    int, setting("MQTT_PORT", "Run the embedded broker on this port.", min=1, max=65535)
]
OutsideBrokerOption = Annotated[
    str | None,
    setting("BROKER", "Use this MQTT broker instead of the embedded one.", metavar="URL"),
]
DataDirOption = Annotated[
    Path, setting("DATA_DIR", "Keep the plans, the logs, the token and the summary in this folder.")
]
ExternalOption = Annotated[
    list[str] | None,
    typer.Option(
        metavar="BATTERY",
        help="Start no agent for this battery, so that you can run your own. You can repeat "
        "this flag.",
    ),
]
AgentProcessesOption = Annotated[
    int,
    typer.Option(
        min=1,
        help="Start at most this many agent processes. With more batteries, agents share them.",
    ),
]
