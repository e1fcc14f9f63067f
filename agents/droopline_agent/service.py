"""The agent's process: its batteries' threads, until a signal stops them."""

from concurrent.futures import FIRST_COMPLETED, ThreadPoolExecutor, wait
from dataclasses import dataclass
from pathlib import Path

from droopline_agent.agent import Agent
from droopline_agent.drivers import SIMULATED, open_device
from droopline_agent.group import AgentGroup
from droopline_agent.runner import Runner
from droopline_runtime import logs
from droopline_runtime.lifecycle import HealthFile, stop_on_signals
from droopline_runtime.mqtt.broker import Broker


@dataclass(frozen=True)
class AgentSettings:
    """`devices` has each battery's address by its id. `loop_scale` is set with --in-loop."""

    feeder: str
    devices: dict[str, str]
    broker: Broker
    log_format: str
    health_file: Path | None
    driver: str
    options: dict[str, str]
    loop_scale: float | None
    heartbeat_s: float
    stream: bool


def serve(settings: AgentSettings) -> None:
    """Run the agents that these settings describe. Raises InputError."""
    logs.configure("agent", settings.log_format)
    health = HealthFile(settings.health_file)
    runners = [_runner(settings, battery_id) for battery_id in settings.devices]
    # A device that does not answer must hold up no other. A simulated one never waits.
    groups = [runners] if settings.driver == SIMULATED else [[runner] for runner in runners]
    stop = stop_on_signals()
    with ThreadPoolExecutor(len(groups)) as pool:
        try:
            runs = [pool.submit(AgentGroup(group).run, stop) for group in groups]
            while not wait(runs, timeout=0.5, return_when=FIRST_COMPLETED).done:
                if all(runner.healthy for runner in runners):
                    health.touch()
        finally:
            stop.set()  # One battery's crash ends the process, for its supervisor to restart.
    for run in runs:
        run.result()


def _runner(settings: AgentSettings, battery_id: str) -> Runner:
    device = None
    if settings.driver != SIMULATED:
        device = open_device(settings.driver, settings.devices[battery_id], settings.options)
    agent = Agent(battery_id, device, settings.loop_scale)
    return Runner(agent, settings.broker, settings.feeder, settings.heartbeat_s, settings.stream)
