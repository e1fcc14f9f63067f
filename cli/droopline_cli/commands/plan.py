"""`droopline plan`: one design, from the initial charges."""

import json
import sys
from typing import Annotated

import typer

from droopline.errors import InputError, Problem, printable
from droopline_cli.commands import options


def plan(
    scenario: options.ScenarioArgument = "lv8",
    at: Annotated[
        str | None,
        typer.Option(
            metavar="TIME",
            help="Plan from this time, in ISO 8601. The default is the scenario's start.",
        ),
    ] = None,
    method: options.MethodOption = None,
    forecast: options.ForecastOption = None,
    solver: Annotated[
        str | None,
        typer.Option(
            "--solver",
            help="With auto, the tree solver makes the plans that it can. With cvxpy, it makes "
            "none.",
        ),
    ] = None,
    as_json: options.JsonOption = False,
    as_csv: Annotated[bool, typer.Option("--csv", help="Print every step's gains as CSV.")] = False,
) -> None:
    """Make one plan from the batteries' initial charges, and show its gains."""
    from droopline import design_gains, load_scenario
    from droopline_cli.views.plan import plan_csv, show_plan

    if as_json and as_csv:
        raise InputError(Problem("", "--csv", "it cannot go with --json", "Choose one of them"))
    loaded = load_scenario(scenario)
    for warning in loaded.warnings:
        print(f"warning: {warning}", file=sys.stderr)
    made = design_gains(loaded, at=at, method=method, forecast=forecast, solver=solver)
    if as_json:
        print(json.dumps(made.to_json(loaded.timezone), allow_nan=False))
    elif as_csv:
        print(plan_csv(loaded, made), end="")
        for note in made.notes:
            print(f"note: {printable(note)}", file=sys.stderr)
    else:
        show_plan(loaded, made)
