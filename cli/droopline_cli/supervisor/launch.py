"""What `up` or `helics` was asked for, and the processes that it takes."""

from dataclasses import dataclass
from pathlib import Path

from droopline.errors import InputError, Problem, some_names, suggest
from droopline.model.scenario import Scenario
from droopline.powerflow.equations import equations_of
from droopline_cli.supervisor import broker as embedded_broker
from droopline_cli.supervisor.children import Child
from droopline_cli.supervisor.ports import require_free
from droopline_runtime.mqtt.broker import Broker
from droopline_simulator.live.service import SimulatorSettings
from droopline_simulator.live.timeline import timeline_for

AGENT_RESTART_S = 10.0
"""Long enough to watch the fleet do without a battery whose agent you have killed."""


@dataclass(frozen=True)
class Launch:
    """`source` is the scenario as the user named it; `embedded` says that we start `broker`.

    With `federation`, the flags that name a HELICS federation, that is the plant.
    """

    source: str
    scenario: Scenario
    simulator: SimulatorSettings
    broker: Broker
    embedded: bool
    ca_file: Path | None
    http_port: int
    data_dir: Path
    external: tuple[str, ...]
    agent_processes: int
    federation: tuple[str, ...] = ()
    own_optimizer: bool = True

    @property
    def log_dir(self) -> Path:
        return self.data_dir / "logs"

    @property
    def summary_file(self) -> Path:
        return self.data_dir / "summary.json"

    @property
    def agent_ids(self) -> list[str]:
        """In a federation only the batteries are controlled."""
        devices = self.scenario.batteries if self.federation else self.scenario.resources
        return [each.id for each in devices]

    def check(self) -> None:
        """Raise InputError for what a child would only trip over later."""
        scenario = self.scenario
        ids = self.agent_ids
        if problems := [
            Problem(scenario.file, "--external", f"there is no battery {n!r}", suggest(n, ids))
            for n in self.external
            if n not in ids
        ]:
            raise InputError(*problems)
        timeline_for(scenario, self.simulator.speed, self.simulator.hours)
        mqtt_port = {"--mqtt-port": self.broker.port} if self.embedded else {}
        http_port = {"--http-port": self.http_port} if self.own_optimizer else {}
        require_free(http_port | mqtt_port)
        _ = equations_of(scenario.feeder).linear  # It refuses a feeder with a loop.

    def broker_child(self) -> Child:
        log = self.log_dir / "broker.log"
        return Child("broker", embedded_broker.__name__, [str(self.broker.port)], log)

    def simulator_child(self) -> Child:
        settings = self.simulator
        flags = [
            f"--agent-timeout={settings.agent_timeout_s}",
            f"--plan-wait={settings.plan_wait_s}",
            f"--summary={self.summary_file}",
            *([f"--hours={settings.hours}"] if settings.hours else []),
            *(["--lockstep"] if settings.lockstep else []),
        ]
        if self.federation:
            child = self._service("helics", "--plant-only", *self.federation, *flags)
            child.name = "HELICS federate"
            return child
        return self._service(
            "simulator",
            f"--speed={settings.speed}",
            f"--measurement-loss={settings.measurement_loss}",
            f"--seed={settings.seed}",
            *([] if settings.has_monitor else ["--no-substation-monitor"]),
            *flags,
        )

    def optimizer_child(self) -> Child:
        return self._service(
            "optimizer",
            f"--host={embedded_broker.LOOPBACK}",
            f"--http-port={self.http_port}",
            f"--data-dir={self.data_dir}",
            f"--method={self.scenario.control.method}",
            "--clock=simulator",
        )

    def agent_children(self) -> list[Child]:
        """A battery has a process to itself if it can. PV and chargers join the last."""
        ours = [name for name in self.agent_ids if name not in self.external]
        batteries = len({each.id for each in self.scenario.batteries}.intersection(ours))
        count = min(batteries + (len(ours) > batteries), self.agent_processes)
        groups = [ours[first:batteries:count] for first in range(count)]
        if groups:
            groups[-1] += ours[batteries:]
        return [
            Child(
                f"agent of {some_names(group)}",
                "droopline_agent",
                [f"--feeder={self.scenario.name}", *(f"--battery={n}" for n in group)],
                # Numbered, since a battery's id need not be a sound file name.
                self.log_dir / f"agent-{first + 1}.log",
                AGENT_RESTART_S,
                self._broker_environment(),
            )
            for first, group in enumerate(groups)
        ]

    def _service(self, name: str, *flags: str) -> Child:
        arguments = [name, *flags, "--", self.source]
        log = self.log_dir / f"{name}.log"
        return Child(name, "droopline_cli", arguments, log, environment=self._broker_environment())

    def _broker_environment(self) -> dict[str, str]:
        variables = {
            "DROOPLINE_BROKER": self.broker.url,
            "DROOPLINE_USERNAME": self.broker.username,
            "DROOPLINE_PASSWORD": self.broker.password,
            "DROOPLINE_CA_FILE": self.ca_file,
        }
        return {name: str(value) for name, value in variables.items() if value}
