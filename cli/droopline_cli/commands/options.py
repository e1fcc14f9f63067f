"""Arguments and options that several commands share."""

from typing import Annotated, Any

import typer

from droopline.methods import FORECASTS, METHODS


def setting(variable: str, meaning: str, *flags: str, **limits: Any) -> Any:
    """An option that its DROOPLINE_* variable can also set."""
    return typer.Option(*flags, envvar=f"DROOPLINE_{variable}", help=meaning, **limits)


ScenarioArgument = Annotated[
    str,
    typer.Argument(
        metavar="SCENARIO",
        help="Name a scenario file, or one of the examples lv8, lv8-owners, sce42 and suburb.",
    ),
]
MethodOption = Annotated[
    str | None, setting("METHOD", f"Choose the design: {', '.join(METHODS)}.", "--method")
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
