"""`droopline conform`."""

import json
import logging
import socket
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from droopline.errors import DrooplineError, InputError, Problem
from droopline.law import Battery
from droopline_agent.flags import amount_problems, id_problems
from droopline_cli.commands.options import JsonOption
from droopline_cli.supervisor import broker as embedded
from droopline_cli.supervisor.children import Child, stop
from droopline_cli.supervisor.ports import is_listening
from droopline_runtime.service_options import CaFileOption, PasswordFileOption, UsernameOption


def conform(
    feeder: Annotated[str, typer.Option(help="Give the feeder id that the agent runs with.")],
    battery: Annotated[str, typer.Option(help="Give the battery id that the agent runs with.")],
    broker_url: Annotated[
        str | None,
        typer.Option(
            "--broker",
            envvar="DROOPLINE_BROKER",
            help="Use this MQTT broker. By default, the command starts its own.",
        ),
    ] = None,
    mqtt_port: Annotated[
        int | None,
        typer.Option(
            min=1,
            max=65535,
            help="The agent connects to this port, so that the test can cut its link. Without "
            "--broker, the default is 1883.",
        ),
    ] = None,
    host: Annotated[
        str, typer.Option(help="Open --mqtt-port on this address.")
    ] = embedded.LOOPBACK,
    rating_kva: Annotated[float, typer.Option(help="Give the battery's rating, in kVA.")] = 5.0,
    capacity_kwh: Annotated[
        float, typer.Option(help="Give the battery's capacity, in kWh.")
    ] = 10.0,
    wait_s: Annotated[
        float, typer.Option(help="Wait this many seconds for the agent to connect.")
    ] = 60.0,
    patience_s: Annotated[
        float, typer.Option(help="Allow the agent this many seconds to settle.")
    ] = 5.0,
    username: UsernameOption = None,
    password_file: PasswordFileOption = None,
    ca_file: CaFileOption = None,
    as_json: JsonOption = False,
) -> None:
    """Test a running agent against the protocol. The exit code is 1 if it fails a check."""
    from droopline_agent.conform.bench import Bench
    from droopline_agent.conform.checks import run_checks
    from droopline_agent.conform.relay import Relay
    from droopline_runtime import logs
    from droopline_runtime.mqtt.broker import Broker

    if problems := [
        *id_problems("--feeder", [feeder]),
        *id_problems("--battery", [battery]),
        *amount_problems("--rating-kva", rating_kva),
        *amount_problems("--capacity-kwh", capacity_kwh),
        *amount_problems("--wait-s", wait_s),
        *amount_problems("--patience-s", patience_s),
    ]:
        raise InputError(*problems)
    if broker_url is None and host != embedded.LOOPBACK:
        fault = "the built-in broker has no accounts, so it listens only on loopback"
        raise InputError(Problem("", "--host", fault, "Add --broker with one of your own"))
    logs.configure("conform", level=logging.ERROR)

    with ExitStack() as stack:
        if broker_url is None:
            broker = Broker(embedded.LOOPBACK, stack.enter_context(_embedded_broker()))
            mqtt_port = mqtt_port or 1883
        else:
            broker = Broker.parse(broker_url, username, password_file, ca_file)
        relay = stack.enter_context(Relay(host, mqtt_port, broker)) if mqtt_port else None
        tested = Battery(battery, rating_kva, capacity_kwh)
        bench = stack.enter_context(Bench(broker, feeder, tested, patience_s, relay))
        where = f"{host}:{mqtt_port}" if relay else broker.url
        typer.echo(f"Waiting for the agent of {feeder}/{battery} on {where}", err=True)
        results = []
        for result in run_checks(bench, wait_s):
            results.append(result)
            if not as_json:
                typer.echo(f"{result.outcome.upper():4}  {result.check:12}  {result.reason}")

    passed = all(result.outcome != "fail" for result in results)
    if as_json:
        typer.echo(json.dumps({"passed": passed, "checks": [asdict(each) for each in results]}))
    raise typer.Exit(0 if passed else 1)


@contextmanager
def _embedded_broker() -> Iterator[int]:
    """Run the embedded broker, and yield its port."""
    with socket.create_server((embedded.LOOPBACK, 0)) as probe:
        port = probe.getsockname()[1]
    with tempfile.TemporaryDirectory() as folder:
        child = Child("broker", embedded.__name__, [str(port)], Path(folder, "broker.log"))
        child.start()
        try:
            while not is_listening(port):
                if child.tend() is not None:
                    raise DrooplineError(f"the broker did not start:\n{child.last_words()}")
                time.sleep(0.02)
            yield port
        finally:
            stop([child])
