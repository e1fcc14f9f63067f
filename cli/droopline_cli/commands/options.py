"""Arguments and options that several commands share."""

from typing import Annotated

import typer

from droopline.methods import FORECASTS, METHODS

ScenarioArgument = Annotated[
    str,
    typer.Argument(
        metavar="SCENARIO",
        help="Name a scenario file, or one of the examples lv8, lv8-owners, sce42 and suburb.",
    ),
]
MethodOption = Annotated[
    str | None,
    typer.Option(
        "--method", envvar="DROOPLINE_METHOD", help=f"Choose the design: {', '.join(METHODS)}."
    ),
]
ForecastOption = Annotated[
    str | None,
    typer.Option("--forecast", help=f"Choose the load forecast: {' or '.join(FORECASTS)}."),
]
NominalVoltageOption = Annotated[
    float | None,
    typer.Option(min=1, max=2e6, help="Give the nominal voltage of a table of lines, in volts."),
]
JsonOption = Annotated[bool, typer.Option("--json", help="Print the result as one JSON document.")]
ProjectOption = Annotated[
    str | None,
    typer.Option(
        "--project",
        envvar="COMPOSE_PROJECT_NAME",
        help="Name the Compose project, if more than one is running.",
    ),
]
