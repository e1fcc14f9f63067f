"""The service's settings, with their defaults. Importing this loads no numerical library."""

from dataclasses import dataclass, field
from enum import StrEnum
from pathlib import Path

from droopline_runtime.mqtt.broker import Broker

TOKENS_FILE_NAME = "tokens.json"
"""The file of named tokens in the data folder, for when no `tokens_file` is given."""


class ClockSource(StrEnum):
    """Whose time a feeder follows. AUTO is the simulator's where the broker has one."""

    AUTO = "auto"
    SIMULATOR = "simulator"
    WALL = "wall"


@dataclass(frozen=True)
class Patience:
    """How long the optimizer waits, in wall seconds. The first three are for field agents only."""

    acknowledge_s: float = 15.0
    hold_down_s: float = 300.0
    report_s: float = 5.0
    lease_s: float = 15.0


@dataclass(frozen=True)
class OptimizerSettings:
    """See docs/operating/optimizer.md. With no `token`, the one in `data_dir` is used."""

    broker: Broker
    data_dir: Path = Path(".droopline")
    host: str = "127.0.0.1"
    http_port: int = 8000
    token: str | None = field(default=None, repr=False)
    clock: ClockSource = ClockSource.AUTO
    telemetry: bool = True
    workers: int | None = None
    scheduler: str | None = None
    retention_days: int = 30
    max_body_bytes: int = 4 * 1024 * 1024
    max_requests_per_s: int = 200
    health_file: Path | None = None
    patience: Patience = field(default_factory=Patience)
    fallback_hours: float = 24.0
    reads_need_token: bool = False
    tokens_file: Path | None = None
