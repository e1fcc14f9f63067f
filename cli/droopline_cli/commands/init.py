"""`droopline init`: write a scenario that runs, ready to edit."""

import shlex
from pathlib import Path
from typing import Annotated

import typer

from droopline.errors import InputError, Problem
from droopline_cli.commands.options import NominalVoltageOption


def init(
    directory: Annotated[
        Path, typer.Argument(metavar="DIR", help="Write the scenario in this folder.")
    ],
    example: Annotated[
        str | None,
        typer.Option(
            metavar="NAME",
            help="Copy this example: lv8, lv8-owners, sce42 or suburb. The default is lv8.",
        ),
    ] = None,
    feeder: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE",
            help="Start from your own feeder, which is a .dss, .m or .json file, or a table of "
            "lines.",
        ),
    ] = None,
    nominal_v: NominalVoltageOption = None,
    source_bus: Annotated[
        str | None,
        typer.Option(
            metavar="BUS",
            help="Name the bus that supplies a table of lines, or choose one of a network's "
            "sources.",
        ),
    ] = None,
    own_storage: Annotated[
        bool,
        typer.Option("--own-storage", help="Control the storage that the feeder file already has."),
    ] = False,
) -> None:
    """Write a working scenario for you to edit. The command overwrites no file."""
    if example and feeder:
        raise InputError(Problem("", "--feeder", "--example is given too", "Give one of them"))
    if feeder:
        from droopline.io.scenario.from_feeder import write_from_feeder
        from droopline_cli.views.init import show

        drafts = write_from_feeder(
            feeder, directory, nominal_v=nominal_v, source_bus=source_bus, own_storage=own_storage
        )
        show(drafts)
        path = drafts[0].path
    else:
        from droopline.io.scenario.from_example import write_example

        flags = {"--nominal-v": nominal_v, "--source-bus": source_bus, "--own-storage": own_storage}
        if stray := next((flag for flag, value in flags.items() if value), None):
            raise InputError(Problem("", stray, "this is for a network file", "Give --feeder too"))
        path = write_example(example or "lv8", directory)
        print(f"Wrote {path}")
    print(f"Next: droopline study {shlex.quote(path.as_posix())}")
