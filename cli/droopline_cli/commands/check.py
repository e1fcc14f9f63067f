"""`droopline check`: say what a file was understood to be."""

import json
from typing import Annotated

import typer

from droopline_cli.commands.options import JsonOption, NominalVoltageOption


def check(
    file: Annotated[
        str,
        typer.Argument(
            metavar="FILE", help="Name a scenario, an example, a feeder file or a meter file."
        ),
    ],
    timezone: Annotated[
        str | None,
        typer.Option(
            metavar="TZ",
            help="Read meter times that have no offset in this time zone. The default is UTC.",
        ),
    ] = None,
    unit: Annotated[
        str | None,
        typer.Option(help="Give the unit of the readings, if the file does not: W, kW, Wh or kWh."),
    ] = None,
    date_order: Annotated[
        str | None,
        typer.Option(
            help="Say whether the day comes first in a date (dmy) or the month does (mdy)."
        ),
    ] = None,
    time_label: Annotated[
        str | None,
        typer.Option(help="Say whether each time is the start or the end of its interval."),
    ] = None,
    cumulative: Annotated[
        bool | None,
        typer.Option(
            help="Say whether the readings are running totals, as a meter's register shows."
        ),
    ] = None,
    column: Annotated[
        list[str] | None,
        typer.Option(
            metavar="ROLE=HEADER",
            help="Give a column its role, such as time, name, import, export, net, pv or ignore."
            " You can repeat this flag.",
        ),
    ] = None,
    columns: Annotated[
        str | None,
        typer.Option(
            metavar="LINE",
            help="Give every column's role at once, as the columns line of a scenario does.",
        ),
    ] = None,
    nominal_v: NominalVoltageOption = None,
    plot: Annotated[
        bool,
        typer.Option(
            "--plot", help="Draw the days of each series in NAME-days.html, in the current folder."
        ),
    ] = False,
    as_json: JsonOption = False,
) -> None:
    """Show how Droopline reads a scenario, a feeder file or a meter file."""
    from droopline.io.describe import understand
    from droopline_cli.column_flags import from_flags
    from droopline_cli.views.check import show

    keys = {
        "columns": from_flags(column or [], columns),
        "unit": unit,
        "date_order": date_order,
        "time_label": time_label,
        "cumulative": cumulative,
    }
    document, series = understand(file, timezone, nominal_v, keys)
    if plot:
        from droopline_cli.views.meter_plot import write_plot

        document["plot"] = str(write_plot(file, series, document["warnings"]))
    if as_json:
        print(json.dumps(document, allow_nan=False))
    else:
        show(file, document)
        if plot:
            print(f"The days are drawn in {document['plot']}")
