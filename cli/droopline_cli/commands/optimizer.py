"""`droopline optimizer`: the optimizer service alone."""

import math
from pathlib import Path
from typing import Annotated, Any

import typer

from droopline_cli.commands.options import MethodOption, setting
from droopline_optimizer.settings import ClockSource, OptimizerSettings, Patience
from droopline_optimizer.solving.forkserver import start_forkserver
from droopline_runtime import logs, service_options
from droopline_runtime.mqtt.broker import DEFAULT_URL, Broker, read_secret


def _time(name: str, meaning: str, least: float) -> Any:
    return setting(name, meaning, min=least, max=3600, callback=_not_nan)


def _not_nan(value: float) -> float:
    if math.isnan(value):  # It passes every comparison with a limit.
        raise typer.BadParameter("nan is not a number.")
    return value


def optimizer(
    scenarios: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[SCENARIO]...",
            envvar="DROOPLINE_SCENARIO",
            help="Name a scenario file or an example for each feeder. The default is lv8.",
        ),
    ] = None,
    method: MethodOption = None,
    host: Annotated[
        str, setting("HOST", "Serve REST and the dashboard on this address.")
    ] = OptimizerSettings.host,
    http_port: Annotated[
        int, setting("HTTP_PORT", "Serve REST and the dashboard on this port.", min=0, max=65535)
    ] = OptimizerSettings.http_port,
    data_dir: Annotated[
        Path, setting("DATA_DIR", "Keep the plan store and the token in this folder.")
    ] = OptimizerSettings.data_dir,
    token_file: Annotated[
        Path | None,
        setting(
            "TOKEN_FILE", "Read the token from this file. You can set DROOPLINE_TOKEN instead."
        ),
    ] = None,
    clock: Annotated[
        ClockSource,
        setting(
            "CLOCK",
            "Choose the clock that plans follow. With auto, it is the simulator's if one "
            "runs, and the wall clock if not.",
        ),
    ] = OptimizerSettings.clock,
    telemetry: Annotated[
        bool,
        setting(
            "TELEMETRY", "Listen to the 100 ms topics, which feed the status and the dashboard."
        ),
    ] = OptimizerSettings.telemetry,
    workers: Annotated[
        int | None,
        setting(
            "WORKERS",
            "Solve this many plans at a time. The default is one for each core.",
            min=1,
            max=1024,
        ),
    ] = None,
    scheduler: Annotated[
        str | None, setting("SCHEDULER", "Solve on the Dask cluster at this address.")
    ] = None,
    retention_days: Annotated[
        int,
        setting("RETENTION_DAYS", "Keep plans and readings for this many days.", min=1, max=36500),
    ] = OptimizerSettings.retention_days,
    max_body_bytes: Annotated[
        int,
        setting(
            "MAX_BODY_BYTES", "Refuse a request whose body has more bytes than this.", min=1024
        ),
    ] = OptimizerSettings.max_body_bytes,
    max_requests_per_s: Annotated[
        int,
        setting(
            "MAX_REQUESTS_PER_S", "Allow each client this many requests a second.", min=1, max=10**6
        ),
    ] = OptimizerSettings.max_requests_per_s,
    broker: service_options.BrokerOption = DEFAULT_URL,
    username: service_options.UsernameOption = None,
    password_file: service_options.PasswordFileOption = None,
    ca_file: service_options.CaFileOption = None,
    log_format: service_options.LogFormatOption = logs.LogFormat.TEXT,
    health_file: service_options.HealthFileOption = None,
    tokens_file: Annotated[
        Path | None,
        setting(
            "TOKENS_FILE",
            "Read the named tokens from this file. By default, it is in the data folder.",
        ),
    ] = None,
    reads_need_token: Annotated[
        bool, setting("READS_NEED_TOKEN", "Require a token for reading as well as for writing.")
    ] = OptimizerSettings.reads_need_token,
    acknowledge_s: Annotated[
        float,
        _time(
            "ACKNOWLEDGE_S",
            "Allow a field agent this many seconds to report that it has a plan.",
            0.1,
        ),
    ] = Patience.acknowledge_s,
    hold_down_s: Annotated[
        float,
        _time(
            "HOLD_DOWN_S",
            "A field agent that keeps losing its link must stay connected for this many "
            "seconds before plans rely on it.",
            0,
        ),
    ] = Patience.hold_down_s,
    report_s: Annotated[
        float,
        _time(
            "REPORT_S", "Wait this many seconds for field agents' reports before making a plan.", 0
        ),
    ] = Patience.report_s,
    lease_s: Annotated[
        float,
        _time(
            "LEASE_S",
            "A standby optimizer takes over when the leader has been silent for this many seconds.",
            1,
        ),
    ] = Patience.lease_s,
    fallback_hours: Annotated[
        float, _time("FALLBACK_HOURS", "Let agents run a plan's fallback for this many hours.", 0)
    ] = OptimizerSettings.fallback_hours,
) -> None:
    """Plan gains for one or more feeders, publish them over MQTT, and serve them by REST."""
    if not scheduler:
        start_forkserver()
    from droopline.io.scenario import load_scenario
    from droopline_optimizer.server import serve

    logs.configure("optimizer", log_format)
    settings = OptimizerSettings(
        Broker.parse(broker, username, password_file, ca_file),
        data_dir=data_dir,
        host=host,
        http_port=http_port,
        token=read_secret(token_file, "DROOPLINE_TOKEN"),
        clock=clock,
        telemetry=telemetry,
        workers=workers,
        scheduler=scheduler,
        retention_days=retention_days,
        max_body_bytes=max_body_bytes,
        max_requests_per_s=max_requests_per_s,
        health_file=health_file,
        patience=Patience(acknowledge_s, hold_down_s, report_s, lease_s),
        fallback_hours=fallback_hours,
        reads_need_token=reads_need_token,
        tokens_file=tokens_file,
    )
    names = scenarios or ["lv8"]
    serve([load_scenario(name).with_control(method=method or None) for name in names], settings)
