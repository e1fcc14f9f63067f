"""`droopline capacity`: how much more a feeder takes, for how long, and at what price."""

import json
import sys
from typing import Annotated

import typer

from droopline.errors import DrooplineError, printable
from droopline_cli.commands import long_runs
from droopline_cli.commands.long_runs import flag
from droopline_cli.commands.options import JsonOption

_HOLDS, _ADDED, _WAIT = "What counts as holding", "Added devices", "The value of waiting"


def capacity(
    context: typer.Context,
    scenarios: Annotated[
        list[str],
        typer.Argument(metavar="SCENARIO...", help="Name scenario files, or the example suburb."),
    ],
    grow: Annotated[str, flag("WHAT", "Choose what grows: load, pv, ev or heat-pump.")] = "load",
    methods: Annotated[
        str | None,
        flag("A,B", "Compare these. The default is self-consumption and the scenario's own."),
    ] = None,
    start: Annotated[str | None, flag("TIME", "Start at this time, in ISO 8601.")] = None,
    days: Annotated[
        float | None,
        flag(
            "N", "Study N days from --start or the scenario's start. The default is all the data."
        ),
    ] = None,
    add_batteries: Annotated[
        int, flag("N", "Find the best places for N more batteries, under the last method.")
    ] = 0,
    tolerance_minutes: Annotated[
        float | None,
        flag("M", "Allow M minutes of violation. The default is 0.1% of the period.", _HOLDS),
    ] = None,
    max_curtailed_share: Annotated[
        float, flag("SHARE", "Allow this share of all PV energy to be curtailed.", _HOLDS)
    ] = 0.05,
    max_unserved_share: Annotated[
        float, flag("SHARE", "Allow this share of the cars' energy to go unserved.", _HOLDS)
    ] = 0.01,
    draws: Annotated[int, flag("N", "Try this many random placements.", _ADDED)] = 10,
    seed: Annotated[int, flag("N", "This seed decides the placements.", _ADDED)] = 0,
    profiles: Annotated[
        str | None,
        flag("FILE", "Each added PV system or heat pump follows a series of this file.", _ADDED),
    ] = None,
    size_kw: Annotated[
        float | None,
        flag(
            "KW",
            "Give each one's peak. Built in are 5 for pv, 7 for ev and 3 for heat-pump.",
            _ADDED,
        ),
    ] = None,
    coldest_month: Annotated[
        int, flag("1-12", "The built-in heat pump draws most in this month.", _ADDED)
    ] = 1,
    growth_per_year: Annotated[
        float | None,
        flag(
            "SHARE",
            "Each year the load grows by this share, or this share of homes adds one.",
            _WAIT,
        ),
    ] = None,
    upgrade_cost: Annotated[
        float | None, flag("MONEY", "Give the upgrade's cost, in the tariff's money.", _WAIT)
    ] = None,
    discount_rate: Annotated[
        float | None, flag("SHARE", "Discount money by this share a year, such as 0.06.", _WAIT)
    ] = None,
    out: long_runs.OutOption = None,
    workers: long_runs.WorkersOption = None,
    scheduler: long_runs.SchedulerOption = None,
    as_json: JsonOption = False,
) -> None:
    """Find how much more a feeder can take, for how long, and at what price."""
    long_runs.use_one_thread()
    from droopline_cli.views.capacity import show_capacity
    from droopline_cli.views.study import progress_bars
    from droopline_simulator.capacity import run_capacity
    from droopline_simulator.capacity.question import Question

    names = None if methods is None else [n.strip() for n in methods.split(",") if n.strip()]
    with long_runs.parts_folder(out) as parts, progress_bars() as progress:
        found = run_capacity(
            scenarios,
            methods=names,
            start=start,
            days=days,
            workers=workers or long_runs.cores(),
            scheduler=scheduler,
            parts=parts,
            progress=progress,
            warn=lambda warning: print(f"warning: {printable(warning)}", file=sys.stderr),
            **{key: context.params[key] for key in Question.model_fields},
        )
        if as_json:
            print(json.dumps(found.to_json(), allow_nan=False))
        else:
            show_capacity(found)
        if out:
            with long_runs.writing_to(out):
                print(f"Report: {found.save(out)}", file=sys.stderr)
        if found.failed:  # Raised in here, so that the others' parts stay for the next run.
            lines = (f"{name} was left out: {error}" for name, error in found.failed.items())
            raise DrooplineError("\n".join(lines))
