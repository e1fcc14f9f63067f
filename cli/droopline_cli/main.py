"""The entry point: the list of commands, and the turning of errors into exit codes."""

import atexit
import gc
import io
import sys
from typing import Annotated

import typer

from droopline.errors import DrooplineError, InputError
from droopline_agent.command import CONTEXT_SETTINGS, agent
from droopline_cli.commands.capacity import capacity
from droopline_cli.commands.check import check
from droopline_cli.commands.conform import conform
from droopline_cli.commands.credentials import credentials
from droopline_cli.commands.fleet import fleet
from droopline_cli.commands.helics import helics
from droopline_cli.commands.init import init
from droopline_cli.commands.optimizer import optimizer
from droopline_cli.commands.plan import plan
from droopline_cli.commands.probe import probe
from droopline_cli.commands.simulator import simulator
from droopline_cli.commands.study import study
from droopline_cli.commands.tokens import tokens
from droopline_cli.commands.up import up

app = typer.Typer(
    help="Droopline makes home batteries look after the feeder that they are on.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)


def _installed_version(distribution: str) -> str | None:
    from importlib.metadata import distributions

    return next((found.version for found in distributions(name=distribution)), None)


def _print_version(asked: bool) -> None:
    if asked:
        print("droopline", _installed_version("droopline") or _installed_version("droopline-agent"))
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool,
        typer.Option(
            "--version", callback=_print_version, is_eager=True, help="Show the version and exit."
        ),
    ] = False,
) -> None:
    pass


app.command()(up)
app.command()(plan)
app.command()(study)
app.command()(capacity)
app.command()(check)
app.command()(init)
app.command()(optimizer)
app.command()(simulator)
app.command()(helics)
app.command(context_settings=CONTEXT_SETTINGS)(agent)
app.add_typer(fleet, name="fleet")
app.command()(probe)
app.command()(conform)
app.command()(credentials)
app.add_typer(tokens, name="tokens")


def main() -> None:
    """Run a command. Bad input exits 2, and any other failure that we foresaw exits 1."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # Windows gives a file or a pipe its code page.
            stream.reconfigure(encoding="utf-8", errors=stream.errors)
    atexit.register(gc.freeze)  # Collecting the numerical libraries would delay the exit.
    try:
        app()
    except ModuleNotFoundError as error:
        if _installed_version("droopline"):
            raise
        sys.exit(
            f"droopline: this command needs {error.name}, and droopline-agent runs only `agent` "
            "and `probe`. Install the whole of Droopline in another environment, with pip install ."
        )
    except DrooplineError as error:
        print(f"droopline: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
