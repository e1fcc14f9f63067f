"""The entry point: the list of commands, and the turning of errors into exit codes."""

import sys

import typer

from droopline.errors import DrooplineError, InputError
from droopline_cli.commands.agent import PASS_THROUGH, agent
from droopline_cli.commands.plan import plan

app = typer.Typer(
    help="Home batteries that look after the feeder they sit on.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)


@app.callback()
def _root() -> None:
    pass


app.command()(plan)
app.command(context_settings=PASS_THROUGH)(agent)


def main() -> None:
    """Run a command. Bad input exits 2, and any other failure that we foresaw exits 1."""
    try:
        app()
    except DrooplineError as error:
        print(f"droopline: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
