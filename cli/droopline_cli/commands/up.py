"""`droopline up`: the whole live system as local processes. `helics` shares its options."""

from pathlib import Path
from typing import Annotated

import typer

from droopline_cli.commands.options import JsonOption, MethodOption, ScenarioArgument, setting
from droopline_cli.commands.simulator import (
    DEFAULT_AGENT_TIMEOUT_S,
    DEFAULT_SPEED,
    AgentTimeoutOption,
    HoursOption,
    LockstepOption,
    MeasurementLossOption,
    NoMonitorOption,
    SeedOption,
    SpeedOption,
)
from droopline_runtime.lifecycle import stop_on_signals
from droopline_runtime.mqtt.broker import Broker
from droopline_runtime.service_options import CaFileOption, PasswordFileOption, UsernameOption

PLAN_WAIT_S = 300.0  # The first plan after an install may compile for minutes on a small machine.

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


def up(
    scenario: ScenarioArgument = "lv8",
    speed: SpeedOption = DEFAULT_SPEED,
    method: MethodOption = None,
    http_port: HttpPortOption = 8000,
    mqtt_port: MqttPortOption = 1883,
    broker: OutsideBrokerOption = None,
    data_dir: DataDirOption = Path(".droopline"),
    external: ExternalOption = None,
    lockstep: LockstepOption = False,
    hours: HoursOption = None,
    agent_timeout: AgentTimeoutOption = DEFAULT_AGENT_TIMEOUT_S,
    measurement_loss: MeasurementLossOption = 0.0,
    seed: SeedOption = 0,
    no_monitor: NoMonitorOption = False,
    agent_processes: AgentProcessesOption = 64,
    username: UsernameOption = None,
    password_file: PasswordFileOption = None,
    ca_file: CaFileOption = None,
    as_json: JsonOption = False,
) -> None:
    """Run a broker, the optimizer, the simulator and each battery's agent on this machine."""
    stop = stop_on_signals()
    from droopline.io.scenario import load_scenario
    from droopline_cli.supervisor.broker import LOOPBACK
    from droopline_cli.supervisor.launch import Launch
    from droopline_cli.supervisor.system import run
    from droopline_simulator.live.service import SimulatorSettings

    loaded = load_scenario(scenario).with_control(method=method)
    has_agents = any(each.id not in (external or ()) for each in loaded.resources)
    plan_wait_s = PLAN_WAIT_S if has_agents else 0.0
    settings = SimulatorSettings(
        speed, hours, lockstep, agent_timeout, plan_wait_s, measurement_loss, seed, not no_monitor
    )
    url = broker or f"mqtt://{LOOPBACK}:{mqtt_port}"
    launch = Launch(
        simulator=settings,
        broker=Broker.parse(url, username, password_file, ca_file),
        embedded=not broker,
        ca_file=ca_file,
        source=scenario,
        scenario=loaded,
        http_port=http_port,
        data_dir=data_dir,
        external=tuple(external or ()),
        agent_processes=agent_processes,
    )
    run(launch, stop, as_json)
