"""`droopline study`: compare methods offline."""

import json
import sys
import tomllib
from contextlib import suppress
from typing import Annotated

import typer

from droopline.errors import InputError, Problem, suggest
from droopline_cli.commands import long_runs
from droopline_cli.commands.long_runs import flag
from droopline_cli.commands.options import ForecastOption, JsonOption
from droopline_simulator.study_methods import DEFAULT_METHODS, DEFAULT_SPAN_DAYS, STUDY_METHODS


def _imperfection(metavar: str, text: str) -> object:
    return flag(metavar, text, "Imperfections")


def study(
    context: typer.Context,
    scenarios: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="SCENARIO...",
            help="Name scenario files, or the examples lv8, lv8-owners, sce42 and suburb.",
        ),
    ] = None,
    methods: Annotated[
        str | None,
        flag(
            "A,B",
            f"Compare all methods, or some of these: {', '.join(STUDY_METHODS)}. "
            "The default is "
            f"{', '.join(DEFAULT_METHODS)}, plus the scenario's own if it has a tariff. "
            "A tariff always adds none and self-consumption.",
        ),
    ] = None,
    start: Annotated[
        str | None,
        flag("TIME", "Start at this time, in ISO 8601. The default is the scenario's start."),
    ] = None,
    days: Annotated[float, flag("N", "Study this many days.")] = 1,
    forecast: ForecastOption = None,
    band: Annotated[
        tuple[float, float] | None,
        flag(
            "LOW HIGH",
            "Count a 10-minute mean voltage as outside the band if it is beyond these limits, "
            "in pu. The default is the scenario's voltage limits, or else 0.9 and 1.1.",
        ),
    ] = None,
    settings: Annotated[
        list[str] | None,
        typer.Option(
            "--set",
            metavar="KEY=VALUE",
            help="Override a key of the scenario's control table. You can repeat this flag.",
        ),
    ] = None,
    late_readings_h: Annotated[
        float, _imperfection("HOURS", "Readings of homes with no battery come this late.")
    ] = 0,
    voltage_bias_pu: Annotated[
        float, _imperfection("PU", "Every battery's voltage sensor reads this much too high.")
    ] = 0,
    impedance_error: Annotated[
        float, _imperfection("SHARE", "The planner's impedances are too high by this share.")
    ] = 0,
    lost_plan_share: Annotated[
        float, _imperfection("SHARE", "Each plan has this chance of never reaching the batteries.")
    ] = 0,
    wrong_phase_share: Annotated[
        float, _imperfection("SHARE", "This share of the homes is recorded on the wrong phase.")
    ] = 0,
    no_substation_monitor: Annotated[
        bool,
        typer.Option(
            "--no-substation-monitor",
            help="The trim of opf-feedback gets no readings from the substation.",
            rich_help_panel="Imperfections",
        ),
    ] = False,
    seed: Annotated[
        int, _imperfection("N", "This seed picks the lost plans and wrong phases.")
    ] = 0,
    out: long_runs.OutOption = None,
    battery: Annotated[str | None, flag("ID", "Chart this battery in the report.")] = None,
    span_days: Annotated[
        int,
        typer.Option(
            min=0,
            metavar="N",
            help="Split a long study into spans of N days, which can run side by side. With 0, "
            "the study runs in one piece.",
        ),
    ] = DEFAULT_SPAN_DAYS,
    workers: long_runs.WorkersOption = None,
    scheduler: long_runs.SchedulerOption = None,
    as_json: JsonOption = False,
) -> None:
    """Compare designs offline, with an AC power flow for every 5-minute step."""
    long_runs.use_one_thread()
    from droopline import load_scenario
    from droopline_cli.views.study import progress_bars, show_study
    from droopline_simulator.study import run_study
    from droopline_simulator.study.imperfections import Imperfections

    control = dict(_setting(each) for each in settings or [])
    loaded = [load_scenario(source) for source in scenarios or ["lv8"]]
    for scenario in loaded:
        for warning in scenario.warnings:
            print(f"warning: {warning}", file=sys.stderr)
    ids = [each.id for scenario in loaded for each in scenario.batteries]
    if battery is not None and battery not in ids:
        fault = f"there is no battery {battery!r}"
        raise InputError(Problem("", "--battery", fault, suggest(battery, ids)))
    names = None if methods is None else [n.strip() for n in methods.split(",") if n.strip()]

    with long_runs.parts_folder(out) as parts, progress_bars() as progress:
        results = run_study(
            loaded,
            STUDY_METHODS if names == ["all"] else names,
            start=start,
            days=days,
            forecast=forecast,
            control=control,
            imperfections={key: context.params[key] for key in Imperfections.model_fields},
            band_pu=band,
            span_days=span_days,
            workers=workers or long_runs.cores(),
            scheduler=scheduler,
            parts=parts,
            progress=progress,
        )
    if as_json:
        print(json.dumps(results.to_json(), allow_nan=False))
    else:
        show_study(results)
    if out:
        with long_runs.writing_to(out):
            print(f"Report: {results.save(out, battery=battery)}", file=sys.stderr)


def _setting(text: str) -> tuple[str, object]:
    key, equals, value = (part.strip() for part in text.partition("="))
    if not equals:
        cure = "Write KEY=VALUE, such as stability_margin=0.2"
        raise InputError(Problem("", "--set", f"{text!r} has no value", cure))
    if key != "norm":  # Its names 1, 2 and inf would read as numbers.
        with suppress(tomllib.TOMLDecodeError):
            return key, tomllib.loads(f"value = {value}")["value"]
    return key, value
