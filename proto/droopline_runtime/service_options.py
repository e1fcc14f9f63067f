"""The options of every command that talks to a broker. Each has a DROOPLINE_* variable."""

from pathlib import Path
from typing import Annotated, Any

import typer

from droopline_runtime.logs import LogFormat


def env_option(name: str, metavar: str | None, meaning: str, **more: Any) -> Any:
    """The flag that is named after the variable DROOPLINE_`name`, which can also set it."""
    flag = f"--{name.lower().replace('_', '-')}"
    return typer.Option(flag, envvar=f"DROOPLINE_{name}", metavar=metavar, help=meaning, **more)


# Declared apart from their types, for a command that takes the text and checks it itself.
PASSWORD_FILE = env_option(
    "PASSWORD_FILE",
    "FILE",
    "Read the account's password from this file. You can set DROOPLINE_PASSWORD instead.",
)
CA_FILE = env_option(
    "CA_FILE", "FILE", "Check the broker's certificate against the authority in this file."
)
LOG_FORMAT = env_option("LOG_FORMAT", "|".join(LogFormat), "Write the log as text or as JSON.")
HEALTH_FILE = env_option(
    "HEALTH_FILE", "FILE", "Keep touching this file while the service is healthy."
)

BrokerOption = Annotated[
    str,
    env_option(
        "BROKER",
        None,
        "Connect to the broker at mqtt://HOST:PORT, or at mqtts://HOST:PORT for TLS.",
    ),
]
UsernameOption = Annotated[
    str | None, env_option("USERNAME", None, "Log in to the broker with this account.")
]
PasswordFileOption = Annotated[Path | None, PASSWORD_FILE]
CaFileOption = Annotated[Path | None, CA_FILE]
LogFormatOption = Annotated[LogFormat, LOG_FORMAT]
HealthFileOption = Annotated[Path | None, HEALTH_FILE]
