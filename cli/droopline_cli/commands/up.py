"""`droopline up`: the whole live system as local processes."""

from pathlib import Path

from droopline_cli.commands import options
from droopline_runtime.lifecycle import stop_on_signals
from droopline_runtime.mqtt.broker import Broker
from droopline_runtime.service_options import CaFileOption, PasswordFileOption, UsernameOption


def up(
    scenario: options.ScenarioArgument = "lv8",
    speed: options.SpeedOption = options.DEFAULT_SPEED,
    method: options.MethodOption = None,
    http_port: options.HttpPortOption = 8000,
    mqtt_port: options.MqttPortOption = 1883,
    broker: options.OutsideBrokerOption = None,
    data_dir: options.DataDirOption = Path(".droopline"),
    external: options.ExternalOption = None,
    lockstep: options.LockstepOption = False,
    hours: options.HoursOption = None,
    agent_timeout: options.AgentTimeoutOption = options.DEFAULT_AGENT_TIMEOUT_S,
    measurement_loss: options.MeasurementLossOption = 0.0,
    seed: options.SeedOption = 0,
    no_monitor: options.NoMonitorOption = False,
    agent_processes: options.AgentProcessesOption = 64,
    username: UsernameOption = None,
    password_file: PasswordFileOption = None,
    ca_file: CaFileOption = None,
    as_json: options.JsonOption = False,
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
    plan_wait_s = options.PLAN_WAIT_S if has_agents else 0.0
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
